/** One large frame, expanded off the event loop and no further ahead than its bytes are taken. */
import type { Transform } from 'node:stream';
import { CHUNK_SIZE, type Codec } from '../../wire/codecs.js';
import { ProtocolError } from '../../wire/errors.js';
import { wrongSize } from '../../wire/frames.js';

export class Expansion {
  /** The bytes that have come out so far. */
  produced = 0;
  private input: 'wanted' | 'busy' | 'complete' = 'wanted';
  private outcome: 'open' | 'ended' | Error = 'open';
  /** A chunk waits for the next, so that the command which ends the frame does not run unless the frame is sound. */
  private latest: Buffer | undefined = undefined;
  private readonly stream: Transform;

  /** `wake` is called whenever `take` or `wantsInput` may have changed. */
  constructor(
    codec: Codec,
    private readonly size: number,
    private readonly wake: () => void,
  ) {
    this.stream = codec.expander();
    this.stream.on('readable', wake);
    this.stream.on('end', () => this.conclude('ended')).on('error', (error) => this.conclude(error));
  }

  get wantsInput(): boolean {
    return this.input === 'wanted';
  }

  /** All of the frame has been taken. */
  get done(): boolean {
    return this.outcome === 'ended' && this.latest === undefined;
  }

  /** `bytes` are lent. */
  add(bytes: Buffer, last: boolean): void {
    this.input = last ? 'complete' : 'busy';
    if (last) return void this.stream.end(Buffer.from(bytes));
    this.stream.write(Buffer.from(bytes), () => {
      this.input = 'wanted';
      this.wake();
    });
  }

  /** The next chunk, if one is ready. Throws a `ProtocolError` if the frame is damaged. */
  take(): Buffer | undefined {
    const { outcome, stream, size } = this;
    if (outcome instanceof Error) throw new ProtocolError(outcome.message);
    if (outcome === 'ended' && (this.produced < size || this.input !== 'complete')) throw wrongSize(size);
    for (;;) {
      const { latest } = this;
      const next = stream.read(stream.readableLength > CHUNK_SIZE ? CHUNK_SIZE : undefined) as Buffer | null;
      if (next === null && outcome === 'open') return undefined;
      this.latest = next ?? undefined;
      this.produced += next?.length ?? 0;
      if (this.produced > size) throw wrongSize(size);
      if (latest || next === null) return latest;
    }
  }

  destroy(): void {
    this.stream.destroy();
  }

  private conclude(outcome: 'ended' | Error): void {
    this.outcome = outcome;
    this.wake();
  }
}

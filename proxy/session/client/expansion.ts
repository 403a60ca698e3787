/** One large frame, expanded off the event loop and no further ahead than its bytes are taken. */
import type { Transform } from 'node:stream';
import { CHUNK_SIZE, type Codec } from '../../wire/codecs.js';
import { ProtocolError } from '../../wire/errors.js';
import { wrongSize } from '../../wire/frames.js';

/** What a codec that keeps its history has from the start. It is over the allowance, so the client must ask for room. */
const STATE_SIZE = 64 * 1024;

export class Expansion {
  /** The bytes that have come out so far. */
  private produced = 0;
  /** Input that the codec gets at the next `take`, so that it allocates nothing while the client waits for room. */
  private pending: Buffer | undefined = undefined;
  private input: 'wanted' | 'busy' | 'complete' = 'wanted';
  private outcome: 'open' | 'ended' | Error = 'open';
  /** A chunk waits for the next, so that the command which ends the frame does not run unless the frame is sound. */
  private latest: Buffer | undefined = undefined;
  private readonly stream: Transform;

  /** `wake` is called whenever `take` or `wantsInput` may have changed. */
  constructor(
    private readonly codec: Codec,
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

  /** What the codec keeps, and how much that may still grow. */
  get held(): number {
    return this.codec.keepsHistory ? STATE_SIZE + this.produced : 0;
  }

  get expected(): number {
    return this.codec.keepsHistory ? this.size - this.produced : 0;
  }

  /** All of the frame has been taken. */
  get done(): boolean {
    return this.outcome === 'ended' && this.latest === undefined;
  }

  /** `bytes` are lent. */
  add(bytes: Buffer, last: boolean): void {
    this.input = last ? 'complete' : 'busy';
    this.pending = Buffer.from(bytes);
  }

  /** The next chunk, if one is ready. Throws a `ProtocolError` if the frame is damaged. */
  take(): Buffer | undefined {
    const { outcome, stream, size } = this;
    if (outcome instanceof Error) throw new ProtocolError(outcome.message);
    if (outcome === 'ended' && (this.produced < size || this.input !== 'complete')) throw wrongSize(size);
    if (this.pending) this.feed(this.pending);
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

  private feed(bytes: Buffer): void {
    this.pending = undefined;
    if (this.input === 'complete') return void this.stream.end(bytes);
    this.stream.write(bytes, () => {
      this.input = 'wanted';
      this.wake();
    });
  }

  private conclude(outcome: 'ended' | Error): void {
    this.outcome = outcome;
    this.wake();
  }
}

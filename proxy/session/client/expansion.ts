/**
 * One large frame, expanded off the event loop and no further ahead than its bytes are taken. Damage may show only at the
 * frame's end, and no command of a damaged frame may run. So from the chunk in which a packet ends, all is withheld until then.
 */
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
  private readonly withheld: Buffer[] = [];
  private withheldBytes = 0;
  private readonly stream: Transform;

  /** `wake` is called whenever `take` or `wantsInput` may have changed. `mayEndPacket` is asked of the next bytes. */
  constructor(
    private readonly codec: Codec,
    private readonly size: number,
    private readonly wake: () => void,
    private readonly mayEndPacket: (bytes: Buffer) => boolean,
  ) {
    this.stream = codec.expander();
    this.stream.on('readable', wake);
    this.stream.on('end', () => this.conclude('ended')).on('error', (error) => this.conclude(error));
  }

  get wantsInput(): boolean {
    return this.input === 'wanted';
  }

  /** What it keeps, and how much that may still grow. One chunk is free: most frames withhold their last and no other. */
  get held(): number {
    const history = this.codec.keepsHistory ? STATE_SIZE + this.produced : 0;
    return history + Math.max(0, this.withheldBytes - CHUNK_SIZE);
  }

  get expected(): number {
    const copies = Number(this.codec.keepsHistory) + Number(this.withheldBytes > CHUNK_SIZE);
    return copies * (this.size - this.produced);
  }

  /** All of the frame has been taken. */
  get done(): boolean {
    return this.outcome === 'ended' && this.withheld.length === 0;
  }

  /** `bytes` are lent. */
  add(bytes: Buffer, last: boolean): void {
    this.input = last ? 'complete' : 'busy';
    this.pending = Buffer.from(bytes);
  }

  /** The next chunk, if one is ready. Throws a `ProtocolError` if the frame is damaged. */
  take(): Buffer | undefined {
    const { outcome, size, withheld } = this;
    if (outcome instanceof Error) throw new ProtocolError(outcome.message);
    if (outcome === 'ended') {
      if (this.produced < size || this.input !== 'complete') throw wrongSize(size);
      this.withheldBytes -= withheld[0]?.length ?? 0;
      return withheld.shift();
    }
    if (this.pending) this.feed(this.pending);
    for (let chunk = this.read(); chunk; chunk = this.read()) {
      if (withheld.length === 0 && !this.mayEndPacket(chunk)) return chunk;
      withheld.push(chunk);
      this.withheldBytes += chunk.length;
    }
    return undefined;
  }

  destroy(): void {
    this.stream.destroy();
  }

  private read(): Buffer | null {
    const { stream, size } = this;
    const chunk = stream.read(stream.readableLength > CHUNK_SIZE ? CHUNK_SIZE : undefined) as Buffer | null;
    this.produced += chunk?.length ?? 0;
    if (this.produced > size) throw wrongSize(size);
    return chunk;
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

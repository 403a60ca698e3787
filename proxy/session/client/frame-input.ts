/**
 * Turns a client's frames into the bytes of its packets. It gives them out a read's worth at a time and none while it is
 * paused, so the limits hold back a client that compresses just as they do one that does not.
 */
import type { Channel } from '../../backend/channel.js';
import type { Codec } from '../../wire/codecs.js';
import { Errno, ProtocolError, Refusal } from '../../wire/errors.js';
import { type FrameListener, FrameParser } from '../../wire/frames.js';
import { Expansion } from './expansion.js';
import { noteGarbage } from './garbage.js';

export interface InputListener {
  /** `buffer` is lent. All of it is from the frame that is numbered `number` meanwhile. */
  onBytes(buffer: Buffer, length: number): void;
  /** False only if no packet would end in `bytes`, were they the next. */
  mayEndPacket(bytes: Buffer): boolean;
  /** `held` has changed, other than with a call of `onBytes`. */
  onInputHeld(): void;
  /** Nothing follows. */
  onBadFrame(refusal: Refusal): void;
}

/** After this many bytes the loop turns to the other clients. A frame counts for some more, as it takes time to begin. */
const BYTES_PER_TURN = 256 * 1024;
const FRAME_COST = 2 * 1024;

const damaged = (cause: string): Refusal =>
  new Refusal('bad_frame', `a compressed packet is damaged: ${cause}. Connect again, or turn compression off.`, {
    errno: Errno.UNCOMPRESS,
    sqlState: '08S01',
  });

const outOfOrder = (number: number): Refusal =>
  new Refusal('bad_frame', `compressed packet ${number} is out of order. Connect again, or turn compression off.`, {
    errno: Errno.PACKETS_OUT_OF_ORDER,
    sqlState: '08S01',
  });

export class FrameInput implements FrameListener {
  paused = false;
  /** Of the latest frame. */
  number = -1;
  private readonly parser = new FrameParser(this, this.codec);
  /** The rest of a read. While there is any, the socket is not read. */
  private unread: Buffer | undefined = undefined;
  private expansion: Expansion | undefined = undefined;
  private state: 'waiting' | 'working' | 'yielding' | 'stopped' = 'waiting';
  private spent = 0;

  constructor(
    private readonly channel: Pick<Channel, 'setPaused' | 'destroy'>,
    private readonly codec: Codec,
    private readonly output: { readonly nextNumber: number },
    private readonly listener: InputListener,
  ) {}

  /** What is kept of the frame that is being expanded, and how much that may still grow. */
  get held(): number {
    return this.expansion?.held ?? 0;
  }

  get expected(): number {
    return this.expansion?.expected ?? 0;
  }

  /** `bytes` are lent. */
  add(bytes: Buffer): void {
    if (this.state === 'stopped' || bytes.length === 0) return;
    this.unread = this.unread ? Buffer.concat([this.unread, bytes]) : bytes;
    this.work();
    if (this.unread?.buffer === bytes.buffer) this.unread = Buffer.from(this.unread);
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused) this.regulate();
    else if (this.state === 'waiting') this.yield();
  }

  /** What still comes is read and dropped, because closing with bytes unread could take the last error with it. */
  stop(): void {
    this.state = 'stopped';
    this.endExpansion();
    this.unread = undefined;
    this.regulate();
  }

  /** A command begins at 0. Anything else goes on from the client's last frame, or from the proxy's. */
  onFrame(number: number): void {
    const follows = number === 0 || number === ((this.number + 1) & 0xff) || number === this.output.nextNumber;
    this.number = number;
    this.spent += FRAME_COST;
    if (!follows) throw outOfOrder(number);
  }

  onPlain(bytes: Buffer): void {
    this.spent += bytes.length;
    this.listener.onBytes(bytes, bytes.length);
  }

  onCompressed(bytes: Buffer, expandedSize: number, last: boolean): void {
    this.expansion ??= new Expansion(
      this.codec,
      expandedSize,
      () => this.work(),
      (next) => this.listener.mayEndPacket(next),
    );
    this.expansion.add(bytes, last);
    if (this.held > 0) this.listener.onInputHeld();
  }

  /** A fault ends this connection, never the process. */
  private work(): void {
    if (this.state === 'waiting') {
      this.state = 'working';
      try {
        this.takeTurn();
      } catch (error) {
        this.stop();
        this.channel.destroy(error as Error);
      }
    }
    this.regulate();
  }

  private takeTurn(): void {
    try {
      while (this.state === 'working' && !this.paused && this.spent < BYTES_PER_TURN && this.step());
    } catch (error) {
      if (!(error instanceof ProtocolError || error instanceof Refusal)) throw error;
      this.stop();
      this.listener.onBadFrame(error instanceof Refusal ? error : damaged(error.message));
    }
    if (this.state !== 'working') return;
    if (this.spent < BYTES_PER_TURN) this.state = 'waiting';
    else this.yield();
  }

  /** False if it must wait for the socket or the codec. */
  private step(): boolean {
    const { expansion, unread, held } = this;
    const bytes = expansion?.take();
    if (expansion?.done) this.endExpansion();
    if (bytes) return (this.onPlain(bytes), true);
    if (this.held !== held) this.listener.onInputHeld();
    if (unread === undefined || this.expansion?.wantsInput === false) return false;
    const at = this.parser.step(unread, 0, unread.length);
    if (this.state === 'working') this.unread = at < unread.length ? unread.subarray(at) : undefined;
    return true;
  }

  private endExpansion(): void {
    noteGarbage(this.held);
    this.expansion?.destroy();
    this.expansion = undefined;
  }

  private yield(): void {
    this.state = 'yielding';
    setImmediate(() => {
      if (this.state !== 'yielding') return;
      this.state = 'waiting';
      this.spent = 0;
      this.work();
    });
  }

  private regulate(): void {
    this.channel.setPaused(this.state !== 'stopped' && (this.paused || this.unread !== undefined));
  }
}

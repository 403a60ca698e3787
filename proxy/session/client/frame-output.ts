/** Sends a client's packets in frames. A frame is compressed only once the socket has taken those before it. */
import type { Channel } from '../../backend/channel.js';
import type { Codec } from '../../wire/codecs.js';
import { type CutListener, FRAME_SIZE, FrameCutter } from '../../wire/frame-cutter.js';
import { frameHeader } from '../../wire/frames.js';
import { noteGarbage } from './garbage.js';

export interface OutputListener {
  /** Whether the client may hold this much more of a reply. */
  hasRoomFor(bytes: number): boolean;
  /** Frames that had to wait have been written. */
  onProgress(): void;
}

/** Below this, compressing saves no network packet. */
const WORTH_COMPRESSING = 512;
/** Up to this, the work takes about as long as handing it to another thread. */
const COMPRESSED_AT_ONCE = 8 * 1024;

/**
 * A slow client may take minutes over a long packet, and a server gives up on a proxy that reads nothing for that long.
 * So each byte that leaves the queue lets this many in. It is under one, so that the queue still runs empty.
 */
const REFILL = 1 / 2;

/** Runs jobs one after the other. */
class Lane {
  private last: Promise<unknown> = Promise.resolve();
  length = 0;

  run(job: () => Promise<void>): void {
    this.length++;
    this.last = this.last.then(job).finally(() => this.length--);
  }
}

/**
 * A codec at work has megabytes of tables and one of Node's four threads, which also resolve names. So few work at once,
 * and long packets have a lane of their own, where they hold up nothing else.
 */
const [LONG_LANE, ...LANES] = [new Lane(), new Lane(), new Lane()];
const laneFor = (size: number): Lane =>
  size > FRAME_SIZE ? LONG_LANE : LANES.reduce((best, lane) => (lane.length < best.length ? lane : best));

/** Without a number, the bytes go out as they are. */
interface Piece {
  readonly bytes: Buffer;
  readonly number?: number;
}

function partsOf({ bytes, number }: Piece, compressed?: readonly Buffer[]): Buffer[] {
  if (number === undefined) return [bytes];
  const length = compressed?.reduce((sum, part) => sum + part.length, 0) ?? Infinity;
  return compressed && length < bytes.length
    ? [frameHeader(length, number, bytes.length), ...compressed]
    : [frameHeader(bytes.length, number, 0), bytes];
}

function* slicesOf(bytes: Buffer): Generator<Piece> {
  for (let at = 0; at < bytes.length; at += FRAME_SIZE) yield { bytes: bytes.subarray(at, at + FRAME_SIZE) };
}

export class FrameOutput implements CutListener {
  nextNumber = 0;
  private cutter = new FrameCutter(this);
  private queue: Piece[] = [];
  private queuedBytes = 0;
  /** What may be added although frames are waiting. It is 0 while none are. */
  private credit = 0;
  /** The first of the queue is with a lane. */
  private compressing = false;

  constructor(
    private readonly channel: Pick<Channel, 'congested' | 'write' | 'writeKept' | 'destroy'>,
    private readonly codec: Codec,
    private readonly listener: OutputListener,
  ) {}

  /** Frames are waiting. A packet that is not whole does not count, since only more bytes can end that wait. */
  get waiting(): boolean {
    return this.queue.length > 0;
  }

  get congested(): boolean {
    return this.waiting ? this.credit <= 0 : this.channel.congested;
  }

  get held(): number {
    return this.queuedBytes + this.cutter.held;
  }

  numberFrom(number: number): void {
    this.nextNumber = number & 0xff;
  }

  /** `bytes` must never change. */
  add(bytes: Buffer): void {
    if (this.waiting) this.credit -= bytes.length;
    this.cutter.add(bytes);
    this.flush();
  }

  flush(): void {
    while (this.waiting && !this.compressing && !this.channel.congested) {
      const [piece] = this.queue;
      const { bytes, number } = piece;
      if (number === undefined || bytes.length < WORTH_COMPRESSING) this.writeFirst();
      else if (bytes.length <= COMPRESSED_AT_ONCE) this.writeFirst([this.codec.compress(bytes)]);
      else {
        this.compressing = true;
        laneFor(bytes.length).run(() => this.compress(piece).catch((error: Error) => this.channel.destroy(error)));
      }
    }
  }

  /** The connection is about to close, so what waits goes out uncompressed. */
  finish(): void {
    if (this.waiting) this.channel.writeKept(this.queue.flatMap((piece) => partsOf(piece)));
    this.discard();
  }

  discard(): void {
    this.cutter = new FrameCutter(this);
    this.queue = [];
    this.queuedBytes = this.credit = 0;
  }

  onFrame(bytes: Buffer): void {
    this.enqueue({ bytes, number: this.takeNumber() });
  }

  mayGather(size: number): boolean {
    return this.listener.hasRoomFor(size);
  }

  onStoredFrame(size: number): void {
    this.enqueue({ bytes: frameHeader(size, this.takeNumber(), 0) });
  }

  onStoredBytes(bytes: Buffer): void {
    this.enqueue({ bytes });
  }

  private takeNumber(): number {
    const number = this.nextNumber;
    this.numberFrom(number + 1);
    return number;
  }

  private enqueue(piece: Piece): void {
    this.queue.push(piece);
    this.queuedBytes += piece.bytes.length;
  }

  private async compress(piece: Piece): Promise<void> {
    if (this.queue[0] !== piece) return;
    const compressed = (await this.codec.compressor(piece.bytes.length).end(piece.bytes).toArray()) as Buffer[];
    if (this.queue[0] !== piece) return;
    this.compressing = false;
    this.writeFirst(compressed);
    this.flush();
    this.listener.onProgress();
  }

  /** A long piece goes back into the queue as slices, so that the client's progress through it shows. */
  private writeFirst(compressed?: readonly Buffer[]): void {
    const [piece] = this.queue.splice(0, 1);
    const { length } = piece.bytes;
    const parts = partsOf(piece, compressed);
    this.queuedBytes -= length;
    if (length > FRAME_SIZE) {
      noteGarbage(length);
      this.queue.unshift(...parts.flatMap((part) => [...slicesOf(part)]));
      for (const part of parts) this.queuedBytes += part.length;
    } else {
      this.credit = this.waiting ? this.credit + length * REFILL : 0;
      this.channel.write(parts.length === 1 ? parts[0] : Buffer.concat(parts));
    }
  }
}

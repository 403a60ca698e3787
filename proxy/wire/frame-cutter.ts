/**
 * Decides where the frames of a stream of packets end. The protocol allows any place, but Connector/Python cannot read a
 * packet that is in more than two frames, or a header that is in two. So a frame has whole packets, and a long packet
 * has its first bytes in one frame and all the rest in the next.
 */
import { HEADER_SIZE } from './constants.js';
import { payloadLength } from './packets.js';

/** The most that a frame of whole packets has. A packet that is larger is _long_. */
export const FRAME_SIZE = 128 * 1024;
/** The first bytes of a long packet. The rest is then shorter than 0xFFFFFF, which mysql2 would take as continued. */
const LEAD = 16;

/** The buffers are the listener's to keep, but not to change. */
export interface CutListener {
  onFrame(bytes: Buffer): void;
  /** Whether the rest of a long packet may be kept until it is whole, as it must be to be compressed. */
  mayGather(size: number): boolean;
  /** Otherwise a stored frame of this size begins, and its bytes follow as they come. */
  onStoredFrame(size: number): void;
  onStoredBytes(bytes: Buffer): void;
}

export class FrameCutter {
  /** The start of a packet that is not long, or not yet known to be. */
  private tail: Buffer | undefined = undefined;
  /** What is still to come of a long packet, and where it is gathered if it is. */
  private left = 0;
  private gathered: Buffer | undefined = undefined;

  constructor(private readonly listener: CutListener) {}

  /** What it keeps, or has made room for. */
  get held(): number {
    return (this.tail?.length ?? 0) + (this.gathered?.length ?? 0);
  }

  /** `bytes` must never change. */
  add(bytes: Buffer): void {
    const data = this.tail ? Buffer.concat([this.tail, bytes]) : bytes;
    this.tail = undefined;
    let start = this.continueLong(data, 0);
    let at = start;
    while (data.length - at >= HEADER_SIZE) {
      const size = HEADER_SIZE + payloadLength(data, at);
      const taken = size > FRAME_SIZE ? LEAD : size;
      if (at + taken > data.length) break;
      if (at + taken - start > FRAME_SIZE) this.listener.onFrame(data.subarray(start, (start = at)));
      at += taken;
      // libmariadb damages what follows an empty packet in its frame.
      if (size === HEADER_SIZE) this.listener.onFrame(data.subarray(start, (start = at)));
      if (taken === size) continue;
      this.listener.onFrame(data.subarray(start, at));
      start = at = this.beginLong(data, at, size - taken);
    }
    if (at < data.length) this.tail = Buffer.from(data.subarray(at));
    if (at > start) this.listener.onFrame(data.subarray(start, at));
  }

  /** Both return where they stopped. */
  private beginLong(data: Buffer, at: number, size: number): number {
    if (!this.listener.mayGather(size)) this.listener.onStoredFrame(size);
    else if (at + size > data.length) this.gathered = Buffer.allocUnsafe(size);
    else return (this.listener.onFrame(data.subarray(at, at + size)), at + size);
    this.left = size;
    return this.continueLong(data, at);
  }

  private continueLong(data: Buffer, at: number): number {
    const { gathered, left } = this;
    const end = Math.min(data.length, at + left);
    if (end === at) return at;
    this.left -= end - at;
    if (gathered) data.copy(gathered, gathered.length - left, at, end);
    else this.listener.onStoredBytes(data.subarray(at, end));
    if (gathered && this.left === 0) {
      this.gathered = undefined;
      this.listener.onFrame(gathered);
    }
    return end;
  }
}

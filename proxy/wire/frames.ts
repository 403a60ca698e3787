/**
 * Reads the compressed protocol, in which the stream of packets travels in frames. A frame's header has its length, a
 * number of its own, and the size that it expands to. That size is 0 for a _stored_ frame, which is not compressed.
 */
import type { Codec } from './codecs.js';
import { HEADER_SIZE } from './constants.js';
import { ProtocolError } from './errors.js';
import { payloadLength, writeHeader } from './packets.js';

const FRAME_HEADER_SIZE = 7;
/** A frame up to this size, before and after, is expanded in one go. It is all that the parser ever keeps. */
export const SMALL_FRAME = 64 * 1024;

export function frameHeader(length: number, number: number, expandedSize: number): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_SIZE);
  writeHeader(header, 0, length, number);
  header.writeUIntLE(expandedSize, HEADER_SIZE, 3);
  return header;
}

export const wrongSize = (declared: number): ProtocolError =>
  new ProtocolError(`it does not expand to the ${declared} bytes that its header gives`);

/** All buffers are lent. */
export interface FrameListener {
  onFrame(number: number): void;
  /** Bytes of packets: all of a small frame, or what has come of a stored one. */
  onPlain(bytes: Buffer): void;
  /** What has come of a frame that is too large to expand in one go. */
  onCompressed(bytes: Buffer, expandedSize: number, last: boolean): void;
}

export class FrameParser {
  private readonly header = Buffer.alloc(FRAME_HEADER_SIZE);
  private headerBytes = 0;
  /** Of the frame's body. */
  private left = 0;
  /** The body of a small frame that comes in pieces. */
  private partial: Buffer | undefined = undefined;

  constructor(
    private readonly listener: FrameListener,
    private readonly codec: Codec,
  ) {}

  get held(): number {
    return this.partial?.length ?? 0;
  }

  /**
   * Takes a header or a body, or what there is of it, and returns where it stopped. So the caller decides how much is
   * expanded. After a `ProtocolError` the stream cannot be read on.
   */
  step(buffer: Buffer, start: number, end: number): number {
    if (this.headerBytes < FRAME_HEADER_SIZE) return this.takeHeader(buffer, start, end);
    const bytes = buffer.subarray(start, Math.min(end, start + this.left));
    const [length, size] = [payloadLength(this.header, 0), payloadLength(this.header, HEADER_SIZE)];
    this.left -= bytes.length;
    if (this.left === 0) this.headerBytes = 0;
    if (size === 0) this.listener.onPlain(bytes);
    else if (Math.max(length, size) > SMALL_FRAME) this.listener.onCompressed(bytes, size, this.left === 0);
    else this.takeSmall(bytes, length, size);
    return start + bytes.length;
  }

  private takeHeader(buffer: Buffer, start: number, end: number): number {
    const { header } = this;
    let at = start;
    while (at < end && this.headerBytes < FRAME_HEADER_SIZE) header[this.headerBytes++] = buffer[at++];
    if (this.headerBytes < FRAME_HEADER_SIZE) return at;
    this.listener.onFrame(header[3]);
    this.left = payloadLength(header, 0);
    if (this.left > 0) return at;
    this.headerBytes = 0;
    const size = payloadLength(header, HEADER_SIZE);
    if (size > 0) throw wrongSize(size);
    return at;
  }

  private takeSmall(bytes: Buffer, length: number, size: number): void {
    let body = bytes;
    if (bytes.length < length) {
      body = this.partial ??= Buffer.allocUnsafe(length);
      bytes.copy(body, length - this.left - bytes.length);
      if (this.left > 0) return;
      this.partial = undefined;
    }
    let expanded: Buffer;
    try {
      expanded = this.codec.expand(body, size);
    } catch (error) {
      throw error instanceof RangeError ? wrongSize(size) : new ProtocolError((error as Error).message);
    }
    if (expanded.length !== size) throw wrongSize(size);
    this.listener.onPlain(expanded);
  }
}

/** Rows on their way from a server, kept as the packets that they came in. Reading one allocates nothing. */
import { HEADER_SIZE, MAX_PAYLOAD } from './constants.js';
import { payloadLength } from './packets.js';

const NOTHING = Buffer.alloc(0);
const SMALLEST = 16 * 1024;
const MOST_SPARE_BYTES = 8 << 20;

/** Buffers by their length, a power of two. As garbage, those of each statement would set off full collections. */
const spare = new Map<number, Buffer[]>();
let spareBytes = 0;

function takeBuffer(least: number): Buffer {
  const length = Math.max(SMALLEST, 2 ** Math.ceil(Math.log2(least)));
  const buffer = spare.get(length)?.pop();
  if (buffer) spareBytes -= length;
  return buffer ?? Buffer.allocUnsafeSlow(length);
}

function giveBack(buffer: Buffer): void {
  const { length } = buffer;
  if (length === 0 || length > MOST_SPARE_BYTES / 8 || spareBytes + length > MOST_SPARE_BYTES) return;
  spareBytes += length;
  if (!spare.get(length)?.push(buffer)) spare.set(length, [buffer]);
}

export class RowQueue {
  /** The present row's payload is bytes `start` to `end` of `row`, until the next call of any method. */
  row: Buffer = NOTHING;
  start = 0;
  end = 0;
  private buffer: Buffer = NOTHING;
  /** The unread bytes. */
  private from = 0;
  private to = 0;

  get size(): number {
    return this.to - this.from;
  }

  /** Whether all of the next row has come. */
  get ready(): boolean {
    return this.nextEnd() > 0;
  }

  /** `bytes` is lent. */
  add(bytes: Buffer, start: number, end: number): void {
    const needed = this.size + end - start;
    if (this.to + end - start > this.buffer.length) {
      const { buffer } = this;
      if (1.25 * needed > buffer.length) this.buffer = takeBuffer(1.25 * needed);
      this.to = buffer.copy(this.buffer, 0, this.from, this.to);
      this.from = 0;
      if (buffer !== this.buffer) giveBack(buffer);
    }
    this.to += bytes.copy(this.buffer, this.to, start, end);
  }

  clear(): void {
    giveBack(this.buffer);
    this.buffer = this.row = NOTHING;
    this.from = this.to = 0;
  }

  /** Makes the next row the present one, and leaves it in the queue. False if it has not all come. */
  peek(): boolean {
    const end = this.nextEnd();
    if (end < 0) return false;
    const { buffer, from } = this;
    const whole = end - from - HEADER_SIZE < MAX_PAYLOAD;
    this.row = whole ? buffer : this.joinPackets(end);
    this.start = whole ? from + HEADER_SIZE : 0;
    this.end = whole ? end : this.row.length;
    return true;
  }

  /** Likewise, but takes it out. */
  shift(): boolean {
    if (!this.peek()) return false;
    this.from = this.row === this.buffer ? this.end : this.nextEnd();
    return true;
  }

  /** Where the next row's last packet ends; -1 if that has yet to come. */
  private nextEnd(): number {
    for (let at = this.from; at + HEADER_SIZE <= this.to;) {
      const length = payloadLength(this.buffer, at);
      at += HEADER_SIZE + length;
      if (length < MAX_PAYLOAD) return at <= this.to ? at : -1;
    }
    return -1;
  }

  private joinPackets(end: number): Buffer {
    const payloads: Buffer[] = [];
    for (let at = this.from + HEADER_SIZE; at <= end; at += MAX_PAYLOAD + HEADER_SIZE)
      payloads.push(this.buffer.subarray(at, Math.min(at + MAX_PAYLOAD, end)));
    return Buffer.concat(payloads);
  }
}

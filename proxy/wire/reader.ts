import { Marker } from './constants.js';
import { ProtocolError } from './errors.js';

/** A bounds-checked cursor over a payload. Methods named `view…` lend the buffer's own bytes. */
export class Reader {
  constructor(
    private readonly buffer: Buffer,
    public offset = 0,
    private readonly end = buffer.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Moves past `count` bytes and returns where they start. */
  skip(count: number): number {
    if (count > this.remaining) throw new ProtocolError('a packet ends in the middle of a field');
    const start = this.offset;
    this.offset += count;
    return start;
  }

  u8(): number {
    return this.buffer[this.skip(1)];
  }

  u16(): number {
    const at = this.skip(2);
    return this.buffer[at] | (this.buffer[at + 1] << 8);
  }

  u32(): number {
    return this.buffer.readUInt32LE(this.skip(4));
  }

  /** A length-encoded integer; above 2^53 it is rounded. */
  lenenc(): number {
    const first = this.u8();
    if (first < 0xfb) return first;
    if (first === 0xfc) return this.u16();
    if (first === 0xfd) return this.buffer.readUIntLE(this.skip(3), 3);
    if (first === 0xfe) return this.u32() + this.u32() * 2 ** 32;
    throw new ProtocolError('a length starts with a reserved byte');
  }

  view(count: number): Buffer {
    return this.buffer.subarray(this.skip(count), this.offset);
  }

  viewLenenc(): Buffer {
    return this.view(this.lenenc());
  }

  /** A cell of a text row. */
  viewCell(): Buffer | null {
    if (this.remaining === 0 || this.buffer[this.offset] !== Marker.NULL) return this.viewLenenc();
    this.offset++;
    return null;
  }

  /** Bytes up to a NUL, or up to the end where a peer left the NUL out. */
  viewTerminated(): Buffer {
    const nul = this.buffer.indexOf(0, this.offset);
    if (nul < 0 || nul >= this.end) return this.viewRest();
    const bytes = this.view(nul - this.offset);
    this.offset++;
    return bytes;
  }

  viewRest(): Buffer {
    return this.view(this.remaining);
  }

  lenencText(encoding: BufferEncoding = 'utf8'): string {
    return this.buffer.toString(encoding, this.skip(this.lenenc()), this.offset);
  }
}

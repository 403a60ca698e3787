/** Cuts a stream of packets into messages and keeps only the start of each, so one of any size costs no memory. */
import { HEADER_SIZE, MAX_PAYLOAD } from '../constants.js';
import { payloadLength } from '../packets.js';

export class MessageHeads {
  private readonly header = Buffer.alloc(HEADER_SIZE);
  private headerBytes = 0;
  private payloadLeft = 0;
  private readonly head: Buffer;
  private kept = 0;

  /** `onMessage` is lent the first `size` bytes of a message, once its last has passed. */
  constructor(
    size: number,
    private readonly onMessage: (head: Buffer) => void,
  ) {
    this.head = Buffer.alloc(size);
  }

  /** `buffer` is lent. */
  feed(buffer: Buffer, length: number): void {
    let at = 0;
    while (at < length) {
      if (this.headerBytes < HEADER_SIZE) {
        this.header[this.headerBytes++] = buffer[at++];
        if (this.headerBytes < HEADER_SIZE) continue;
        this.payloadLeft = payloadLength(this.header, 0);
      }
      const count = Math.min(this.payloadLeft, length - at);
      if (this.kept < this.head.length) this.kept += buffer.copy(this.head, this.kept, at, at + count);
      at += count;
      this.payloadLeft -= count;
      if (this.payloadLeft === 0) this.endPacket();
    }
  }

  private endPacket(): void {
    this.headerBytes = 0;
    if (payloadLength(this.header, 0) === MAX_PAYLOAD) return;
    const { kept } = this;
    this.kept = 0;
    this.onMessage(this.head.subarray(0, kept));
  }
}

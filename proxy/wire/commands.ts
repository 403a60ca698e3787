/** Cuts a byte stream into whole messages: commands, or the pieces of a file being uploaded. */
import { Buffer } from 'node:buffer';
import { HEADER_SIZE, MAX_PAYLOAD } from './constants.js';
import { payloadLength, writeHeader } from './packets.js';

/**
 * A message is a Buffer of its own: four bytes of header, then the whole payload, even one that took several
 * packets. Byte 3 is the sequence number of its last packet.
 */
export type Message = Buffer;

/** Where the text of a COM_QUERY or COM_STMT_PREPARE message starts. */
export const SQL_AT = HEADER_SIZE + 1;

export function message(...parts: Buffer[]): Message {
  return Buffer.concat([Buffer.alloc(HEADER_SIZE), ...parts]);
}

/** A command that fits one packet, as that packet. Its header is changed in place. */
export function singlePacket(command: Message): Buffer {
  writeHeader(command, 0, command.length - HEADER_SIZE, 0);
  return command;
}

/** The bytes of a command's packets, in order. Its payload is not copied. */
export function packetsOf(command: Message): Buffer[] {
  if (command.length - HEADER_SIZE < MAX_PAYLOAD) return [singlePacket(command)];
  const parts: Buffer[] = [];
  for (let from = HEADER_SIZE, sequence = 0; from <= command.length; from += MAX_PAYLOAD) {
    const [header, payload] = [Buffer.allocUnsafe(HEADER_SIZE), command.subarray(from, from + MAX_PAYLOAD)];
    writeHeader(header, 0, payload.length, sequence++);
    parts.push(header, payload);
  }
  return parts;
}

export interface MessageListener {
  onMessage(message: Message): void;
  /** A message went past the limit and was skipped. `sequence` is its last packet's. */
  onOversize(sequence: number): void;
}

/** `Buffer.copy` makes a view and calls into the runtime. With the cold caches of a relay, a loop is quicker up to here. */
const LOOP_COPY_MOST = 512;

export function copyBytes(from: Buffer, start: number, end: number, to: Buffer, at: number): void {
  if (end - start > LOOP_COPY_MOST) from.copy(to, at, start, end);
  else for (let i = start; i < end; i++) to[at++] = from[i];
}

/** A message's buffer doubles up to here, so that a claimed length costs nothing, also while its client waits for room. */
const DOUBLES_TO = 1024 * 1024;
/** Only its last packet tells a message's size. Most end within one of these, and the others get all that is allowed. */
const LIKELY_SIZES = [2, 4].map((packets) => HEADER_SIZE + packets * MAX_PAYLOAD);
/** For each byte that arrives, so many move out of an outgrown buffer. One copy of it all would stop the loop for too long. */
const MOVED_PER_BYTE = 2;

/** Pages that are never written take no memory, but a small machine may still refuse to promise them. */
function allocate(size: number, least: number): Buffer {
  try {
    return Buffer.allocUnsafe(size);
  } catch {
    return Buffer.allocUnsafe(least);
  }
}

export class MessageAssembler {
  /** Of the last header. */
  sequence = 0;
  /** The message so far. */
  private partial: Buffer | undefined = undefined;
  /** Its first bytes, where they have yet to move into `partial`. */
  private outgrown: Buffer | undefined = undefined;
  /** Payload bytes seen of the current message. */
  private size = 0;
  /** The length in the header being read, and how many of the header's bytes have come. */
  private length = 0;
  private headerBytes = 0;
  private payloadLeft = 0;

  constructor(
    private readonly listener: MessageListener,
    private limit: number,
  ) {}

  setLimit(limit: number): void {
    this.limit = limit;
  }

  /** The bytes that it keeps of an unfinished message. */
  get held(): number {
    return this.partial ? this.size : 0;
  }

  /** How many more may come: the rest of this packet and, if that is full, all of the next. */
  get expected(): number {
    const last = this.headerBytes === HEADER_SIZE && this.length < MAX_PAYLOAD;
    return this.partial ? this.payloadLeft + (last ? 0 : MAX_PAYLOAD) : 0;
  }

  /** The payload still to come of the packet that the bytes at `at` continue or begin. They must be a header's worth. */
  packetRest(buffer: Buffer, at: number): number {
    return this.headerBytes === 0 ? payloadLength(buffer, at) : this.payloadLeft;
  }

  /** `buffer` is lent. */
  feed(buffer: Buffer, start: number, end: number): void {
    let at = start;
    while (at < end) {
      if (this.headerBytes === 0 && this.size === 0 && end - at >= HEADER_SIZE) {
        const length = payloadLength(buffer, at);
        const next = at + HEADER_SIZE + length;
        if (next <= end && length < MAX_PAYLOAD && length <= this.limit) {
          const whole = Buffer.allocUnsafe(next - at);
          copyBytes(buffer, at, next, whole, 0);
          at = next;
          this.listener.onMessage(whole);
          continue;
        }
      }
      at = this.headerBytes < HEADER_SIZE ? this.takeHeaderByte(buffer, at) : this.takePayload(buffer, at, end);
      if (this.headerBytes === HEADER_SIZE && this.payloadLeft === 0) this.endPacket();
    }
  }

  /** Some of the message has been dropped, so a limit that is raised now comes too late. */
  private get skipping(): boolean {
    return this.size > 0 && this.partial === undefined;
  }

  private takeHeaderByte(buffer: Buffer, at: number): number {
    if (this.headerBytes < 3) {
      this.length |= buffer[at] << (8 * this.headerBytes);
    } else {
      this.sequence = buffer[at];
      this.payloadLeft = this.length;
    }
    this.headerBytes++;
    return at + 1;
  }

  private takePayload(buffer: Buffer, at: number, end: number): number {
    const count = Math.min(this.payloadLeft, end - at);
    const used = HEADER_SIZE + this.size;
    if (this.size + this.payloadLeft > this.limit || this.skipping) {
      this.partial = this.outgrown = undefined;
    } else {
      if (this.partial === undefined || this.partial.length < used + count) {
        this.move(Infinity);
        this.outgrown = this.partial?.subarray(0, used);
        this.partial = this.bufferFor(used + count);
      }
      buffer.copy(this.partial, used, at, at + count);
      this.move(MOVED_PER_BYTE * count);
    }
    this.size += count;
    this.payloadLeft -= count;
    return at + count;
  }

  private move(bytes: number): void {
    const { outgrown, partial } = this;
    if (outgrown === undefined || partial === undefined) return;
    const from = Math.max(0, outgrown.length - bytes);
    outgrown.copy(partial, from, from);
    this.outgrown = from > 0 ? outgrown.subarray(0, from) : undefined;
  }

  private bufferFor(needed: number): Buffer {
    const most = HEADER_SIZE + (this.length < MAX_PAYLOAD ? this.size + this.payloadLeft : this.limit);
    const doubled = Math.min(most, 2 * needed);
    if (doubled <= DOUBLES_TO) return Buffer.allocUnsafe(doubled);
    return allocate(Math.min(most, LIKELY_SIZES.find((size) => needed <= size) ?? most), doubled);
  }

  private endPacket(): void {
    const continued = this.length === MAX_PAYLOAD;
    this.length = this.headerBytes = 0;
    if (continued) return;
    this.move(Infinity);
    const { partial, size, skipping } = this;
    this.partial = undefined;
    this.size = 0;
    if (skipping || size > this.limit) return this.listener.onOversize(this.sequence);
    const whole = partial?.subarray(0, HEADER_SIZE + size) ?? message();
    whole[3] = this.sequence;
    this.listener.onMessage(whole);
  }
}

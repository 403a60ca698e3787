/** What a client has sent and the proxy has not taken up yet: whole messages, and the start of the next. */
import { type Message, MessageAssembler, type MessageListener } from '../../wire/commands.js';
import { HEADER_SIZE } from '../../wire/constants.js';
import { Errno, Refusal } from '../../wire/errors.js';

/** Stands in the queue for a message that was too large, or damaged. */
export class Unreadable {
  constructor(
    readonly sequence: number,
    readonly refusal: Refusal,
  ) {}
}

function tooLarge(limit: number): Refusal {
  const message = `a packet is larger than limits.packet_size (${limit} bytes). Send less, or raise the limit.`;
  return new Refusal('packet_too_large', message, { errno: Errno.PACKET_TOO_LARGE, sqlState: '08S01' });
}

/** What a queued message costs beyond its bytes. */
const MESSAGE_OVERHEAD = 128;
/** Tiny messages take many times the memory of their bytes, so bytes are cut into messages this many at a time. */
const STEP = 1024;
/** Past this much in the queue, the rest of a read stays uncut until there is room. */
const CUT_AHEAD = 16 * 1024;

export const costOf = (message: Message | Unreadable): number =>
  MESSAGE_OVERHEAD + (message instanceof Unreadable ? 0 : message.length);

export class Inbox implements MessageListener {
  /** The cost of the whole messages. */
  queuedBytes = 0;
  /** Bytes that come after all the others. While there are any, the client need not be read. */
  uncut: Buffer | undefined = undefined;
  private readonly assembler = new MessageAssembler(this, this.packetSize);
  private queue: (Message | Unreadable | undefined)[] = [];
  private head = 0;
  private tail = 0;

  constructor(private packetSize: number) {}

  setPacketSize(packetSize: number): void {
    this.packetSize = packetSize;
    this.assembler.setLimit(packetSize);
  }

  get first(): Message | Unreadable | undefined {
    return this.queue[this.head];
  }

  /** Of the messages, whole or not. */
  get bytes(): number {
    return this.queuedBytes + this.assembler.held;
  }

  /** What may still come of the message that is arriving. */
  get expected(): number {
    return this.assembler.expected;
  }

  /** The number of the last packet that has begun to arrive, if its message is not whole. */
  get sequence(): number | undefined {
    return this.assembler.held > 0 ? this.assembler.sequence : undefined;
  }

  /** False only if no packet would end in `bytes`, were they added next. */
  mayEndPacket(bytes: Buffer): boolean {
    return (
      this.uncut !== undefined || bytes.length < HEADER_SIZE || bytes.length >= this.assembler.packetRest(bytes, 0)
    );
  }

  /** `buffer` is lent. */
  add(buffer: Buffer, length: number): void {
    let at = 0;
    while (at < length && this.uncut === undefined && this.queuedBytes <= CUT_AHEAD) at = this.cut(buffer, at, length);
    if (at < length) this.uncut = Buffer.concat([this.uncut ?? Buffer.alloc(0), buffer.subarray(at, length)]);
  }

  cutMore(): void {
    const { uncut } = this;
    if (uncut === undefined) return;
    const at = this.cut(uncut, 0, uncut.length);
    this.uncut = at < uncut.length ? uncut.subarray(at) : undefined;
  }

  shift(): Message | Unreadable | undefined {
    const { queue } = this;
    const next = queue[this.head];
    if (next === undefined) return undefined;
    queue[this.head++] = undefined;
    this.queuedBytes -= costOf(next);
    if (this.queuedBytes === 0) {
      if (this.head > 16) this.queue = [];
      this.head = this.tail = 0;
    } else if (this.head > 1024 && this.head > this.tail / 2) {
      this.queue = queue.slice(this.head);
      [this.head, this.tail] = [0, this.tail - this.head];
    }
    return next;
  }

  onMessage(message: Message | Unreadable): void {
    this.queue[this.tail++] = message;
    this.queuedBytes += costOf(message);
  }

  onOversize(sequence: number): void {
    this.onMessage(new Unreadable(sequence, tooLarge(this.packetSize)));
  }

  /** Returns where it stopped. A step takes in the whole of its first packet. */
  private cut(buffer: Buffer, start: number, end: number): number {
    const stop = end - start <= STEP ? end : Math.min(end, start + STEP + this.assembler.packetRest(buffer, start));
    this.assembler.feed(buffer, start, stop);
    return stop;
  }
}

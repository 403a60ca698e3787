/** A client's connection: the messages that it has sent, and the replies that the proxy makes itself. */
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Channel, type ChannelListener } from '../../backend/channel.js';
import type { Limits } from '../../../config/settings.js';
import { type Message, MessageAssembler, type MessageListener } from '../../wire/commands.js';
import { Capability, Marker } from '../../wire/constants.js';
import { Errno, Refusal, type SqlError } from '../../wire/errors.js';
import { eofPayload, errorPayload, frame, lenenc, okPayload } from '../../wire/packets.js';
import { Output } from './output.js';

/** A client's connection, as the statements of its session see it. */
export interface Client {
  readonly id: number;
  readonly address: string;
  readonly port: number | undefined;
  readonly program: string | undefined;
  readonly link: Link;
  /** An error says that nothing was done, so it is not sent if `silent`, or while a server has the statement. */
  disconnect(cause: SqlError, silent?: boolean): void;
}

export interface LinkListener {
  /** A message has come, or the client has caught up with its replies. */
  wake(): void;
  onGone(): void;
}

/** Stands in the queue for a message that was too large. */
export class Oversize {
  readonly refusal: Refusal;

  constructor(
    readonly sequence: number,
    limit: number,
  ) {
    const message = `a packet is larger than limits.packet_size (${limit} bytes). Send less, or raise the limit.`;
    this.refusal = new Refusal('packet_too_large', message, { errno: Errno.PACKET_TOO_LARGE, sqlState: '08S01' });
  }
}

/** What a queued message costs beyond its bytes. */
const MESSAGE_OVERHEAD = 128;

export class Link implements ChannelListener, MessageListener {
  readonly output: Output;
  /** The client expects EOF packets. */
  readonly classic: boolean;
  readonly tracksState: boolean;
  readonly tls: { readonly version: string; readonly cipher: string } | undefined;
  private readonly channel: Channel;
  private readonly assembler: MessageAssembler;
  private queue: (Message | Oversize | undefined)[] = [];
  private head = 0;
  private tail = 0;
  private queuedBytes = 0;

  constructor(
    socket: Socket,
    capabilities: number,
    private limits: Limits,
    private readonly listener: LinkListener,
  ) {
    this.classic = (capabilities & Capability.DEPRECATE_EOF) === 0;
    this.tracksState = (capabilities & Capability.SESSION_TRACK) !== 0;
    const secure = 'encrypted' in socket ? (socket as TLSSocket) : undefined;
    this.tls = secure && { version: secure.getProtocol() ?? '', cipher: secure.getCipher()?.name ?? '' };
    this.assembler = new MessageAssembler(this, limits.packet_size);
    this.channel = new Channel(socket, this);
    this.output = new Output(this.channel, () => listener.wake());
  }

  configure(limits: Limits): void {
    this.limits = limits;
    this.assembler.setLimit(limits.packet_size);
  }

  /** Whether a message is waiting, and the client has taken the replies so far. */
  get ready(): boolean {
    return this.head < this.tail && !this.output.congested;
  }

  /** The next message that the client has sent. */
  shift(): Message | Oversize | undefined {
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
    if (this.queuedBytes <= this.limits.queued_bytes) this.channel.setPaused(false);
    return next;
  }

  send(sequence: number, ...payloads: Buffer[]): void {
    this.output.add(frame(sequence, ...payloads));
    this.output.flush();
  }

  sendError(sequence: number, error: SqlError): void {
    this.send(sequence, errorPayload(error));
  }

  /** A group of definitions as this client expects it. */
  definitions(columns: readonly Buffer[], status: number, warnings = 0): Buffer[] {
    return this.classic && columns.length > 0 ? [...columns, eofPayload(status, warnings)] : [...columns];
  }

  /** The packet that ends rows. */
  end(status: number): Buffer {
    return this.classic ? eofPayload(status) : okPayload(status, Marker.EOF);
  }

  sendResult(sequence: number, columns: readonly Buffer[], rows: readonly Buffer[], status: number): void {
    for (const payload of [lenenc(columns.length), ...this.definitions(columns, status), ...rows, this.end(status)]) {
      this.output.addPacket(sequence++, payload);
    }
    this.output.flush();
  }

  close(): void {
    this.output.afterHold(() => this.channel.end());
  }

  onBytes(buffer: Buffer, length: number): void {
    this.assembler.feed(buffer, 0, length);
    this.listener.wake();
    // Past the limit the client is not read, so that TCP holds it back.
    if (this.queuedBytes > this.limits.queued_bytes) this.channel.setPaused(true);
  }

  onMessage(message: Message | Oversize): void {
    this.queue[this.tail++] = message;
    this.queuedBytes += costOf(message);
  }

  onOversize(sequence: number): void {
    this.onMessage(new Oversize(sequence, this.limits.packet_size));
  }

  onDrain(): void {
    this.listener.wake();
  }

  onClose(): void {
    this.listener.onGone();
  }
}

const costOf = (message: Message | Oversize): number =>
  MESSAGE_OVERHEAD + (message instanceof Oversize ? 0 : message.length);

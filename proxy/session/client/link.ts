/** A client's connection: the messages that it has sent, and the replies that the proxy makes itself. */
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Channel, type Transport } from '../../backend/channel.js';
import type { Limits } from '../../../config/settings.js';
import type { Codec } from '../../wire/codecs.js';
import type { Message } from '../../wire/commands.js';
import { Capability, Command, HEADER_SIZE, Marker } from '../../wire/constants.js';
import type { Refusal, SqlError } from '../../wire/errors.js';
import { eofPayload, errorPayload, frame, lenenc, okPayload } from '../../wire/packets.js';
import type { Account, Direction, Holder } from './account.js';
import { ALLOWANCE, type BufferBudget } from './budget.js';
import { CompressedChannel, type CompressedListener } from './compressed-channel.js';
import { FrameInbox } from './frame-inbox.js';
import { costOf, Inbox, Unreadable } from './inbox.js';
import { Output } from './output.js';

export { Unreadable };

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

export interface LinkListener extends Pick<Holder, 'keepsConnectionSince' | 'patienceIn' | 'onGranted' | 'onStalled'> {
  /** A message has come, or the client has caught up with its replies. */
  wake(): void;
  onGone(): void;
}

/** One read may take a client past its room, by this much. */
const READ_SIZE = 64 * 1024;

const sequenceOf = (next: Message | Unreadable): number => (next instanceof Unreadable ? next.sequence : next[3]);

export class Link implements CompressedListener, Holder {
  readonly output: Output;
  /** The client expects EOF packets. */
  readonly classic: boolean;
  readonly tracksState: boolean;
  readonly tls: { readonly version: string; readonly cipher: string } | undefined;
  readonly compression: Codec | undefined;
  private readonly channel: Transport;
  /** The same, if the client compresses. */
  private readonly compressed: CompressedChannel | undefined;
  private readonly account: Account;
  private inbox: Inbox;
  /** With `reading`, the command in progress waits for a further message. */
  private phase: 'idle' | 'running' | 'reading' = 'running';
  private closed = false;
  /** The cost of the command in progress, of the last further message that it took, and of unused long data. */
  private commandBytes = 0;
  private pieceBytes = 0;
  private longDataBytes = 0;

  constructor(
    socket: Socket,
    { capabilities, compression }: { readonly capabilities: number; readonly compression?: Codec },
    private limits: Limits,
    private readonly budget: BufferBudget,
    private readonly listener: LinkListener,
  ) {
    this.classic = (capabilities & Capability.DEPRECATE_EOF) === 0;
    this.tracksState = (capabilities & Capability.SESSION_TRACK) !== 0;
    const secure = 'encrypted' in socket ? (socket as TLSSocket) : undefined;
    this.tls = secure && { version: secure.getProtocol() ?? '', cipher: secure.getCipher()?.name ?? '' };
    this.compression = compression;
    this.account = budget.open(this);
    const compressed = (this.compressed = compression && new CompressedChannel(socket, compression, this, READ_SIZE));
    this.channel = compressed ?? new Channel(socket, this, READ_SIZE);
    this.inbox = compressed ? new FrameInbox(limits.packet_size, compressed.input) : new Inbox(limits.packet_size);
    this.output = new Output(this.channel, () => this.onDrain());
  }

  /** Takes what the client has sent ahead of its login's OK. */
  receive(bytes: Buffer): void {
    (this.compressed ?? this).onBytes(bytes, bytes.length);
  }

  configure(limits: Limits): void {
    this.limits = limits;
    this.inbox.setPacketSize(limits.packet_size);
  }

  /** What it has sent that the proxy still holds, and what it has yet to read. */
  get bufferedBytes(): number {
    return this.account.commands + this.account.replies;
  }

  /** It is not read, because `limits.buffered_bytes` has no room for it. */
  get paused(): boolean {
    return this.account.wanted > 0;
  }

  /** Whether a command is waiting, and the client has taken the replies so far. */
  get ready(): boolean {
    return this.inbox.first !== undefined && !this.output.congested && !(this.paused && this.addsLongData);
  }

  /** The number for a packet that the client has not asked for. */
  get nextSequence(): number {
    return (this.inbox.sequence ?? 0) + 1;
  }

  /** A client may send all its commands before it reads a reply. */
  get starved(): boolean {
    if (this.channel.congested || this.phase === 'reading') return true;
    return this.phase === 'idle' && (this.inbox.first === undefined || this.addsLongData);
  }

  get dependsOnClient(): boolean {
    return this.starved || this.longDataBytes > ALLOWANCE;
  }

  get keepsConnectionSince(): number | undefined {
    return this.listener.keepsConnectionSince;
  }

  patienceIn(direction: Direction): number {
    return this.listener.patienceIn(direction);
  }

  /** The next command. It counts as buffered until `finishCommand`. */
  startCommand(): Message | Unreadable | undefined {
    const next = this.inbox.shift();
    if (next === undefined) return undefined;
    this.phase = 'running';
    this.commandBytes = costOf(next);
    this.compressed?.numberFrom(sequenceOf(next) + 1);
    if (this.channel.paused) this.regulate();
    return next;
  }

  /** A further message of the command in progress: a piece of a file, or of a login. It counts until the next call. */
  shift(): Message | Unreadable | undefined {
    const next = this.inbox.shift();
    this.phase = next ? 'running' : 'reading';
    this.pieceBytes = next ? costOf(next) : 0;
    if (next) this.compressed?.numberFrom(sequenceOf(next) + 1);
    this.regulate();
    return next;
  }

  /** The session now keeps this much. What it has given up is the command's. */
  noteLongData(bytes: number): void {
    this.commandBytes += Math.max(0, this.longDataBytes - bytes);
    this.longDataBytes = bytes;
  }

  finishCommand(): void {
    this.phase = 'idle';
    this.commandBytes = this.pieceBytes = 0;
    this.regulate();
  }

  send(sequence: number, ...payloads: Buffer[]): void {
    this.output.add(frame(sequence, ...payloads));
    this.output.flush();
  }

  /** Sends the OK that ends the login. */
  completeLogin(sequence: number, ok: Buffer): void {
    this.send(sequence, ok);
    this.compressed?.completeLogin();
  }

  sendError(sequence: number, error: SqlError): void {
    // An error that answers no command does not go on from the last reply, unless it is held back with that.
    if (this.phase === 'idle') this.output.afterHold(() => this.compressed?.numberFrom(sequence));
    this.send(sequence, errorPayload(error));
  }

  /** A group of definitions as this client expects it. */
  definitions(columns: readonly Buffer[], status: number, warnings = 0): Buffer[] {
    return this.classic && columns.length > 0 ? [...columns, eofPayload(status, warnings)] : [...columns];
  }

  /** The packet that ends rows. */
  end(status: number, warnings = 0): Buffer {
    return this.classic ? eofPayload(status, warnings) : okPayload(status, Marker.EOF, warnings);
  }

  sendResult(
    sequence: number,
    columns: readonly Buffer[],
    rows: readonly Buffer[],
    status: number,
    warnings = 0,
  ): void {
    const head = [lenenc(columns.length), ...this.definitions(columns, status)];
    for (const payload of [...head, ...rows, this.end(status, warnings)]) {
      this.output.addPacket(sequence++, payload);
    }
    this.output.flush();
  }

  /** A command that runs on keeps its bytes. */
  close(): void {
    this.closed = true;
    this.inbox = new Inbox(this.limits.packet_size);
    this.longDataBytes = 0;
    this.regulate();
    this.output.afterHold(() => this.channel.end());
  }

  onBytes(buffer: Buffer, length: number): void {
    if (this.closed) return;
    this.inbox.add(buffer, length);
    if (this.addsLongData) this.regulate();
    this.listener.wake();
    this.regulate();
  }

  mayEndPacket(bytes: Buffer): boolean {
    return this.inbox.mayEndPacket(bytes);
  }

  onInputHeld(): void {
    this.regulate();
  }

  onBadFrame(refusal: Refusal): void {
    if (this.inbox instanceof FrameInbox) this.inbox.addBadFrame(refusal);
    this.listener.wake();
  }

  hasRoomFor(bytes: number): boolean {
    return this.budget.canSpare(bytes);
  }

  probe(): void {
    this.channel.probe();
  }

  onGranted(): void {
    this.regulate();
    this.listener.onGranted();
  }

  onStalled(direction: Direction): void {
    this.listener.onStalled(direction);
  }

  onCongested(): void {
    this.budget.holdReplies(this.account, this.channel.unsent);
  }

  onDrain(): void {
    // A compressed channel may take more while it still holds some.
    this.budget.holdReplies(this.account, this.compressed?.unsent ?? 0);
    this.listener.wake();
  }

  onClose(): void {
    this.budget.holdReplies(this.account, 0);
    this.listener.onGone();
  }

  /** Small pieces add up, so past the allowance each needs room before it is taken. */
  private get addsLongData(): boolean {
    const { first } = this.inbox;
    if (this.longDataBytes <= ALLOWANCE || first === undefined || first instanceof Unreadable) return false;
    return first[HEADER_SIZE] === Command.STMT_SEND_LONG_DATA;
  }

  /**
   * Tells the budget what the client holds. Past a limit the client is not read, so that TCP holds it back. Afterwards the
   * queue is empty only if no whole message has come.
   */
  private regulate(): void {
    const { inbox } = this;
    for (;;) {
      const { bytes, uncut } = inbox;
      const held = bytes + (uncut?.length ?? 0) + this.commandBytes + this.pieceBytes + this.longDataBytes;
      const wanted = bytes > ALLOWANCE || this.addsLongData ? held + inbox.expected : 0;
      const granted = this.budget.holdCommands(this.account, held, wanted);
      const hasRoom = granted && inbox.queuedBytes <= this.limits.queued_bytes;
      if (uncut === undefined || (!hasRoom && inbox.first !== undefined)) return this.channel.setPaused(!hasRoom);
      inbox.cutMore();
    }
  }
}

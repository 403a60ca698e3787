/**
 * A connection on which a server sends its binary log from the present on. It neither registers as a replica nor offers
 * to acknowledge, so the server does not list it or wait for it.
 */
import { randomInt } from 'node:crypto';
import type { Login, MonitorSettings, ServerSettings } from '../../config/settings.js';
import { readReply } from '../wire/auth-client.js';
import { dumpPayload, EVENT_HEAD_SIZE, parseEvent } from '../wire/binlog/events.js';
import { MessageHeads } from '../wire/binlog/heads.js';
import { type LoggedTransaction, TransactionAssembler } from '../wire/binlog/transactions.js';
import { Command } from '../wire/constants.js';
import { frame, u8 } from '../wire/packets.js';
import type { BinlogStart } from './binlog-start.js';
import { Channel } from './channel.js';
import { dial, plainProfile } from './dial.js';
import { LoginStream } from './login-stream.js';
import { replicationOf } from './replication.js';

/** In the process list this tells a proxy's dump thread from a replica's, which has no schema. Every account may use it. */
export const READER_SCHEMA = 'information_schema';

/** An idle server sends a heartbeat this often. That is also how it finds out that a reader has gone. */
const HEARTBEAT = 1000;
const NANOSECONDS_PER_MS = 1e6;
const LARGEST_REPLY = 64 * 1024;

export interface BinlogListener {
  /** The server has accepted the request. */
  onStart(): void;
  onTransaction(transaction: LoggedTransaction): void;
  /** The server has sent all that it has. */
  onIdle(): void;
  /** Called once, unless `close` came first. */
  onFailure(error: Error): void;
}

/** A new stream ends any other with its server id, and one with the id 0 stops at the log's end. */
const newServerId = (): number => randomInt(2 ** 31, 2 ** 32);

export class BinlogStream {
  private state:
    | { readonly type: 'dialling' | 'closed' }
    | { readonly type: 'preparing'; readonly exchange: LoginStream }
    | { readonly type: 'requested' | 'streaming'; readonly channel: Channel } = { type: 'dialling' };
  private heard = 0;
  private readonly watchdog: NodeJS.Timeout;
  private readonly heads = new MessageHeads(EVENT_HEAD_SIZE, (head) => this.take(head));
  private readonly transactions = new TransactionAssembler((transaction) => this.listener.onTransaction(transaction));

  constructor(
    server: ServerSettings,
    monitor: MonitorSettings,
    start: BinlogStart,
    private readonly listener: BinlogListener,
  ) {
    const patience = HEARTBEAT + monitor.timeout;
    this.watchdog = setTimeout(() => this.suspectSilence(patience), patience);
    this.request(server, monitor, start).catch((error: Error) => this.fail(error));
  }

  close(): void {
    const { state } = this;
    this.state = { type: 'closed' };
    clearTimeout(this.watchdog);
    if ('channel' in state) state.channel.destroy();
    if ('exchange' in state) state.exchange.socket.destroy();
  }

  private async request(server: ServerSettings, login: Login, { file, offset }: BinlogStart): Promise<void> {
    const { socket, identity } = await dial(server, plainProfile([login]));
    if (this.state.type === 'closed') return void socket.destroy();
    const exchange = new LoginStream(socket, LARGEST_REPLY);
    this.state = { type: 'preparing', exchange };
    for (const sql of [`USE ${READER_SCHEMA}`, replicationOf(identity).logReaderSql(HEARTBEAT * NANOSECONDS_PER_MS)]) {
      exchange.sequence = 0;
      exchange.write(Buffer.concat([u8(Command.QUERY), Buffer.from(sql)]));
      await readReply(exchange);
    }
    const channel = new Channel(exchange.release().socket, {
      onBytes: (buffer, length) => this.receive(buffer, length),
      onDrain: () => {},
      onClose: (error) => this.fail(error ?? new Error('the server closed the connection')),
    });
    this.state = { type: 'requested', channel };
    channel.write(frame(0, dumpPayload(file, offset, newServerId())));
  }

  private receive(buffer: Buffer, length: number): void {
    this.heard++;
    this.watchdog.refresh();
    this.heads.feed(buffer, length);
  }

  private take(head: Buffer): void {
    if (this.state.type === 'closed') return;
    const event = parseEvent(head);
    if (this.state.type === 'requested') {
      this.state = { ...this.state, type: 'streaming' };
      this.listener.onStart();
    }
    if (event.type === 'heartbeat') this.listener.onIdle();
    else this.transactions.take(event);
  }

  /** Timers run before sockets are read: after a stall of our own, bytes may be waiting. */
  private suspectSilence(patience: number): void {
    const { heard } = this;
    setImmediate(() => heard === this.heard && this.fail(new Error(`the server sent nothing for ${patience} ms`)));
  }

  private fail(error: Error): void {
    if (this.state.type === 'closed') return;
    this.close();
    this.listener.onFailure(error);
  }
}

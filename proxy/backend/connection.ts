/** One connection to a server: the replies that it owes, and the session state that it is known to be in. */
import { Reads } from '../sql/facts.js';
import { type Message, message, packetsOf, singlePacket } from '../wire/commands.js';
import { Command, Status } from '../wire/constants.js';
import { isSetting, type Ok, Tracked } from '../wire/ok.js';
import { frame, u8 } from '../wire/packets.js';
import { Expect } from '../wire/reply.js';
import { Channel, type ChannelListener } from './channel.js';
import { type Answer, Collector, ConnectionLost, type Exchange } from './collector.js';
import type { Defaults, Dialed, Profile } from './contracts.js';
import { type Dialect, dialectOf } from './dialect.js';
import { idleLimit, type TransactionKind } from './idle-limit.js';
import { StatementCache } from './statement-cache.js';
import { Variables } from './variables.js';

/** The state that a statement needs its connection to be in. */
export interface Setup {
  readonly profile: Profile;
  readonly schema: string | undefined;
  /** Absent until the client has learnt this cluster's defaults. */
  readonly variables: Variables | undefined;
  readonly readOnly: boolean;
  /** SET TRANSACTION statements that wait for the next transaction, each ended by a semicolon. */
  readonly nextTransactionSql: string;
}

/** The client whose state a connection carries. */
export interface Tenant {
  /** What it is doing with the connection, for an error message. */
  readonly purpose: string;
  /** It uses the server as a replica. */
  readonly replica: boolean;
  /** It needs the connection beyond its present statement. */
  readonly held: boolean;
  /** A routine may have left a named lock or a LASTVAL, which cannot be saved. It is the last to be moved out. */
  readonly mayHoldHiddenState: boolean;
  /** Breaking the connection would lose neither the client's state nor a write's outcome. */
  readonly expendable: boolean;
  /** Saves what it left and releases the connection, or finds that it is pinned and keeps it. Never rejects. */
  vacate(): Promise<void>;
  /** Called a few times a second with the time since its last statement, while it keeps the connection. */
  tend(idle: number): void;
  onLost(error: ConnectionLost): void;
}

/**
 * Serial numbers of the client statements that left ROW_COUNT(), FOUND_ROWS() and the warnings. Where a session's and a
 * connection's are equal, the server has the session's value.
 */
export class Stamps {
  private rowCount: number;
  private foundRows: number;
  private warnings: number;

  /** `none` is 0 for a connection and -1 for a session. */
  constructor(private readonly none: number) {
    this.rowCount = this.foundRows = this.warnings = none;
  }

  /** `values` are bits of `Reads`. */
  set(values: number, serial: number): void {
    if (values & Reads.ROW_COUNT) this.rowCount = serial;
    if (values & Reads.FOUND_ROWS) this.foundRows = serial;
    if (values & Reads.WARNINGS) this.warnings = serial;
  }

  /** Something that is no client's statement on a server has replaced these. */
  clear(values = ~0): void {
    this.set(values, this.none);
  }

  differences(other: Stamps): number {
    return (
      (this.rowCount === other.rowCount ? 0 : Reads.ROW_COUNT) |
      (this.foundRows === other.foundRows ? 0 : Reads.FOUND_ROWS) |
      (this.warnings === other.warnings ? 0 : Reads.WARNINGS)
    );
  }
}

/** What the trackers do not report in full, so that a session has to find it out. */
type Untracked = Pick<
  Connection,
  'profile' | 'variables' | 'readOnly' | 'userVariables' | 'reported' | 'lastGtid' | 'listsVariables'
>;

/** The proxy has closed it, it has broken, or the proxy has given it up while the server may take it for open. */
export type Ending = 'closed' | 'broken' | 'silent';

/** No KILL was the cause: that would have closed the connection. */
export class WentSilent extends ConnectionLost {}

export const NO_USER_VARIABLES: ReadonlyMap<string, string> = new Map();

/** Up to this size, a write is quickest as one buffer that the channel may copy. */
const SMALL_WRITE = 64 * 1024;

export class Connection implements ChannelListener {
  readonly threadId: number;
  readonly dialect: Dialect;
  readonly mariaCapabilities: number;
  readonly statements = new StatementCache((close) => this.queue(close));
  /** What the server gave this login; set by `initialize`. */
  defaults!: Defaults;

  status: number;
  schema: string | undefined = undefined;
  /** The schema must be selected again, because it or its grants may have changed. */
  schemaStale = false;
  /** That will be so for its next client. The present one keeps what it has, as it would on a plain server. */
  schemaExpiring = false;
  variables = Variables.NONE;
  /** Absent when a client may have changed it. */
  readOnly: boolean | undefined = false;
  nextTransactionSql = '';
  /** The tracker's word on the open transaction, and on LOCK TABLES. */
  transactionWrote = false;
  locksTables = false;
  /** LAST_INSERT_ID(), if known. */
  insertId: string | undefined = '0';
  /** Names, and the SQL of their values. */
  userVariables = NO_USER_VARIABLES;
  readonly stamps = new Stamps(0);
  /** While present, it gathers the system variables that any OK reports, and whether any reports a change at all. */
  reported: { readonly names: Set<string>; changed: boolean } | undefined = undefined;
  /** A commit on it has brought a GTID, so a plain write that brings none has logged nothing. */
  givesGtids = false;
  /** False if the server has refused to list its user variables. */
  listsVariables = true;

  /** That of its last commit, whichever client made it. */
  lastGtid = '';
  /** What must happen before another client gets it. */
  cleanup: 'none' | 'reset' | 'close' = 'none';
  /** Its last client's user variables are still there. `align` resets it, in one write with the next client's settings. */
  resetDue = false;
  /** Those variables, if the reset is due for nothing else. */
  leftVariables: ReadonlyMap<string, string> | undefined = undefined;
  /** A stored function may have run since its last reset, and kept the types of the user variables that it found. */
  keepsVariableTypes = false;
  /** Its last client gave it up while others were waiting, and the present one has not let it rest. */
  contended = false;
  /** The epoch of the catalogue on whose word a client left it without a save, since its last reset. */
  trustedEpoch: number | undefined = undefined;
  tenant: Tenant | undefined = undefined;
  /** These four belong to the pool. */
  place: 'busy' | 'parked' | 'free' | 'gone' = 'busy';
  idleSince = 0;
  /** Since when no other client could have had it, by the pool's clock. */
  busySince = performance.now();
  readonly openedAt = performance.now();
  /** Changes whenever bytes come. */
  heard = 0;
  /** Bytes sent since then. */
  unanswered = 0;
  /** It is not read until its client has caught up. */
  paused = false;

  private readonly channel: Channel;
  private readonly exchanges: Exchange[] = [];
  private unsent: Buffer[] = [];
  private lost: ConnectionLost | undefined = undefined;

  constructor(
    dialed: Dialed,
    public profile: Profile,
    private readonly onEnd: (connection: Connection, ending: Ending) => void,
  ) {
    this.threadId = dialed.threadId;
    this.status = dialed.status;
    this.dialect = dialectOf(dialed.identity.version);
    this.mariaCapabilities = dialed.identity.mariaCapabilities;
    this.channel = new Channel(dialed.socket, this);
  }

  get open(): boolean {
    return this.lost === undefined && this.channel.open;
  }

  get waiting(): boolean {
    return this.exchanges.length > 0;
  }

  /** Half the time after which the server closes it for being idle. */
  get safeIdleTime(): number {
    const limit = (kind: TransactionKind): number => idleLimit(this.variables, this.defaults, kind);
    return (this.inTransaction ? Math.min(limit('read'), limit('write')) : limit('none')) / 2;
  }

  get congested(): boolean {
    return this.channel.congested;
  }

  get inTransaction(): boolean {
    return (this.status & Status.IN_TRANSACTION) !== 0;
  }

  suits(setup: Setup): boolean {
    return (
      this.variables === setup.variables &&
      this.schema === setup.schema &&
      this.readOnly === setup.readOnly &&
      !this.schemaStale &&
      !this.resetDue &&
      (this.nextTransactionSql === setup.nextTransactionSql || this.inTransaction)
    );
  }

  /** Asks for at least a reset before the next client. */
  requireReset(): void {
    if (this.cleanup === 'none') this.cleanup = 'reset';
  }

  requireClose(): void {
    this.cleanup = 'close';
  }

  deferReset(leftVariables?: ReadonlyMap<string, string>): void {
    this.resetDue = true;
    this.leftVariables = this.keepsVariableTypes ? undefined : leftVariables;
    this.insertId = undefined;
    this.userVariables = NO_USER_VARIABLES;
  }

  cancelReset(): void {
    this.resetDue = false;
    this.leftVariables = undefined;
  }

  noteRoutine(): void {
    this.keepsVariableTypes = this.dialect.keepsParameterTypes;
  }

  setContended(contended: boolean): void {
    this.contended = contended;
  }

  noteTrust(epoch: number): void {
    this.trustedEpoch ??= epoch;
  }

  renewSchema(): void {
    this.schemaStale = this.schema !== undefined;
  }

  setTenant(tenant: Tenant | undefined): void {
    this.tenant = tenant;
  }

  noteInsertId(insertId: string | undefined): void {
    this.insertId = insertId;
  }

  /** The tracker's eight letters. */
  noteTransactionState(letters: string): void {
    this.transactionWrote = letters.includes('w') || letters.includes('W');
    this.locksTables = letters.endsWith('L');
  }

  note(found: Partial<Untracked>): void {
    Object.assign(this, found);
  }

  /** Sends a command now, behind any that are queued. */
  send(command: Message, exchange: Exchange): void {
    if (this.unsent.length > 0 || command.length > SMALL_WRITE) {
      this.queue(command, exchange);
      this.flush();
    } else if (this.expect(exchange)) {
      this.unanswered += command.length;
      this.channel.write(singlePacket(command));
    }
  }

  /** Adds a command to the next write, and keeps it until that has gone out. Some commands get no reply. */
  queue(command: Message, exchange?: Exchange): void {
    this.unanswered += command.length;
    if (this.expect(exchange)) this.unsent.push(...packetsOf(command));
  }

  flush(): void {
    const { unsent } = this;
    if (unsent.length === 0) return;
    this.unsent = [];
    if (unsent.reduce((size, part) => size + part.length, 0) > SMALL_WRITE) this.channel.writeKept(unsent);
    else this.channel.write(unsent.length === 1 ? unsent[0] : Buffer.concat(unsent));
  }

  /** Packets that continue the command in progress. They must not change. */
  upload(packets: Buffer): void {
    this.unanswered += packets.length;
    if (packets.length > SMALL_WRITE) this.channel.writeKept([packets]);
    else this.channel.write(packets);
  }

  setPaused(paused: boolean): void {
    this.channel.setPaused((this.paused = paused));
  }

  /** One of the proxy's own commands. Those given in one turn share a write. Rejects with the server's SqlError. */
  command(code: number, body: Buffer = Buffer.alloc(0), expect: Expect = Expect.RESULTS): Promise<Answer> {
    this.stamps.clear(code === Command.PING ? Reads.ROW_COUNT : ~0);
    return new Promise((resolve, reject) => {
      this.queue(message(u8(code), body), new Collector(expect, (ok) => this.learn(ok), resolve, reject));
      queueMicrotask(() => this.flush());
    });
  }

  query(sql: string | Buffer): Promise<Answer> {
    return this.command(Command.QUERY, typeof sql === 'string' ? Buffer.from(sql) : sql);
  }

  /** Breaks the connection if `work` takes longer than `limit`. */
  async within<T>(limit: number, work: Promise<T>): Promise<T> {
    const timer = setTimeout(() => this.giveUp(`it gave no answer within ${limit} ms`), limit);
    try {
      return await work;
    } finally {
      clearTimeout(timer);
    }
  }

  learn(ok: Ok): void {
    this.status = ok.status;
    if (ok.changes.length === 0) return;
    for (const change of ok.changes) {
      const { type, value } = change;
      const gtid = this.dialect.gtidOf(change);
      if (type === Tracked.SCHEMA) this.schema = Buffer.from(value, 'latin1').toString() || undefined;
      else if (type === Tracked.CHARACTERISTICS) this.nextTransactionSql = value;
      else if (type === Tracked.TRANSACTION_STATE) this.noteTransactionState(value);
      else if (gtid !== undefined) [this.givesGtids, this.lastGtid] = [true, gtid];
      else if (isSetting(change)) this.reported?.names.add(change.name);
      else if (type === Tracked.STATE_CHANGE && this.reported) this.reported.changed = true;
    }
  }

  close(): void {
    if (!this.waiting) this.channel.write(frame(0, u8(Command.QUIT)));
    this.end('the proxy closed it', 'closed');
  }

  abort(cause: string): void {
    this.end(cause, 'broken');
  }

  /** No answer has come. */
  giveUp(cause: string): void {
    this.end(cause, 'silent');
  }

  onBytes(buffer: Buffer, length: number): void {
    const { exchanges } = this;
    this.heard = (this.heard + 1) & 0x3fffffff;
    this.unanswered = 0;
    for (let at = 0; at < length && this.lost === undefined;) {
      const exchange = exchanges[0];
      // Servers send an error unasked before they hang up.
      if (exchange === undefined) return this.abort('the server ended it');
      at = exchange.walker.feed(buffer, at, length);
      if (!exchange.walker.done) return exchange.onChunkEnd();
      exchanges.shift();
      if (at < length && exchanges.length === 0) this.channel.destroy();
      exchange.onDone();
      if (!this.channel.open) return;
    }
  }

  onDrain(): void {
    this.exchanges[0]?.onDrain?.();
  }

  onClose(error: NodeJS.ErrnoException | undefined): void {
    this.end(error?.message ?? 'the server closed it', error?.code === 'ETIMEDOUT' ? 'silent' : 'broken');
  }

  private expect(exchange: Exchange | undefined): boolean {
    const { lost } = this;
    if (exchange === undefined) return lost === undefined;
    if (lost === undefined) this.exchanges.push(exchange);
    else queueMicrotask(() => exchange.onLost(lost));
    return lost === undefined;
  }

  private end(cause: string, ending: Ending): void {
    if (this.lost) return;
    const lost = (this.lost = ending === 'silent' ? new WentSilent(cause) : new ConnectionLost(cause));
    this.channel.destroy();
    this.onEnd(this, ending);
    this.tenant?.onLost(lost);
    for (const exchange of this.exchanges.splice(0)) exchange.onLost(lost);
  }
}

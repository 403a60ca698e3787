/** One sending of a statement. It passes the reply to a sink, and notes on the way what has come of it. */
import { ConnectionLost, type Exchange } from '../../backend/collector.js';
import type { Message } from '../../wire/commands.js';
import { Command, HEADER_SIZE, Marker } from '../../wire/constants.js';
import type { SqlError } from '../../wire/errors.js';
import { type Change, isSetting, type Ok, Tracked } from '../../wire/ok.js';
import { frame, packetCount, parseError } from '../../wire/packets.js';
import { Expect, type ReplyListener, ReplyWalker } from '../../wire/reply.js';
import { Unreadable } from '../client/link.js';
import type { Lease } from '../lease/lease.js';
import { acknowledge } from '../lease/marks.js';
import { bind } from '../lease/prepare.js';
import { type Outgoing, queueInsertId } from '../lease/restore.js';
import { isReadWithSettings, mayRunRoutine, type Outcome } from '../lease/run.js';
import { foreseeSave } from '../lease/save-behind.js';
import type { Placement } from '../plan/types.js';
import { aliasError, aliasesOf } from '../state/aliases.js';
import { queryMessage } from '../state/statement.js';
import { isGoodbye, isRepeatable, Withdrawn } from './recover.js';
import type { Receiver } from './receiver.js';
import { HELD_BACK, type ReplySink, Sink } from './sink.js';

export interface AttemptOwner {
  readonly interruption: SqlError | undefined;
  /** The attempt is over. The end of its reply has not been passed on yet. */
  resume(): void;
}

/** It carries the reads of several clients on one connection, and hears of their replies first. */
export interface Carrier {
  add(attempt: Attempt, command: Message): void;
  onReply(attempt: Attempt): void;
  onLost(): void;
  onTooLarge(): void;
}

function expectedFor(command: number): Expect {
  if (command === Command.STMT_FETCH || command === Command.FIELD_LIST) return Expect.ROWS;
  return command === Command.STATISTICS ? Expect.TEXT : Expect.RESULTS;
}

export class Attempt implements Outcome, Exchange, ReplyListener {
  readonly walker: ReplyWalker = new ReplyWalker(this);
  readonly connection = this.lease.connection;
  readonly aliases = aliasesOf(this.run.statement.route.target, this.lease.owner.state);
  stage: 'running' | 'over' | 'delivered' = 'running';
  /** The server's error, or why there is no reply. */
  failure: Error | undefined = undefined;
  copy: Outgoing['copy'] = undefined;
  error: SqlError | undefined = undefined;
  warned = false;
  rowCount = -1;
  bytes = 0;
  insertId = 0;
  stateChanged = false;
  reported: Map<string, string> | undefined = undefined;
  readonly statusBefore = this.connection.status;
  readonly lockedBefore = this.connection.locksTables;
  readonly schemaBefore = this.connection.schema;
  /** All that the client got, if the cache has a use for it. */
  recorded: Buffer | undefined = undefined;
  /** Since when the client has taken none of the reply. */
  pausedSince: number | undefined = undefined;
  /** Absent when the reply goes nowhere. */
  private sink: ReplySink | undefined = undefined;
  /** The number of the next packet of a file that the client is sending; else -1. */
  private uploadSequence = -1;

  constructor(
    private readonly owner: AttemptOwner,
    public run: Placement,
    readonly lease: Lease,
    readonly reached: number,
    readonly carrier: Carrier | undefined,
    readonly receiver: Receiver | undefined,
  ) {}

  get rows(): number {
    return this.walker.rows;
  }

  /** Whether the client may have seen some of the reply. */
  get begun(): boolean {
    return this.sink?.begun ?? false;
  }

  send({ rewrite, copy }: Outgoing): this {
    const { run, lease, connection, walker } = this;
    const { statement } = run;
    if (!statement.own) this.sink = new Sink(this, walker, rewrite?.restoreName);
    else this.sink = this.receiver?.open(run, lease, rewrite);
    const { cache } = run.session.context;
    if (cache && run.cacheKey !== undefined && statement.traits.admission.admit())
      this.sink?.output?.record(cache.largestReply);
    walker.begin(expectedFor(statement.command), statement.sequence, this.sink?.wantsColumns);
    lease.noteSend(statement.traits.mayWrite || run.opaque, isRepeatable(run));
    this.copy = copy;
    if (run.runsCode) queueInsertId(lease);
    if (mayRunRoutine(run)) connection.noteRoutine();
    const command = copy ? bind(statement, copy, connection) : rewrite ? queryMessage(rewrite.sql) : statement.message;
    if (this.carrier) this.carrier.add(this, command);
    else this.sendAlone(command);
    return this;
  }

  /** Tells the owner, unless the attempt has been withdrawn. */
  report(): void {
    if (this.stage !== 'running') return;
    this.stage = 'over';
    this.owner.resume();
  }

  /** Takes a read out of its pipeline. Its reply there is dropped when it comes. */
  withdraw(suspectedAt?: number): void {
    if (this.stage !== 'running') return;
    this.failure = new Withdrawn(suspectedAt);
    this.report();
  }

  /** Keeps the end of the reply for a later turn. */
  hold(): void {
    this.sink?.onChunkEnd(true);
  }

  /** All of a reply that has not been passed on yet, one character per byte. */
  get unsentReply(): string | undefined {
    return this.begun || this.error ? undefined : this.sink?.output?.peek();
  }

  deliver(substitute: SqlError | undefined): void {
    this.stage = 'delivered';
    this.sink?.end(substitute);
    if (this.run.cacheKey !== undefined) this.recorded = this.sink?.output?.takeRecording();
  }

  /** The client never hears of it, so what it has left on the connection is not the session's. */
  discard(): void {
    const { connection, lease, run } = this;
    this.mute();
    connection.stamps.clear();
    if (run.runsCode) connection.requireReset();
    lease.settleWrites();
  }

  /** Lets the reply run out into nothing. False if that cannot be, and the connection has been closed instead. */
  drain(): boolean {
    const hopeless = this.uploadSequence >= 0 || this.pausedSince !== undefined;
    this.mute();
    if (hopeless) this.connection.close();
    return !hopeless;
  }

  /** The client has read or sent something, or the server has caught up with an upload. */
  onDrain(): void {
    if (this.uploadSequence >= 0) this.upload();
    else if (this.pausedSince !== undefined && !this.sink?.congested) this.setPaused(false);
  }

  onPackets(buffer: Buffer, start: number, end: number): void {
    this.bytes += end - start;
    if (this.bytes > HELD_BACK) this.carrier?.onTooLarge();
    this.sink?.onPackets(buffer, start, end);
  }

  onColumn(buffer: Buffer, start: number, end: number): void {
    this.sink?.onColumn(buffer, start, end);
  }

  onDefinitionsEnd(): void {
    this.sink?.onDefinitionsEnd();
  }

  onOk(ok: Ok, buffer: Buffer, start: number): void {
    const { lastGtid } = this.connection;
    this.connection.learn(ok);
    if (ok.insertId > 0) this.insertId = ok.insertId;
    this.warned ||= ok.warnings > 0;
    this.rowCount = buffer[start] === Marker.EOF ? -1 : ok.affectedRows;
    const gtid = ok.changes.length > 0 ? this.noteChanges(ok.changes, lastGtid) : undefined;
    if (gtid !== undefined || this.lease.wrote) acknowledge(this, ok, gtid);
    this.sink?.onOk(ok, buffer, start);
  }

  onError(buffer: Buffer, start: number, end: number): void {
    const payload = aliasError(buffer.subarray(start, end), this.aliases);
    this.failure = this.error = parseError(payload);
    this.rowCount = -1;
    this.sink?.onError(payload, 0, payload.length);
  }

  onFileRequest(buffer: Buffer, start: number, end: number, sequence: number): void {
    if (this.sink === undefined) return this.connection.close();
    this.lease.owner.client.link.send(this.walker.takeSequence(), buffer.subarray(start, end));
    this.uploadSequence = (sequence + 1) & 0xff;
    this.upload();
  }

  onPrepared(): void {}

  onChunkEnd(): void {
    this.sink?.onChunkEnd(this.carrier !== undefined);
    if (!this.carrier && this.sink?.congested) this.setPaused(true);
  }

  onDone(): void {
    const { error } = this;
    const { facts, traits } = this.run.statement;
    // Only a view that has changed behind the proxy's back makes a plain read change anything.
    if (this.stateChanged && traits.plain && !this.run.runsCode)
      this.run = { ...this.run, opaque: true, runsCode: true };
    if (this.pausedSince !== undefined) this.setPaused(false);
    if (this.carrier) return this.carrier.onReply(this);
    // A routine can raise any error, and SHUTDOWN or KILL is the cause of its own.
    if (error && isGoodbye(error) && !this.owner.interruption && !facts.opaque && facts.kind !== 'other') {
      this.connection.abort(error.message);
      this.failure = new ConnectionLost(error.message);
    }
    this.report();
  }

  onLost(error: ConnectionLost): void {
    this.carrier?.onLost();
    if (this.stage === 'running') this.failure = error;
    this.report();
  }

  private sendAlone(command: Message): void {
    const { run, lease, connection } = this;
    const { transaction, state } = run.session;
    // The answers to a save must not come before the statement has been learnt from, which a comparison would put off.
    // They would also replace the warnings that a receiver is to get.
    const saved =
      run.pastSnapshot || this.receiver ? 0 : foreseeSave(lease, run, transaction.open || !state.autocommit);
    if (saved === 0) return connection.send(command, this);
    connection.queue(command, this);
    lease.saveBehind(saved);
    connection.flush();
  }

  /** Drops what has not been passed on, and all that is still to come. */
  private mute(): void {
    this.sink?.discard();
    this.sink = undefined;
  }

  private setPaused(paused: boolean): void {
    this.pausedSince = paused ? (this.pausedSince ?? performance.now()) : undefined;
    this.connection.setPaused(paused);
  }

  /** Returns the GTID among them. A tracker that repeats the `earlier` one means another variable, and no commit. */
  private noteChanges(changes: readonly Change[], earlier: string): string | undefined {
    const { dialect } = this.connection;
    let gtid: string | undefined;
    for (const change of changes) {
      const found = dialect.gtidOf(change);
      if (found === earlier && dialect.misreported.size > 0) continue;
      if (found !== undefined) gtid = found;
      else if (change.type === Tracked.STATE_CHANGE) this.stateChanged = true;
      else if (isSetting(change)) (this.reported ??= new Map()).set(change.name, change.value);
    }
    if (this.stateChanged && isReadWithSettings(this.run)) [this.stateChanged, this.reported] = [false, undefined];
    return gtid;
  }

  /** The client's messages are the file, up to an empty one. */
  private upload(): void {
    const { connection } = this;
    const { client } = this.lease.owner;
    while (this.uploadSequence >= 0 && !connection.congested) {
      const piece = client.link.shift();
      if (piece === undefined) return;
      if (piece instanceof Unreadable) return client.disconnect(piece.refusal);
      const size = piece.length - HEADER_SIZE;
      connection.upload(frame(this.uploadSequence, piece.subarray(HEADER_SIZE)));
      this.uploadSequence = size === 0 ? -1 : (this.uploadSequence + packetCount(size)) & 0xff;
      this.walker.continueAt(piece[3] + 1);
    }
  }
}

/** Passes one reply from a server to a client, and notes on the way what the session needs to know of it. */
import type { ConnectionLost, Exchange } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { Command, HEADER_SIZE, MariaCapability, Marker, Status } from '../../wire/constants.js';
import type { SqlError } from '../../wire/errors.js';
import { type Change, isSetting, type Ok, rebuildOk, Tracked } from '../../wire/ok.js';
import { frame, packetCount, parseError } from '../../wire/packets.js';
import { type ReplyListener, ReplyWalker } from '../../wire/reply.js';
import { renameColumn, withExtendedMetadata } from '../../wire/results.js';
import { isReadWithSettings, type Job } from './job.js';
import { Oversize } from '../link.js';
import { acknowledge } from './marks.js';
import type { Output } from '../output.js';

/** A server sends nothing before its reply is complete or this long, so waiting for that much delays no client. */
const HELD_BACK = 16 * 1024;
const RESULT_FLAGS = Status.MORE_RESULTS | Status.OUT_PARAMETERS;

export interface RelayHost {
  /** The reply is complete. What is left of it has not been written, and may still be discarded. */
  onReply(job: Job, relay: Relay): void;
  onLost(job: Job, relay: Relay, error: ConnectionLost): void;
}

export class Relay implements Exchange, ReplyListener {
  readonly walker: ReplyWalker = new ReplyWalker(this);
  error: SqlError | undefined;
  /** Whether any result had warnings. */
  warned = false;
  /** What ROW_COUNT() gives after it. */
  rowCount = -1;
  bytes = 0;
  gaveInsertId = false;
  stateChanged = false;
  /** The system variables that the tracker reported. */
  reported: Map<string, string> | undefined;
  /** Since when the client has taken none of the reply. */
  pausedSince: number | undefined;
  /** Set while the reply is on a connection that other clients share; called if it turns out too large for that. */
  onTooLarge: (() => void) | undefined;

  /** Absent when the reply goes nowhere. */
  private output: Output | undefined;
  /** It is added last, once the session has decided what the error means. */
  private errorPayload: Buffer | undefined;
  private readonly writesBefore: number;
  private readonly classic: boolean;
  private readonly addsMetadata: boolean;
  /** The number kept for the classic EOF after definitions, until it is clear that one is due; else -1. */
  private owedEof = -1;
  /** Where that EOF ends in the output, and the count of writes then, so that it can still get the right flags. */
  private eofEnd = -1;
  private eofWrites = 0;
  /** Tracker entries that a classic EOF could not carry. They go with the next OK. */
  private owedEntries: Buffer | undefined;
  /** The number of the next packet of a file that the client is sending; else -1. */
  private uploadSequence = -1;

  constructor(
    readonly job: Job,
    readonly connection: Connection,
    public host: RelayHost,
  ) {
    const { client } = job;
    const { link } = client.host;
    this.output = job.report ? undefined : link.output;
    this.writesBefore = link.output.writes;
    this.classic = link.classic;
    this.addsMetadata =
      (client.mariaCapabilities & ~connection.mariaCapabilities & MariaCapability.EXTENDED_METADATA) !== 0;
    this.walker.begin(job.expect, job.sequence);
    this.walker.wantsColumns = this.addsMetadata || job.rewrite?.restoreName !== undefined;
  }

  get shared(): boolean {
    return this.onTooLarge !== undefined;
  }

  /** Whether the client may have seen some of the reply. */
  get begun(): boolean {
    return this.output !== undefined && this.output.writes !== this.writesBefore;
  }

  /** Drops what has not been written, and all that is still to come. */
  mute(): void {
    this.output?.discard();
    this.output = undefined;
  }

  /** The client has read, or sent, something. */
  wake(): void {
    if (this.uploadSequence >= 0) this.upload();
    else if (this.pausedSince !== undefined && !this.output?.congested) this.resume();
  }

  /** Lets the reply run out into nothing. False if that cannot be, and the connection has been closed instead. */
  drain(): boolean {
    const hopeless = this.uploadSequence >= 0 || this.pausedSince !== undefined;
    this.mute();
    if (hopeless) this.connection.close();
    return !hopeless;
  }

  onPackets(buffer: Buffer, start: number, end: number): void {
    this.bytes += end - start;
    if (this.bytes > HELD_BACK && this.onTooLarge) this.onTooLarge();
    if (this.owedEof >= 0) this.payEof();
    this.output?.add(buffer, start, end);
  }

  onColumn(buffer: Buffer, start: number, end: number): void {
    const restoreName = this.job.rewrite?.restoreName;
    let definition = buffer.subarray(start, end);
    if (restoreName) definition = renameColumn(definition, restoreName);
    this.add(this.addsMetadata ? withExtendedMetadata(definition) : definition);
  }

  onDefinitionsEnd(): void {
    if (this.classic) this.owedEof = this.walker.sequence++;
  }

  onOk(ok: Ok, buffer: Buffer, start: number, end: number): void {
    const { job, output, walker } = this;
    const endsRows = buffer[start] === Marker.EOF;
    const status = ok.status | job.extraStatus;
    this.connection.learn(ok);
    this.gaveInsertId ||= ok.insertId > 0;
    this.warned ||= ok.warnings > 0;
    this.rowCount = endsRows ? -1 : ok.affectedRows;
    const gtid = ok.changes.length > 0 ? this.noteChanges(ok.changes) : undefined;
    if (gtid !== undefined || job.lease?.wrote) acknowledge(job, this, gtid);
    if (output === undefined) return;
    if (this.classic && endsRows) {
      // The one EOF after the definitions is all that a classic client gets when a cursor is opened.
      if (this.owedEof >= 0 && status & Status.CURSOR_EXISTS && job.opensCursor && !(status & Status.MORE_RESULTS))
        [walker.sequence, this.owedEof] = [this.owedEof, -1];
      if (this.owedEof >= 0) this.payEof();
      const plain = status & ~Status.STATE_CHANGED;
      if (this.eofEnd >= 0 && this.eofWrites === output.writes) output.patchStatus(this.eofEnd, plain);
      this.eofEnd = -1;
      output.addEof(walker.sequence++, plain, ok.warnings);
      if (ok.changes.length > 0) this.owedEntries = this.entriesFor(ok, buffer);
    } else if (status === ok.status && (status & Status.STATE_CHANGED) === 0 && this.owedEntries === undefined) {
      output.addPacket(walker.sequence++, buffer, start, end);
    } else {
      this.add(rebuildOk(buffer, start, ok, status, this.entriesFor(ok, buffer)));
      this.owedEntries = undefined;
    }
  }

  onError(buffer: Buffer, start: number, end: number): void {
    this.error = parseError(buffer, start, end);
    this.rowCount = -1;
    if (this.owedEof >= 0) this.payEof();
    this.errorPayload = Buffer.from(buffer.subarray(start, end));
  }

  /** Writes the rest of the reply. `error` replaces the server's. */
  complete(error?: Buffer): void {
    if (this.errorPayload) this.add(error ?? this.errorPayload);
    this.output?.flush();
  }

  onFileRequest(buffer: Buffer, start: number, end: number, sequence: number): void {
    if (this.output === undefined) return this.connection.close();
    this.add(buffer.subarray(start, end));
    this.output?.flush();
    this.uploadSequence = (sequence + 1) & 0xff;
    this.connection.onWritable = () => this.wake();
    this.upload();
  }

  onChunkEnd(): void {
    const { output } = this;
    if (output === undefined) return;
    // Until the end it is open whether the reply will be discarded, or is a procedure's OUT parameters.
    const undecided = this.eofEnd >= 0 && this.job.facts.kind === 'call' && this.job.command === Command.STMT_EXECUTE;
    const short = !this.begun && !this.job.traits.sequential && output.size < HELD_BACK;
    if (this.shared || short || (undecided && output.size < 4 * HELD_BACK)) return output.keep();
    output.flush();
    if (!output.congested) return;
    this.pausedSince ??= performance.now();
    this.connection.setPaused(true);
  }

  onDone(): void {
    if (this.pausedSince !== undefined) this.resume();
    this.connection.onWritable = undefined;
    this.host.onReply(this.job, this);
  }

  onLost(error: ConnectionLost): void {
    this.host.onLost(this.job, this, error);
  }

  onPrepared(): void {}

  private resume(): void {
    this.pausedSince = undefined;
    this.connection.setPaused(false);
  }

  private add(payload: Buffer): void {
    this.output?.addPacket(this.walker.sequence++, payload);
  }

  private payEof(): void {
    const { output, owedEof } = this;
    this.owedEof = -1;
    if (output === undefined) return;
    const stale = RESULT_FLAGS | Status.STATE_CHANGED | Status.CURSOR_EXISTS | Status.LAST_ROW_SENT;
    output.addEof(owedEof, (this.connection.status & ~stale) | this.job.extraStatus, 0);
    this.eofEnd = output.size;
    this.eofWrites = output.writes;
  }

  /** Returns the GTID among them. */
  private noteChanges(changes: readonly Change[]): string | undefined {
    let gtid: string | undefined;
    for (const change of changes) {
      const found = this.connection.dialect.gtidOf(change);
      if (found !== undefined) gtid = found;
      else if (change.type === Tracked.STATE_CHANGE) this.stateChanged = true;
      else if (isSetting(change)) (this.reported ??= new Map()).set(change.name, change.value);
    }
    if (this.stateChanged && isReadWithSettings(this.job)) [this.stateChanged, this.reported] = [false, undefined];
    return gtid;
  }

  private entriesFor({ changes }: Ok, buffer: Buffer): Buffer | undefined {
    const entries = changes
      .filter((change) => this.isWanted(change))
      .map(({ start, end }) => buffer.subarray(start, end));
    if (entries.length === 0) return this.owedEntries;
    return Buffer.concat(this.owedEntries ? [this.owedEntries, ...entries] : entries);
  }

  private isWanted(change: Change): boolean {
    const { client, facts, route } = this.job;
    if (!client.host.link.tracksState) return false;
    // A shard's own name for a schema is not the client's.
    if (change.type === Tracked.SCHEMA && route.target.renames.length > 0) return false;
    return facts.namesTrackers || client.trackers.wants(change);
  }

  /** The client's messages are the file, up to an empty one. */
  private upload(): void {
    const { connection } = this;
    const { host } = this.job.client;
    while (this.uploadSequence >= 0 && !connection.congested) {
      const piece = host.link.shift();
      if (piece === undefined) return;
      if (piece instanceof Oversize) return host.terminate(piece.refusal);
      const size = piece.length - HEADER_SIZE;
      connection.upload(frame(this.uploadSequence, piece.subarray(HEADER_SIZE)));
      this.uploadSequence = size === 0 ? -1 : (this.uploadSequence + packetCount(size)) & 0xff;
      this.walker.sequence = piece[3] + 1;
    }
  }
}

/** Gives a client a reply in the form that a plain server would have sent to that client. */
import { Command, Marker, Status, TRANSACTION_STATUS } from '../../wire/constants.js';
import type { SqlError } from '../../wire/errors.js';
import { type Change, type Ok, schemaEntry, stripEntries, Tracked, withEntries } from '../../wire/ok.js';
import { errorPayload } from '../../wire/packets.js';
import type { ReplyListener, ReplyWalker } from '../../wire/reply.js';
import { renameColumn, withExtendedMetadata } from '../../wire/results.js';
import type { Output } from '../client/output.js';
import type { Rewrite } from '../lease/rewrite.js';
import type { Lease } from '../lease/lease.js';
import { lacksMetadata } from '../lease/unsaved-state.js';
import type { Placement } from '../plan/types.js';
import { type Alias, aliasColumn } from '../state/aliases.js';
import { FieldListFilter } from './field-list.js';
import { ownValues, OwnValuesFilter } from './own-values.js';

/** A server sends nothing before its reply is complete or this long, so waiting for that much delays no client. */
export const HELD_BACK = 16 * 1024;
const STALE_FLAGS =
  Status.MORE_RESULTS | Status.OUT_PARAMETERS | Status.STATE_CHANGED | Status.CURSOR_EXISTS | Status.LAST_ROW_SENT;

/** Takes the reply to an attempt. */
export interface ReplySink extends Omit<ReplyListener, 'onPrepared' | 'onFileRequest' | 'onOk'> {
  readonly wantsColumns: boolean;
  /** Whether some of the reply can no longer be taken back. */
  readonly begun: boolean;
  /** While it is, the server's connection is not read. */
  readonly congested: boolean;
  /** Present if the reply goes to the client. */
  readonly output?: Output;
  onOk(ok: Ok, buffer: Buffer, start: number): void;
  /** The bytes at hand are used up. With `hold`, it passes nothing on. */
  onChunkEnd(hold: boolean): void;
  /** Passes the rest on. `error` replaces the server's. */
  end(error: SqlError | undefined): void;
  /** Drops what it has not passed on. */
  discard(): void;
}

export class Sink implements ReplySink {
  /** Whether definitions need more than another schema. */
  private readonly rebuilds = this.restoreName !== undefined || lacksMetadata(this.outcome.lease);
  readonly wantsColumns = this.rebuilds || this.outcome.aliases.length > 0;
  private readonly link = this.outcome.lease.owner.client.link;
  readonly output = this.link.output;
  private readonly writesBefore = this.output.writes;
  /** It is added last, once the session has decided what the error means. */
  private errorPayload: Buffer | undefined = undefined;
  /** The number kept for the classic EOF after definitions, until it is clear that one is due; else -1. */
  private owedEof = -1;
  /** Where that EOF ends in the output, and the count of writes then, so that it can still get the right flags. */
  private eofEnd = -1;
  private eofWrites = 0;
  /** Tracker entries that a classic EOF could not carry. They go with the next OK. */
  private owedEntries: Buffer | undefined = undefined;
  private filter: OwnValuesFilter | FieldListFilter | undefined = undefined;
  /** Flags of the connection's that are not the session's, and those of a transaction that is not on this connection. */
  private readonly hiddenStatus: number = 0;
  private readonly extraStatus: number = 0;

  constructor(
    private readonly outcome: { readonly run: Placement; readonly lease: Lease; readonly aliases: readonly Alias[] },
    private readonly walker: ReplyWalker,
    private readonly restoreName: Rewrite['restoreName'],
  ) {
    const { run, lease, aliases } = outcome;
    const { session } = run;
    if (aliases.length > 0 && run.statement.command === Command.FIELD_LIST)
      this.filter = new FieldListFilter(this.output, aliases);
    // A cursor may be that of a standalone read.
    const apart = run.standalone || (run.statement.fetches && !lease.member);
    if (
      apart ||
      (lease.replica && (lease.member || run.opensReader) && (run.raises !== 0 || session.transaction.splits))
    ) {
      this.hiddenStatus = TRANSACTION_STATUS;
      this.extraStatus = (session.status & TRANSACTION_STATUS) | run.raises;
    } else if (!lease.member && !run.opensReader && (run.detached || lease.replica))
      this.extraStatus = session.transaction.status;
  }

  get begun(): boolean {
    return this.output.writes !== this.writesBefore;
  }

  get congested(): boolean {
    return this.begun && this.output.congested;
  }

  onPackets(buffer: Buffer, start: number, end: number): void {
    if (this.owedEof >= 0) this.payEof();
    if (this.filter) this.filter.onPackets(buffer, start, end);
    else this.output.add(buffer, start, end);
  }

  onColumn(buffer: Buffer, start: number, end: number): void {
    const { lease, aliases } = this.outcome;
    if (this.rebuilds || aliases.length > 1)
      return this.add(columnForClient(buffer.subarray(start, end), lease, this.restoreName, aliases));
    const alias = aliases[0];
    const sequence = this.walker.takeSequence();
    if (alias.owns(buffer, start))
      this.output.addJoined(sequence, alias.head, buffer, start + alias.ownHead.length, end);
    else this.output.addPacket(sequence, buffer, start, end);
  }

  onDefinitionsEnd(): void {
    if (this.link.classic) this.owedEof = this.walker.takeSequence();
    const { statement, session, cluster } = this.outcome.run;
    const { facts, traits } = statement;
    if (facts.kind === 'show' && !traits.batch && (facts.listsSettings || facts.listsStatus) && statement.runs)
      this.filter = new OwnValuesFilter(this.output, ownValues(session, cluster.name), statement.executes);
  }

  onOk(ok: Ok, buffer: Buffer, start: number): void {
    const status = (ok.status & ~this.hiddenStatus) | this.extraStatus;
    if (this.link.classic && buffer[start] === Marker.EOF) {
      this.endRows(status & ~Status.STATE_CHANGED, ok.warnings);
      if (ok.changes.length > 0) this.owedEntries = this.entriesFor(ok, buffer);
      return;
    }
    const entries = ok.changes.length > 0 ? this.entriesFor(ok, buffer) : this.owedEntries;
    this.owedEntries = undefined;
    if (entries) this.add(withEntries(buffer, start, ok, status, entries));
    else this.output.addPacket(this.walker.takeSequence(), buffer, start, stripEntries(buffer, ok, status));
  }

  onError(buffer: Buffer, start: number, end: number): void {
    if (this.owedEof >= 0) this.payEof();
    this.errorPayload = Buffer.from(buffer.subarray(start, end));
  }

  onChunkEnd(hold: boolean): void {
    const { output } = this;
    const { facts, traits, command } = this.outcome.run.statement;
    // Until the end it is open whether the reply will be discarded, or is a procedure's OUT parameters.
    const undecided = this.eofEnd >= 0 && facts.kind === 'call' && command === Command.STMT_EXECUTE;
    const short = !this.begun && !traits.sequential && output.size < HELD_BACK;
    if (hold || short || (undecided && output.size < 4 * HELD_BACK)) output.keep();
    else output.flush();
  }

  end(error: SqlError | undefined): void {
    if (this.errorPayload) this.add(error ? errorPayload(error) : this.errorPayload);
    this.output.flush();
  }

  discard(): void {
    this.output.discard();
  }

  private add(payload: Buffer): void {
    this.output.addPacket(this.walker.takeSequence(), payload);
  }

  private endRows(status: number, warnings: number): void {
    const { output, owedEof } = this;
    const cursor = (status & (Status.CURSOR_EXISTS | Status.MORE_RESULTS)) === Status.CURSOR_EXISTS;
    // The one EOF after the definitions is all that a classic client gets when a cursor is opened.
    if (cursor && owedEof >= 0 && this.outcome.run.statement.opensCursor)
      return output.addEof(owedEof, status, warnings);
    if (owedEof >= 0) this.payEof();
    if (this.eofEnd >= 0 && this.eofWrites === output.writes) output.patchStatus(this.eofEnd, status);
    this.eofEnd = -1;
    output.addEof(this.walker.takeSequence(), status, warnings);
  }

  private payEof(): void {
    const { output } = this;
    output.addEof(
      this.owedEof,
      (this.outcome.lease.connection.status & ~(STALE_FLAGS | this.hiddenStatus)) | this.extraStatus,
      0,
    );
    this.owedEof = -1;
    this.eofEnd = output.size;
    this.eofWrites = output.writes;
  }

  private entriesFor({ changes }: Ok, buffer: Buffer): Buffer | undefined {
    if (!this.link.tracksState) return undefined;
    const entries = changes
      .filter((change) => this.isWanted(change))
      .map(({ type, value, start, end }) => {
        const alias = type === Tracked.SCHEMA && this.outcome.aliases.find(({ own }) => own === value);
        return alias ? schemaEntry(Buffer.from(alias.name, 'latin1')) : buffer.subarray(start, end);
      });
    if (entries.length === 0) return this.owedEntries;
    return Buffer.concat(this.owedEntries ? [this.owedEntries, ...entries] : entries);
  }

  private isWanted(change: Change): boolean {
    const { facts } = this.outcome.run.statement;
    return facts.namesTrackers || this.outcome.lease.owner.state.trackers.wants(change);
  }
}

/** A server's definition as the client expects it. It may be the same buffer. */
export function columnForClient(
  definition: Buffer,
  lease: Lease,
  restoreName: Rewrite['restoreName'],
  aliases: readonly Alias[],
): Buffer {
  const named = aliasColumn(restoreName ? renameColumn(definition, restoreName) : definition, aliases);
  return lacksMetadata(lease) ? withExtendedMetadata(named) : named;
}

/** Keeps the reply to one part of a statement, for the proxy to make the client's reply from. */
import type { Answer } from '../../backend/collector.js';
import { type Ok, type OkSummary, summarize } from '../../wire/ok.js';
import { RowQueue } from '../../wire/row-queue.js';
import type { Lease } from '../lease/lease.js';
import type { Rewrite } from '../lease/rewrite.js';
import type { Placement } from '../plan/types.js';
import { aliasesOf, aliasWarnings, NO_ALIASES } from '../state/aliases.js';
import { columnForClient, type ReplySink } from './sink.js';
import { provenMark } from './take.js';

/** Whoever takes a receiver's rows while they come. */
export interface Consumer {
  /** More of the reply has come. */
  onProgress(): void;
  /** Whether the server's connection is to go unread for now. */
  isFull(receiver: Receiver): boolean;
}

export class Receiver implements ReplySink {
  readonly wantsColumns = true;
  /** Where it has been sent. */
  plan: Placement | undefined = undefined;
  /** The mark that its server was known to have reached by then. */
  reached = 0;
  /** As the client expects them, once all have come. */
  columns: readonly Buffer[] | undefined = undefined;
  readonly rows = new RowQueue();
  /** Present once the reply has ended without an error. */
  ok: OkSummary | undefined = undefined;
  /** The server's SHOW WARNINGS, if it has warned. */
  warnings: Answer | undefined = undefined;
  /** Some of the reply has been used, so the statement cannot be sent again. */
  begun = false;
  private definitions: Buffer[] = [];
  private forClient = (definition: Buffer): Buffer => definition;
  private aliases = NO_ALIASES;
  private discarding = false;

  constructor(private readonly consumer?: Consumer) {}

  get congested(): boolean {
    return !this.discarding && (this.consumer?.isFull(this) ?? false);
  }

  /** It takes rows of the client's read, and not the answer to a question about that. */
  get isRead(): boolean {
    return this.consumer !== undefined && this.plan?.statement.facts.kind === 'select';
  }

  /** For each attempt. */
  open(plan: Placement, lease: Lease, rewrite: Rewrite | undefined): this {
    this.plan = plan;
    this.reached = provenMark(lease);
    const aliases = (this.aliases = aliasesOf(plan.statement.route.target, plan.session.state));
    this.forClient = (definition) => columnForClient(definition, lease, rewrite?.restoreName, aliases);
    this.consumer?.onProgress();
    return this;
  }

  noteUse(): void {
    this.begun = true;
  }

  noteWarnings(listed: Answer): void {
    this.warnings = { ...aliasWarnings(listed, this.aliases), columns: listed.columns.map(this.forClient) };
  }

  /** Drops the rows, and all that are still to come. */
  dropRows(): void {
    this.discarding = true;
    this.rows.clear();
  }

  onPackets(buffer: Buffer, start: number, end: number): void {
    // The packet before the definitions is their count.
    if (this.columns && !this.discarding) this.rows.add(buffer, start, end);
  }

  onColumn(buffer: Buffer, start: number, end: number): void {
    this.definitions.push(this.forClient(Buffer.from(buffer.subarray(start, end))));
  }

  onDefinitionsEnd(): void {
    this.columns = this.definitions;
  }

  onOk(ok: Ok, buffer: Buffer): void {
    this.ok = summarize(ok, buffer);
  }

  /** The part's execution ends with the error. */
  onError(): void {}

  onChunkEnd(): void {
    this.consumer?.onProgress();
  }

  end(): void {}

  discard(): void {
    if (this.begun) return;
    this.plan = this.columns = this.ok = undefined;
    this.definitions = [];
    this.rows.clear();
  }
}

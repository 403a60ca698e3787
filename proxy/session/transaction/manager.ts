/** Keeps a session's transaction, and brings connections into it and out of it. */
import { ROLLBACK } from '../../backend/completion.js';
import type { TransactionKind } from '../../backend/idle-limit.js';
import type { Control } from '../../sql/facts.js';
import type { Lease, Membership } from '../lease/lease.js';
import { restoreCopy } from '../lease/restore.js';
import { rewrite } from '../lease/rewrite.js';
import type { Run } from '../lease/run.js';
import type { SessionState } from '../state/session-state.js';
import { AcrossClusters } from './across-clusters.js';
import { PrimaryLoad } from './primary-load.js';
import { endReader, startReader } from './reader.js';
import { sendAhead } from './send-ahead.js';
import { Terms } from './terms.js';
import { NO_TRANSACTION, type OpenTransaction, primariesOf, type TransactionEvent, transition } from './transaction.js';

/** With more, a server keeps them. */
const MOST_SAVEPOINTS = 100;

/** It has only savepoints, which begin it on a primary too. */
const isImplicit = ({ terms, flagged }: OpenTransaction): boolean =>
  terms.splits && !flagged && terms.access === undefined;

export class TransactionManager implements Membership {
  current = NO_TRANSACTION;
  readonly load = new PrimaryLoad();

  constructor(private readonly state: SessionState) {}

  get open(): boolean {
    return this.current !== NO_TRANSACTION;
  }

  /** As in `Terms`. */
  get splits(): boolean {
    return this.current.type !== 'none' && this.current.terms.splits;
  }

  /** The terms of the transaction that a statement would now begin without BEGIN, if that would split. */
  get implicitSplit(): Terms | undefined {
    const { state } = this;
    const terms =
      state.user.transaction_reads === 'replicas' && !state.autocommit && !this.open ? new Terms(state) : undefined;
    return terms?.splits ? terms : undefined;
  }

  /** Its share of the status flags. */
  get status(): number {
    const { current } = this;
    if (current.type === 'none') return 0;
    const flagged = current.flagged || primariesOf(current).some(({ connection }) => connection.inTransaction);
    return flagged ? current.terms.status : 0;
  }

  get kind(): TransactionKind {
    if (this.status === 0) return 'none';
    return primariesOf(this.current).some(({ connection }) => connection.transactionWrote) ? 'write' : 'read';
  }

  /** The SET TRANSACTION statements for a connection that is not in it yet. */
  get characteristics(): string {
    const { current } = this;
    return current.type === 'none' ? this.state.nextTransactionSql : current.terms.characteristics;
  }

  /** The one place where the transaction changes, and with it which leases are its members. */
  apply(event: TransactionEvent): void {
    const before = this.current;
    this.current = transition(before, event);
    if (event.type === 'join' || event.type === 'leave') event.lease.setMember(event.type === 'join');
    if (event.type !== 'end') return;
    for (const lease of primariesOf(before)) lease.setMember(false);
    this.load.report();
  }

  doWithout(lease: Lease): boolean {
    const dispensable = this.splits && lease === this.current.reader;
    if (dispensable) this.apply({ type: 'leave', lease });
    return dispensable;
  }

  /** Whether it is enough to note a statement about a savepoint, for the primary that may join later. */
  defers({ type, name }: Extract<Control, { name: string }>): boolean {
    const { current } = this;
    if (current.type === 'none') return type === 'savepoint' && this.implicitSplit !== undefined;
    if (!current.terms.splits || current.anchor) return false;
    const { savepoints } = current;
    return type === 'savepoint'
      ? savepoints.length < MOST_SAVEPOINTS
      : savepoints.some((each) => each.name === name.toLowerCase());
  }

  begin(terms: Terms): void {
    if (this.state.nextTransactionSql !== '') this.state.set({ nextTransactionSql: '' });
    this.apply({ type: 'begin', terms });
  }

  beginImplicitly(): void {
    if (!this.open) this.begin(new Terms(this.state));
  }

  /** A transaction that splits has read a table away from its primary. */
  noteRead(): void {
    this.beginImplicitly();
    this.apply({ type: 'read_elsewhere' });
  }

  /** Whether `start` must come before the statement. */
  needsStart(lease: Lease, { opensReader, detached }: Run): boolean {
    return opensReader || (this.open && !lease.member && !lease.replica && !detached);
  }

  /** The statement that would do all of `start`, if there is one. */
  startSql(lease: Lease, run: Run): string | undefined {
    const { current } = this;
    if (current.type === 'none' || run.opensReader || !this.needsStart(lease, run)) return undefined;
    return current.anchor || current.savepoints.length > 0 || isImplicit(current) ? undefined : current.terms.startSql;
  }

  /** Opens the transaction on a connection. The lease joins once the statement has shown that it is open. */
  start(lease: Lease, run: Run): Promise<void> | undefined {
    // A statement that fails to prepare has not begun the transaction.
    const first = restoreCopy(lease, run, rewrite(lease, run, 0)?.sql) ?? lease.save();
    return first ? first.then(() => this.sendStart(lease, run)) : this.sendStart(lease, run);
  }

  /** Opens a pending transaction WITH CONSISTENT SNAPSHOT on the primaries of several clusters at once. */
  async startSnapshots([anchor, ...others]: readonly Lease[]): Promise<void> {
    const { current } = this;
    if (current.type === 'none') return;
    const statements = [current.terms.startSql, ...current.savepoints.map((each) => each.sql)];
    const starts = [anchor, ...others].map((lease) => lease.query(...statements));
    await Promise.allSettled(starts);
    await Promise.all(starts);
    const across = new AcrossClusters(anchor, false);
    for (const lease of others) await across.join(lease);
    for (const lease of across.leases) this.apply({ type: 'join', lease, across });
    this.apply({ type: 'bind' });
    this.apply({ type: 'snapshot', on: 'primary', mark: 0 });
  }

  /** Rolls back the reader, or an anchor that has done nothing that counts. Its connection may die meanwhile without harm. */
  async release(lease: Lease | undefined): Promise<void> {
    if (lease === undefined) return;
    this.apply({ type: 'leave', lease });
    if (!lease.claim()) return;
    lease.setExpendable(!lease.pinned);
    await (lease.replica ? endReader(lease) : lease.query(ROLLBACK)).catch(() => lease.connection.close());
    lease.setMember(false);
    lease.rest();
  }

  /** Forgets it once its primaries have ended it, and lets their connections go, except that of a `running` statement. */
  end(running?: Lease): Promise<void> | undefined {
    const ended = this.current;
    this.apply({ type: 'end' });
    for (const lease of primariesOf(ended)) if (lease !== running && lease.claim()) lease.rest();
    return ended.reader && this.release(ended.reader);
  }

  /** On all its connections, when one of them has failed it or there are several primaries. */
  async rollBack(running?: Lease): Promise<void> {
    const { reader, anchor, across } = this.current;
    await this.release(reader);
    await (across ? across.rollback() : this.release(anchor));
    await this.end(running);
  }

  private sendStart(lease: Lease, { statement, opensReader, opaque }: Run): Promise<void> | undefined {
    const { current } = this;
    if (opensReader || current.type === 'none') return startReader(lease);
    const { anchor, terms, savepoints } = current;
    if (!anchor && isImplicit(current)) {
      this.apply({ type: 'join', lease });
      return lease.query(...savepoints.map((each) => each.sql)).then(() => undefined);
    }
    const sql = terms.startSql;
    if (!anchor && savepoints.length === 0 && statement.traits.read && !opaque) return sendAhead(lease, sql);
    const started = anchor ? this.branch(lease, current.across ?? new AcrossClusters(anchor), terms) : lease.query(sql);
    return started.then(async () => void (await lease.query(...savepoints.map((each) => each.sql))));
  }

  private async branch(lease: Lease, across: AcrossClusters, { accessSql }: Terms): Promise<void> {
    if (accessSql !== '') await lease.query(`SET TRANSACTION${accessSql}`);
    await across.join(lease);
    this.apply({ type: 'join', lease, across });
  }
}

/** A session's use of one server connection. It lasts for as long as the connection has something of the session's. */
import type { Answer, ConnectionLost } from '../../backend/collector.js';
import { ROLLBACK } from '../../backend/completion.js';
import type { Connection, Setup, Tenant } from '../../backend/connection.js';
import { SAVE_AFTER } from '../../backend/pool-rules.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { logFault } from '../../telemetry/log.js';
import { Command } from '../../wire/constants.js';
import type { PreparedStatement } from '../state/prepared-statement.js';
import type { OneRoute } from '../state/statement.js';
import { EVERYTHING, FRAGILE, Unsaved } from '../state/unsaved.js';
import { ChangeLog } from './changes.js';
import { save, saveAfterReply } from './save.js';
import { type Holding, type Lessee, UnsavedState } from './unsaved-state.js';

export interface Membership {
  readonly splits: boolean;
  /** A member's connection has ended. False if the transaction cannot go on. */
  doWithout(lease: Lease): boolean;
}

/** All the leases of its session. */
export interface LeaseOwner extends Lessee {
  readonly transaction: Membership;
  readonly all: readonly Lease[];
  having(bits: number, except?: Lease): Lease | undefined;
  supersede(bits: number, except?: Lease): void;
  saveAside(bits: number, except?: Lease): Promise<void>;
  add(lease: Lease): void;
  remove(lease: Lease): void;
  /** `what` is what the client cannot do without; `unknownWrite` if a commit may have been under way. */
  onLost(lease: Lease, error: ConnectionLost, what: string | undefined, unknownWrite: boolean): void;
}

export interface Cursor {
  readonly copy: ServerStatement;
  readonly route: OneRoute;
}

export type LeaseState =
  /** For one plain read. The session does not know of it unless that leaves something, which in a pipeline it cannot. */
  | { readonly type: 'borrowed' | 'pipelined' }
  | { readonly type: 'active' }
  /** Between statements. `saved` once all that can be saved has been. */
  | { readonly type: 'resting'; readonly saved: boolean }
  /** The proxy is reading the session's values off the connection, or rolling back. */
  | { readonly type: 'saving'; readonly waiters: (() => void)[] }
  | { readonly type: 'ended' };

export const BORROWED: LeaseState = { type: 'borrowed' };
export const PIPELINED: LeaseState = { type: 'pipelined' };
const ACTIVE: LeaseState = { type: 'active' };
const RESTING: LeaseState = { type: 'resting', saved: false };
const ENDED: LeaseState = { type: 'ended' };

export class Lease implements Tenant, Holding {
  state = BORROWED;
  readonly clusterState = this.owner.state.on(this.cluster.name);
  readonly unsaved = new UnsavedState(this.connection);
  /** It is part of the session's transaction. */
  member = false;
  /** `possible` if that may be an XA one, which a reset would not end safely; `own` if the client has begun one. */
  xa: 'none' | 'possible' | 'own' = 'none';
  /** It has run a statement that may have written, and no commit has been noted since. */
  wrote = false;
  /** What it may have changed since its transaction began. */
  log: ChangeLog | undefined = undefined;
  /** The workers have been told that a commit is under way on it. */
  committing = false;
  expendable = true;
  cursors: Map<PreparedStatement, Cursor> | undefined = undefined;
  /** A save that went out behind the last statement. It never rejects. */
  private behind: Promise<void> | undefined = undefined;

  constructor(
    readonly owner: LeaseOwner,
    readonly cluster: Cluster,
    readonly server: Server,
    readonly connection: Connection,
    public replica: boolean,
    state = ACTIVE,
  ) {
    // A trigger that the catalogue did not show yet may have left something of an earlier client's.
    const { trustedEpoch } = connection;
    const outdated = trustedEpoch !== undefined && trustedEpoch !== cluster.tracking.catalog.epoch;
    if (outdated && state !== PIPELINED) {
      this.enter(ACTIVE);
      connection.deferReset();
    } else if (state !== BORROWED) this.enter(state);
  }

  get mayHoldHiddenState(): boolean {
    return this.unsaved.mayHoldHiddenState;
  }

  get pinned(): boolean {
    const { pins } = this.unsaved;
    return (pins !== undefined && pins.size > 0) || this.connection.locksTables;
  }

  /** Whether the client cannot do without this very connection. */
  get held(): boolean {
    return this.member || this.cursors !== undefined || this.pinned || this.connection.inTransaction;
  }

  get pinReasons(): string[] {
    const reasons = this.unsaved.pins?.reasons ?? [];
    if (reasons.length === 0 && this.pinned) reasons.push('table_lock');
    return this.cursors ? [...reasons, 'cursor'] : reasons;
  }

  get purpose(): string {
    if (this.member) return 'in a transaction';
    return this.held ? `pinned by ${this.pinReasons.join(' and ')}` : 'running a statement';
  }

  /** Whether no DDL is known to have run since the catalogue had this epoch, or may have. */
  trusts(epoch: number): boolean {
    const { tracking } = this.cluster;
    return epoch === tracking.catalog.epoch && !tracking.inDoubt;
  }

  /** The state that its connection must be in for the session. */
  setup(schema: string | undefined, nextTransactionSql: string, standalone = false): Setup {
    const { connection } = this;
    const next = this.member ? connection.nextTransactionSql : nextTransactionSql;
    return this.owner.state.setup(this.clusterState, schema ?? connection.schema, this.replica, next, standalone);
  }

  /** Takes the connection for the session's own use, in the role that its server has now. False if it is not free for that. */
  claim(replica = this.replica): boolean {
    if (this.state.type === 'resting' || this.state === BORROWED) this.enter(ACTIVE);
    this.replica = replica;
    return this.state === ACTIVE;
  }

  /** Likewise, but waits for a save that is under way. */
  async reclaim(): Promise<boolean> {
    const { state } = this;
    if (state.type !== 'saving') return this.claim();
    return new Promise<void>((resolve) => state.waiters.push(resolve)).then(() => this.reclaim());
  }

  /** A client's statement is being sent. `repeatable` if it could start again on another connection. */
  noteSend(mayWrite: boolean, repeatable: boolean): void {
    this.wrote ||= mayWrite && !this.replica;
    this.expendable = repeatable && !this.wrote;
  }

  logChanges(): ChangeLog {
    return (this.log ??= new ChangeLog(this.cluster.tracking.catalog.epoch));
  }

  setCommitting(committing: boolean): void {
    this.committing = committing;
  }

  forgetChanges(): void {
    this.log = undefined;
  }

  /** Whatever it wrote has raised the marks, or has been refused. */
  settleWrites(): void {
    this.wrote = false;
  }

  setExpendable(expendable: boolean): void {
    this.expendable = expendable;
  }

  setMember(member: boolean): void {
    this.member = member;
    if (!member && this.connection.open && !this.connection.inTransaction) this.xa = 'none';
  }

  noteXa(xa: 'possible' | 'own'): void {
    if (this.xa !== 'own') this.xa = xa;
  }

  openCursor(prepared: PreparedStatement, cursor: Cursor): void {
    this.connection.statements.remove(cursor.copy.key);
    (this.cursors ??= new Map()).set(prepared, cursor);
  }

  closeCursor(prepared: PreparedStatement): void {
    const cursor = this.cursors?.get(prepared);
    if (cursor === undefined) return;
    this.cursors?.delete(prepared);
    if (this.cursors?.size === 0) this.cursors = undefined;
    this.connection.statements.close(cursor.copy);
    this.connection.flush();
    this.reconsider();
  }

  /** Brings unsaved values into the session's state, and always those that a command of the proxy's would overwrite. */
  save(wanted = 0): Promise<void> | undefined {
    const { unsaved, behind } = this;
    if (behind) return behind.then(() => this.save(wanted));
    unsaved.clear(wanted & unsaved.known);
    const bits = unsaved.bits & (wanted | FRAGILE | Unsaved.SETTINGS);
    return bits === 0 ? undefined : save(this, bits);
  }

  /** Queues a save behind the client's statement, which is queued already. */
  saveBehind(bits: number): void {
    this.behind = saveAfterReply(this, bits)
      .catch((error: Error) => this.giveUpSaving(error))
      .finally(() => (this.behind = undefined));
  }

  /** Runs commands of the proxy's own, once what they would disturb is safe. The lease must be claimed. */
  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const saving = this.save();
    if (saving) await saving;
    return work(this.connection);
  }

  /** Likewise, for statements that go in one write. */
  query(...statements: (string | Buffer)[]): Promise<Answer[]> {
    return this.use((connection) => Promise.all(statements.map((sql) => connection.query(sql))));
  }

  /** Saves between the client's statements on this connection. If it fails, `onLost` has said what is lost. */
  async saveAside(wanted = 0): Promise<void> {
    if (!(await this.reclaim())) return;
    await this.save(wanted)?.catch(() => this.connection.abort('its state could not be saved'));
    this.rest();
  }

  /** After a statement: keeps the connection, parks it, or gives it back. */
  rest(state = RESTING): void {
    if (this.state === BORROWED) return this.server.pool.release(this.connection);
    if (this.state !== ACTIVE) return;
    if (!this.wrote && !this.connection.inTransaction) this.log = undefined;
    // It is parked even with nothing left on it, so that it shows whether another client wants it.
    if (this.behind) return void this.saveInTime(0, () => this.enter(state));
    // A connection that needs a reset is of more use to its last client than to the pool.
    const needsReset = this.unsaved.variables !== 'none' || this.connection.cleanup === 'reset';
    if (this.held || this.unsaved.bits !== 0 || needsReset) this.enter(state);
    else this.release();
  }

  /** It may have less reason to rest than it had. */
  reconsider(): void {
    if (this.state.type === 'resting' && this.claim()) this.rest();
  }

  /** After an attempt that has come to nothing, and may have started a transaction for its statement. */
  giveBack(): void {
    const { connection } = this;
    const begun = connection.inTransaction || connection.waiting || this.xa !== 'none';
    if (this.member || this.state !== ACTIVE || !begun) return this.rest();
    this.enter({ type: 'saving', waiters: [] });
    if (this.xa !== 'none') connection.requireClose();
    const undo = this.xa === 'none' ? connection.query(ROLLBACK) : Promise.resolve();
    void undo.catch(() => connection.close()).then(() => this.vacate());
  }

  tend(idle: number): void {
    const { connection, state } = this;
    if (state.type !== 'resting') return;
    if (idle >= connection.safeIdleTime) {
      // The client may be busy elsewhere. Its own idle time is limited by the session.
      this.enter(state);
      connection.command(Command.PING).catch(() => undefined);
    } else if (idle >= SAVE_AFTER && !state.saved && !this.held) {
      // It stays for its hidden state, but what can be saved should not die with the connection.
      void this.saveInTime(~Unsaved.UNSEEN_LOCKS, () => this.rest({ type: 'resting', saved: true }));
    }
  }

  vacate(): Promise<void> {
    const { connection, unsaved } = this;
    const { presumed, presumedIn } = unsaved;
    const proven = presumed !== 0 && presumedIn !== undefined && this.trusts(presumedIn);
    if (proven) {
      unsaved.clear(presumed);
      connection.noteTrust(presumedIn);
    }
    return this.saveInTime(unsaved.owed | unsaved.presumed, () => {
      if (this.mayHoldHiddenState) connection.requireReset();
      const abandoned = this.owner.state.ended || (this.replica && this.xa !== 'none' && !this.member);
      if (this.held && !abandoned) this.rest();
      else this.release();
    });
  }

  /** Ends the lease with all that it holds. Resolves once the server has let go of the transaction and locks. */
  async abandon(): Promise<void> {
    if (!(await this.reclaim())) return;
    const { connection, unsaved } = this;
    if (this.xa !== 'none') connection.requireClose();
    const doubtful = unsaved.bits & (Unsaved.SETTINGS | Unsaved.UNEXPLAINED | Unsaved.LOCKS);
    if (this.held || this.mayHoldHiddenState || unsaved.variables !== 'none' || doubtful) connection.requireReset();
    // Looking for user variables and locks is cheaper than a reset, and spares the prepared statements.
    unsaved.clear(FRAGILE);
    if (connection.cleanup === 'none' && !connection.waiting) return this.vacate();
    this.enter(ENDED);
    await this.server.pool.clean(connection);
  }

  /** Likewise, but keeps the connection from the pool, for the client's next session. False if that cannot have it. */
  async resetAndKeep(): Promise<boolean> {
    const { connection, server } = this;
    if (this.xa !== 'none' || connection.cleanup === 'close') return this.abandon().then(() => false);
    if (!(await this.reclaim())) return false;
    this.enter(ENDED);
    const clean = await server.pool.reset(connection);
    if (!clean) connection.close();
    return clean;
  }

  onLost(error: ConnectionLost): void {
    const { unsaved } = this;
    const vital = this.pinned || this.cursors !== undefined || (unsaved.urgent & ~Unsaved.UNEXPLAINED) !== 0;
    const unknownWrite = this.wrote && this.state === ACTIVE;
    this.owner.state.diagnostics.lose(
      unsaved.bits & ~unsaved.known & (FRAGILE | Unsaved.INSERT_ID | Unsaved.LAST_GTID),
    );
    this.enter(ENDED);
    const needed = this.member && !this.owner.transaction.doWithout(this);
    this.owner.onLost(this, error, needed ? 'transaction' : vital ? 'session state' : undefined, unknownWrite);
  }

  /** `then` runs with the lease active again, unless the connection has gone meanwhile. */
  private async saveInTime(bits: number, then: () => void): Promise<void> {
    const { connection } = this;
    if (this.state === ENDED) return;
    this.enter({ type: 'saving', waiters: [] });
    try {
      await connection.within(this.server.settings.pool.clean_timeout, this.save(bits) ?? Promise.resolve());
    } catch (error) {
      this.giveUpSaving(error);
    }
    if (this.state === ENDED) return;
    this.enter(ACTIVE);
    then();
  }

  private giveUpSaving(error: unknown): void {
    if (this.connection.open) logFault(error);
    this.connection.abort('its state could not be saved');
  }

  private release(): void {
    const { connection, server } = this;
    const wanted = server.pool.isContested(connection.profile);
    connection.setContended(wanted);
    const { variables } = this.unsaved;
    if (variables !== 'none') {
      const left = variables === 'listed' && !connection.resetDue ? connection.userVariables : undefined;
      // Variables are in nobody's way until the next statement, so a waiter need not wait for their reset.
      if (wanted && connection.defaults.resettable) connection.deferReset(left);
      else connection.requireReset();
    }
    this.enter(ENDED);
    server.pool.release(connection);
  }

  /** The one place where the state changes, and with it the lease's place in the session and in the pool. */
  private enter(state: LeaseState): void {
    const { connection, owner, state: before, unsaved } = this;
    this.state = state;
    if (before === BORROWED && state === ACTIVE) {
      connection.setTenant(this);
      owner.add(this);
    } else if (before.type === 'resting') this.server.pool.unpark(connection);
    else if (before.type === 'saving') for (const wake of before.waiters) wake();

    if (state.type === 'resting') {
      this.expendable = !this.held;
      if (this.expendable) connection.setContended(false);
      this.server.pool.park(connection, !this.expendable);
    } else if (state === ENDED) {
      const unnamed = this.mayHoldHiddenState ? unsaved.bits & Unsaved.UNNAMED_VARIABLES : 0;
      if (unnamed || unsaved.knownNames) owner.state.diagnostics.lose(unnamed, unsaved.knownNames?.sequences);
      unsaved.clear(EVERYTHING);
      connection.setTenant(undefined);
      owner.remove(this);
    }
  }
}

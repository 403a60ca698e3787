/** After each statement: whether it began, continued or ended the transaction. The server's flags say so. */
import { Status } from '../../wire/constants.js';
import { Errno } from '../../wire/errors.js';
import { endedInPart, Fatal } from '../client/refusals.js';
import type { Lease } from '../lease/lease.js';
import type { Outcome } from '../lease/run.js';
import type { Routed } from '../state/statement.js';
import type { TransactionManager } from './manager.js';
import { isolationIn, Terms } from './terms.js';
import type { OpenTransaction } from './transaction.js';

/** If a transaction has ended with one of these, it was by a rollback. */
const ROLLING_BACK: readonly number[] = [Errno.DEADLOCK, Errno.LOCK_WAIT_TIMEOUT, Errno.RECORD_CHANGED];

/** An error has no status flags, so the server must be asked if they may have changed. */
export function needsStatus({ lease: { connection, owner }, run }: Outcome): boolean {
  const { traits } = run.statement;
  return connection.inTransaction || !owner.state.autocommit || traits.sequential || traits.hasXa || run.opaque;
}

/** Returns a promise if other connections have to follow suit. */
export function follow(manager: TransactionManager, outcome: Outcome): Promise<void> | undefined {
  const { lease, run } = outcome;
  if (run.raises && (run.opensReader || !outcome.error)) manager.noteRead();
  if (!lease.member && (run.detached || (lease.replica && !run.opensReader))) return undefined;
  const before = manager.current;
  if (before.type === 'none') return isOpen(outcome) ? begin(manager, outcome) : keepCharacteristics(outcome);
  if (!lease.member) {
    // Its first statement may also have been its last.
    if (!isOpen(outcome)) return before.anchor ? undefined : manager.end();
    manager.apply({ type: 'join', lease });
  }
  note(manager, outcome);
  return hasEnded(before, outcome) ? end(manager, before.terms, outcome) : undefined;
}

const isManual = ({ connection }: Lease): boolean => (connection.status & Status.AUTOCOMMIT) === 0;

/** With savepoints alone, or tables that have no transactions, the flag stays off while the server waits for COMMIT. */
function isOpen({ lease, run, error }: Outcome): boolean {
  const { facts, traits } = run.statement;
  if (lease.connection.inTransaction || !isManual(lease)) return lease.connection.inTransaction;
  const touched = facts.kinds.includes('savepoint') || run.opaque || (facts.tables.length > 0 && facts.kind !== 'show');
  return touched && !(error ? error.errno === Errno.DEADLOCK : traits.endsLast);
}

function hasEnded({ across, terms }: OpenTransaction, { lease, run, error, statusBefore }: Outcome): boolean {
  const { status, inTransaction } = lease.connection;
  const { traits } = run.statement;
  // These leave an XA branch flagged, and good for nothing but a rollback.
  const conflict = error?.errno === Errno.DEADLOCK || error?.errno === Errno.RECORD_CHANGED;
  if (conflict && (!inTransaction || across || lease.replica)) return true;
  if (traits.endsTransaction && lease.xa !== 'own' && (error === undefined || traits.batch)) return true;
  if (!inTransaction) return (statusBefore & Status.IN_TRANSACTION) !== 0 || !isManual(lease);
  return traits.sequential && terms.readOnly && (status & Status.IN_READ_ONLY_TRANSACTION) === 0;
}

function end(manager: TransactionManager, terms: Terms, outcome: Outcome): Promise<void> | undefined {
  const { lease, error } = outcome;
  const { facts, traits } = outcome.run.statement;
  const { across, reader } = manager.current;
  // The other connections have to roll back, as this one has.
  if (lease === reader || (across && ROLLING_BACK.includes(error?.errno ?? 0))) return manager.rollBack(lease);
  if (across) return manager.rollBack(lease).then(() => Promise.reject(new Fatal(endedInPart(lease.cluster))));
  const leaving = manager.end(lease);
  const { inTransaction } = lease.connection;
  if (inTransaction && !traits.batch && traits.endsLast && facts.kind !== 'begin' && !facts.commitsImplicitly) {
    // AND CHAIN: the new one is as empty as after BEGIN.
    manager.begin(terms.chained());
    if (manager.splits && !lease.pinned) return Promise.all([leaving, manager.release(lease)]).then(() => undefined);
    manager.apply({ type: 'join', lease });
  } else if (inTransaction || (traits.sequential && isOpen(outcome))) begin(manager, outcome);
  else keepCharacteristics(outcome);
  return leaving;
}

function begin(manager: TransactionManager, outcome: Outcome): undefined {
  const { lease } = outcome;
  const { facts, traits } = outcome.run.statement;
  const { state } = lease.owner;
  const { status, inTransaction, nextTransactionSql } = lease.connection;
  const readOnly = lease.replica || (status & Status.IN_READ_ONLY_TRANSACTION) !== 0;
  const access = readOnly ? 'read_only' : inTransaction ? 'read_write' : undefined;
  // A batch or a routine may have asked for a level on its way here.
  const asked = state.nextTransactionSql || isolationIn(nextTransactionSql);
  const begun = facts.kind === 'begin' && !traits.batch;
  manager.begin(new Terms(state, begun, access, asked, facts.consistentSnapshot));
  manager.apply({ type: 'join', lease });
  // A snapshot that is taken under a lock belongs to the moment of that lock.
  const locked = facts.consistentSnapshot && lease.pinReasons.some((reason) => reason.endsWith('_lock'));
  const rebuildable = facts.kind === 'savepoint' || (begun && !locked) || onlyDescribes(outcome.run.statement);
  if (!rebuildable) manager.apply({ type: 'bind' });
  if (facts.kind === 'begin' || traits.sequential) manager.apply({ type: 'snapshot', on: 'primary', mark: 0 });
  note(manager, outcome);
}

function note(manager: TransactionManager, { lease, run, error, reached }: Outcome): void {
  const { current } = manager;
  const { facts, traits } = run.statement;
  if (current.type === 'none') return;
  if (traits.hasXa && (error === undefined || traits.batch)) lease.noteXa('own');
  if (traits.sequential) lease.noteXa('possible');
  if (current.movable && needsCluster(run.statement, current.terms)) manager.apply({ type: 'bind' });
  if (current.snapshot !== 'none') return;
  const read = run.opaque || (facts.tables.length > 0 && error?.errno !== Errno.READ_ONLY_TRANSACTION);
  if (read) manager.apply({ type: 'snapshot', on: lease.replica ? 'replica' : 'primary', mark: reached });
}

/** It reads nothing but `information_schema`, which is no part of a snapshot. */
const onlyDescribes = ({ route, facts }: Routed): boolean =>
  !!route.catalog?.movable && route.reason === 'system_schema' && facts.schemas.every(isInformationSchema);

const isInformationSchema = (name: string): boolean => name.toLowerCase() === 'information_schema';

/** Whether a transaction that has run it can no longer be rebuilt on another cluster. */
function needsCluster(statement: Routed, terms: Terms): boolean {
  const { route, traits } = statement;
  if (traits.sequential || traits.hasXa) return true;
  return route.anywhere ? terms.consistentSnapshot && statement.startsBackup : !onlyDescribes(statement);
}

/** SET TRANSACTION holds until a transaction has used it; the tracker knows when that is. */
function keepCharacteristics({ lease: { connection, owner }, error }: Outcome): undefined {
  const [now, before] = [connection.nextTransactionSql, owner.state.nextTransactionSql];
  if (now !== before) owner.state.set({ nextTransactionSql: now.includes('START') || (error && !before) ? '' : now });
}

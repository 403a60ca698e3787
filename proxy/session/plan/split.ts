/**
 * The reads of a transaction that splits. Under READ COMMITTED each has its own snapshot anyway, so it runs standalone.
 * Under REPEATABLE READ they share the reader's. Those that may meet the transaction's own writes use its primary.
 */
import { isOn } from '../../backend/variables.js';
import { isEmpty, NO_CHANGES } from '../../cluster/ledger.js';
import type { StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { NO_TRANSACTION, type Transaction, transition } from '../transaction/transaction.js';
import { bearsOn, isAffectedBy, needOf, type Read } from './freshness.js';
import type { Placement } from './types.js';

/** Pins that change nothing about a read, unless it runs code that the scan cannot see. */
const BESIDE_READS = new Set(['named_lock', 'text_prepare']);
export const READING = new Set<StatementKind>(['select', 'do', 'set', 'call', 'execute', 'compound']);

/** It reads nothing of its connection that would show autocommit to be on. */
const isPlainRead = ({ traits, facts, route }: Routed): boolean =>
  traits.read || (route.reason === 'read' && !facts.sessionVariables?.includes('autocommit'));

/** For a session without autocommit: the transaction that a read begins, if that splits. */
export function implicitTransaction(statement: Routed, { transaction, leases }: Session): Transaction | undefined {
  const terms = transaction.implicitSplit;
  if (!terms || !statement.runs || statement.own || statement.facts.tables.length === 0) return undefined;
  return isPlainRead(statement) && !leases.anyPinned ? transition(NO_TRANSACTION, { type: 'begin', terms }) : undefined;
}

/** The status flags that a read away from the transaction's primary is the first to raise. */
export function raisedStatus({ statement, transaction, footprint }: Read, opensReader = false): number {
  if (transaction.type === 'none' || transaction.flagged || !statement.runs || statement.facts.tables.length === 0)
    return 0;
  const touchesNone = footprint?.transactional === false || footprint?.reads?.length === 0;
  return touchesNone && !opensReader ? 0 : transaction.terms.status;
}

export function standsAlone(read: Read): boolean {
  const { statement, session, transaction, binding, opaque } = read;
  const { state } = session;
  if (transaction.type === 'none' && state.autocommit) return false;
  if (opaque || statement.own || state.readsUncommitted || binding?.pinned || !isPlainRead(statement)) return false;
  const terms = transaction.type === 'none' ? session.transaction.implicitSplit : transaction.terms;
  if (!terms?.splits) return false;
  if (!statement.runs || statement.facts.tables.length === 0) return !binding && !transaction.reader;
  if (transaction.type === 'none' || terms.isolation !== 'READ-COMMITTED') return false;
  // A view that nobody could look into may write.
  if (!statement.traits.readsViews || (read.history.inspected && !read.footprint)) return false;
  if (hasJoinedIdly(read)) return false;
  // A read after a lock must see what that lock's last holder has committed.
  return !mayHoldLocks(read) || (state.user.read_consistency === 'proxy' && !meetsOwnWrites(read));
}

/** The transaction has used tables on its primary. */
export const mayHoldLocks = ({ binding }: Read): boolean => binding?.log !== undefined;

function meetsOwnWrites(read: Read): boolean {
  const log = read.binding?.log;
  return log !== undefined && !log.empty && isAffectedBy(read, log.at(read.cluster.tracking.catalog.epoch));
}

/** Likewise, but DDL since is no cause for doubt, which would cost the snapshot: it waits for the tables that are written. */
function hasWrittenTo(read: Read): boolean {
  const changes = read.binding?.log?.listed ?? NO_CHANGES;
  return !isEmpty(changes) && bearsOn(changes, read, read.footprint?.reads);
}

/** A primary that has joined without opening the transaction would go on saying that none is open. */
export const hasJoinedIdly = ({ binding }: Read): boolean => binding?.connection.inTransaction === false;

export function isBoundByPins({ binding, transaction, opaque }: Read): boolean {
  if (!binding?.pinned) return false;
  const hasSnapshot =
    transaction.type !== 'none' && (transaction.snapshot === 'replica' || transaction.snapshot === 'lost');
  return opaque || !hasSnapshot || !binding.pinReasons.every((pin) => BESIDE_READS.has(pin));
}

/** Whether a statement of a transaction that may write has to see its first snapshot, and nothing else. */
export function belongsInSnapshot(read: Read): boolean {
  const { statement, transaction, footprint, history, opaque } = read;
  const { facts, traits, route } = statement;
  const assigns =
    facts.kind === 'select' && (route.reason === 'into' || route.reason === 'assignment') && !traits.batch;
  const onlyReads = route.role === 'replica' || traits.read || (assigns && traits.repeatable && !facts.locksRows);
  if (!onlyReads || opaque || history.primaryOnly || asksForNewest(statement) || isBoundByPins(read)) return false;
  if (facts.tables.length === 0) return true;
  if (hasWrittenTo(read)) return false;
  if (footprint?.transactional !== false || transaction.type === 'none' || transaction.snapshot === 'none') return true;
  // A table without snapshots shows its newest rows.
  const need = needOf(read);
  return need !== 'current' && (transaction.reader?.server.reached ?? -1) >= need;
}

/** Whether the primary would refuse a write to a row that has changed since the snapshot, which it must then have itself. */
export function checksSnapshot({ session, cluster }: Read): boolean {
  const own = session.state.variables.get('innodb_snapshot_isolation');
  return own === undefined ? (cluster.appointed?.known?.checksSnapshots ?? false) : isOn(own);
}

export const asksForNewest = ({ facts, route, hints }: Routed): boolean =>
  route.reason === 'locking_read' ||
  route.reason === 'sequence' ||
  hints?.route === 'primary' ||
  (facts.locksRows && facts.kinds.length === 1);

/** Whether a plain server would answer it from the transaction's snapshot. */
export function readsSnapshot({ statement, session, opaque }: Read): boolean {
  const { tables, kinds } = statement.facts;
  const readsRows = opaque || tables.some(({ schema = session.state.schema }) => !isSystemSchema(schema ?? ''));
  return readsRows && kinds.some((kind) => READING.has(kind)) && !asksForNewest(statement);
}

/** As in `Placement`, for a statement on the primary. */
export function pastSnapshot(read: Read): Placement['pastSnapshot'] {
  const { transaction, cluster } = read;
  if (transaction.type === 'none' || transaction.snapshot === 'primary' || transaction.snapshotCluster !== cluster.name)
    return;
  if (!readsSnapshot(read)) return undefined;
  const mustMatch = transaction.snapshot === 'lost' && (transaction.terms.readOnly || belongsInSnapshot(read));
  return mustMatch ? 'unchanged' : 'second';
}

/** Which statements belong in the snapshot that a transaction has on a replica, and what becomes of those that leave it. */
import { isOn } from '../../backend/variables.js';
import { isEmpty, NO_CHANGES } from '../../cluster/ledger.js';
import type { StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Routed } from '../state/statement.js';
import { bearsOn, needOf, type Read } from './freshness.js';
import type { Placement } from './types.js';

/** Pins that change nothing about a read, unless it runs code that the scan cannot see. */
const BESIDE_READS = new Set(['named_lock', 'text_prepare']);
export const READING = new Set<StatementKind>(['select', 'do', 'set', 'call', 'execute', 'compound']);

/** Doubt would cost the snapshot, and DDL since is no cause for any: it has to wait for the tables that are written. */
function hasWrittenTo(read: Read): boolean {
  const changes = read.binding?.log?.written ?? NO_CHANGES;
  return !isEmpty(changes) && bearsOn(changes, read, read.footprint?.reads);
}

export function isBoundByPins({ binding, transaction, opaque }: Read): boolean {
  if (!binding?.pinned) return false;
  const hasSnapshot =
    transaction.type !== 'none' && (transaction.snapshot === 'replica' || transaction.snapshot === 'lost');
  return opaque || !hasSnapshot || !binding.pinReasons.every((pin) => BESIDE_READS.has(pin));
}

/** Whether a statement of a transaction that may write has to see its first snapshot, and nothing else. */
export function belongsInSnapshot(read: Read): boolean {
  const { statement, transaction, footprint, opaque } = read;
  const { facts, traits, route } = statement;
  const assigns =
    facts.kind === 'select' && (route.reason === 'into' || route.reason === 'assignment') && !traits.batch;
  const onlyReads = route.role === 'replica' || traits.read || (assigns && traits.repeatable && !facts.locksRows);
  if (!onlyReads || opaque || asksForNewest(statement) || isBoundByPins(read)) return false;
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

const locks = ({ facts, route }: Routed): boolean =>
  route.reason === 'locking_read' || route.reason === 'sequence' || (facts.locksRows && facts.kinds.length === 1);

export const asksForNewest = (statement: Routed): boolean => locks(statement) || statement.hints?.route === 'primary';

/** Whether a plain server would answer it from the transaction's snapshot. */
export function readsSnapshot({ statement, session, opaque }: Read): boolean {
  const { tables, kinds } = statement.facts;
  const readsRows = opaque || tables.some(({ schema = session.state.schema }) => !isSystemSchema(schema ?? ''));
  return readsRows && kinds.some((kind) => READING.has(kind)) && !locks(statement);
}

/** As in `Placement`, for a statement on the primary. */
export function pastSnapshot(read: Read): Placement['pastSnapshot'] {
  const { statement, transaction, cluster } = read;
  if (transaction.type === 'none' || transaction.snapshot === 'primary') return undefined;
  if (transaction.snapshotCluster !== cluster.name || !readsSnapshot(read)) return undefined;
  const mustMatch = transaction.terms.readOnly
    ? transaction.snapshot === 'lost' && !asksForNewest(statement)
    : belongsInSnapshot(read);
  return mustMatch ? 'unchanged' : 'second';
}

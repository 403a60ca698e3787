/** Which statements of a transaction the replica with its snapshot serves. That connection is its reader. */
import { isGalera } from '../../cluster/paths.js';
import type { Reason } from '../../routing/route.js';
import type { Lease } from '../lease/lease.js';
import { Terms } from '../transaction/terms.js';
import { clusterOf } from '../transaction/transaction.js';
import { glimpsedBy, witnessOf } from './freshness.js';
import type { Situation } from './situation.js';
import { asksForNewest, belongsInSnapshot, checksSnapshot, isBoundByPins, READING, readsSnapshot } from './snapshot.js';
import { hasJoinedIdly } from './split.js';

export const readerReason = ({ transaction }: Situation): Reason =>
  transaction.type === 'none' || transaction.terms.readOnly ? 'read_only_transaction' : 'read';

/** Whether the reader, or a replica that would become it, may serve the statement. */
export function suitsReader(situation: Situation): boolean {
  const { statement, session, transaction, cluster, history } = situation;
  const open = transaction.type === 'none' ? undefined : transaction;
  if (!open?.reader && (statement.route.role !== 'replica' || (!open && session.state.autocommit))) return false;
  const { readOnly, isolation, splits } = open?.terms ?? new Terms(session.state);
  // Where each read has its own snapshot, a transaction that splits holds no replica.
  if (splits ? isolation === 'READ-COMMITTED' : !readOnly) return false;
  if (readOnly ? isBoundByPins(situation) : !open || history.primaryOnly || !belongsInSnapshot(situation)) return false;
  if (open?.reader) return open.reader.cluster.name === cluster.name && canRunOnReader(situation, open.reader);
  if (!readOnly && (statement.facts.tables.length === 0 || checksSnapshot(situation))) return false;
  if (situation.statementReason || (splits && hasJoinedIdly(situation))) return false;
  const elsewhere = (open?.snapshot ?? 'none') !== 'none' || (clusterOf(transaction) ?? cluster.name) !== cluster.name;
  return !elsewhere && (isolation === 'REPEATABLE-READ' || isolation === 'READ-COMMITTED');
}

/** Whatever reads tables must see the same snapshot. */
function canRunOnReader({ statement, opaque }: Situation, { server }: Lease): boolean {
  const { facts, traits, route } = statement;
  // Without XA, nothing would stop a procedure from committing and then writing.
  if (traits.sequential && opaque && isGalera(server)) return false;
  const reads = (facts.tables.length > 0 || opaque) && READING.has(facts.kind) && facts.kind !== 'execute';
  const harmless = facts.effects.length === 0 && !traits.batch && !facts.liftsReadOnly && !traits.usesNamedLocks;
  const needsPrimary = route.reason === 'system_schema' || asksForNewest(statement);
  return route.role === 'replica' || (reads && harmless && !needsPrimary);
}

/** Whether the statement takes a new snapshot, for which the reader may lack a write that it must see. */
export function isBehind(situation: Situation, { server }: Lease): boolean {
  const { statement, transaction, opaque } = situation;
  if (transaction.type === 'none' || !(statement.facts.tables.length > 0 || opaque)) return false;
  const renews = transaction.snapshot === 'none' || transaction.terms.isolation === 'READ-COMMITTED';
  if (!renews) return false;
  const { need } = situation;
  const glimpsed = glimpsedBy(situation);
  return (
    need === 'current' || server.reached < need || (glimpsed !== undefined && witnessOf(situation, glimpsed) !== server)
  );
}

/** In a read-only transaction, a read that the reader cannot serve may use the primary only while that has nothing newer. */
export function needsSecondSnapshot(situation: Situation): boolean {
  const { statement, transaction, cluster, detached } = situation;
  if (transaction.type === 'none' || transaction.snapshot !== 'replica' || detached || asksForNewest(statement))
    return false;
  const { readOnly, isolation } = transaction.terms;
  return (
    readOnly && isolation === 'REPEATABLE-READ' && cluster.mark > transaction.snapshotMark && readsSnapshot(situation)
  );
}

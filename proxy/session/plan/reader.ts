/** Which statements of a read-only transaction its replica serves. That connection is the transaction's reader. */
import type { StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Lease } from '../lease/lease.js';
import type { Routed } from '../state/statement.js';
import { Terms } from '../transaction/terms.js';
import { clusterOf } from '../transaction/transaction.js';
import { glimpsedBy, witnessOf } from './freshness.js';
import type { Situation } from './situation.js';

/** Pins that change nothing about a read, unless it runs code that the scan cannot see. */
const BESIDE_READS = new Set(['named_lock', 'text_prepare']);
const READING = new Set<StatementKind>(['select', 'do', 'set', 'call', 'execute', 'compound']);

/** Whether the reader, or a replica that would become it, may serve the statement. */
export function suitsReader(situation: Situation, binding: Lease | undefined): boolean {
  const { statement, session, transaction, cluster, opaque } = situation;
  const { facts, traits, route } = statement;
  const open = transaction.type === 'none' ? undefined : transaction;
  if (!open?.reader && (route.role !== 'replica' || (!open && session.state.autocommit))) return false;
  const { readOnly, isolation } = open?.terms ?? new Terms(session.state);
  if (!readOnly) return false;
  const unaffected =
    !opaque && open?.snapshot === 'replica' && binding?.pinReasons.every((pin) => BESIDE_READS.has(pin));
  if (binding?.pinned && !unaffected) return false;
  if (open?.reader) {
    if (open.reader.cluster.name !== cluster.name) return false;
    // Whatever reads tables must see the same snapshot.
    const reads = (facts.tables.length > 0 || opaque) && READING.has(facts.kind) && facts.kind !== 'execute';
    const harmless = facts.effects.length === 0 && !traits.batch && !facts.liftsReadOnly && !traits.usesNamedLocks;
    const needsPrimary = route.reason === 'system_schema' || asksForNewest(statement);
    return route.role === 'replica' || (reads && harmless && !needsPrimary);
  }
  const elsewhere = open?.snapshot === 'primary' || (clusterOf(transaction) ?? cluster.name) !== cluster.name;
  return (
    !elsewhere && (isolation === 'REPEATABLE-READ' || isolation === 'READ-COMMITTED') && !situation.statementReason
  );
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

/** A read that the reader cannot serve may use the primary only while that has nothing newer. */
export function needsSecondSnapshot({
  statement,
  session,
  transaction,
  cluster,
  detached,
  opaque,
}: Situation): boolean {
  if (transaction.type === 'none' || transaction.snapshot !== 'replica' || detached || asksForNewest(statement))
    return false;
  if (transaction.terms.isolation !== 'REPEATABLE-READ' || cluster.mark <= transaction.snapshotMark) return false;
  const { tables, kinds } = statement.facts;
  const readsRows = opaque || tables.some(({ schema = session.state.schema }) => !isSystemSchema(schema ?? ''));
  return readsRows && kinds.some((kind) => READING.has(kind));
}

const asksForNewest = ({ route, hints }: Routed): boolean =>
  route.reason === 'locking_read' || route.reason === 'sequence' || hints?.route === 'primary';

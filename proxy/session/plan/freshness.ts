/** Which of a cluster's writes a read must see: those that are acknowledged, and those that its session may have seen. */
import type { Dependence } from '../../catalog/footprint.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { PendingCommit } from '../../cluster/commits.js';
import { type Changes, EVERYTHING, type Ledger } from '../../cluster/ledger.js';
import type { Server } from '../../cluster/server.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { Sighting } from '../state/cluster-state.js';
import type { Dated } from '../state/footprints.js';
import type { Routed } from '../state/statement.js';
import type { Transaction } from '../transaction/transaction.js';
import type { History, Need, Plan } from './types.js';

/** What decides which writes can change a statement's answer. */
export interface Query {
  readonly statement: Routed;
  readonly cluster: Cluster;
  readonly footprint: Dated | undefined;
  readonly opaque: boolean;
}

/** The part of a `Situation` that decides which of those it must see. */
export interface Read extends Query {
  readonly session: Session;
  readonly history: History;
  readonly transaction: Transaction;
  /** The connection to the cluster's primary that the session's transaction or pins hold. */
  readonly binding: Lease | undefined;
}

/** A commit that is still under way after this long is waited for no longer. */
const COMMIT_TIME = 50;

/** The mark that a replica must have reached. A replica that has every write spares the search for which ones matter. */
export function needOf(read: Read): Need {
  const { cluster, statement } = read;
  const { state } = read.session;
  const level = state.user.read_consistency;
  if (level === 'none' || (statement.traits.readsNoData && anyWillDo(read))) return 0;
  if (level === 'cluster' && !(read.history.caughtUp && cluster.replicas.allMeasured)) return 'current';
  const { mark, tracking, replicas } = cluster;
  const newest = level === 'session' ? (state.of(cluster.name)?.mark ?? 0) : mark;
  if (newest <= replicas.reachedByAll) return newest;
  const ledger = level === 'cluster' ? tracking.journal : tracking.ledger;
  return Math.min(newest, markIn(ledger, read, dependencesOf(read), replicas.reachedByAll));
}

const anyWillDo = ({ statement: { traits, route }, opaque, transaction }: Read): boolean =>
  traits.readsNoData && (traits.read || route.reason === 'read') && !opaque && transaction.type === 'none';

/** The writes that can change its answer; absent if any can. */
function ownDependences({ statement, cluster, footprint, opaque }: Query): readonly Dependence[] | undefined {
  const known = statement.traits.readsViews && !opaque && footprint?.epoch === cluster.tracking.catalog.epoch;
  return known ? footprint.reads : undefined;
}

/** Likewise, but also absent if later statements will share its snapshot. */
function dependencesOf(read: Read): readonly Dependence[] | undefined {
  const { session, transaction } = read;
  const { autocommit, nextTransactionSql } = session.state;
  const ownSnapshot =
    transaction.type === 'none'
      ? autocommit && nextTransactionSql === ''
      : transaction.terms.isolation === 'READ-COMMITTED';
  return ownSnapshot ? ownDependences(read) : undefined;
}

/** Whether a write with a later mark, through this proxy or known to have gone past it, may have changed its answer. */
export function changedSince(query: Query, mark: number): boolean {
  const { cluster } = query;
  return cluster.mark > mark && markIn(cluster.tracking.journal, query, ownDependences(query), mark) > mark;
}

/** Keys are looked for only where their table's mark is past `enough`. */
function markIn(ledger: Ledger, query: Query, dependences: readonly Dependence[] | undefined, enough: number): number {
  if (dependences === undefined) return query.cluster.mark;
  let need = ledger.floor;
  for (const each of dependences) {
    const own = each.onlyDisplacing ? ledger.displacedAt(each.id) : ledger.need(each.id);
    if (own > need) need = Math.max(need, own > enough && each.keyed ? ledger.need(each.id, keysOf(query, each)) : own);
  }
  return need;
}

const keysOf = ({ statement }: Query, dependence: Dependence): number[] | undefined =>
  statement.traits.footprints?.keys(statement, dependence);

const sightingOf = ({ session, cluster }: Read): Sighting | undefined => session.state.of(cluster.name)?.sighting;

/** The oldest commit without a mark that could change the answer, and that an earlier statement may have seen. */
export function glimpsedBy(read: Read): PendingCommit | undefined {
  const { cluster } = read;
  const level = read.session.state.user.read_consistency;
  if (level === 'none' || level === 'session' || anyWillDo(read) || !cluster.primary || cluster.servers.length === 1)
    return;
  const seen = sightingOf(read)?.serial ?? 0;
  for (const pending of cluster.tracking.commits.all.values()) {
    if (pending.serial > seen) return;
    if (bearsOn(pending.commit.changes, read, dependencesOf(read))) return pending;
  }
}

export const isAffectedBy = (query: Query, changes: Changes): boolean => bearsOn(changes, query, ownDependences(query));

export function bearsOn(changes: Changes, query: Query, dependences: readonly Dependence[] | undefined): boolean {
  if (changes === EVERYTHING || dependences === undefined) return true;
  return dependences.some((each) => {
    const change = changes.get(each.id);
    if (change === undefined || each.onlyDisplacing) return change?.displaces ?? false;
    const { rows } = change;
    return rows === undefined || (keysOf(query, each)?.some((key) => rows.has(key)) ?? true);
  });
}

/** The only server that can have shown the session this commit. It has no less now. */
export function witnessOf(read: Read, { serial }: PendingCommit): Server | undefined {
  const sighting = sightingOf(read);
  return sighting && sighting.elsewhere < serial && serial <= sighting.serial ? sighting.server : undefined;
}

/** While a commit takes long, a session that stays on one replica needs no other's word on it. */
export function familiarTo(read: Read): Server | undefined {
  const [oldest] = read.cluster.tracking.commits.all.values();
  return oldest && read.statement.arrivedAt - oldest.since > COMMIT_TIME ? witnessOf(read, oldest) : undefined;
}

/** Absent once the commit has taken too long. */
export function waitForCommit(pending: PendingCommit): Plan | undefined {
  const until = pending.since + COMMIT_TIME;
  return performance.now() < until ? { type: 'commit', pending, until } : undefined;
}

/** A primary that awaits a semi-synchronous replica hides a commit that another replica may have shown. */
export function waitBeforePrimary(read: Read): Plan | undefined {
  const fromReplica = read.statement.traits.readsViews && sightingOf(read)?.server !== read.cluster.primary;
  const pending = fromReplica ? glimpsedBy(read) : undefined;
  return pending && waitForCommit(pending);
}

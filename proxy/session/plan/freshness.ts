/** Which of a cluster's writes a read must see: those that are acknowledged, and those that its session may have seen. */
import type { Dependence } from '../../catalog/footprint.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { PendingCommit } from '../../cluster/commits.js';
import { type Changes, EVERYTHING } from '../../cluster/ledger.js';
import type { Server } from '../../cluster/server.js';
import type { Session } from '../session.js';
import type { Sighting } from '../state/cluster-state.js';
import type { Dated } from '../state/footprints.js';
import type { Routed } from '../state/statement.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Need, Plan } from './types.js';

/** The part of a `Situation` that decides it. */
export interface Read {
  readonly statement: Routed;
  readonly session: Session;
  readonly transaction: Transaction;
  readonly cluster: Cluster;
  readonly footprint: Dated | undefined;
  readonly opaque: boolean;
}

/** A commit that is still under way after this long is waited for no longer. */
const COMMIT_TIME = 50;

/** The mark that a replica must have reached. A replica that has every write spares the search for which ones matter. */
export function needOf(read: Read): Need {
  const { cluster, statement } = read;
  const { state } = read.session;
  const level = state.user.read_consistency;
  if (level === 'none' || (statement.traits.readsNoData && anyWillDo(read))) return 0;
  if (level === 'cluster') return 'current';
  const newest = level === 'proxy' ? cluster.mark : (state.of(cluster.name)?.mark ?? 0);
  return newest <= cluster.replicas.reachedByAll ? newest : Math.min(newest, markFor(read));
}

const anyWillDo = ({ statement: { traits, route }, opaque, transaction }: Read): boolean =>
  traits.readsNoData && (traits.read || route.reason === 'read') && !opaque && transaction.type === 'none';

/** The writes that can change its answer; absent if any can, or if later statements will share its snapshot. */
function dependencesOf({
  statement,
  session,
  transaction,
  cluster,
  footprint,
  opaque,
}: Read): readonly Dependence[] | undefined {
  const { autocommit, nextTransactionSql } = session.state;
  const ownSnapshot =
    transaction.type === 'none'
      ? autocommit && nextTransactionSql === ''
      : transaction.terms.isolation === 'READ-COMMITTED';
  const known = statement.traits.readsViews && !opaque && footprint?.epoch === cluster.tracking.catalog.epoch;
  return ownSnapshot && known ? footprint.reads : undefined;
}

/** Keys are looked for only if a replica is behind on their table. */
function markFor(read: Read): number {
  const { mark, tracking, replicas } = read.cluster;
  const { ledger } = tracking;
  const dependences = dependencesOf(read);
  if (dependences === undefined) return mark;
  let need = ledger.floor;
  for (const each of dependences) {
    const own = each.onlyDisplacing ? ledger.displacedAt(each.id) : ledger.need(each.id);
    if (own > need)
      need = Math.max(need, own > replicas.reachedByAll && each.keyed ? ledger.need(each.id, keysOf(read, each)) : own);
  }
  return need;
}

const keysOf = ({ statement }: Read, dependence: Dependence): number[] | undefined =>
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
    if (bearsOn(pending.commit.changes, read)) return pending;
  }
}

function bearsOn(changes: Changes, read: Read): boolean {
  const dependences = dependencesOf(read);
  if (changes === EVERYTHING || dependences === undefined) return true;
  return dependences.some((each) => {
    const change = changes.get(each.id);
    if (change === undefined || each.onlyDisplacing) return change?.displaces ?? false;
    const { rows } = change;
    return rows === undefined || (keysOf(read, each)?.some((key) => rows.has(key)) ?? true);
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

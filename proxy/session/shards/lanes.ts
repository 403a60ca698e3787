/** On which connections the parts of a read run. Those of one lane run in turn, and the lanes at once. */
import { isAffectedBy } from '../plan/freshness.js';
import type { Receiver } from '../execute/receiver.js';
import { Session } from '../session.js';
import { ALL_VARIABLES, Unsaved } from '../state/unsaved.js';
import { REPEATABLE_READ, Terms } from '../transaction/terms.js';

/**
 * `shard`: each part on a connection of its own. `cluster`: the parts on one cluster in one snapshot. `session`: all on
 * the connections of the client's transaction or pins.
 */
export type Lanes = 'shard' | 'cluster' | 'session';

/** What a statement, or a view behind it, may read off another connection. */
const PORTABLE = Unsaved.INSERT_ID | Unsaved.ROLE | ALL_VARIABLES;

/** The most that a session's state allows. */
export async function lanesFor({ state, transaction, leases }: Session): Promise<Lanes> {
  if (transaction.open || !state.autocommit || state.nextTransactionSql !== '') return 'session';
  for (const lease of leases.all) if (lease.unsaved.owed & PORTABLE && !lease.held) await lease.saveAside(PORTABLE);
  return leases.all.some((lease) => lease.held) ? 'session' : 'shard';
}

/** A session has one connection to a server at a time, so a lane gets one that has the same state and none yet. */
export async function inLane(own: Session, lanes: Lanes, work: (session: Session) => Promise<void>): Promise<void> {
  if (lanes === 'session') return work(own);
  const lane = new Session(own.client, own.context, own.state);
  if (lanes === 'cluster') lane.transaction.begin(new Terms(own.state, true, 'read_only', REPEATABLE_READ));
  await work(lane);
  if (lane.transaction.open) await lane.transaction.rollBack();
  await lane.leases.abandon();
}

/**
 * The cluster, if any, on which some parts may show a transaction through this proxy that others do not show. Each must
 * have begun to answer, and so have taken its snapshot.
 */
export function findTorn(parts: readonly Receiver[]): string | undefined {
  const plans = parts.flatMap(({ plan }) => plan ?? []);
  for (const cluster of new Set(plans.map((plan) => plan.cluster))) {
    const oldest = Math.min(...parts.flatMap(({ plan, reached }) => (plan?.cluster === cluster ? reached : [])));
    const tears = cluster.tracking.spanning
      .since(oldest)
      .some((changes) => plans.filter((plan) => plan.cluster === cluster && isAffectedBy(plan, changes)).length > 1);
    if (tears) return cluster.name;
  }
}

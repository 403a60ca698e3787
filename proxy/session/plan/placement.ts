/** Applies a session's transaction, pins and unsaved values, and the state of the servers, to a route. */
import { isSameServer } from '../../backend/instance.js';
import type { Server } from '../../cluster/server.js';
import { differingOn, lacksZones } from '../../cluster/zones.js';
import type { Reason } from '../../routing/route.js';
import { hasSetVarHint } from '../../sql/details.js';
import { clusterRemoved, deposed, noReplica, secondSnapshot } from '../client/refusals.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { LEFT_BEHIND } from '../state/unsaved.js';
import { transition } from '../transaction/transaction.js';
import { clusterFor, guardSecondCluster, leftBehind } from './clusters.js';
import { familiarTo, glimpsedBy, waitBeforePrimary, witnessOf } from './freshness.js';
import { barredByGaps } from './gaps.js';
import { isBehind, needsSecondSnapshot, readerReason, suitsReader } from './reader.js';
import { Situation } from './situation.js';
import { mayHoldLocks } from './split.js';
import { type History, type Plan, refuse } from './types.js';
import { ONLY_SYSTEM } from './zones.js';

/** `transaction` is the session's, or what that will be after a first step. */
export function place(
  statement: Routed,
  session: Session,
  history: History,
  transaction = session.transaction.current,
): Plan {
  const holder = holderOf(statement, session);
  const name = clusterFor(statement, session);
  const binding = session.leases.binding(name);
  const reader = transaction.reader?.cluster.name === name ? transaction.reader : undefined;
  const cluster = (holder ?? binding ?? reader)?.cluster ?? session.context.clusters.get(name);
  if (cluster === undefined) return refuse(clusterRemoved(name));
  const situation = new Situation(statement, session, history, transaction, cluster, binding, holder);
  if (holder) return situation.held(holder, statement.fetches ? statement.route.reason : 'last_statement');
  const cached = situation.cacheKey !== undefined && situation.fromCache(situation.cacheKey);
  if (cached) return cached;

  if (transaction.type !== 'none' && !situation.detached && !situation.standalone) {
    const refusal = guardSecondCluster(transaction, name, session);
    if (refusal) return refuse(refusal);
    const lease = leftBehind(transaction, name);
    if (lease) return without(situation, lease);
  }
  const replica = onReplica(situation, reader);
  if (typeof replica !== 'string') return replica;
  if (reader && needsSecondSnapshot(situation)) return refuse(secondSnapshot());
  // The reader's server may have become the primary, and readers may have its whole pool.
  if (situation.splits && !binding && reader && reader.server === cluster.primary && mustWait(situation, reader.server))
    return without(situation, reader);
  return onPrimary(situation, replica);
}

/** The connection that has the statement's cursor, or the values that it asks for if it needs nothing else. */
function holderOf({ traits, facts, hints, fetches, prepared }: Routed, { leases }: Session): Lease | undefined {
  if (fetches) return prepared && leases.withCursor(prepared);
  return traits.asksOnlyForValues && hints === undefined ? leases.having(facts.reads & LEFT_BEHIND) : undefined;
}

function without({ statement, session, history, transaction }: Situation, lease: Lease): Plan {
  const next = place(statement, session, history, transition(transaction, { type: 'leave', lease }));
  return next.type === 'refuse' ? next : { type: 'first', step: lease, next };
}

/** A plan for a replica, or the reason for the primary. */
function onReplica(situation: Situation, reader: Lease | undefined): Plan | Reason {
  const { binding } = situation;
  const { route } = situation.statement;
  const { found } = situation.history;
  let reason = route.role === 'primary' ? route.reason : undefined;
  reason ??= binding && !binding.member ? 'pinned' : situation.sessionReason;
  if (reason === undefined && !situation.standalone)
    return situation.statementReason ?? chooseReplica(situation, route.reason);
  if (reason === undefined) return situation.statementReason ?? besidePrimary(situation, route.reason, false);
  if (situation.detached) {
    const follows = reader && !binding && route.role === 'replica' && !situation.statementReason;
    return follows ? situation.held(reader, readerReason(situation)) : reason;
  }
  if (!suitsReader(situation)) return reason;
  if (reader) {
    const barred = barredByZones(situation);
    if ('type' in barred) return barred;
    if (barred.includes(reader.server)) return 'time_zone';
    if (barredByGaps(situation, false).includes(reader.server)) return 'not_replicated';
    if (found === reader.server || !isBehind(situation, reader)) return situation.held(reader, readerReason(situation));
    return found ? without(situation, reader) : situation.wait('replica');
  }
  const plan = besidePrimary(situation, readerReason(situation), true);
  return typeof plan === 'string' && !situation.splits ? reason : plan;
}

const mustWait = ({ session }: Situation, { pool }: Server): boolean => pool.isExhausted(session.state.user.name);

/** For a client that may hold a primary's connection. */
function besidePrimary(situation: Situation, reason: Reason, opensReader: boolean): Plan | Reason {
  const { binding, transaction } = situation;
  const plan = chooseReplica(situation, reason, opensReader);
  if (typeof plan === 'string' || !(binding ?? transaction.anchor)) return plan;
  // It must not wait for a replica's connection, whose holder may want the primary's; nor for anything while it has locks.
  const waits =
    plan.type === 'server'
      ? mustWait(situation, plan.server)
      : plan.type !== 'zones' && situation.splits && mayHoldLocks(situation);
  return waits ? 'transaction' : plan;
}

/** The replicas that might convert its times in another way than the primary, or the step that will tell. */
function barredByZones(
  { cluster, zones, history, statement }: Situation,
  opensReader = false,
): readonly Server[] | Plan {
  if (zones === undefined) return cluster.servers.filter((server) => server !== cluster.primary);
  const odd = cluster.oddlyZoned;
  if (odd.length === 0 && zones === ONLY_SYSTEM) return odd;
  let barred = differingOn(cluster, zones);
  // A hint can set any zone, and a transaction's later reads may convert to any inside a view or a routine.
  if (odd.length > 0 && (opensReader || hasSetVarHint(statement.sql(), statement.mode))) barred = [...barred, ...odd];
  return history.zonesAsked || !lacksZones(cluster, zones) ? barred : { type: 'zones', cluster, zones };
}

function chooseReplica(situation: Situation, reason: Reason, opensReader = false): Plan | Reason {
  const { cluster, need, history } = situation;
  const { group } = situation.statement.route;
  const { avoid } = history;
  const alone = cluster.servers.length === 1;
  const zoned = barredByZones(situation, opensReader);
  if ('type' in zoned) return zoned;
  const lacking = barredByGaps(situation, opensReader);
  const barred = lacking.length > 0 ? [...zoned, ...lacking] : zoned;
  let { found } = history;
  if (barred.length > 0) {
    const fit = cluster.servers.filter(
      (each) => each !== cluster.primary && each.health.fit && each.settings.group === group,
    );
    if (fit.length > 0 && fit.every((server) => barred.includes(server)))
      return fit.some((server) => lacking.includes(server)) ? 'not_replicated' : 'time_zone';
    if (typeof found === 'object' && barred.includes(found)) found = undefined;
  }
  if (need !== 'current') {
    const ready = readyReplica(situation, need, barred);
    if (ready !== avoid) found = ready ?? found;
    const scouting =
      found === undefined && scout(situation, Math.min(need, cluster.tracking.ledger.floor), barred, reason);
    if (scouting) return scouting;
  }
  if (typeof found === 'object' && found !== avoid) return situation.on(found, true, reason);
  const { fallback_to_primary: fallback } = cluster.settings;
  if (found === undefined) return alone && fallback ? 'no_replica' : situation.wait('replica', barred);
  if (typeof found === 'object' && !(fallback && cluster.primary)) return situation.on(found, true, reason);
  if (found === 'no_replica' && !fallback) return refuse(noReplica(cluster, group));
  if (!cluster.primary && !alone && !history.overdue) return situation.wait('any_server');
  return typeof found === 'string' ? found : 'replica_failed';
}

/** A replica that can serve the read without a wait. */
function readyReplica(situation: Situation, need: number, barred: readonly Server[]): Server | undefined {
  const { session, cluster, statement, history, unsettled } = situation;
  const glimpsed = unsettled && glimpsedBy(situation);
  if (glimpsed) return ifReady(situation, witnessOf(situation, glimpsed), need, barred);
  // It stays with a replica that it has asked about its tables.
  let ready = history.inspected && ifReady(situation, history.inspected, need, barred);
  // A client whose cursor holds a replica's connection reads on that one, so that it never waits for a second.
  for (const { cursors, server, cluster: its } of session.leases.all)
    if (cursors && its === cluster && !history.avoid) ready ??= ifReady(situation, server, need, barred);
  if (unsettled) ready ??= ifReady(situation, familiarTo(situation), need, barred);
  return ready ?? cluster.nextReplica(need, statement.route.group, history.avoid, barred);
}

function ifReady(
  { cluster, statement, history }: Situation,
  server: Server | undefined,
  need: number,
  barred: readonly Server[],
): Server | undefined {
  if (!server || server === cluster.appointed || server === history.avoid || barred.includes(server)) return undefined;
  const { health, suspected, reached, settings } = server;
  return health.fit && !suspected && reached >= need && settings.group === statement.route.group ? server : undefined;
}

/** A replica that lacks writes can still describe the tables, which may show that none of those writes matters. */
function scout(situation: Situation, mark: number, barred: readonly Server[], reason: Reason): Plan | undefined {
  const { cluster, statement, history, footprint } = situation;
  const server = !footprint && cluster.nextReplica(mark, statement.route.group, history.avoid, barred);
  const plan = server && server !== history.avoid ? situation.on(server, true, reason) : undefined;
  return plan?.type === 'server' && plan.inspects ? plan : undefined;
}

function onPrimary(situation: Situation, reason: Reason): Plan {
  const { binding, cluster, statement, transaction, history } = situation;
  const { primary } = cluster;
  if (binding && !isSameServer(binding.server, cluster.appointed))
    return refuse(deposed(binding.server, cluster), true);
  if (binding) return situation.held(binding, reason);
  if (primary && !primary.suspected)
    return (situation.unsettled && waitBeforePrimary(situation)) || situation.on(primary, false, reason);
  // A driver's first SET must not keep its reads from the replicas that are still there.
  const portable = !primary && statement.traits.portable && transaction.type === 'none';
  const { zones } = situation;
  const spare =
    portable && zones ? cluster.nextReplica(0, undefined, history.avoid, differingOn(cluster, zones)) : undefined;
  return spare && spare !== history.avoid ? situation.on(spare, true, reason) : situation.wait('primary');
}

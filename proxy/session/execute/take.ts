/** Gets the server and the connection that a plan asks for, and makes sure of them before a write. */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { ConnectionLost } from '../../backend/collector.js';
import type { Connection, Setup } from '../../backend/connection.js';
import { dialectOf } from '../../backend/dialect.js';
import { RoleRefused } from '../../backend/initialize.js';
import { Command } from '../../wire/constants.js';
import { deposed, Fatal } from '../client/refusals.js';
import { BORROWED, Lease, type LeaseState } from '../lease/lease.js';
import { findCopy } from '../lease/prepare.js';
import { withSettings } from '../lease/run.js';
import { isPrimary } from '../lease/writable.js';
import type { History, Placement, Wait } from '../plan/types.js';
import { Unsaved } from '../state/unsaved.js';

/** The time between two tries while no server will do. */
export const PAUSE = 50;
/** How long a connection may have been idle before it is tested: a firewall may have dropped it without a word. */
const TRUSTED_IDLE = 5000;

/** Rejects as soon as the statement is interrupted. */
export type Interruptible = <T>(promise: Promise<T>) => Promise<T>;

/** Resolves with what the wait has shown. */
export async function waitFor({ for: what, cluster, need, group, barred }: Wait, history: History): Promise<History> {
  if (what === 'replica')
    return { ...history, found: await cluster.awaitReplica(need, group, barred), foundCurrent: need === 'current' };
  const heldSince = history.heldSince ?? Date.now();
  if (what === 'primary') return cluster.awaitPrimary(heldSince).then(() => ({ ...history, heldSince }));
  await sleep(PAUSE);
  return { ...history, heldSince, found: undefined, overdue: Date.now() - heldSince >= cluster.settings.hold.timeout };
}

export const setupFor = ({
  session: { state },
  cluster,
  schema,
  role,
  nextTransactionSql,
  standalone,
  settings,
}: Placement): Setup =>
  withSettings(
    state.setup(state.on(cluster.name), schema, role === 'replica', nextTransactionSql, standalone),
    settings,
  );

export const leaseOn = (plan: Placement, connection: Connection, state?: LeaseState): Lease =>
  new Lease(plan.session.leases, plan.cluster, plan.server, connection, plan.role === 'replica', state);

export const hasCopy = ({ session, statement, cluster }: Placement, connection: Connection): boolean =>
  !statement.executes || !!findCopy({ clusterState: session.state.on(cluster.name), connection }, statement);

/** Whether a connection in the session's schema and settings lacks nothing for it, but perhaps the copy of an execute. */
export function isPlainRead({ session, statement, lease, runsCode, schema, standIns, standalone }: Placement): boolean {
  if (!statement.traits.plain || runsCode || lease || !statement.runs || statement.own) return false;
  const { route, facts } = statement;
  const misplaced = schema ? facts.callsDatabase && schema !== statement.schema : facts.usesDefaultSchema;
  const rewritten = route.target.renames.length > 0 || standIns?.length || misplaced;
  const simple = !statement.opensCursor && !rewritten;
  const inAutocommit = standalone || (session.state.autocommit && !session.transaction.open);
  return simple && inAutocommit && !session.leases.having(Unsaved.ROLE);
}

/** The session's own connection to the server, or a free one that is in the right state. */
export function takeNow(plan: Placement, plain: boolean): Lease | undefined {
  const { lease } = plan;
  // The roles decide which connections fit.
  if (!plain && plan.pooled && plan.session.leases.having(Unsaved.ROLE, lease)) return undefined;
  if (lease) return (!plan.pooled || fits(lease, plan)) && lease.claim(plan.role === 'replica') ? lease : undefined;
  const connection = plan.server.pool.take(setupFor(plan));
  return connection && leaseOn(plan, connection, plain && hasCopy(plan, connection) ? BORROWED : undefined);
}

/** A schema cannot be unselected. */
function fits({ connection, clusterState, mayHoldHiddenState }: Lease, { schema, statement }: Placement): boolean {
  const sameLogin = connection.profile === clusterState.profile || mayHoldHiddenState;
  return sameLogin && (schema !== undefined || connection.schema === undefined || statement.route.anywhere);
}

/** Where `takeNow` has found none. */
export async function acquire(plan: Placement, interruptible: Interruptible): Promise<Lease> {
  if (!plan.pooled) throw new ConnectionLost('it has ended');
  const { session, lease } = plan;
  const { pool } = plan.server;
  await session.leases.saveAside(Unsaved.ROLE, lease);
  if (lease && (await lease.reclaim())) {
    if (!lease.held && !fits(lease, plan)) await lease.vacate();
    if (lease.claim(plan.role === 'replica')) return lease;
  }
  const ticket = pool.queue(setupFor(plan));
  try {
    return leaseOn(plan, await interruptible(ticket.connection));
  } catch (error) {
    ticket.withdraw();
    if (!(error instanceof RoleRefused) || plan.role === 'replica' || !dropRole(plan, error)) throw error;
    return acquire(plan, interruptible);
  }
}

/** A role that has been dropped or revoked is no longer active. False if there was none to lose. */
function dropRole({ session: { state }, cluster, server }: Placement, { message }: RoleRefused): boolean {
  const clusterState = state.on(cluster.name);
  const { role } = clusterState.profile;
  if (role === undefined || server.identity === undefined) return false;
  clusterState.setProfile(state, dialectOf(server.identity.version).remainingRoles(role, message));
  return clusterState.profile.role !== role;
}

/** Its server has every write up to this mark, and not merely by their age. */
export const provenMark = ({ cluster, server, replica }: Lease): number =>
  replica ? cluster.replicas.provenOn(server) : cluster.mark;

export function testIfStale({ connection, server }: Lease, doubtful: boolean): Promise<unknown> | undefined {
  if (!doubtful && server.pool.now - connection.idleSince <= TRUSTED_IDLE) return undefined;
  return connection.within(server.settings.pool.connect_timeout, connection.command(Command.PING));
}

/** The last moment at which a write can still go elsewhere. */
export async function lastLook({ connection, cluster, server, replica }: Lease): Promise<void> {
  // The server's goodbye may be among this turn's events.
  await nextTurn();
  if (!connection.open) connection.abort('the server closed it');
  // The roles may have changed while it waited for the pool.
  else if (!replica && cluster.primary !== server) throw new ConnectionLost('it is not the primary now');
}

/** Before a client's own XA statement. One that needs no particular connection waits for the next primary. */
export async function requirePrimary(lease: Lease): Promise<void> {
  if (await isPrimary(lease)) return;
  throw lease.held ? new Fatal(deposed(lease.server, lease.cluster)) : new ConnectionLost('it is not the primary now');
}

/** The two common cases in which a statement has its connection at once, with nothing to wait for or to restore. */
import type { Connection } from '../../backend/connection.js';
import type { Cluster } from '../../cluster/cluster.js';
import { Reads } from '../../sql/facts.js';
import type { Job } from './job.js';
import { needOf, primaryReason, reasonOnPrimary, use } from './placement.js';
import { findStatement } from '../prepared/prepare.js';
import { Left } from '../state/left.js';
import { hasValues, needsOf, runsCode, scopeOf } from '../state/restore.js';

/** Whether the names that a read uses are known to be tables or plain views. */
function isCleared(job: Job, cluster: string, schema: string | undefined): boolean | undefined {
  const { traits, facts, client, started } = job;
  const { views } = client.context;
  const known = traits.clearance;
  const user = client.user.name;
  if (known?.epoch === views.epoch && known.until > started && known.schema === schema) {
    if (known.cluster === cluster && known.user === user) return true;
  }
  const verdict = views.known(facts.tables, scopeOf(job, cluster, schema), started);
  if (verdict?.plain) traits.clearance = { epoch: views.epoch, until: verdict.until, cluster, schema, user };
  return verdict?.plain;
}

/** A plain read outside a transaction, on a free or shared connection that is already in the client's state. */
export function takeForRead(job: Job): Connection | undefined {
  const { client, route, traits } = job;
  const { target } = route;
  if (!traits.plain || target.renames.length > 0 || primaryReason(client) !== undefined) return undefined;
  if (
    job.primaryOnly ||
    client.leases.anyPinned ||
    client.leases.having(Left.ROLE) ||
    job.opensCursor ||
    isCleared(job, target.cluster, target.schema) !== true
  )
    return undefined;
  const cluster = client.context.clusters.get(target.cluster);
  if (cluster === undefined) return undefined;
  const replica = route.role === 'replica' && (cluster.servers.length > 1 || !cluster.settings.fallback_to_primary);
  const server = replica ? pickNow(job, cluster) : cluster.primary;
  if (server === undefined) return undefined;
  const setup = client.setup(client.seat(target.cluster), target.schema, replica);
  job.cluster = cluster;
  job.server = server;
  job.role = replica ? 'replica' : 'primary';
  job.reason = job.role === route.role ? route.reason : 'no_replica';
  job.schema = target.schema;
  if (replica) job.picked = server;
  const shared = replica ? client.context.sharedReads.join(job, server, setup) : undefined;
  if (shared) return shared;
  const connection = server.pool.take(setup);
  if (connection === undefined || !job.executes || findStatement(job, connection)) return connection;
  server.pool.release(connection);
  return undefined;
}

function pickNow(job: Job, cluster: Cluster): Cluster['primary'] {
  const need = needOf(job, cluster);
  return need === 'current' ? undefined : cluster.pickReplica(need, job.route.group);
}

/** An ordinary statement of a transaction that is open on the primary. */
export function takeFromTransaction(job: Job): Connection | undefined {
  const { client, route, facts, traits } = job;
  const { transaction } = client;
  if (transaction === undefined || transaction.reader || transaction.readOnly || transaction.members.length !== 1)
    return undefined;
  const [lease] = transaction.members;
  const { connection, cluster, seat } = lease;
  const { target } = route;
  if (target.cluster !== seat.cluster || target.renames.length > 0 || cluster.primary !== lease.server)
    return undefined;
  if (job.opaque || job.detached || facts.namesTrackers || facts.reads & ~Reads.VARIABLES || client.lost !== 0)
    return undefined;
  if (
    traits.readsSequences ||
    traits.decidesXa ||
    !connection.inTransaction ||
    (job.executes && !findStatement(job, connection))
  )
    return undefined;
  const plain = traits.read && facts.tables.length > 0 ? isCleared(job, target.cluster, target.schema) : undefined;
  job.runsCode = runsCode(job, plain);
  const needs = needsOf(job);
  if (plain === false || client.leases.having(needs, lease) || !hasValues(lease, needs)) return undefined;
  if (!connection.suits(client.setup(seat, target.schema, false)) || !lease.claim()) return undefined;
  return use(job, lease, reasonOnPrimary(job, lease)).connection;
}

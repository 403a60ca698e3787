/** Applies a client's transaction, pins and leftovers, and the state of the servers, to a route. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import type { Reason } from '../../routing/route.js';
import type { Client } from '../client.js';
import type { Job } from './job.js';
import { Lease } from '../state/lease.js';
import { FRAGILE, Left } from '../state/left.js';
import { deposed, noReplica } from '../refusals.js';
import { guardSnapshot, readerOn, suitsReader } from '../transaction/reader.js';
import { isolationOf } from '../transaction/transaction.js';

const POLL_INTERVAL = 50;

/** The mark that a replica must have reached to serve this read. */
export function needOf({ client, traits, opaque }: Job, cluster: Cluster): number | 'current' {
  if (traits.readsNoData && !opaque && client.transaction === undefined) return 0;
  switch (client.user.read_consistency) {
    case 'proxy':
      return cluster.mark;
    case 'session':
      return client.seat(cluster.name).mark;
    case 'cluster':
      return 'current';
    case 'none':
      return 0;
  }
}

/** Why a read outside a read-only transaction cannot go to a replica, whatever the replicas' state. */
export function primaryReason(client: Client): Reason | undefined {
  if (client.transaction !== undefined || !client.autocommit || client.next !== '') return 'transaction';
  return client.readsUncommitted ? 'setting' : undefined;
}

/** A statement that names nothing follows the client's transaction or pin. */
export function clusterNameOf({ client, route, traits }: Job): string {
  const { cluster } = route.target;
  if (!route.anywhere || traits.usesNamedLocks || !client.context.severalClusters) return cluster;
  return (
    client.transaction?.cluster ?? (client.leases.binding(cluster) ?? client.leases.anyPinned)?.seat.cluster ?? cluster
  );
}

/** The connection that still has what the statement asks about, if the statement needs nothing else. */
export function holderFor({ client, facts, traits, hints }: Job): Lease | undefined {
  const free = (traits.read || facts.kind === 'diagnostics') && facts.tables.length === 0 && !facts.usesDefaultSchema;
  return free && hints === undefined ? client.leases.having(facts.reads & (FRAGILE | Left.INSERT_ID)) : undefined;
}

export function reasonOnPrimary({ client, route, primaryOnly }: Job, binding: Lease | undefined): Reason {
  if (route.role === 'primary') return route.reason;
  if (binding && !binding.member) return 'pinned';
  return primaryReason(client) ?? primaryOnly ?? 'no_replica';
}

/** Finds the job its connection, which is then claimed for it and noted in the job. */
export async function place(job: Job): Promise<Lease> {
  const { client, route, facts, traits } = job;
  job.opensReader = false;
  const holder = holderFor(job);
  if (holder && (await holder.reclaim())) {
    job.detached = !holder.member;
    return use(job, holder, 'last_statement');
  }
  const name = clusterNameOf(job);
  const own = client.transaction?.cluster ?? (client.context.severalClusters ? undefined : name);
  if (traits.usesNamedLocks && route.anywhere && name !== own) job.detached = true;
  if (!job.detached) await client.transaction?.admit(name);
  const binding = client.leases.binding(name);
  const cluster = (binding ?? readerOn(client, name))?.cluster ?? client.context.cluster(name);
  job.cluster = cluster;
  const left = client.leases.having(facts.reads & (FRAGILE | Left.INSERT_ID));
  if (left?.cluster === cluster && !left.replica && !client.transaction) job.primaryOnly ??= 'last_statement';

  if (suitsReader(job, name)) {
    const lease = await placeReader(job, cluster, binding);
    if (lease) return lease;
  } else if (route.role === 'replica' && !binding) {
    const reader = job.detached ? readerOn(client, name) : undefined;
    if (reader?.claim() && job.primaryOnly === undefined) return use(job, reader, 'read_only_transaction');
    reader?.rest();
    const server = primaryReason(client) === undefined ? await replicaFor(job, cluster) : undefined;
    if (server) return leaseOn(job, cluster, server, true, route.reason);
  }
  guardSnapshot(job, cluster);
  if (binding && (await binding.reclaim())) {
    if (cluster.primary === undefined || cluster.primary === binding.server)
      return use(job, binding, reasonOnPrimary(job, binding));
    binding.rest();
    const refusal = deposed(binding.server, cluster);
    client.host.terminate(refusal);
    throw refusal;
  }
  let server = cluster.primary?.suspected ? undefined : cluster.primary;
  // A driver's first SET must not keep its reads from the replicas that are still there.
  const spare =
    !cluster.primary && traits.portable && !client.transaction && facts.kind !== 'use'
      ? cluster.pickReplica(0, undefined)
      : undefined;
  if (spare && spare !== job.avoid) return leaseOn(job, cluster, spare, true, route.reason);
  server ??= await job.wait(cluster.awaitPrimary((job.heldSince ||= Date.now())));
  return leaseOn(job, cluster, server, false, reasonOnPrimary(job, undefined));
}

async function placeReader(job: Job, cluster: Cluster, binding: Lease | undefined): Promise<Lease | undefined> {
  const { client, facts } = job;
  const { transaction } = client;
  const reader = transaction?.reader;
  if (transaction && reader) {
    const need = needOf(job, cluster);
    // The reader stays unless this statement takes a new snapshot, which must have every acknowledged write.
    const renews =
      (facts.tables.length > 0 || job.opaque) &&
      (transaction.snapshot === 'none' || isolationOf(client) === 'READ-COMMITTED');
    if (renews && (need === 'current' || reader.server.reached < need)) {
      const caughtUp = await job.wait(cluster.awaitReplica(need, job.route.group));
      if (caughtUp !== reader.server && (need === 'current' || reader.server.reached < need))
        await transaction.dropReader();
    }
    if (transaction.reader && reader.claim()) return use(job, reader, 'read_only_transaction');
    if (job.route.role !== 'replica') return undefined;
  }
  const server = await replicaFor(job, cluster);
  // A client that has the primary's connection must not wait for a replica's, whose holder may want the primary's.
  if (server === undefined || (binding && server.pool.exhausted)) return undefined;
  // Without BEGIN, it takes a table to start a transaction.
  job.opensReader = transaction !== undefined || facts.tables.length > 0;
  return leaseOn(job, cluster, server, true, 'read_only_transaction');
}

/** A client whose cursor holds a replica's connection reads on that one, so that it never waits for a second. */
function cursorServer(job: Job, cluster: Cluster): Server | undefined {
  const need = needOf(job, cluster);
  const serves = ({ health, reached, settings }: Server): boolean =>
    health.fit && need !== 'current' && reached >= need && settings.group === job.route.group;
  return job.client.leases.all.find(
    (lease) => lease.cursors > 0 && lease.replica && lease.cluster === cluster && serves(lease.server),
  )?.server;
}

/** A replica for the read; or nothing, with the reason in `job.primaryOnly`. */
async function replicaFor(job: Job, cluster: Cluster): Promise<Server | undefined> {
  if (job.primaryOnly !== undefined) return undefined;
  const picked = cursorServer(job, cluster) ?? job.picked;
  job.picked = undefined;
  if (picked && job.replicaLosses === 0 && !picked.suspected) return picked;
  const { group } = job.route;
  const need = needOf(job, cluster);
  for (;;) {
    const ready = need === 'current' ? undefined : cluster.pickReplica(need, group);
    const found = (ready === job.avoid ? undefined : ready) ?? (await job.wait(cluster.awaitReplica(need, group)));
    const { fallback_to_primary: fallback, hold } = cluster.settings;
    if (typeof found !== 'string' && (found !== job.avoid || !fallback || !cluster.primary)) return found;
    if (found === 'no_replica' && !fallback) throw noReplica(cluster, group);
    // Without a primary, a replica that catches up or comes back is as good.
    const hopeless = cluster.servers.length === 1 || Date.now() - (job.heldSince ||= Date.now()) >= hold.timeout;
    if (cluster.primary || hopeless) {
      job.primaryOnly = typeof found === 'string' ? found : 'replica_failed';
      return undefined;
    }
    await job.wait(sleep(POLL_INTERVAL));
  }
}

async function leaseOn(job: Job, cluster: Cluster, server: Server, replica: boolean, reason: Reason): Promise<Lease> {
  const { client } = job;
  const { pool } = server;
  const seat = client.seat(cluster.name);
  const schema = schemaOn(job, cluster);
  job.server = server;
  job.role = replica ? 'replica' : 'primary';
  const own = client.leases.on(server);
  // The roles decide which connections fit.
  if (client.leases.having(Left.ROLE, own)) await client.leases.saveAside(Left.ROLE);
  if (own && (await own.reclaim())) {
    const { profile, schema: current } = own.connection;
    const fits =
      (profile === seat.profile || own.reluctant) &&
      (schema !== undefined || current === undefined || job.route.anywhere);
    if (!fits && !own.held) await own.vacate();
    if (own.claim()) {
      own.replica = replica;
      return use(job, own, reason);
    }
  }
  const setup = client.setup(seat, schema, replica);
  const connection = pool.take(setup) ?? (await job.wait(pool.acquire(setup), (late) => pool.release(late)));
  return use(job, new Lease(client, seat, cluster, server, connection, replica), reason);
}

const schemaOn = ({ route, schemaless }: Job, cluster: Cluster): string | undefined =>
  schemaless || route.target.cluster !== cluster.name ? undefined : route.target.schema;

export function use(job: Job, lease: Lease, reason: Reason): Lease {
  const { connection, cluster } = lease;
  job.lease = lease;
  job.connection = connection;
  job.cluster = cluster;
  job.server = lease.server;
  job.role = lease.replica ? 'replica' : 'primary';
  job.reason = reason;
  job.fresh = !lease.held;
  job.reached = lease.server.reached;
  const keepsSchema = reason === 'last_statement' && holderFor(job) === lease;
  job.schema =
    (keepsSchema || (job.facts.kind === 'use' && !job.traits.batch) ? undefined : schemaOn(job, cluster)) ??
    connection.schema;
  job.extraStatus =
    lease.member || job.opensReader || !(job.detached || lease.replica) ? 0 : (job.client.transaction?.status ?? 0);
  return lease;
}

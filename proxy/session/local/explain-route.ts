/** EXPLAIN ROUTE: where a statement would go now, by the same steps that would take it there. It runs nothing. */
import { describeReason } from '../../routing/reasons.js';
import type { Reason, Role } from '../../routing/route.js';
import type { Span } from '../../sql/facts.js';
import { Job } from '../statement/job.js';
import { type Handled, replyRows } from './replies.js';
import { clusterNameOf, holderFor, needOf, primaryReason, reasonOnPrimary } from '../statement/placement.js';
import { suitsReader } from '../transaction/reader.js';
import { scopeOf } from '../state/restore.js';

const COLUMNS = ['cluster', 'role', 'reason', 'detail'];

export async function explainRoute(outer: Job, { start, end }: Span): Promise<Handled> {
  const { client } = outer;
  const job = Job.of(client, outer.sql().subarray(start, end));
  const { shape, hints = outer.hints } = job;
  const route = client.context.router.route(
    { shape, hints, sql: () => job.sql(), parameters: () => undefined },
    client,
  );
  if (route.type === 'refused') throw route.refusal;
  const row = (cluster: string, role: Role, reason: Reason): string[] => [
    cluster,
    role,
    reason,
    describeReason(reason),
  ];
  if (route.type === 'every_shard')
    return replyRows(
      outer,
      COLUMNS,
      route.targets.map(({ cluster }) => row(cluster, 'primary', 'write')),
    );
  job.route = route;
  const holder = holderFor(job);
  if (holder)
    return replyRows(outer, COLUMNS, [
      row(holder.seat.cluster, holder.replica ? 'replica' : 'primary', 'last_statement'),
    ]);
  const cluster = clusterNameOf(job);
  client.transaction?.checkCluster(cluster);
  return replyRows(outer, COLUMNS, [row(cluster, ...(await roleOf(job, cluster)))]);
}

async function roleOf(job: Job, name: string): Promise<[Role, Reason]> {
  const { client, route, facts } = job;
  const cluster = client.context.cluster(name);
  const binding = client.leases.binding(name);
  const reader = suitsReader(job, name);
  if (reader && client.transaction?.reader) return ['replica', 'read_only_transaction'];
  if (!reader && (route.role === 'primary' || binding || primaryReason(client)))
    return ['primary', reasonOnPrimary(job, binding)];
  const scope = scopeOf(job, name, route.target.schema);
  if (client.context.views.known(facts.tables, scope, performance.now())?.plain === false) return ['primary', 'view'];
  const need = needOf(job, cluster);
  const server =
    (need === 'current' ? undefined : cluster.pickReplica(need, route.group)) ??
    (await cluster.awaitReplica(need, route.group));
  if (typeof server === 'string') return ['primary', server];
  return ['replica', reader ? 'read_only_transaction' : route.reason];
}

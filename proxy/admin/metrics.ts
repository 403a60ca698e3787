/** Every metric, and the snapshot in Prometheus's text format. */
import { AggregatorRegistry } from 'prom-client';
import { mergeSeries } from '../telemetry/report.js';
import { BUCKETS_MS } from '../telemetry/series.js';
import { HOLD_CAUSES, SERVER_STATES, type Series, type ServerSnapshot, type Snapshot } from '../telemetry/snapshot.js';

type Labels = Record<string, string>;
type Sample = [labels: Labels, value: number];

type Metric =
  /** Counted in `telemetry/`. `zeros` are the series that exist before the first count, so that `increase()` sees it. */
  | { type: 'counter' | 'gauge' | 'histogram'; help: string; zeros: (snapshot: Snapshot) => Labels[] }
  | { type: 'counter' | 'gauge'; help: string; read: (snapshot: Snapshot) => Sample[] };

function counted(type: Metric['type'], help: string, zeros: (snapshot: Snapshot) => Labels[]): Metric {
  return { type, help, zeros };
}

function gauge(help: string, read: (snapshot: Snapshot) => Sample[]): Metric {
  return { type: 'gauge', help, read };
}

function single(help: string, valueOf: (snapshot: Snapshot) => number): Metric {
  return gauge(help, (snapshot) => [[{}, valueOf(snapshot)]]);
}

function perServer(help: string, read: (server: ServerSnapshot) => Sample[]): Metric {
  return gauge(help, ({ clusters }) =>
    clusters.flatMap(({ name: cluster, servers }) =>
      servers.flatMap((server) =>
        read(server).map(([labels, value]): Sample => [{ cluster, server: server.name, ...labels }, value]),
      ),
    ),
  );
}

function oneOf(label: string, values: readonly string[], current: string): Sample[] {
  return values.map((value) => [{ [label]: value }, Number(value === current)]);
}

function once(): Labels[] {
  return [{}];
}

function each(label: string, ...values: string[]): Labels[] {
  return values.map((value) => ({ [label]: value }));
}

function eachCluster(more: Labels[] = once()): (snapshot: Snapshot) => Labels[] {
  return ({ clusters }) => clusters.flatMap(({ name }) => more.map((labels) => ({ cluster: name, ...labels })));
}

function eachSpread({ acrossShards }: Snapshot): Labels[] {
  return acrossShards.flatMap((schema) => each('kind', 'read', 'write').map((labels) => ({ schema, ...labels })));
}

function eachServer({ clusters }: Snapshot): Labels[] {
  return clusters.flatMap(({ name, servers }) => servers.map((server) => ({ cluster: name, server: server.name })));
}

function eachPool(snapshot: Snapshot): Labels[] {
  return eachServer(snapshot).map(({ server }) => ({ server }));
}

function longestHeld(snapshot: Snapshot): Sample[] {
  return eachServer(snapshot).flatMap(({ cluster, server }) => {
    const here = snapshot.holders.filter((holder) => holder.cluster === cluster && holder.server === server);
    return HOLD_CAUSES.map((cause): Sample => {
      const longest = here.find((holder) => holder.cause === cause);
      return [{ cluster, server, cause }, Math.round(longest?.ms ?? 0) / 1000];
    });
  });
}

const PREFIX = 'shunt_';

export const METRICS: Record<string, Metric> = {
  shunt_queries_total: counted('counter', 'Statements run on servers, by where they ran and why.', () => []),
  shunt_reads_total: counted(
    'counter',
    'Reads answered, in a transaction or not, by what answered them.',
    eachCluster(each('role', 'primary', 'replica', 'cache')),
  ),
  shunt_query_seconds_total: counted(
    'counter',
    'Time of the statements that ran on servers, by role.',
    eachCluster(each('role', 'primary', 'replica')),
  ),
  shunt_query_duration_seconds: counted('histogram', 'Time from a statement to the end of its reply.', eachServer),
  shunt_query_errors_total: counted('counter', 'Statements that a server ran and answered with an error.', eachServer),
  shunt_slow_queries_total: counted('counter', 'Statements that took longer than log.slow_query.', eachCluster()),
  shunt_shared_reads_total: counted('counter', 'Reads sent on a connection shared with other clients.', once),
  shunt_retries_total: counted(
    'counter',
    'Statements sent again after a failure that did nothing.',
    eachCluster(each('cause', 'connection_lost', 'read_only', 'hidden_write', 'replica_failed', 'torn_read')),
  ),
  shunt_errors_total: counted('counter', 'Errors, by who caused them.', () =>
    ['client', 'proxy', 'server'].map((source) => ({ source, code: 'other' })),
  ),

  shunt_unwritten_transaction_statements_total: counted(
    'counter',
    'Statements on a primary of transactions that neither wrote nor locked.',
    eachCluster(),
  ),
  shunt_unwritten_transaction_reads_total: counted(
    'counter',
    'Reads on a primary of transactions that neither wrote nor locked.',
    eachCluster(),
  ),
  shunt_unwritten_transaction_seconds_total: counted(
    'counter',
    'Time on a primary of the statements of transactions that neither wrote nor locked.',
    eachCluster(),
  ),
  shunt_across_shards_statements_total: counted(
    'counter',
    'Statements of clients that needed several shards.',
    eachSpread,
  ),
  shunt_across_shards_parts_total: counted('counter', 'The shards that those statements needed.', eachSpread),
  shunt_second_snapshot_reads_total: counted(
    'counter',
    'Reads of REPEATABLE READ transactions outside their first snapshot, by whether others may have written since.',
    eachCluster(each('others_wrote', 'yes', 'no')),
  ),

  shunt_cache_hits_total: counted('counter', 'Reads answered by the cache.', eachCluster()),
  shunt_cache_misses_total: counted('counter', 'Reads that the cache might have had and did not.', eachCluster()),
  shunt_cache_evictions_total: counted(
    'counter',
    'Results dropped from the cache, by cause.',
    eachCluster(each('cause', 'outdated', 'size')),
  ),
  shunt_cache_entries: counted('gauge', 'Results in the cache.', eachCluster()),
  shunt_cache_bytes: counted('gauge', 'Memory of the results in the cache.', eachCluster()),
  shunt_cache_max_bytes: single('The limit cache.size; 0 without a cache.', ({ cacheSize }) => cacheSize ?? 0),

  shunt_client_connections: single('Clients that are logged in.', ({ clientTotals }) => clientTotals.connected),
  shunt_buffered_bytes: single('Commands and replies in memory.', ({ clientTotals }) => clientTotals.bufferedBytes),
  shunt_paused_clients: single(
    'Clients that wait for room in limits.buffered_bytes.',
    ({ clientTotals }) => clientTotals.paused,
  ),
  shunt_client_transactions: single('Clients in a transaction.', ({ clientTotals }) => clientTotals.inTransaction),
  shunt_pinned_clients: gauge('Clients tied to one server connection, by reason.', ({ clientTotals }) =>
    Object.entries(clientTotals.pinned).map(([reason, count]) => [{ reason }, count]),
  ),
  shunt_logins_total: counted('counter', 'Logins that the proxy and a server accepted.', once),
  shunt_logins_refused_total: counted('counter', 'Logins that the proxy or a server refused, by cause.', () =>
    each('cause', 'wrong_password'),
  ),

  shunt_server_connections: perServer('Pooled connections to a server.', ({ pool }) => [
    [{ state: 'busy' }, pool.busy],
    [{ state: 'idle' }, pool.idle],
  ]),
  shunt_longest_held_seconds: gauge('The longest that any client has now held a connection, by cause.', longestHeld),
  shunt_pool_max_connections: perServer('The limit pool.max.', ({ pool }) => [[{}, pool.max]]),
  shunt_pool_waiting: perServer('Statements that wait for a connection now.', ({ pool }) => [[{}, pool.waiting]]),
  shunt_pool_wait_seconds: counted('histogram', 'Waits for a connection of a full pool.', eachPool),
  shunt_pool_timeouts_total: counted('counter', 'Waits that reached pool.wait_timeout.', eachPool),

  shunt_server_up: perServer('1 if the server is fit for its role.', ({ state }) => [[{}, Number(state === 'up')]]),
  shunt_server_state: perServer('1 for the state that the server is in.', ({ state }) =>
    oneOf('state', SERVER_STATES, state),
  ),
  shunt_server_role: perServer('1 for the role that the server has.', ({ role }) =>
    oneOf('role', ['primary', 'replica'], role),
  ),
  shunt_replica_lag_seconds: perServer('Replication lag, where it is known.', ({ lag }) =>
    lag === null ? [] : [[{}, lag / 1000]],
  ),
  shunt_cluster_has_primary: gauge('1 if the cluster has a server that takes writes.', ({ clusters }) =>
    clusters.map(({ name, primary }) => [{ cluster: name }, Number(primary !== null)]),
  ),
  shunt_primary_changes_total: counted('counter', 'Times that another server became the primary.', eachCluster()),
  shunt_held_statements: gauge('Statements and logins that wait for a primary now.', ({ clusters }) =>
    clusters.map(({ name, held }) => [{ cluster: name }, held]),
  ),
  shunt_holds_total: counted(
    'counter',
    'Waits for a primary, by how they ended.',
    eachCluster(each('outcome', 'released', 'timed_out', 'overflow')),
  ),

  shunt_atomic_commits_total: counted('counter', 'Commits across clusters, by outcome.', () =>
    each('outcome', 'committed', 'rolled_back', 'unknown'),
  ),
  shunt_branches_in_doubt: counted('gauge', 'Prepared branches that recovery could not finish yet.', eachCluster()),
  shunt_recovered_branches_total: counted(
    'counter',
    'Prepared branches that recovery has finished.',
    eachCluster(each('outcome', 'committed', 'rolled_back')),
  ),

  shunt_reloads_total: counted('counter', 'Reloads of the file, by outcome.', () =>
    each('outcome', 'applied', 'rejected'),
  ),
  shunt_last_reload_successful: single('0 while the file is wrong.', ({ reload }) => Number(reload?.ok ?? true)),
  shunt_restart_needed: single('1 if the file has changes that need a restart.', ({ reload }) =>
    Number(Boolean(reload?.needsRestart.length)),
  ),
  shunt_workers: single('The number of workers.', ({ workers }) => workers),
  shunt_worker_restarts_total: counted('counter', 'Workers that died and were replaced.', once),
  shunt_build_info: gauge('Always 1; the label has the version.', ({ version }) => [[{ version }, 1]]),
  process_start_time_seconds: single('When the proxy started, in Unix time.', ({ startedAt }) => startedAt / 1000),
  process_resident_memory_bytes: single('Resident memory of all processes.', ({ memory }) => memory),
  process_cpu_seconds_total: {
    type: 'counter',
    help: 'CPU time of all processes.',
    read: ({ cpuSeconds }) => [[{}, cpuSeconds]],
  },
};

interface Line {
  metricName?: string;
  labels: Labels;
  value: number;
}

function histogramLines(name: string, { labels, values }: Series): Line[] {
  let count = 0;
  const buckets = [...BUCKETS_MS.map((ms) => String(ms / 1000)), '+Inf'].map((le, index) => {
    count += values[index];
    return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: count };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: values[buckets.length] / 1000 },
    { metricName: `${name}_count`, labels, value: count },
  ];
}

function linesOf(name: string, metric: Metric, snapshot: Snapshot): Line[] {
  if ('read' in metric) return metric.read(snapshot).map(([labels, value]) => ({ labels, value }));
  const short = name.slice(PREFIX.length);
  const values = new Array<number>(metric.type === 'histogram' ? BUCKETS_MS.length + 2 : 1).fill(0);
  const zeros = metric.zeros(snapshot).map((labels) => ({ metric: short, labels, values }));
  return mergeSeries([...zeros, ...snapshot.series.filter((series) => series.metric === short)]).flatMap((series) =>
    metric.type === 'histogram' ? histogramLines(name, series) : { labels: series.labels, value: series.values[0] },
  );
}

export async function renderMetrics(snapshot: Snapshot): Promise<{ type: string; body: string }> {
  const families = Object.entries(METRICS).map(([name, metric]) => ({
    name,
    type: metric.type,
    help: metric.help,
    aggregator: 'first',
    values: linesOf(name, metric, snapshot),
  }));
  // This is prom-client's way in for values that were counted elsewhere, histograms included.
  const registry = AggregatorRegistry.aggregate([families]);
  return { type: registry.contentType, body: await registry.metrics() };
}

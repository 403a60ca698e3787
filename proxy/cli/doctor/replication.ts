/** Roles, replication and GTIDs. The verdicts are the running proxy's own; this adds the cures. */
import { formatDuration } from '../../../config/units.js';
import { judge, type Verdict } from '../../cluster/fitness.js';
import { channelsOf, isWritable, linkOf } from '../../cluster/topology.js';
import { type Examined, type Monitored, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

const FILTER = /^Replicate_(Wild_)?(Do|Ignore)_(DB|Table)$/;

function cureFor({ state }: Verdict, server: Examined, { replicaStatus }: Monitored, { servers }: Patient): string {
  const word = replicaStatus.some((row) => 'Replica_IO_Running' in row) ? 'REPLICA' : 'SLAVE';
  if (state === 'conflict') return 'SET GLOBAL read_only = 1; then make it a replica of the primary again';
  if (state === 'lagging') return `find what holds it back with SHOW ${word} STATUS, or raise max_lag`;
  const channel = linkOf(server, servers)?.channel;
  if (channel)
    return channel.error === 0
      ? `START ${word};`
      : `mend the error that SHOW ${word} STATUS gives, then: START ${word};`;
  if (channelsOf(server).length > 0) return 'add its source to this cluster, or remove this server from it';
  return `make it a replica of the primary, or write { address: "${server.name}", trust: true }`;
}

function* checkReplica(examined: Examined, monitor: Monitored, patient: Patient): Generator<Finding> {
  const { cluster, servers, primary } = patient;
  const server = examined.name;
  // With no primary, a server that follows nobody is the one that should be it.
  if (!primary && channelsOf(examined).length === 0) return;
  const writable = isWritable(examined);
  const rival = writable && primary !== undefined && !linkOf(examined, servers)?.active && !examined.settings.trust;
  const verdict = judge(examined, {
    settings: cluster,
    members: servers,
    primary,
    appointed: primary,
    rival,
    keptUp: true,
  });
  // A missing privilege is reported with the grants.
  if (examined.known?.channels !== 'denied' && verdict.state !== 'up' && verdict.state !== 'draining') {
    const message = `it gets no reads: ${verdict.detail}`;
    const cure = cureFor(verdict, examined, monitor, patient);
    const severity = verdict.state === 'lagging' ? 'warning' : 'error';
    yield { severity, check: verdict.state === 'conflict' ? 'roles' : 'replication', server, message, cure };
  } else if (writable && primary && !examined.settings.trust) {
    const message = 'this replica is writable, so anything that bypasses the proxy can make it diverge';
    yield {
      severity: 'warning',
      check: 'roles',
      server,
      message,
      cure: 'SET GLOBAL read_only = 1; and read_only = 1 in my.cnf',
    };
  }
  for (const [column, value] of monitor.replicaStatus.flatMap((row) => Object.entries(row))) {
    if (!FILTER.test(column) || !value) continue;
    const message = `it filters replication (${column} = ${value}), so reads of what is left out are wrong here`;
    const cure = `remove ${column.toLowerCase()} from its my.cnf, or keep those reads on the primary with a rule`;
    yield { severity: 'warning', check: 'replication', server, message, cure };
  }
}

function* checkPrimary(
  { name: server }: Examined,
  { variables }: Monitored,
  { settings, cluster }: Patient,
): Generator<Finding> {
  if (server !== cluster.primary.name) {
    const message = `the file calls ${cluster.primary.name} the primary, but the writes go here`;
    yield {
      severity: 'warning',
      check: 'roles',
      server,
      message,
      cure: `write "primary: ${server}", and list the other among the replicas`,
    };
  }
  if (cluster.replicas.length === 0) return;
  if (variables.log_bin !== 'ON') {
    const message = `the binary log is off, so reads stay on the primary for ${formatDuration(cluster.no_gtid_window)} after each write`;
    yield { severity: 'warning', check: 'gtid', server, message, cure: 'set log_bin in my.cnf and restart' };
  } else if (variables.gtid_mode !== undefined && variables.gtid_mode !== 'ON') {
    const message = `gtid_mode is ${variables.gtid_mode}, so a write does not tell which replicas have it, and more reads stay on the primary`;
    const cure = 'set gtid_mode = ON and enforce_gtid_consistency = ON in my.cnf on every server, and restart them';
    yield { severity: 'warning', check: 'gtid', server, message, cure };
  }
  const semisync =
    variables.rpl_semi_sync_source_enabled === undefined
      ? 'rpl_semi_sync_master_enabled'
      : 'rpl_semi_sync_source_enabled';
  if (settings.transactions.across_clusters === 'atomic' && variables[semisync] !== 'ON') {
    const message = 'replication is asynchronous, so a failover can lose this part of a commit across clusters';
    const cure = `SET GLOBAL ${semisync} = 1; and turn semi-synchronous replication on at the replicas`;
    yield { severity: 'note', check: 'replication', server, message, cure };
  }
}

export function* checkReplication(patient: Patient): Generator<Finding> {
  const seen = new Map<string, string>();
  for (const [server, monitor] of monitored(patient.servers)) {
    yield* (server === patient.primary ? checkPrimary : checkReplica)(server, monitor, patient);
    const id = monitor.variables.server_id ?? '';
    const twin = seen.get(id);
    seen.set(id, server.name);
    if (twin === undefined || server.settings.trust) continue;
    const message = `it has the same server_id (${id}) as ${twin}`;
    const cure = 'if both are one server, list it once; if not, give each its own server_id in my.cnf';
    yield { severity: 'error', check: 'replication', server: server.name, message, cure };
  }
}

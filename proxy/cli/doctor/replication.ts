/** Roles, replication and GTIDs. The verdicts are the running proxy's own; this adds the cures. */
import mysql from 'mysql2';
import { formatDuration } from '../../../config/units.js';
import { judge, type Verdict } from '../../cluster/fitness.js';
import { arePeers, membershipOf, wasWorking } from '../../cluster/groups.js';
import { channelsOf, isWritable, linkOf } from '../../cluster/topology.js';
import { type Examined, type Monitored, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';
import { GTID_CURE } from './waits.js';

function cureFor(
  { state }: Verdict,
  server: Examined,
  { replicaStatus, mariadb }: Monitored,
  { servers, primary }: Patient,
): string {
  const word = replicaStatus.some((row) => 'Replica_IO_Running' in row) ? 'REPLICA' : 'SLAVE';
  if (state === 'conflict') return 'SET GLOBAL read_only = 1; then make it a replica of the primary again';
  if (state === 'lagging') return `find what holds it back with SHOW ${word} STATUS, or raise max_lag`;
  const link = linkOf(server, servers);
  if (link) {
    const { channel, source } = link;
    if (source !== primary && source.known?.relays === false)
      return `set log_slave_updates in my.cnf on ${source.name}, restart it, and copy what is missing from there`;
    const skipping = primary?.known && channel.skips(primary.known);
    if (skipping) return `stop its replication, set ${skipping} = () for that source, and start it again`;
    const own = mariadb && channel.name ? `${word} ${mysql.escape(channel.name)}` : word;
    return channel.error === 0 ? `START ${own};` : `mend the error that SHOW ${own} STATUS gives, then: START ${own};`;
  }
  if (channelsOf(server).length > 0) return 'add its source to this cluster, or remove this server from it';
  return `make it a replica of the primary, or write { address: "${server.entry.name}", trust: true }`;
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
  } else if (writable && primary && !examined.settings.trust && !wasWorking(examined)) {
    const message = 'this replica is writable, so anything that bypasses the proxy can make it diverge';
    yield {
      severity: 'warning',
      check: 'roles',
      server,
      message,
      cure: 'SET GLOBAL read_only = 1; and read_only = 1 in my.cnf',
    };
  }
}

function* checkPrimary(
  { name: server, entry }: Examined,
  { variables }: Monitored,
  { settings, cluster, members }: Patient,
): Generator<Finding> {
  if (entry !== cluster.primary) {
    const message = `the file calls ${cluster.primary.name} the primary, but the writes go here`;
    yield {
      severity: 'warning',
      check: 'roles',
      server,
      message,
      cure: `write "primary: ${entry.name}", and list the other among the replicas`,
    };
  }
  if (members.length === 1) return;
  if (variables.log_bin !== 'ON') {
    const message = `the binary log is off, so reads stay on the primary for ${formatDuration(cluster.no_gtid_window)} after each write`;
    yield { severity: 'warning', check: 'gtid', server, message, cure: 'set log_bin in my.cnf and restart' };
  } else if (variables.gtid_mode !== undefined && variables.gtid_mode !== 'ON') {
    const message = `gtid_mode is ${variables.gtid_mode}, so a write does not tell which replicas have it, and more reads stay on the primary`;
    yield { severity: 'warning', check: 'gtid', server, message, cure: GTID_CURE };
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
  const { members, primary } = patient;
  for (const [server, monitor] of monitored(members)) {
    // A group chooses its own writer and keeps its members current. Only a member's link to another group is left.
    const grouped = membershipOf(server, members) !== undefined;
    if (!grouped) yield* (server === primary ? checkPrimary : checkReplica)(server, monitor, patient);
    else if (wasWorking(server) && !arePeers(server, primary, members) && linkOf(server, members))
      yield* checkReplica(server, monitor, patient);
  }
}

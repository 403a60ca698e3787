/** Runs every check on every cluster. */
import type { ClusterSettings, Settings } from '../../../config/settings.js';
import { isSameServer } from '../../backend/instance.js';
import { eachAtOnce } from '../at-once.js';
import { checkAccess, usersOf } from './access.js';
import { checkAccounts } from './accounts.js';
import { checkBinlog } from './binlog.js';
import { checkCapacity } from './capacity.js';
import { compareVariables } from './differences.js';
import { CLUSTERS_AT_ONCE, examineCluster, monitored, type Patient } from './examine.js';
import { checkListeners, checkServerTls } from './exposure.js';
import { checkFilters } from './filters.js';
import type { Finding } from './finding.js';
import { checkGalera } from './galera.js';
import { checkGroup } from './groups.js';
import { checkLeaderless } from './leaderless.js';
import { checkReplication } from './replication.js';
import { checkTracking } from './tracking.js';
import { checkTwins } from './twins.js';
import { checkWaits } from './waits.js';

export interface ServerSummary {
  readonly cluster: string;
  readonly server: string;
  /** `unknown` if the monitor could not look. */
  readonly role: 'primary' | 'replica' | 'unknown';
  readonly version?: string;
}

export interface Diagnosis {
  readonly servers: readonly ServerSummary[];
  readonly findings: readonly Finding[];
}

function* checkDifferences({ servers, primary }: Patient): Generator<Finding> {
  for (const [, reference] of monitored(primary ? [primary] : [])) {
    for (const [{ name }, { variables }] of monitored(servers))
      yield* compareVariables(name, variables, reference.variables);
  }
}

const CHECKS = [
  checkAccess,
  checkGroup,
  checkReplication,
  checkTwins,
  checkFilters,
  checkWaits,
  checkDifferences,
  checkCapacity,
  checkServerTls,
];

async function diagnoseCluster(cluster: ClusterSettings, settings: Settings): Promise<Diagnosis> {
  const { servers, members, proposal } = await examineCluster(cluster, usersOf(cluster, settings));
  const patient = { settings, cluster, servers, members, primary: proposal.winner };

  const findings = [
    ...(proposal.winner ? [] : checkLeaderless(patient, proposal.obstacle)),
    ...CHECKS.flatMap((check) => [...check(patient)]),
    ...(await checkAccounts(patient)),
    ...(await checkGalera(patient)),
    ...(await checkTracking(patient)),
    ...(await checkBinlog(patient)),
  ];
  return {
    servers: servers.map((server) => {
      const place = { cluster: cluster.name, server: server.name };
      if (server.monitor instanceof Error) return { ...place, role: 'unknown' };
      return {
        ...place,
        role: isSameServer(server, patient.primary) ? 'primary' : 'replica',
        version: server.monitor.variables.version,
      };
    }),
    findings: findings.map((finding) => ({ cluster: cluster.name, ...finding })),
  };
}

export async function diagnose(settings: Settings): Promise<Diagnosis> {
  const clusters = Object.values(settings.clusters);
  const parts = await eachAtOnce(clusters, CLUSTERS_AT_ONCE, (cluster) => diagnoseCluster(cluster, settings));
  return {
    servers: parts.flatMap((part) => part.servers),
    findings: [...parts.flatMap((part) => part.findings), ...checkListeners(settings)],
  };
}

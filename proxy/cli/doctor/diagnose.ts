/** Runs every check on every cluster. */
import type { ClusterSettings, Settings } from '../../../config/settings.js';
import { isSameServer } from '../../backend/instance.js';
import { Roles } from '../../cluster/roles.js';
import { distinct } from '../../cluster/topology.js';
import { checkAccess, usersOf } from './access.js';
import { checkAccounts } from './accounts.js';
import { checkBinlog } from './binlog.js';
import { checkCapacity } from './capacity.js';
import { compareVariables } from './differences.js';
import { examine, type Examined, monitored, type Patient } from './examine.js';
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

const CLUSTERS_AT_ONCE = 16;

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
  const users = usersOf(cluster, settings);
  const [named, ...others] = await Promise.all(
    [cluster.primary, ...cluster.replicas].map((entry) => examine(entry, cluster, users)),
  );
  const servers = [named, ...others].flat();
  const members = distinct(servers, undefined);
  const roles = new Roles<Examined>();
  roles.setMembers(members, named.length === 1 ? named[0] : undefined, 0);
  roles.observe(0);
  const proposal = roles.propose(0);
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
  const parts: Diagnosis[] = [];
  const queue = Object.values(settings.clusters).entries();
  const work = async (): Promise<void> => {
    for (const [index, cluster] of queue) parts[index] = await diagnoseCluster(cluster, settings);
  };
  await Promise.all(Array.from({ length: CLUSTERS_AT_ONCE }, work));
  return {
    servers: parts.flatMap((part) => part.servers),
    findings: [...parts.flatMap((part) => part.findings), ...checkListeners(settings)],
  };
}

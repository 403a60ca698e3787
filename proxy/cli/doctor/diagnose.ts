/** Runs every check on every cluster. */
import type { ClusterSettings, Settings } from '../../../config/settings.js';
import { Roles } from '../../cluster/roles.js';
import { checkAccess, usersOf } from './access.js';
import { checkBinlog } from './binlog.js';
import { checkCapacity } from './capacity.js';
import { compareVariables } from './differences.js';
import { examine, type Examined, monitored, type Patient } from './examine.js';
import { checkListeners, checkServerTls } from './exposure.js';
import type { Finding } from './finding.js';
import { checkReplication } from './replication.js';
import { checkTracking } from './tracking.js';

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

async function diagnoseCluster(cluster: ClusterSettings, settings: Settings): Promise<Diagnosis> {
  const users = usersOf(cluster, settings);
  const servers = await Promise.all(
    [cluster.primary, ...cluster.replicas].map((server) => examine(server, cluster, users)),
  );
  const roles = new Roles<Examined>();
  roles.setMembers(servers, servers[0], 0);
  roles.observe(0);
  const proposal = roles.propose(0);
  const patient = { settings, cluster, servers, primary: proposal.winner };

  const checks = [checkAccess, checkReplication, checkDifferences, checkCapacity, checkServerTls];
  const findings = [
    ...checks.flatMap((check) => [...check(patient)]),
    ...(await checkTracking(patient)),
    ...(await checkBinlog(patient)),
  ];
  if (!proposal.winner && monitored(servers).length > 0) {
    const cure = 'leave exactly one server writable: SET GLOBAL read_only = 0 on it, and = 1 on the others';
    findings.unshift({ severity: 'error', check: 'roles', message: `there is no primary: ${proposal.obstacle}`, cure });
  }
  return {
    servers: servers.map((server) => {
      const place = { cluster: cluster.name, server: server.name };
      if (server.monitor instanceof Error) return { ...place, role: 'unknown' };
      return {
        ...place,
        role: server === patient.primary ? 'primary' : 'replica',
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

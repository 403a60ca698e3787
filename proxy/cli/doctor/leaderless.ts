/** Why a cluster has no primary, and the cure for its kind of replication. */
import { GALERA } from '../../backend/galera.js';
import { arePeers, membershipOf, wasWorking } from '../../cluster/groups.js';
import { channelsOf, isWritable } from '../../cluster/topology.js';
import { type Examined, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

const BOOTSTRAP = {
  Galera:
    'restore the links between the nodes; only if most are lost for good, on the node with the highest ' +
    "wsrep_last_committed: SET GLOBAL wsrep_provider_options = 'pc.bootstrap=YES';",
  'Group Replication':
    'bring a majority of the members back; only if the group runs nowhere, start it with ' +
    'group_replication_bootstrap_group on the member that has the most in gtid_executed',
};

/** Absent for ordinary replication, where a group's name may be a setting left over. */
function groupCure(members: readonly Examined[]): string | undefined {
  const replicates = members.some((member) => channelsOf(member).length > 0);
  const [group] = members.flatMap(
    (member) => (replicates ? membershipOf(member, members) : member.known?.membership) ?? [],
  );
  if (!group) return undefined;
  if (!members.some(wasWorking)) return BOOTSTRAP[group.product.name];
  return group.product === GALERA
    ? 'SET GLOBAL read_only = 0; on the nodes that may take writes'
    : "list the group's primary in the file, and see that it is up; a new one is read-only until it has caught up";
}

export function* checkLeaderless({ members }: Patient, obstacle: string): Generator<Finding> {
  const seen = monitored(members);
  if (seen.length === 0) return;
  const error = { severity: 'error', check: 'roles' } as const;
  const [writer, ...others] = members.filter((member) => wasWorking(member) && isWritable(member));
  const stranger = others.find((other) => !arePeers(other, writer, members));
  if (stranger) {
    const message = `there is no primary: ${writer.name} and ${stranger.name} take writes in separate groups`;
    const cure = 'list the members of one group only; if one was bootstrapped by mistake, make it join the other';
    yield { ...error, message, cure };
    return;
  }
  const cure =
    groupCure(members) ?? 'leave exactly one server writable: SET GLOBAL read_only = 0 on it, and = 1 on the others';
  const frozen = seen.filter(([, { variables }]) => variables.innodb_read_only === 'ON').map(([{ name }]) => name);
  const restart =
    frozen.length > 0 ? ` (innodb_read_only is on at ${frozen.join(', ')}, until a restart without it)` : '';
  yield { ...error, message: `there is no primary: ${obstacle}`, cure: cure + restart };
}

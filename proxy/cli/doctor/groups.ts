/** The members of a Galera cluster or a replication group: which are out of service, and which the file lacks. */
import { formatAddress } from '../../../config/address.js';
import { quoteAccount } from '../../backend/grants.js';
import { GROUP_REPLICATION, MEMBERS_TABLE } from '../../backend/group-replication.js';
import { JOINING, type Trouble } from '../../backend/membership.js';
import { arePeers, membershipOf, wasWorking } from '../../cluster/groups.js';
import { linkOf } from '../../cluster/topology.js';
import { type Examined, type Monitored, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

function troubleFinding(server: string, trouble: Trouble): Finding {
  const severity = trouble === JOINING ? 'warning' : 'error';
  return {
    severity,
    check: 'replication',
    server,
    message: `it gets no traffic: ${trouble.cause}`,
    cure: trouble.cure,
  };
}

export const membersGrant = (account: string): string =>
  `GRANT SELECT ON ${MEMBERS_TABLE} TO ${quoteAccount(account)};`;

function* checkMember(examined: Examined, monitor: Monitored, { members, primary }: Patient): Generator<Finding> {
  const { name: server, settings } = examined;
  const membership = membershipOf(examined, members);
  if (!membership) return;
  if (membership.product === GROUP_REPLICATION && !monitor.groupMembers) {
    const message = "the monitor may not list the group's members, so the proxy cannot say why one is out";
    const cure = `on the primary: ${membersGrant(monitor.visit.account)}`;
    yield { severity: 'warning', check: 'grants', server, message, cure };
  }
  if (settings.drain) return;
  if (membership.trouble !== undefined) yield troubleFinding(server, membership.trouble);
  else if (primary && !arePeers(examined, primary, members) && !linkOf(examined, members)) {
    const message = `it gets no traffic: it is in another group than the primary, ${primary.name}`;
    const cure = "remove it from this cluster in the file, or make it join the primary's group";
    yield { severity: 'error', check: 'replication', server, message, cure };
  }
}

/** An entry that did not answer may be any member, so only those beyond such entries are certain to be missing. */
function* checkMissing({ members, primary }: Patient): Generator<Finding> {
  const [found] = monitored((primary ? [primary] : members).filter(wasWorking));
  if (!found) return;
  const [{ known }, { groupMembers }] = found;
  const size = groupMembers?.length ?? known?.membership?.part?.size ?? 0;
  const rows = groupMembers?.map((row) => ({
    id: row.MEMBER_ID,
    name: formatAddress({ host: row.MEMBER_HOST ?? '', port: Number(row.MEMBER_PORT) }),
  }));
  const absent = rows?.filter(({ id, name }) => !members.some((it) => it.known?.serverId === id || it.name === name));
  const mayBeMember = (member: Examined): boolean => {
    if (!member.known) return true;
    if (rows) return rows.some(({ id }) => id === member.known?.serverId);
    return member.known.membership?.group === known?.membership?.group;
  };
  const count = size - members.filter(mayBeMember).length;
  if (count <= 0) return;
  const which = absent?.length === count ? absent.map(({ name }) => name).join(', ') : 'each';
  yield {
    severity: 'warning',
    check: 'replication',
    message: `the file lacks ${count} of the group's ${size} members, and the proxy sends neither reads nor, after a failover, writes to a member that it does not know`,
    cure: `add ${which} to the cluster's replicas`,
  };
}

export function* checkGroup(patient: Patient): Generator<Finding> {
  for (const [server, monitor] of monitored(patient.members)) yield* checkMember(server, monitor, patient);
  yield* checkMissing(patient);
}

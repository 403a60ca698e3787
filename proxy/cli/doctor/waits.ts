/** What keeps the proxy from learning quickly, by GTID, that a replica has a write. */
import { formatAddress } from '../../../config/address.js';
import { formatDuration } from '../../../config/units.js';
import { confusesGtids, isGalera, pathTo } from '../../cluster/paths.js';
import { channelsOf, linkOf } from '../../cluster/topology.js';
import { type Examined, type Monitored, monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

export const GTID_CURE =
  'set gtid_mode = ON and enforce_gtid_consistency = ON in my.cnf on every server, and restart them';

/** A wait for coordinates takes a whole period, even with one worker. At this one an idle replica uses 2% of a core. */
const SHORT_PERIOD = 10;

/** The replicas that are waited for by the coordinates of this server's binary log. */
export function waitingByLogOf(source: Examined, { members, primary }: Patient): Examined[] {
  return members.filter((member) => {
    const path = pathTo(member, primary, members) ?? [];
    return confusesGtids(member, path) && path.some(({ from, channel }) => channel && from === source);
  });
}

function* checkSources(replica: Examined, { variables }: Monitored, { members, primary }: Patient): Generator<Finding> {
  const link = linkOf(replica, members);
  const domain = primary?.known?.domain;
  if (!link || domain === undefined || isGalera(replica) || !confusesGtids(replica)) return;
  const gtids = [variables.gtid_binlog_state, variables.gtid_slave_pos].join().split(',');
  for (const channel of channelsOf(replica).filter((each) => each !== link.channel)) {
    const clashes = gtids.some((gtid) => gtid.startsWith(`${domain}-${channel.sourceId}-`));
    const source = `it has a second source, ${formatAddress(channel)}`;
    const wait = 'the proxy waits for it by log coordinates, for which the monitor needs BINLOG MONITOR';
    yield {
      severity: clashes ? 'warning' : 'note',
      check: 'gtid',
      server: replica.name,
      message: clashes
        ? `${source}, which writes in the primary's GTID domain (${domain}): its position mixes the two, so it can skip or repeat writes when it reconnects; ${wait}`
        : `${source}, so ${wait}`,
      cure: `${clashes ? 'give each source' : 'see that each source has'} its own gtid_domain_id in my.cnf`,
    };
  }
}

function* checkCheckpoints(replica: Examined, { variables }: Monitored, patient: Patient): Generator<Finding> {
  const word = variables.replica_checkpoint_period === undefined ? 'slave' : 'replica';
  const name = `${word}_checkpoint_period`;
  const period = Number(variables[name] ?? 0);
  const parallel = Number(variables[`${word}_parallel_workers`] ?? 0) > 0;
  if (!parallel || period <= SHORT_PERIOD || !linkOf(replica, patient.members)) return;
  yield {
    severity: 'warning',
    check: 'gtid',
    server: replica.name,
    message: `without GTIDs and with parallel appliers, its position moves only every ${formatDuration(period)} (${name}), so reads just after a write wait or stay on the primary`,
    cure: `${GTID_CURE}; or here: SET GLOBAL ${name} = ${SHORT_PERIOD}; and the same in my.cnf`,
  };
}

export function* checkWaits(patient: Patient): Generator<Finding> {
  const { members, primary } = patient;
  if (!primary || primary.monitor instanceof Error) return;
  const { gtid_mode = 'ON' } = primary.monitor.variables;
  for (const [replica, monitor] of monitored(members.filter((member) => member !== primary))) {
    yield* checkSources(replica, monitor, patient);
    if (gtid_mode !== 'ON') yield* checkCheckpoints(replica, monitor, patient);
  }
}

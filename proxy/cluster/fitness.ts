/** Judges whether a member's data is good enough to read from, and if not, why. */
import type { ClusterSettings } from '../../config/settings.js';
import { isSameServer } from '../backend/instance.js';
import { spellTrouble } from '../backend/membership.js';
import { replicationOf } from '../backend/replication.js';
import type { ServerState } from '../telemetry/snapshot.js';
import { arePeers, membershipOf } from './groups.js';
import { channelsOf, linkOf, type Member } from './topology.js';
import type { Trail } from './trail.js';

export interface Verdict {
  readonly state: ServerState;
  /** The cause and its cure; empty for `up`. */
  readonly detail: string;
  readonly lag?: number;
}

export interface Situation {
  readonly settings: ClusterSettings;
  readonly members: readonly Member[];
  readonly primary: Member | undefined;
  /** The primary, or the last that there was. */
  readonly appointed: Member | undefined;
  /** The member is writable, and not in the way of a replica. */
  readonly rival: boolean;
  /** The member was fit while the primary was last well, or there has never been one. */
  readonly keptUp: boolean;
}

const FIT: Verdict = { state: 'up', detail: '' };

const broken = (detail: string): Verdict => ({ state: 'not_replicating', detail });

export function judge(member: Member, situation: Situation): Verdict {
  const { view, settings } = member;
  const refusing = (cause: string): Verdict => ({
    state: member === situation.primary ? 'up' : 'down',
    detail: `it refuses the monitor's account: ${cause}`,
  });
  switch (view.type) {
    case 'unchecked':
      return { state: 'starting', detail: '' };
    case 'frozen':
      return { state: 'frozen', detail: view.cause };
    case 'gone':
    case 'unreachable':
      return { state: 'down', detail: view.cause };
    case 'refused':
      return refusing(view.cause);
  }
  if (view.refusal !== undefined) return refusing(view.refusal);
  if (settings.drain) return { state: 'draining', detail: 'it is marked drain: true' };
  const membership = membershipOf(member, situation.members);
  if (membership?.trouble !== undefined) return broken(spellTrouble(membership.trouble));
  if (view.probe.channels === 'denied' && !settings.trust && !membership) {
    const grant = `GRANT ${replicationOf(view.identity).privileges} ON *.* TO '${situation.settings.monitor.user}'`;
    return {
      state: member === situation.primary ? 'up' : 'lag_unknown',
      detail: `the monitor may not see its replication status: run ${grant}`,
    };
  }
  if (member === situation.primary) return FIT;
  if (situation.primary && isSameServer(member, situation.primary))
    return { state: 'not_replicating', detail: `it leads to the primary, ${situation.primary.name}` };
  if (settings.trust && !membership && !linkOf(member, situation.members)) return FIT;

  const verdict = trace(member, situation, new Set());
  if (verdict.state !== 'up') {
    if (!situation.rival) return verdict;
    return { state: 'conflict', detail: 'it is writable but not the primary, and gets no traffic: set its read_only' };
  }
  const { lag = 0 } = verdict;
  const limit = situation.settings.max_lag;
  return lag <= limit ? verdict : { state: 'lagging', detail: `it is ${lag} ms behind; max_lag is ${limit} ms`, lag };
}

const lagBehind = (trail: Trail | undefined, position: bigint | undefined, { view }: Member): number =>
  trail && position !== undefined && view.type === 'up' ? trail.timePast(position, view.at) : 0;

/** Follows the chain of sources up to the primary, adding up the lag. */
function trace(member: Member, situation: Situation, visited: Set<Member>): Verdict {
  const { members, appointed } = situation;
  const membership = membershipOf(member, members);
  if (membership?.trouble !== undefined) return broken(spellTrouble(membership.trouble));
  if (membership && (!appointed || arePeers(member, appointed, members))) {
    // A node that comes back may have been bootstrapped, which takes some checks to show.
    const unseen =
      situation.primary && !situation.keptUp && membership.part?.id !== appointed?.known?.membership?.part?.id;
    if (unseen) return broken('the primary does not count it as a member yet');
    return { ...FIT, lag: lagBehind(appointed?.groupHistory?.trail, membership.applied, member) };
  }
  const link = linkOf(member, members);
  if (!link) {
    if (membership) return broken(`it is in another ${membership.product.name} cluster than the primary`);
    const [foreign] = channelsOf(member);
    if (foreign) return broken(`it replicates from ${foreign.host}:${foreign.port}, which is not in this cluster`);
    return broken('it shows no replication; if it is kept current in another way, set trust: true');
  }
  const { channel, source } = link;
  const error = channel.error === 0 ? '' : ` (error ${channel.error})`;
  if (!channel.applying || channel.receiving === 'no') return broken(`its replication is stopped${error}`);
  if (channel.receiving === 'connecting') {
    // With the primary down nothing is being written, so a replica that had kept up is as good as it was.
    const orphaned = !situation.primary && source.view.type !== 'up' && situation.keptUp;
    return orphaned ? FIT : broken(`it cannot connect to ${source.name}${error}`);
  }
  if (channel.lag === undefined) return { state: 'lag_unknown', detail: 'it does not report its lag' };
  const skipping = appointed?.known && channel.skips(appointed.known);
  if (skipping) return broken(`it skips the primary's writes: clear ${skipping} in its replication settings`);
  // On a link that has gone silent, a replica reports no lag until `replica_net_timeout`.
  const lag = Math.max(channel.lag, lagBehind(source.log?.trail, channel.received, member));
  if (!situation.primary || isSameServer(source, situation.primary)) return { ...FIT, lag };

  if (source.known?.relays === false)
    return broken(
      `it replicates from ${source.name}, which does not log what it replicates: set log_slave_updates there`,
    );
  visited.add(member);
  const upstream = source.view.type === 'up' && !visited.has(source) ? trace(source, situation, visited) : undefined;
  if (upstream?.state === 'up') return { ...FIT, lag: lag + (upstream.lag ?? 0) };
  return broken(`it replicates from ${source.name}, which does not follow the primary`);
}

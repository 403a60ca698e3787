/** Judges whether a member's data is good enough to read from, and if not, why. */
import type { ClusterSettings } from '../../config/settings.js';
import { replicationOf } from '../backend/replication.js';
import type { ServerState } from '../telemetry/snapshot.js';
import { channelsOf, linkOf, type Member } from './topology.js';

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
  /** The member is writable, and not in the way of a replica. */
  readonly rival: boolean;
  /** The member was fit while the primary was last well, or there has never been one. */
  readonly keptUp: boolean;
}

const FIT: Verdict = { state: 'up', detail: '' };

export function judge(member: Member, situation: Situation): Verdict {
  const { view, settings } = member;
  switch (view.type) {
    case 'unchecked':
      return { state: 'starting', detail: '' };
    case 'frozen':
      return { state: 'frozen', detail: view.cause };
    case 'gone':
    case 'unreachable':
      return { state: 'down', detail: view.cause };
    case 'refused':
      return {
        state: member === situation.primary ? 'up' : 'down',
        detail: `it refuses the monitor's account: ${view.cause}`,
      };
  }
  if (settings.drain) return { state: 'draining', detail: 'it is marked drain: true' };
  if (view.probe.channels === 'denied' && !settings.trust) {
    const grant = `GRANT ${replicationOf(view.identity).privileges} ON *.* TO '${situation.settings.monitor.user}'`;
    return {
      state: member === situation.primary ? 'up' : 'lag_unknown',
      detail: `the monitor may not see its replication status: run ${grant}`,
    };
  }
  if (member === situation.primary) return FIT;
  if (settings.trust && !linkOf(member, situation.members)) return FIT;

  const verdict = trace(member, situation, new Set());
  if (verdict.state !== 'up') {
    if (!situation.rival) return verdict;
    return { state: 'conflict', detail: 'it is writable but not the primary, and gets no traffic: set its read_only' };
  }
  const { lag = 0 } = verdict;
  const limit = situation.settings.max_lag;
  return lag <= limit ? verdict : { state: 'lagging', detail: `it is ${lag} ms behind; max_lag is ${limit} ms`, lag };
}

/** Follows the chain of sources up to the primary, adding up the lag. */
function trace(member: Member, situation: Situation, visited: Set<Member>): Verdict {
  const broken = (detail: string): Verdict => ({ state: 'not_replicating', detail });
  const link = linkOf(member, situation.members);
  if (!link) {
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
  if (!situation.primary || source === situation.primary) return { ...FIT, lag: channel.lag };

  visited.add(member);
  const upstream = source.view.type === 'up' && !visited.has(source) ? trace(source, situation, visited) : undefined;
  if (upstream?.state === 'up') return { ...FIT, lag: channel.lag + (upstream.lag ?? 0) };
  return broken(`it replicates from ${source.name}, which does not follow the primary`);
}

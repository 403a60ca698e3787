/** What the servers themselves show of which one is the primary, for when the proxy did not see it happen. */
import type { History } from '../backend/positions.js';
import { channelsOf, follows, type Member } from './topology.js';

function historyOf({ view }: Member): History {
  return (view.type === 'up' ? view.history : undefined) ?? new Map();
}

export function hasAllOf(member: Member, other: Member): boolean {
  const own = historyOf(member);
  return [...historyOf(other)].every(([origin, count]) => (own.get(origin) ?? 0n) >= count);
}

function hasWritesBy(member: Member, origin: Member): boolean {
  return historyOf(member).has(origin.known?.serverId ?? '');
}

/** It once replicated from `other`, and never the other way round. */
function succeeded(member: Member, other: Member): boolean {
  return hasWritesBy(member, other) && !hasWritesBy(other, member);
}

export function isFollowed(member: Member, members: readonly Member[]): boolean {
  return members.some((other) => other.view.type === 'up' && follows(other, member, members));
}

/** The one among several writable servers that the others' replicas and histories all point to, if there is one. */
export function rightfulOf<M extends Member>(claimants: readonly M[], members: readonly M[]): M | undefined {
  const followed = claimants.filter((claimant) => isFollowed(claimant, members));
  const beats = (member: M, rival: M): boolean => {
    // Replicas that were never re-pointed go back to a former primary, so being followed is not enough.
    if (followed.length > 0) {
      return (
        followed.includes(member) && !followed.includes(rival) && (hasAllOf(member, rival) || succeeded(member, rival))
      );
    }
    return succeeded(member, rival) && hasAllOf(member, rival) && !hasAllOf(rival, member);
  };
  return claimants.find((member) => claimants.every((rival) => rival === member || beats(member, rival)));
}

/** A replica that has writes from a source of which `member` has none at all: a later primary, now out of sight. */
export function witnessAgainst<M extends Member>(member: M, members: readonly M[]): M | undefined {
  if (isFollowed(member, members)) return undefined;
  const own = historyOf(member);
  const unknown = (origin: string): boolean => origin !== member.known?.serverId && !own.has(origin);
  return members.find(
    (other) =>
      other !== member && channelsOf(other).some(({ sourceId }) => historyOf(other).has(sourceId) && unknown(sourceId)),
  );
}

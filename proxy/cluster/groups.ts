/** Which members form a Galera cluster or a replication group. */
import type { Membership } from '../backend/membership.js';
import type { Member } from './topology.js';

/** All nodes of one Galera cluster learn of a change of members within this time. */
const AGREEMENT_TIME = 500;

/** From its last answer. A server whose group has never been seen to run is an ordinary one with a setting left over. */
export function membershipOf({ known }: Member, members: readonly Member[]): Membership | undefined {
  const own = known?.membership;
  if (!own?.stopped) return own;
  const runs = (other: Membership | undefined): boolean => other?.group === own.group && !other.stopped;
  return members.some((each) => each.groupHistory?.ranIn === own.group || runs(each.known?.membership))
    ? own
    : undefined;
}

/** Whether it was a working part of a group when it last answered. */
export const wasWorking = ({ known }: Member): boolean =>
  known?.membership !== undefined && known.membership.trouble === undefined;

/** Whether more nodes work than any of them counts: someone has bootstrapped a second cluster from one of them. */
function isSplit(group: string, members: readonly Member[]): boolean {
  const working = members.filter(
    (member) => member.view.type === 'up' && wasWorking(member) && member.known?.membership?.group === group,
  );
  const count = new Set(working.map((member) => member.instance ?? member)).size;
  return count > 0 && working.every(({ known }) => (known?.membership?.part?.size ?? Infinity) < count);
}

/** The same, where some nodes are out of sight: two have worked at the same time while counting different members. */
function haveDisagreed(pair: readonly Member[]): boolean {
  const since = Math.max(...pair.map(({ groupHistory }) => groupHistory?.inPartSince ?? Infinity));
  // A node that is locked for a backup hears of no change until that ends.
  const isCurrent = (each: Member): boolean => wasWorking(each) && !each.known?.membership?.desynced;
  return pair.every((each) => each.view.type === 'up' && isCurrent(each) && each.view.at - since > AGREEMENT_TIME);
}

/** Whether each gets all that is written to the other, when it is well. */
export function arePeers(one: Member, other: Member | undefined, members: readonly Member[]): boolean {
  const [own, its] = [one, other].map((member) => member && membershipOf(member, members));
  if (!own || !other || own.group !== its?.group) return false;
  return own.part?.id === its.part?.id || !(isSplit(own.group, members) || haveDisagreed([one, other]));
}

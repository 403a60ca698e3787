/** Who replicates from whom, as far as the last checks tell. */
import type { ServerSettings } from '../../config/settings.js';
import { type Identified, isSameServer } from '../backend/instance.js';
import type { Channel, Probe } from '../backend/replication-status.js';
import type { GroupHistory } from './group-history.js';
import type { View } from './monitor.js';
import type { Trail } from './trail.js';

export interface Member extends Identified {
  readonly name: string;
  readonly settings: ServerSettings;
  readonly view: View;
  /** From the last check that it answered, however long ago. */
  readonly known: Probe | undefined;
  /** Where its binary log has ended, and what it has said of its group. */
  readonly log?: { readonly trail: Trail };
  readonly groupHistory?: GroupHistory;
}

/** A channel whose source is another member. */
export interface Link<M extends Member = Member> {
  readonly channel: Channel;
  readonly source: M;
  readonly active: boolean;
}

export function isWritable({ view }: Member): boolean {
  return view.type === 'up' && view.probe.writable;
}

/** As opposed to writable, or not answering. */
export function isReadOnly({ view }: Member): boolean {
  return view.type === 'up' && !view.probe.writable;
}

/** At least one of its threads runs. */
export function isActive({ applying, receiving }: Channel): boolean {
  return applying || receiving !== 'no';
}

export function channelsOf({ known }: Member): readonly Channel[] {
  return known === undefined || known.channels === 'denied' ? [] : known.channels;
}

/**
 * Servers often know each other by other addresses than the proxy does, so the id decides. But it is that of the
 * source last reached, and stale after CHANGE MASTER: until the channel is connected, an address that is spelt as in the
 * file comes first. A connected one stays with its source when the name moves.
 */
function sourceOf<M extends Member>(
  { host, port, sourceId, receiving }: Channel,
  members: readonly M[],
): M | undefined {
  const hasId = ({ known }: M): boolean => known?.serverId === sourceId;
  const spelt = members.filter(
    ({ settings: { address } }) => 'host' in address && address.host === host && address.port === port,
  );
  return spelt.find(hasId) ?? spelt.find(({ known }) => receiving !== 'yes' || !known) ?? members.find(hasId);
}

/** One of those that are the same server under several names: `preferred`, or else the first. */
export function distinct<M extends Member>(members: readonly M[], preferred: M | undefined): M[] {
  const ranked = preferred && members.includes(preferred) ? [preferred, ...members] : members;
  return members.filter((member) => ranked.find((other) => isSameServer(other, member)) === member);
}

export function linkOf<M extends Member>(member: M, members: readonly M[]): Link<M> | undefined {
  const others = members.filter((other) => !isSameServer(other, member));
  const links = channelsOf(member).flatMap((channel) => {
    const source = sourceOf(channel, others);
    return source ? [{ channel, source, active: isActive(channel) }] : [];
  });
  return links.find((link) => link.active) ?? links[0];
}

export function follows(member: Member, source: Member, members: readonly Member[]): boolean {
  const link = linkOf(member, members);
  return link?.source === source && link.active;
}

/** The link that makes a member a replica. Two servers that replicate from each other have none. */
export function oneWayLink<M extends Member>(member: M, members: readonly M[]): Link<M> | undefined {
  const link = linkOf(member, members);
  return link && !follows(link.source, member, members) ? link : undefined;
}

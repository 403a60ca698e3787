/** The way by which the primary's writes reach a member, and what is lost on it. */
import { GALERA } from '../backend/galera.js';
import { isSameServer } from '../backend/instance.js';
import type { Filter } from '../backend/replication-filters.js';
import type { Channel } from '../backend/replication-status.js';
import { arePeers } from './groups.js';
import { channelsOf, linkOf, type Member } from './topology.js';

export interface Hop<M extends Member = Member> {
  readonly from: M;
  readonly to: M;
  /** Absent between two members of a group. */
  readonly channel: Channel | undefined;
}

/** From the primary down. Absent if no way leads from there. */
export function pathTo<M extends Member>(
  member: M,
  primary: M | undefined,
  members: readonly M[],
): Hop<M>[] | undefined {
  const hops: Hop<M>[] = [];
  let to = member;
  while (primary && hops.length <= members.length) {
    if (isSameServer(to, primary)) return hops;
    const link = arePeers(to, primary, members) ? { source: primary, channel: undefined } : linkOf(to, members);
    if (!link) break;
    hops.unshift({ from: link.source, to, channel: link.channel });
    to = link.source;
  }
  return undefined;
}

export const isGalera = ({ known }: Member): boolean => known?.membership?.product === GALERA;

/** As in `Membership`. */
export const assignsIds = ({ known }: Member): boolean => known?.membership?.assignsIds === true;

/**
 * Whether a wait for the primary's GTIDs would prove nothing at the end of this path. MariaDB compares only a domain's
 * highest number, which a second source in that domain raises too. So does a write on a server in between, and what that
 * one filters never arrives, not even as a number.
 */
export const confusesGtids = (member: Member, path: readonly Hop[] = []): boolean =>
  [member, ...path.map(({ to }) => to)].some(isGalera) ||
  (member.known?.domain !== undefined && (channelsOf(member).length > 1 || path.length > 1));

/** Whether places in the servers' logs mean the same on both. */
export const isSamePath = (a: readonly Hop[] | undefined, b: readonly Hop[] | undefined): boolean =>
  a?.length === b?.length &&
  (a ?? []).every(({ from, channel }, i) => from === b?.[i].from && channel?.name === b[i].channel?.name);

/** A filter, and the server on which it is set. */
export interface Loss {
  readonly server: string;
  readonly filter: Filter;
}

/** All that drop writes on the way. A Galera node passes on only what it would log. */
export const lossesOn = (path: readonly Hop[]): Loss[] =>
  path.flatMap(({ from, to, channel }) => [
    ...(from.known?.logFilters ?? []).map((filter) => ({ server: from.name, filter })),
    ...(channel?.filters ?? []).map((filter) => ({ server: to.name, filter })),
  ]);

/** What a replica lacks although its position is the primary's. */
export interface Gaps {
  readonly losses: readonly Loss[];
  /** Galera replicates only InnoDB's tables. */
  readonly onlyTransactional: boolean;
}

export function gapsOn(path: readonly Hop[]): Gaps | undefined {
  const losses = lossesOn(path);
  const onlyTransactional = path.some(({ to, channel }) => !channel && isGalera(to));
  return losses.length > 0 || onlyTransactional ? { losses, onlyTransactional } : undefined;
}

/** All that is known of a trusted endpoint whose source is not a member: the filters that it has itself. */
export function ownGaps(member: Member): Gaps | undefined {
  const losses = channelsOf(member).flatMap(({ filters }) =>
    filters.map((filter) => ({ server: member.name, filter })),
  );
  return losses.length > 0 ? { losses, onlyTransactional: false } : undefined;
}

export const lacksTable = (gaps: Gaps | undefined, { schema, name }: { schema: string; name: string }): boolean =>
  gaps?.losses.some(({ filter }) => filter.drops(schema, name)) ?? false;

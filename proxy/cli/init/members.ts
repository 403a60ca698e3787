/** From one member of a Galera cluster or a replication group to the others. Each is verified by a login. */
import { JOINING } from '../../backend/membership.js';
import type { Discovery } from './discover.js';
import type { Tls } from './draft.js';

export interface Found {
  readonly name: string;
  readonly tls: Tls;
  readonly discovery: Discovery;
}

export interface Roster {
  /** The first is the one that was given. */
  readonly members: readonly Found[];
  /** The addresses that could not be verified, each with the cause. Empty once all members are found. */
  readonly unverified: ReadonlyMap<string, string>;
}

/** With `given` addresses, no others are tried. `look` gives the cause if it cannot log in. */
export async function findMembers(
  first: Found,
  given: readonly string[],
  look: (name: string) => Promise<Found | string>,
): Promise<Roster> {
  const { membership, hints } = first.discovery;
  const members = [first];
  const unverified = new Map<string, string>();
  const tried = new Set([first.name]);
  const untried = (names: readonly string[]): string[] => [...new Set(names)].filter((name) => !tried.has(name));
  const complete = (): boolean => countActive(members) >= (hints?.size ?? Infinity);

  // A node that began the cluster may name no other, and seeds need not be all, so each member is asked in turn.
  const next = (): string[] => {
    if (given.length > 0) return untried(given);
    const all = members.flatMap(({ discovery }) => discovery.hints ?? []);
    const listed = untried(all.flatMap((each) => each.listed));
    return listed.length > 0 ? listed : untried(all.flatMap((each) => each.guessed));
  };

  for (let names = next(); names.length > 0 && (given.length > 0 || !complete()); names = next()) {
    for (const name of names) tried.add(name);
    for (const [index, found] of (await Promise.all(names.map(look))).entries()) {
      if (typeof found === 'string') unverified.set(names[index], found);
      else if (found.discovery.membership?.group !== membership?.group) continue;
      else if (!members.some(({ discovery }) => discovery.instance === found.discovery.instance)) members.push(found);
    }
  }
  return { members, unverified: complete() ? new Map() : unverified };
}

/** One that has left the group belongs in the file, but the group's size does not count it. */
export const countActive = (members: readonly Found[]): number =>
  members.filter(({ discovery: { membership } }) => (membership?.trouble ?? JOINING) === JOINING).length;

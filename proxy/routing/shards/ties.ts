/** Which sources of one query have the same key in each of its rows, so that one shard has all that makes a row. */
import type { Key, Source, Tie } from './scope.js';

/** Two keys that a condition needs to be equal, and not NULL. */
export type Link = readonly [Key, Key];

/** The tie of a source that has the key of the row for which its query is evaluated. */
const OUTER: Tie = Symbol('outer');

export const newTie = (): Tie => Symbol('key');

/** The ties of the sources that take their rows from any shard. */
export function freeTies(sources: readonly Source[]): Set<Tie> {
  return new Set(sources.flatMap(({ tie }) => (tie === undefined || tie === OUTER ? [] : tie)));
}

export const isFree = ({ source }: Key): boolean => freeTies([source]).size > 0;

/**
 * Ties the `filtered` sources, whose rows must meet the links, to each other and to the rest of `all`. The rest keep their
 * ties: an outer join keeps their rows whatever the links say. Returns whether each filtered source has then found one of
 * those, or an outer query.
 */
export function tie(links: readonly Link[], filtered: readonly Source[], all: readonly Source[]): boolean {
  const fixed = freeTies(all.filter((source) => !filtered.includes(source))).add(OUTER);
  const tieOf = ({ source }: Key): Tie | undefined => source.tie && (all.includes(source) ? source.tie : OUTER);
  for (const link of links) {
    const [a, b] = link.map(tieOf);
    if (a === undefined || b === undefined || (fixed.has(a) && fixed.has(b))) continue;
    const [from, to] = fixed.has(a) ? [b, a] : [a, b];
    for (const source of filtered) if (source.tie === from) source.tie = to;
  }
  return [...freeTies(filtered)].every((free) => fixed.has(free));
}

/** Proves that every row of a sharded table that matters has a key given in the statement. */
import type { Key } from './scope.js';

/** Of the values in a slot, those at `place` in each run of `width`: folding makes one slot of `((1, 2), (3, 4))`. */
export interface KeySlot {
  readonly slot: number;
  readonly width: number;
  readonly place: number;
  /** The comparison is `<=>`, a list, or `=`. */
  readonly by: 'null_safe' | 'list' | 'equal';
}

/** `strict` leaves the value in the slot out. */
export interface Bound {
  readonly slot: number;
  readonly strict: boolean;
}

export interface KeyRange {
  readonly by: 'range';
  readonly low: Bound | undefined;
  readonly high: Bound | undefined;
}

/** A key is among any of these. */
export type KeyValues = readonly (KeySlot | KeyRange)[];

/** A guess at how many keys each stands for. */
const BREADTHS = { equal: 1, null_safe: 1, list: 1.5, range: 10_000 };

/** A key is confined if rows in which it has none of the given values can be taken away without changing the answer. */
export class Confinement {
  /** One for each mention of a sharded table. */
  readonly tables: Key[] = [];
  private readonly given: { key: Key; values: KeyValues }[] = [];
  private readonly implied = new Map<Key, Key[]>();

  give(key: Key, values: KeyValues): void {
    this.given.push({ key, values });
  }

  /** `to` is confined if `from` is. */
  imply(from: Key, to: Key): void {
    const implied = this.implied.get(from);
    if (implied) implied.push(to);
    else this.implied.set(from, [to]);
  }

  /** Those that confine all that can be. A condition that adds nothing to a narrower one is left out. */
  values(): KeyValues {
    const breadth = (values: KeyValues): number => values.reduce((sum, { by }) => sum + BREADTHS[by], 0);
    const confined = new Set<Key>();
    return this.given
      .map((given) => ({ ...given, breadth: breadth(given.values) }))
      .sort((a, b) => a.breadth - b.breadth)
      .flatMap(({ key, values }) => (this.spread([key], confined) ? values : []));
  }

  /** Whether all tables are confined, given that no row of the `unread` ones matters. */
  isComplete(unread: readonly Key[] = []): boolean {
    const confined = new Set<Key>();
    this.spread([...this.given.map(({ key }) => key), ...unread], confined);
    return this.tables.every((key) => confined.has(key));
  }

  /** Adds the keys and all that they imply. Returns whether any was new. */
  private spread(keys: readonly Key[], confined: Set<Key>): boolean {
    const { size } = confined;
    const pending = [...keys];
    for (const key of pending) {
      if (confined.has(key)) continue;
      confined.add(key);
      pending.push(...(this.implied.get(key) ?? []));
    }
    return confined.size > size;
  }
}

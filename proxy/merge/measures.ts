/** What is kept of each group while the shards' partial results come: counts, sums, extremes and plain values. */
import { type Cell, type Cells, type ColumnInfo, numberText } from '../wire/cells.js';
import { conform, numberFor } from './conform.js';
import { decimalText, MOST_DIGITS, narrowed, scaled } from './decimal.js';
import { unmergeable } from './refusals.js';
import { compareKeys, fingerprint, type Key, keyOf, type Ordering, type SortKey } from './sort-keys.js';

/** A row of a shard's partial result. */
export interface Partial {
  readonly cells: Cells;
  readonly columns: readonly ColumnInfo[];
  readonly binary: boolean;
}

/** A sort key, and the place of its column in those rows. */
export type KeyColumn = SortKey & { readonly index: number };

export const keysIn = ({ cells, columns, binary }: Partial, keys: readonly KeyColumn[]): Key[] =>
  keys.map((key) => keyOf(key, cells[key.index], columns[key.index], binary));

export function textIn({ cells, columns, binary }: Partial, index: number): string | null {
  const cell = cells[index];
  return cell === null ? null : numberText(cell, columns[index], binary);
}

/** The state of one group. A measure keeps its own in the place that has its number. */
export interface Group {
  readonly keys: readonly Key[];
  /** The first partial row that stands for any rows. */
  sample: Partial;
  readonly states: unknown[];
}

/** One value of each group. */
export interface Value {
  /** For the client's column. */
  cell(group: Group, column: ColumnInfo): Cell;
  readonly orderings: readonly Ordering[];
  keys(group: Group): readonly Key[];
}

export interface Measure {
  /** Returns about how many more bytes the group now holds. */
  add(group: Group, row: Partial): number;
}

/** What the heap takes for an object or an entry of a set, beside the bytes of its strings. */
export const OVERHEAD = 48;

export const sizeOf = (values: readonly (Cell | Key)[]): number =>
  values.reduce<number>((sum, value) => sum + 24 + (typeof value === 'string' ? value.length : 0), 2 * OVERHEAD);

/** A value as it stands in a partial row: the same in all of a group's, or the least or greatest of them. */
export class Picked implements Value, Measure {
  constructor(
    private readonly index: number,
    readonly orderings: readonly KeyColumn[],
    /** For MIN and MAX: the place of the state, and the sign of a comparison by which a new row wins. */
    private readonly extreme?: { readonly place: number; readonly sign: number },
  ) {}

  rowOf(group: Group): Partial {
    return (this.extreme && (group.states[this.extreme.place] as Partial | undefined)) ?? group.sample;
  }

  add(group: Group, row: Partial): number {
    const { extreme, orderings, index } = this;
    if (extreme === undefined || row.cells[index] === null) return 0;
    const best = group.states[extreme.place] as Partial | undefined;
    if (best && extreme.sign * compareKeys(keysIn(row, orderings), keysIn(best, orderings), orderings) <= 0) return 0;
    group.states[extreme.place] = row;
    const held = (each: Partial | undefined): number => (each && each !== group.sample ? sizeOf(each.cells) : 0);
    return held(row) - held(best);
  }

  cell(group: Group, column: ColumnInfo): Cell {
    const { cells, columns, binary } = this.rowOf(group);
    return conform(cells[this.index], columns[this.index], column, binary);
  }

  keys(group: Group): Key[] {
    return keysIn(this.rowOf(group), this.orderings);
  }
}

/** Where a total's terms are in a partial row, and how they are added. */
export interface Terms {
  /** Absent if each row counts as 1. */
  readonly index: number | undefined;
  /** Absent for doubles. */
  readonly scale: number | undefined;
  /** For DISTINCT: a row counts only if these are new in its group, and none is NULL. */
  readonly distinct?: { readonly keys: readonly KeyColumn[]; readonly values: readonly number[] };
  /** A count is 0 where a sum is NULL. */
  readonly counts: boolean;
}

interface Tally {
  total: number | bigint | null;
  seen: Set<Key> | undefined;
}

export class Total implements Value, Measure {
  readonly orderings = [{}];

  constructor(
    private readonly place: number,
    private readonly terms: Terms,
  ) {}

  add(group: Group, row: Partial): number {
    const { index, scale, distinct } = this.terms;
    let size = group.states[this.place] ? 0 : OVERHEAD;
    const tally = (group.states[this.place] ??= { total: null, seen: undefined }) as Tally;
    if (distinct) {
      if (distinct.values.some((each) => row.cells[each] === null)) return size;
      const keys = keysIn(row, distinct.keys);
      const key = keys.length === 1 ? keys[0] : fingerprint(keys);
      if (tally.seen === undefined) size += 3 * OVERHEAD;
      if ((tally.seen ??= new Set()).size === tally.seen.add(key).size) return size;
      size += typeof key === 'number' ? OVERHEAD / 2 : OVERHEAD + `${key}`.length;
    }
    const text = index === undefined ? '1' : textIn(row, index);
    if (text === null) return size;
    const total = tally.total ?? 0;
    tally.total = scale === undefined ? Number(total) + Number(text) : exactSum(total, scaled(text, scale));
    return size;
  }

  /** In digits that a server reads back exactly. Throws a Refusal if no literal can have as many. */
  operand(group: Group): string | null {
    const text = this.text(group);
    if (text !== null && (!Number.isFinite(Number(text)) || text.replace(/\D/g, '').length > MOST_DIGITS))
      throw unmergeable('a sum that is too large for its type', 'Add up smaller numbers');
    return text;
  }

  private text(group: Group): string | null {
    const [total] = this.keys(group);
    const { scale } = this.terms;
    return total === null ? null : scale === undefined ? `${total}` : decimalText(total, scale);
  }

  cell(group: Group, column: ColumnInfo): Cell {
    const text = this.text(group);
    return text === null ? null : numberFor(text, column, group.sample.binary);
  }

  keys(group: Group): [number | bigint | null] {
    return [(group.states[this.place] as Tally | undefined)?.total ?? (this.terms.counts ? 0 : null)];
  }
}

function exactSum(a: number | bigint, b: number | bigint): number | bigint {
  const sum = typeof a === 'number' && typeof b === 'number' ? a + b : NaN;
  return Number.isSafeInteger(sum) ? sum : narrowed(BigInt(a) + BigInt(b));
}

/** What a query gives: how its rows lie on the shards, and which of its columns are keys. */
import { isWhole } from './implications.js';
import { type Key, type Relation, sourcesNamed } from './scope.js';
import type { Block, Column, Item, Operand } from './tree.js';

export type Rows =
  /** Each shard gives them all, for any row of an outer query that it has. */
  | 'whole'
  /** Each is on the shard of its key, and on no other. */
  | 'split'
  /** Likewise, but for its LIMIT. */
  | 'page'
  | 'mixed';

/** A block whose names have been resolved. */
export interface ReadBlock {
  readonly block: Block;
  readonly relation: Relation;
  readonly keyOf: (operand: Operand) => Key | undefined;
  /** The names that the select list gives to something other than the key that has them. */
  readonly shadowed: ReadonlySet<string | undefined>;
}

export interface Output {
  readonly rows: Rows;
  /** Those whose select lists give its rows. */
  readonly blocks: readonly ReadBlock[];
  /** Present if the rows are just those of one block. */
  readonly only?: ReadBlock;
}

/** Of a query's result. Each is followed into the query, and leaving one out is safe. */
const MOST_KEYS = 16;

export function resolved(block: Block, relation: Relation, keyOf: ReadBlock['keyOf']): ReadBlock {
  const others = block.items.filter(
    ({ name = '', value }) => value.type === 'star' || keyOf(value) !== relation.keys.get(name),
  );
  return { block, relation, keyOf, shadowed: new Set(others.map(({ name }) => name)) };
}

/** Whether GROUP BY, aggregates, windows and DISTINCT only ever join rows that agree in a key that passes the test. */
export function isPerKey(read: ReadBlock, test: (key: Key) => boolean): boolean {
  const { block, relation } = read;
  const passes = (key: Key | undefined): boolean =>
    key !== undefined && relation.sources.includes(key.source) && test(key);
  const hasKey = (columns: readonly Column[]): boolean =>
    columns.some(
      (column) => (column.table !== undefined || !read.shadowed.has(column.name)) && passes(read.keyOf(column)),
    );
  if (block.numbersRows || !block.windows.every(hasKey)) return false;
  if ((block.groupBy !== undefined || block.aggregates.length > 0) && !hasKey(block.groupBy ?? [])) return false;
  return !block.distinct || block.items.some((item) => keysOf(read, item).some(([, key]) => passes(key)));
}

/** The key at a place in the select list. `width` is the list's length before folding, if that is known. */
export function keyAt(read: ReadBlock, place: number, width?: number): Key | undefined {
  const value = valueAt(read.block, place, width);
  const key = value && read.keyOf(value);
  return key && read.relation.sources.includes(key.source) ? key : undefined;
}

export function valueAt({ items }: Block, place: number, width?: number): Operand | undefined {
  const values = items.map(({ value }) => value);
  const counted = values.length === width && values.every(({ type }) => type !== 'star');
  const value = counted || isWhole(values.slice(0, place)) ? values.at(place) : undefined;
  return value?.type === 'star' ? undefined : value;
}

/** The keys among its columns by their names, which `columns` replace. */
export function outputOf({ only }: Output, columns: readonly string[] | undefined): [string, Key][] {
  if (only === undefined) return [];
  const keys = columns
    ? columns.slice(0, MOST_KEYS).map((name, place) => [name, keyAt(only, place, columns.length)] as const)
    : only.block.items.flatMap((item) => keysOf(only, item));
  return keys
    .flatMap(([name, key]): [string, Key][] => (name !== undefined && key ? [[name, key]] : []))
    .slice(0, MOST_KEYS);
}

/** The ways to name a key that is never NULL: `uid`, `o.uid`. */
export function keyColumns(read: ReadBlock): string[] {
  const { block, relation } = read;
  const isSure = ([, key]: [string, Key]): boolean => !key.nullable && key.source.tie !== undefined;
  const bare = [...relation.keys].filter(isSure).filter(([name]) => !read.shadowed.has(name));
  const qualified = relation.sources.flatMap(({ alias, keys }) => {
    if (alias === undefined || alias.includes('.') || sourcesNamed(relation, alias).length > 1) return [];
    return [...keys].filter(isSure).map(([name]) => [name, `${alias.toLowerCase()}.${name}`]);
  });
  const names = [...(block.quotesAlias ? [] : bare).map(([name]) => [name, name]), ...qualified];
  return names.flatMap(([name, written]) => (name.includes('.') ? [] : written));
}

function keysOf({ relation, keyOf }: ReadBlock, { value, name }: Item): (readonly [string | undefined, Key])[] {
  if (value.type !== 'star') {
    const key = keyOf(value);
    return key && relation.sources.includes(key.source) ? [[name, key]] : [];
  }
  if (value.table === undefined) return [...relation.keys];
  const named = sourcesNamed(relation, value.table);
  return named.length === 1 && named[0].alias === value.table ? [...named[0].keys] : [];
}

/** How values compare. For each type, a server is asked for numbers or weights that the proxy can compare as they are. */
import { type Fragments, sql } from '../sql/fragments.js';
import { type ColumnInfo, type Cell, numberText } from '../wire/cells.js';
import { scaled } from './decimal.js';
import { unmergeable } from './refusals.js';
import { collated, type ValueType } from './value-types.js';

/** Keys of one column are all numbers or all strings. Those that a server takes for equal are equal. */
export type Key = number | bigint | string | null;

/** A value has one or more of these, the first of which counts most. */
export interface SortKey {
  /** The SQL that gives it; absent if that is the value itself. */
  readonly of?: (value: Fragments) => Fragments;
  /** An `unordered` one must be NULL. */
  readonly form: 'exact' | 'double' | 'bytes' | 'uuid' | 'unordered';
  /** For `exact`: the digits after the point. */
  readonly scale?: number;
  /** For `bytes`: what the shorter of two is filled up with. */
  readonly pad?: string;
}

/** From here on, the `decimals` of a column say that its values have as many as they need. */
export const NOT_FIXED = 31;
const MOST_DECIMALS = 38;
/** In these, some strings have one weight and are not equal, or the other way round. */
const INEXACT_WEIGHTS = /^(big5_chinese|cp1250_czech|tis620_thai)_|_nopad_ai_cs$/;

export const asBytes = (value: Fragments): Fragments => sql`CAST(${value} AS BINARY)`;
/** Equal strings then have equal weights, also for a shard's own DISTINCT. */
const withoutPad = (weight: Fragments, pad: string): Fragments =>
  pad === '' ? weight : sql`TRIM(TRAILING X'${Buffer.from(pad, 'latin1').toString('hex')}' FROM ${weight})`;

const JSON_NUMBERS = `('INTEGER', 'UNSIGNED INTEGER', 'DECIMAL', 'DOUBLE')`;
const JSON_CONTAINERS = `('OBJECT', 'ARRAY')`;

/** MySQL sorts JSON by its type first, and objects and arrays by their length alone. A double cannot tell all integers apart. */
const JSON_KEYS: readonly SortKey[] = [
  {
    form: 'exact',
    of: (value) =>
      sql`IF(JSON_TYPE(${value}) IN ${JSON_NUMBERS}, 2, FIELD(JSON_TYPE(${value}), 'NULL', '', 'STRING', 'OBJECT', 'ARRAY', 'BOOLEAN', 'DATE', 'TIME', 'DATETIME', 'OPAQUE', 'BIT', 'BLOB'))`,
  },
  {
    form: 'double',
    of: (value) =>
      sql`IF(JSON_TYPE(${value}) IN ${JSON_NUMBERS}, ${value} + 0e0, JSON_LENGTH(${value}) * (JSON_TYPE(${value}) IN ${JSON_CONTAINERS}))`,
  },
  {
    form: 'exact',
    of: (value) =>
      sql`IF(JSON_TYPE(${value}) IN ${JSON_NUMBERS}, IF(ABS(${value} + 0e0) BETWEEN 9e15 AND 2e19, CAST(JSON_UNQUOTE(${value}) AS DECIMAL(65)), 0), 0)`,
  },
  {
    form: 'bytes',
    of: (value) =>
      asBytes(
        sql`IF(JSON_TYPE(${value}) IN ${JSON_NUMBERS} OR JSON_TYPE(${value}) IN ${JSON_CONTAINERS}, NULL, JSON_UNQUOTE(${value}))`,
      ),
  },
];

/** Tells apart the objects and arrays that sort alike. */
const JSON_CONTENT: SortKey = {
  form: 'bytes',
  of: (value) => asBytes(sql`IF(JSON_TYPE(${value}) IN ${JSON_CONTAINERS}, JSON_UNQUOTE(${value}), NULL)`),
};

export function sortKeysOf({ kind, column, collation }: ValueType): readonly SortKey[] {
  const scale = Math.min(column.decimals, MOST_DECIMALS);
  switch (kind) {
    case 'null':
      return [];
    case 'integer':
      return [{ form: 'exact' }];
    case 'decimal':
      return [{ form: 'exact', scale }];
    case 'double':
      // As text, a FLOAT and a DOUBLE with fixed decimals are rounded.
      return [isFullDouble(column) ? { form: 'double' } : { form: 'double', of: (value) => sql`${value} + 0e0` }];
    case 'date':
    case 'datetime':
    case 'time':
      return [{ form: 'exact', scale, of: (value) => sql`${value} + 0` }];
    case 'timestamp':
      // An hour of local time comes twice when the clocks go back.
      return [{ form: 'exact', scale, of: (value) => sql`IF(${value} + 0 = 0, 0, UNIX_TIMESTAMP(${value}))` }];
    case 'bit':
    case 'choice':
      return [{ form: 'exact', of: (value) => sql`CAST(${value} AS UNSIGNED)` }];
    case 'json':
      return JSON_KEYS;
    case 'uuid':
      return [{ form: 'uuid', of: asBytes }];
    default:
      if (collation === undefined) return [kind === 'bytes' ? { form: 'bytes' } : { form: 'bytes', of: asBytes }];
      return collation.levels.map(({ clause, pad }) => ({
        form: 'bytes',
        pad,
        of: (value) => withoutPad(sql`WEIGHT_STRING(${collated(value, collation)}${clause})`, pad),
      }));
  }
}

export const isFullDouble = ({ size, decimals }: ColumnInfo): boolean => size === 8 && decimals >= NOT_FIXED;

/** Keys that tell whether two values are equal. Throws a Refusal. */
export function equalityKeysOf(type: ValueType): readonly SortKey[] {
  const name = type.kind === 'text' ? type.collation?.name : undefined;
  if (name !== undefined && INEXACT_WEIGHTS.test(name))
    throw unmergeable(`groups or DISTINCT under the collation ${name}`, 'Choose another with COLLATE');
  return type.kind === 'json' ? [...JSON_KEYS, JSON_CONTENT] : sortKeysOf(type);
}

/** Keys for MIN and MAX, which compare objects and arrays by their elements. */
export const extremeKeysOf = (type: ValueType): readonly SortKey[] =>
  type.kind === 'json' ? [...JSON_KEYS, { ...JSON_CONTENT, form: 'unordered' }] : sortKeysOf(type);

/** `column` is that of the cell. */
export function keyOf({ form, scale = 0 }: SortKey, cell: Cell, column: ColumnInfo, binary: boolean): Key {
  if (cell === null) return null;
  if (form === 'unordered')
    throw unmergeable('MIN() or MAX() of JSON objects or arrays', 'Extract a number or a string');
  if (form === 'exact') return scaled(numberText(cell, column, binary), scale);
  if (form === 'double') return Number(numberText(cell, column, binary));
  return form === 'uuid' ? asStored(cell) : cell;
}

/** MariaDB stores and sorts a UUID of the versions 1 to 5 with its five parts in reverse order. */
function asStored(uuid: string): string {
  const version = uuid.charCodeAt(6);
  if (version === 0 || version >= 0x60 || uuid.charCodeAt(8) < 0x80) return uuid;
  return uuid.slice(10) + uuid.slice(8, 10) + uuid.slice(6, 8) + uuid.slice(4, 6) + uuid.slice(0, 4);
}

/** One place in a list of keys. */
export interface Ordering {
  readonly pad?: string;
  readonly descending?: boolean;
}

/** NULL comes first. */
export function compareKeys(a: readonly Key[], b: readonly Key[], orderings: readonly Ordering[]): number {
  for (let i = 0; i < orderings.length; i++) {
    let [x, y] = [a[i], b[i]];
    if (x === y) continue;
    const { pad, descending } = orderings[i];
    if (pad && typeof x === 'string' && typeof y === 'string')
      [x, y] = [x.padEnd(y.length, pad), y.padEnd(x.length, pad)];
    const order = x === null ? -1 : y === null ? 1 : x < y ? -1 : x > y ? 1 : 0;
    if (order !== 0) return descending ? -order : order;
  }
  return 0;
}

/** Equal only for equal keys. */
export const fingerprint = (keys: readonly Key[]): string =>
  keys.map((key) => (typeof key === 'string' ? `${key.length}:${key}` : `${key},`)).join('');

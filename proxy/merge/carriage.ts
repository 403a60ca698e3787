/** How a value travels from a shard's row into a formula without changing its type. */
import { sql } from '../sql/fragments.js';
import { ColumnFlag, ColumnType } from '../wire/constants.js';
import { MOST_DIGITS, MOST_SCALE } from './decimal.js';
import { type Partial, textIn } from './measures.js';
import type { Derivation } from './partials.js';
import { unmergeable } from './refusals.js';
import { asBytes, isFullDouble } from './sort-keys.js';
import { collated, type ValueType } from './value-types.js';

export interface Carriage {
  /** The column to ask a shard for; absent for the value itself. */
  readonly out?: Derivation;
  /** That column's cell as a number, or in hexadecimal. */
  readonly text: (row: Partial, index: number) => string | null;
  /** Gives such a text its type again. */
  readonly back: Derivation;
}

const MOST_SECOND_DIGITS = 6;

const asNumber = (back: Derivation): Carriage => ({ text: textIn, back });

export const AS_SIGNED = asNumber((text) => sql`CAST(${text} AS SIGNED)`);

const asDecimal = (digits: number, scale: number): Carriage =>
  asNumber((text) => sql`CAST(${text} AS DECIMAL(${Math.max(Math.min(digits, MOST_DIGITS), scale, 1)}, ${scale}))`);

const inHex = (back: Derivation, check?: (cell: string) => void): Carriage => ({
  out: asBytes,
  text({ cells }, index) {
    const cell = cells[index];
    if (cell !== null) check?.(cell);
    return cell && Buffer.from(cell, 'latin1').toString('hex');
  },
  back: (text) => back(sql`UNHEX(${text})`),
});

/** A column can hold a date that CAST turns into NULL under some `sql_mode`. */
function guardDate(text: string): void {
  const [year, month, day] = text.slice(0, 10).split('-').map(Number);
  if (month === 0 || new Date(Date.UTC(2000 + (year % 400), month - 1, day)).getUTCDate() !== day)
    throw unmergeable('a zero or invalid date in one expression with an aggregate', 'Leave such rows out');
}

/** Throws a Refusal for a type that no literal has. */
export function carriageOf({ kind, column: { flags, length, decimals }, collation }: ValueType): Carriage {
  const unsigned = (flags & ColumnFlag.UNSIGNED) !== 0;
  const fraction = Math.min(decimals, MOST_SECOND_DIGITS);
  switch (kind) {
    case 'null':
      return asNumber(() => sql`NULL`);
    case 'integer':
      return unsigned ? asNumber((text) => sql`CAST(${text} AS UNSIGNED)`) : AS_SIGNED;
    case 'decimal':
      if (decimals > MOST_SCALE) throw unmergeable(`a number with over ${MOST_SCALE} decimals`, 'Cast it to fewer');
      return asDecimal(length - Number(decimals > 0) - Number(!unsigned), decimals);
    case 'double':
      return { ...asNumber((text) => sql`${text} + 0e0`), out: (value) => sql`${value} + 0e0` };
    case 'date':
      return inHex((text) => sql`CAST(${text} AS DATE)`, guardDate);
    case 'datetime':
    case 'timestamp':
      return inHex((text) => sql`CAST(${text} AS DATETIME(${fraction}))`, guardDate);
    case 'time':
      return inHex((text) => sql`CAST(${text} AS TIME(${fraction}))`);
    case 'text':
    case 'bytes':
      return inHex((text) => (collation ? collated(text, collation) : text));
    default: {
      const name = kind === 'choice' ? 'ENUM or SET' : kind === 'address' ? 'INET' : kind.toUpperCase();
      throw unmergeable(
        `a value of the type ${name} in one expression with an aggregate`,
        'Cast it to CHAR or a number',
      );
    }
  }
}

/** Whether it is printed in a way of its own, which a literal of the same value is not. */
export function hasOwnFormat({ kind, column }: ValueType): boolean {
  if (kind === 'double') return !isFullDouble(column);
  return (column.flags & ColumnFlag.ZEROFILL) !== 0 && column.type !== ColumnType.YEAR;
}

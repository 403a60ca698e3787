/**
 * The integer keys that a statement gives, as the nearest doubles. A server may compare a string with a BIGINT in that
 * way, so keys that are one double must count as one. Any value that is not plainly an integer makes them all unknown.
 */
import { ProtocolError } from '../wire/errors.js';
import type { Parameter } from '../wire/execute.js';
import { isTooComplex } from './bounds.js';
import type { LexMode } from './facts.js';
import type { FoldedValue } from './fold.js';
import { Char, Token } from './lexer.js';
import { eachRowValue, slotValues } from './values.js';

/** A statement with the values of its parameters, one list per row. */
export interface Bound {
  readonly mode: LexMode;
  /** The bytes of its text and its parameters. */
  readonly size: number;
  sql(): Buffer;
  /** Rows need have only the `wanted` parameters. */
  values(wanted: ReadonlySet<number>): Parameter[][];
}

export const MOST_KEYS = 1000;
/** The text is read again for its values, once for each table. */
export const LONGEST_TEXT = 256 * 1024;
const INTEGER = /^-?\d{1,20}$/;
const BEFORE_VALUE: readonly number[] = [Char.EQUALS, Char.OPEN, Char.COMMA];

type Visit = (value: FoldedValue | undefined) => boolean;

/** Those that were folded into these slots of its shape. `tables` is how many may be asked about in this way. */
export const keysInSlots = (statement: Bound, slots: readonly number[], tables = 1): number[] | undefined =>
  gather(statement, tables, (sql, visit) => slotValues(sql, statement.mode, slots).every(visit));

/** Those in one column of the rows after VALUES. */
export const keysInRows = (statement: Bound, column: number, tables = 1): number[] | undefined =>
  gather(statement, tables, (sql, visit) => eachRowValue(sql, statement.mode, column, visit));

function gather(statement: Bound, tables: number, each: (sql: Buffer, visit: Visit) => unknown): number[] | undefined {
  const sql = statement.sql();
  if (sql.length * tables > LONGEST_TEXT) return undefined;
  const keys: number[] = [];
  let plain = true;
  let parameters: Set<number> | undefined;
  const add = (text: string | undefined): boolean =>
    (plain &&= text !== undefined && INTEGER.test(text) && keys.push(Number(text)) <= MOST_KEYS);
  try {
    each(sql, (value) => {
      if (value?.token !== Token.PARAMETER || value.negative) return add(value && textOf(sql, value));
      return (plain &&= (parameters ??= new Set()).add(value.parameter).size <= MOST_KEYS);
    });
    if (parameters && statement.size * (tables - 1) > LONGEST_TEXT) return undefined;
    if (plain && parameters) {
      const rows = statement.values(parameters);
      for (const index of parameters) rows.every((row) => add(row[index]?.toString('latin1', 0, 32)));
    }
  } catch (error) {
    // The server answers a malformed execute with its own error.
    if (error instanceof ProtocolError || isTooComplex(error)) return undefined;
    throw error;
  }
  return plain && keys.length > 0 ? keys : undefined;
}

function textOf(sql: Buffer, { token, start, end, negative }: FoldedValue): string | undefined {
  if (token === Token.NUMBER) return (negative ? '-' : '') + sql.toString('latin1', start, end);
  // After the name of a character set, the same bytes can be other characters.
  const before = sql[start - 1] === Char.SPACE ? sql[start - 2] : sql[start - 1];
  const bare = token === Token.STRING && !negative && BEFORE_VALUE.includes(before);
  return bare ? sql.toString('latin1', start + 1, end - 1) : undefined;
}

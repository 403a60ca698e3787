/** Reading user variables off a connection as SQL that gives the same values and types, and setting them on another. */
import { isAscii, isUtf8 } from 'node:buffer';
import { ValueRefused } from '../../backend/align.js';
import type { Connection } from '../../backend/connection.js';
import { isRejection } from '../../backend/rejection.js';
import { isWide } from '../../sql/charsets.js';
import { textLiteral } from '../../sql/quote.js';
import { ColumnType } from '../../wire/constants.js';
import { ascii, columnType, type Row } from '../../wire/results.js';

/** A larger value stays where it is: as hexadecimal it must fit the smallest usual `max_allowed_packet`. */
const LARGEST_VALUE = 256 * 1024;
const STATEMENT_SIZE = 256 * 1024;
const NAMES_PER_QUERY = 100;
const CELLS = 5;
const { TINY, SHORT, INT24, LONG, LONGLONG } = ColumnType;
const INTEGERS: readonly number[] = [TINY, SHORT, INT24, LONG, LONGLONG];

/** Other names would need the character set that the client wrote them in. */
const isPortable = (name: string): boolean => /^[ -~]+$/.test(name);
const quoted = (name: string): string => `@\`${name.replaceAll('`', '``')}\``;

/** The names of a connection's user variables in lower case, if the server will tell. */
export async function listVariables(connection: Connection): Promise<string[] | undefined> {
  try {
    const { rows } = await connection.query(`${connection.dialect.listVariables} LIMIT 1000000`);
    return rows.length === 0 ? undefined : rows.flatMap(([name]) => (name ? [name.toString().toLowerCase()] : []));
  } catch (error) {
    if (isRejection(error)) return undefined;
    throw error;
  }
}

/** `known` with the present values of `names`, or nothing if one of them cannot move or all exceed `limit` bytes. */
export async function readVariables(
  connection: Connection,
  names: readonly string[],
  known: ReadonlyMap<string, string>,
  limit: number,
): Promise<Map<string, string> | undefined> {
  if (!names.every(isPortable)) return undefined;
  const values = new Map(known);
  let size = [...known].reduce((sum, [name, sql]) => sum + name.length + sql.length, 0);
  for (let from = 0; from < names.length; from += NAMES_PER_QUERY) {
    const some = names.slice(from, from + NAMES_PER_QUERY);
    const { columns, rows } = await connection.query(`SELECT ${some.map(quoted).map(cellsOf).join(', ')} LIMIT 1`);
    for (const [i, name] of some.entries()) {
      const cells = rows[0].slice(i * CELLS + 1, (i + 1) * CELLS);
      const sql = literalOf(columns[i * CELLS], cells);
      size += (sql?.length ?? 0) - (values.get(name)?.length ?? -name.length);
      if (sql === undefined || size > limit) return undefined;
      if (mayBeIllFormed(cells) && !(await accepts(connection, sql))) return undefined;
      values.set(name, sql);
    }
  }
  return values;
}

/** The first cell is NULL, and there for its type. */
function cellsOf(v: string): string {
  const value = `IF(LENGTH(${v}) <= ${LARGEST_VALUE}, CAST(${v} AS BINARY), NULL)`;
  return `NULLIF(${v}, ${v}) AS t, ${v} IS NULL AS n, CHARSET(${v}) AS s, COLLATION(${v}) AS c, ${value} AS v`;
}

function literalOf(definition: Buffer, [isNull, charset, collation, value]: Row): string | undefined {
  if (value === null && ascii(isNull) !== '1') return undefined;
  const { type, unsigned } = columnType(definition);
  const number = value === null ? 'NULL' : ascii(value);
  // MariaDB gives a switch among its system variables as a word.
  if (INTEGERS.includes(type))
    return `CAST(${number.replace('OFF', '0').replace('ON', '1')} AS ${unsigned ? 'UNSIGNED' : 'SIGNED'})`;
  if (type === ColumnType.NEWDECIMAL) return number.includes('.') ? number : `CAST(${number} AS DECIMAL(65))`;
  if (type === ColumnType.DOUBLE) return value === null ? 'NULL + 0e0' : /e/.test(number) ? number : `${number}e0`;
  if (value === null) return 'NULL';
  return `${textLiteral(value, ascii(charset))} COLLATE \`${ascii(collation)}\``;
}

/** A variable can hold bytes that its character set does not have, and no literal can. */
function mayBeIllFormed([, charset, , value]: Row): boolean {
  const name = ascii(charset);
  if (value === null || name === 'binary' || name === 'latin1') return false;
  return name === 'utf8mb4' ? !isUtf8(value) : !isAscii(value) || isWide(name);
}

async function accepts(connection: Connection, literal: string): Promise<boolean> {
  try {
    await connection.query(`DO ${literal}`);
    return true;
  } catch (error) {
    if (isRejection(error)) return false;
    throw error;
  }
}

/** The value of an expression, as SQL that gives the same value and type. Absent if it is too large. */
export async function readLiterals(
  connection: Connection,
  expressions: readonly string[],
): Promise<(string | undefined)[]> {
  const { columns, rows } = await connection.query(`SELECT ${expressions.map(cellsOf).join(', ')} LIMIT 1`);
  return expressions.map((_, i) => literalOf(columns[i * CELLS], rows[0].slice(i * CELLS + 1, (i + 1) * CELLS)));
}

/** Whether setting `wanted` leaves no trace of `left`. A plain NULL would keep the type of the value before it. */
export const overwrites = (wanted: ReadonlyMap<string, string>, left: ReadonlyMap<string, string>): boolean =>
  [...left.keys()].every((name) => (wanted.get(name) ?? 'NULL') !== 'NULL');

/** Gives a connection these user variables. It has none of another client's that they do not overwrite. */
export async function setUserVariables(connection: Connection, wanted: ReadonlyMap<string, string>): Promise<void> {
  const statements: string[] = [];
  for (const [name, sql] of wanted) {
    if (connection.userVariables.get(name) === sql) continue;
    const assignment = `${quoted(name)} = ${sql}`;
    if (statements.length > 0 && statements[statements.length - 1].length < STATEMENT_SIZE) {
      statements[statements.length - 1] += `, ${assignment}`;
    } else statements.push(`SET ${assignment}`);
  }
  await Promise.all(statements.map((sql) => connection.query(sql))).catch(async (error: Error) => {
    if (!isRejection(error)) throw error;
    for (const [name, sql] of wanted) if (!(await accepts(connection, sql))) throw new ValueRefused(`@${name}`, error);
    throw error;
  });
  connection.note({ userVariables: wanted });
}

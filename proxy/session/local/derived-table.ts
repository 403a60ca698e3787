/** Rows as SQL, so that a server can filter, join and sort what no one table of its own holds. */
import type { Connection } from '../../backend/connection.js';
import { textLiteral } from '../../sql/quote.js';
import { ColumnType } from '../../wire/constants.js';
import { ascii, columnName, columnType, type Row } from '../../wire/results.js';

const TIMES: readonly number[] = [ColumnType.DATETIME, ColumnType.TIMESTAMP];

/** Text is in UTF-8. */
function literalOf(definition: Buffer, cell: Buffer | null): string {
  const { type, unsigned, binary } = columnType(definition);
  // A union of signed and unsigned would be decimal.
  if (cell === null) return unsigned && !TIMES.includes(type) ? 'CAST(NULL AS UNSIGNED)' : 'NULL';
  if (TIMES.includes(type)) return `CAST('${ascii(cell).replace(/[^\d .:-]/g, '')}' AS DATETIME)`;
  const number = binary && type <= ColumnType.NEWDECIMAL ? /^-?[\d.]+(e-?\d+)?$/.exec(ascii(cell))?.[0] : undefined;
  if (number !== undefined) return unsigned ? `CAST(${number} AS UNSIGNED)` : number;
  // Plain text is half as long in quotes.
  const plain = /^[\w .,:()/@-]+$/.exec(cell.toString('latin1'))?.[0];
  if (plain === undefined || binary) return textLiteral(cell, binary ? 'binary' : 'utf8mb4');
  return `'${plain}'`;
}

export interface DerivedTable {
  readonly sql: string;
  /** What a result calls the real table's column that a statement spells in this way. Absent if it has no such column. */
  nameOf(spelled: string): string | undefined;
}

/**
 * The rows of `table` that meet `condition`, and then `rows`. The table gives the columns their types.
 * `needed` are names in lower case; absent for all.
 */
export async function derivedTable(
  connection: Connection,
  table: string,
  condition: string,
  { columns, rows }: { readonly columns: readonly Buffer[]; readonly rows: readonly Row[] },
  needed: ReadonlySet<string> | undefined,
): Promise<DerivedTable> {
  const all = columns.map(columnName);
  const kept = [...all.keys()].filter((i) => i === 0 || (needed?.has(all[i].toLowerCase()) ?? true));
  const head = `SELECT ${kept.map((i) => `\`${all[i]}\``).join(',')} FROM ${table} WHERE ${condition}`;
  const rest = rows.map((row) => ` UNION ALL SELECT ${kept.map((i) => literalOf(columns[i], row[i])).join(',')}`);
  // MySQL 8's system views keep their own spelling, and tables take the statement's.
  const probe = await connection.query(`SELECT \`${all[0].toLowerCase()}\` FROM ${table} WHERE FALSE`);
  const keepsSpelling = columnName(probe.columns[0]) === all[0];
  return {
    sql: `(${head}${rest.join('')})`,
    nameOf(spelled) {
      const own = all.find((name) => name.toLowerCase() === spelled.toLowerCase());
      return own && (keepsSpelling ? own : spelled);
    },
  };
}

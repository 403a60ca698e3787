/** Rows as SQL, so that a server can filter, join and sort what no one table of its own holds. */
import type { Connection } from '../../backend/connection.js';
import { textLiteral } from '../../sql/quote.js';
import { ColumnType } from '../../wire/constants.js';
import { ascii, columnName, columnType, type Row } from '../../wire/results.js';

/** MySQL 8 runs out of stack on a union of several thousand. */
const LONGEST_UNION = 500;
const TIMES: readonly number[] = [ColumnType.DATETIME, ColumnType.TIMESTAMP];

/** Text is in UTF-8. */
function literalOf(definition: Buffer, cell: Buffer | null): string {
  const { type, unsigned, binary, numeric } = columnType(definition);
  // A union of signed and unsigned would be decimal.
  if (cell === null) return unsigned && !TIMES.includes(type) ? 'CAST(NULL AS UNSIGNED)' : 'NULL';
  if (TIMES.includes(type)) return `CAST('${ascii(cell).replace(/[^\d .:-]/g, '')}' AS DATETIME)`;
  const number = numeric ? /^-?[\d.]+(e-?\d+)?$/.exec(ascii(cell))?.[0] : undefined;
  if (number !== undefined) return unsigned ? `CAST(${number} AS UNSIGNED)` : number;
  // Plain text is half as long in quotes. All literals of a column must have one collation.
  const plain = /^[\w .,:()/@-]+$/.exec(cell.toString('latin1'))?.[0];
  if (plain === undefined || binary) return textLiteral(cell, binary ? 'binary' : 'utf8mb4');
  return `_utf8mb4'${plain}'`;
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
  const head = `SELECT ${kept.map((i) => `\`${all[i]}\``).join(',')} FROM ${table} WHERE`;
  const parts = [`${head} ${condition}`];
  for (let from = 0; from < rows.length; from += LONGEST_UNION) {
    const selects = rows
      .slice(from, from + LONGEST_UNION)
      .map((row) => `SELECT ${kept.map((i) => literalOf(columns[i], row[i])).join(',')}`);
    parts.push(`SELECT * FROM (${[`${head} FALSE`, ...selects].join(' UNION ALL ')}) part`);
  }
  // MySQL 8's system views keep their own spelling, and tables take the statement's.
  const probe = await connection.query(`SELECT \`${all[0].toLowerCase()}\` FROM ${table} WHERE FALSE`);
  const keepsSpelling = columnName(probe.columns[0]) === all[0];
  return {
    // The limit keeps the statement's conditions from being pushed down to the literals, whose collation is another.
    sql: `(SELECT * FROM (${parts.join(' UNION ALL ')}) whole LIMIT 1000000000)`,
    nameOf(spelled) {
      const own = all.find((name) => name.toLowerCase() === spelled.toLowerCase());
      return own && (keepsSpelling ? own : spelled);
    },
  };
}

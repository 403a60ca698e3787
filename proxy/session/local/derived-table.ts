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

/** Some of a table's rows. */
export interface Selection {
  readonly condition: string;
  /** SQL for the value of a column, by its name in lower case. Absent if the table's own is right. */
  cellOf?(column: string): string | undefined;
}

/** A system table as one server has it. */
export interface TableForm {
  readonly name: string;
  readonly columns: readonly Buffer[];
  /** MySQL 8's system views keep their own spelling, and tables take the statement's. */
  readonly keepsSpelling: boolean;
}

/** A connection does not outlive its server's version. */
const forms = new WeakMap<Connection, Map<string, TableForm>>();

export async function formOf(connection: Connection, name: string): Promise<TableForm> {
  const known = forms.get(connection) ?? new Map<string, TableForm>();
  let form = known.get(name);
  if (form) return form;
  const { columns } = await connection.query(`SELECT * FROM ${name} WHERE FALSE`);
  const first = columnName(columns[0]);
  const probe = await connection.query(`SELECT \`${first.toLowerCase()}\` FROM ${name} WHERE FALSE`);
  form = { name, columns, keepsSpelling: columnName(probe.columns[0]) === first };
  forms.set(connection, known.set(name, form));
  return form;
}

/** Names in lower case; absent for all. */
export type Needed = ReadonlySet<string> | undefined;

const keptColumns = ({ columns }: TableForm, needed: Needed): number[] =>
  [...columns.keys()].filter((i) => i === 0 || (needed?.has(columnName(columns[i]).toLowerCase()) ?? true));

export function selectSql(form: TableForm, selection: Selection, needed: Needed): string {
  const items = keptColumns(form, needed).map((i) => {
    const name = columnName(form.columns[i]);
    const value = selection.cellOf?.(name.toLowerCase());
    return value === undefined ? `\`${name}\`` : `${value} AS \`${name}\``;
  });
  return `SELECT ${items.join(',')} FROM ${form.name} WHERE ${selection.condition}`;
}

/** The table's own rows of each of `selections`, and then `rows`. The table gives the columns their types. */
export function derivedTable(
  form: TableForm,
  selections: readonly Selection[],
  rows: readonly Row[],
  needed: Needed,
): DerivedTable {
  const { columns, keepsSpelling } = form;
  const kept = keptColumns(form, needed);
  const parts = selections.map((selection) => selectSql(form, selection, needed));
  const head = selectSql(form, { condition: 'FALSE' }, needed);
  for (let from = 0; from < rows.length; from += LONGEST_UNION) {
    const selects = rows
      .slice(from, from + LONGEST_UNION)
      .map((row) => `SELECT ${kept.map((i) => literalOf(columns[i], row[i])).join(',')}`);
    parts.push(`SELECT * FROM (${[head, ...selects].join(' UNION ALL ')}) part`);
  }
  return {
    // The limit keeps the statement's conditions from being pushed down to the literals, whose collation is another.
    sql: parts.length === 1 ? `(${parts[0]})` : `(SELECT * FROM (${parts.join(' UNION ALL ')}) whole LIMIT 1000000000)`,
    nameOf(spelled) {
      const own = columns.map(columnName).find((name) => name.toLowerCase() === spelled.toLowerCase());
      return own && (keepsSpelling ? own : spelled);
    },
  };
}

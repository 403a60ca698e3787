/** The system tables whose rows, on any one server, are not those that a client should see. */
import { analyze, analyzeStatement } from './analyze.js';
import { askTokens } from './answers.js';
import { append } from './bounds.js';
import { EVALUATED, type Facts, type LexMode, type Span, type TableName } from './facts.js';
import { statementEnd } from './split.js';
import type { Tokens } from './tokens.js';

export type SystemTable = { readonly name: string } & (
  | { readonly type: 'processes' }
  /** Rows of a name and a value, some of which describe the connection. */
  | { readonly type: 'values' }
  /** Each row belongs to the schema that `column` names, and to the table that `tableColumn` names. */
  | {
      readonly type: 'catalog';
      readonly column: string;
      readonly tableColumn: string | undefined;
      readonly hasTableName: boolean;
    }
);

export type CatalogTable = SystemTable & { readonly type: 'catalog' };

const CATALOG: Record<string, string> = {
  schema_name: 'schemata schemata_extensions column_statistics',
  table_schema: `tables tables_extensions columns columns_extensions statistics views partitions key_column_usage
    table_constraints table_privileges column_privileges schema_privileges st_geometry_columns view_routine_usage
    key_period_usage periods table_statistics index_statistics`,
  constraint_schema: 'check_constraints referential_constraints table_constraints_extensions',
  view_schema: 'view_table_usage',
  routine_schema: 'routines',
  specific_schema: 'parameters',
  trigger_schema: 'triggers',
  event_schema: 'events',
  sequence_schema: 'sequences',
};

/** All columns with the schema of a row, or of what it belongs to. `db` is that of SHOW FUNCTION STATUS. */
export const SCHEMA_COLUMNS: ReadonlySet<string> = new Set([
  ...Object.keys(CATALOG),
  ...'db event_object_schema index_schema referenced_table_schema unique_constraint_schema'.split(' '),
]);

/** Where that is not `table_name` in a table with `table_schema`. */
const TABLE_COLUMNS: Partial<Record<string, string>> = {
  column_statistics: 'table_name',
  check_constraints: 'table_name',
  referential_constraints: 'table_name',
  table_constraints_extensions: 'table_name',
  view_table_usage: 'view_name',
  triggers: 'event_object_table',
  sequences: 'sequence_name',
};

const TABLES = new Map<string, SystemTable>();
for (const schema of ['information_schema', 'performance_schema']) {
  const add = (table: string, type: 'processes' | 'values'): unknown =>
    TABLES.set(`${schema}.${table}`, { name: `${schema}.${table}`, type });
  add('processlist', 'processes');
  for (const table of ['session_status', 'global_status', 'session_variables']) add(table, 'values');
}
for (const [column, tables] of Object.entries(CATALOG)) {
  for (const table of tables.split(/\s+/)) {
    const name = `information_schema.${table}`;
    const hasTableName =
      column === 'table_schema' ? table !== 'schema_privileges' : table === 'referential_constraints';
    const tableColumn = TABLE_COLUMNS[table] ?? (hasTableName ? 'table_name' : undefined);
    TABLES.set(name, { name, type: 'catalog', column, tableColumn, hasTableName });
  }
}

/** `current` is the session's schema. */
export function systemTable({ schema, name }: TableName, current: string | undefined): SystemTable | undefined {
  return TABLES.get(`${schema ?? current}.${name}`.toLowerCase());
}

/** The table whose name begins at `i`, and the index after that name. */
export function tableAt(tokens: Tokens, i: number): { table: TableName; next: number } {
  const qualified = tokens.at(i + 1) === '.' && tokens.isName(i + 2);
  const last = qualified ? i + 2 : tokens.at(i) === '.' ? i + 1 : i;
  return { table: { schema: qualified ? tokens.text(i) : undefined, name: tokens.text(last) }, next: last + 1 };
}

/** Whether it has expressions that are evaluated once and not stored: those of CREATE … SELECT, and not a view's. */
export const evaluates = ({ kinds, foundRows }: Facts): boolean =>
  kinds.some((kind) => EVALUATED.has(kind) || (kind === 'ddl' && foundRows === 'hidden'));

/** Where the tables begin whose rows a text reads or changes, as against those that it describes or copies the form of. */
export function runningTables(tokens: Tokens): number[] {
  const all = [...new Set(analyze(tokens).tableTokens)].sort((a, b) => a - b);
  const running: number[] = [];
  for (let start = 0, end, next = 0; next < all.length && start < tokens.count; start = end + 1) {
    end = statementEnd(tokens, start);
    const facts = analyzeStatement(tokens, start, end);
    let from = evaluates(facts) ? start : end;
    if (facts.kind === 'ddl') while (from < end && tokens.at(from) !== 'select') from++;
    for (; all[next] < end; next++) if (all[next] > from) running.push(all[next]);
  }
  return running;
}

export interface TableUse extends Span {
  readonly table: SystemTable;
  /** The name that a derived table needs in its place. Absent if an alias follows. */
  readonly alias: string | undefined;
}

export interface SystemTableUses {
  readonly uses: readonly TableUse[];
  /** The `schema.` before such a table's name and a column's. A derived table has no schema. */
  readonly qualifiers: readonly (Span & { readonly table: SystemTable })[];
  readonly columns: ColumnUses;
}

export interface ColumnUses {
  /** All the names in the text, in lower case. Absent if it may use columns that it does not name. */
  readonly names: ReadonlySet<string> | undefined;
  /** The columns that it selects without an alias, as it spells them, and where each ends. */
  readonly selected: readonly { readonly name: string; readonly end: number }[];
}

export function systemTableUses(sql: Buffer, mode: LexMode, current: string | undefined): SystemTableUses {
  return askTokens(sql, mode, `system tables in ${current ?? ''}`, (tokens) => {
    const uses: TableUse[] = [];
    for (const i of runningTables(tokens)) {
      const { table: named, next } = tableAt(tokens, i);
      const table = systemTable(named, current);
      const aliased = tokens.at(next) === 'as' || (tokens.isName(next) && !endsTables(tokens, next));
      if (table) append(uses, { table, alias: aliased ? undefined : named.name, ...tokens.span(i, next) });
    }
    const qualifiers: (Span & { table: SystemTable })[] = [];
    for (let i = 0; i < tokens.count; i++) {
      const dotted = tokens.at(i + 1) === '.' && tokens.at(i + 3) === '.';
      const table = dotted ? systemTable(tableAt(tokens, i).table, current) : undefined;
      if (table) append(qualifiers, { table, ...tokens.span(i, i + 2) });
    }
    return { uses, qualifiers, columns: columnUses(tokens) };
  });
}

const BEFORE_ITEM = new Set(['select', 'distinct', 'all', 'sql_calc_found_rows', 'sql_no_cache', ',']);

function columnUses(tokens: Tokens): ColumnUses {
  let names: Set<string> | undefined = new Set();
  const selected: { name: string; end: number }[] = [];
  /** For each level of parentheses, whether it is between SELECT and FROM. */
  const selecting = [false];
  for (let i = 0; i < tokens.count; i++) {
    const [before, word, after] = [tokens.at(i - 1), tokens.at(i), tokens.at(i + 1)];
    if (word === 'natural' || word === 'table' || (word === '*' && before !== '(')) names = undefined;
    else if (word === '(') append(selecting, false);
    else if (word === ')' && selecting.length > 1) selecting.pop();
    else if (word === 'select' || word === 'from') selecting[selecting.length - 1] = word === 'select';
    if (!tokens.isName(i)) continue;
    names?.add(tokens.lowerText(i));
    if (!selecting.at(-1) || (after !== ',' && after !== 'from')) continue;
    let start = i;
    while (tokens.at(start - 1) === '.') start -= 2;
    if (BEFORE_ITEM.has(tokens.at(start - 1))) append(selected, { name: tokens.text(i), end: tokens.end(i) });
  }
  return { names, selected };
}

/** Words that some servers do not reserve, where they begin a clause. */
function endsTables(tokens: Tokens, i: number): boolean {
  const word = tokens.at(i);
  if (word === 'window') return tokens.at(i + 2) === 'as';
  return (word === 'except' || word === 'intersect') && ['select', '(', 'all', 'distinct'].includes(tokens.at(i + 1));
}

/** The system tables whose rows, on any one server, are not those that a client should see. */
import { analyze } from './analyze.js';
import { append } from './bounds.js';
import type { LexMode, Span, TableName } from './facts.js';
import { type Tokens, withTokens } from './tokens.js';

export type SystemTable = { readonly name: string } & (
  | { readonly type: 'processes' }
  /** Rows of a name and a value, some of which describe the connection. */
  | { readonly type: 'values' }
  /** Each row belongs to the schema that `column` names. */
  | { readonly type: 'catalog'; readonly column: string }
);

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

const TABLES = new Map<string, SystemTable>();
for (const schema of ['information_schema', 'performance_schema']) {
  const add = (table: string, type: 'processes' | 'values'): unknown =>
    TABLES.set(`${schema}.${table}`, { name: `${schema}.${table}`, type });
  add('processlist', 'processes');
  for (const table of ['session_status', 'global_status', 'session_variables']) add(table, 'values');
}
for (const [column, tables] of Object.entries(CATALOG)) {
  for (const name of tables.split(/\s+/).map((table) => `information_schema.${table}`))
    TABLES.set(name, { name, type: 'catalog', column });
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
  return withTokens(sql, sql.length, mode, (tokens) => {
    const uses: TableUse[] = [];
    for (const i of new Set(analyze(tokens).tableTokens)) {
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

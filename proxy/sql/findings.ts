/** Gathers the facts of a text while its statements are read. */
import { append } from './bounds.js';
import type { Effect, Facts, PrimaryCause, StatementKind, TableName } from './facts.js';
import type { Tokens } from './tokens.js';

const SYSTEM_SCHEMAS = new Set(['information_schema', 'mysql', 'performance_schema', 'sys']);
/** They only look at one server's state, so any other cause outranks them and a hint may overrule them. */
const HARMLESS_CAUSES = new Set<PrimaryCause>(['system_variable', 'system_schema', 'show', 'explain']);

export function isSystemSchema(name: string): boolean {
  return SYSTEM_SCHEMAS.has(name.toLowerCase());
}

export function isHarmless(cause: PrimaryCause): boolean {
  return HARMLESS_CAUSES.has(cause);
}

export class Findings {
  readonly kinds: StatementKind[] = [];
  primaryCause: PrimaryCause | undefined;
  readonly tables: TableName[] = [];
  readonly schemas: string[] = [];
  /** The index of each token that names a schema. */
  readonly schemaTokens: number[] = [];
  usesDefaultSchema = false;
  usesTables = false;
  foundRows: Facts['foundRows'] = 'kept';
  reads = 0;
  readonly variables: string[] = [];
  assignsVariables = false;
  readonly settings: string[] = [];
  namesTrackers = false;
  opaque = false;
  readonly effects: Effect[] = [];
  commitsImplicitly = false;
  liftsReadOnly = false;
  changesCatalog = false;
  mayStall = false;

  constructor(readonly tokens: Tokens) {}

  /** The first cause stands, unless it is harmless and this one is not. */
  needsPrimary(cause: PrimaryCause): void {
    const current = this.primaryCause;
    if (current === undefined || (isHarmless(current) && !isHarmless(cause))) this.primaryCause = cause;
  }

  /** Notes the schema named at `i`. */
  schema(i: number): string {
    const name = this.tokens.text(i);
    append(this.schemas, name);
    append(this.schemaTokens, i);
    if (isSystemSchema(name)) this.needsPrimary('system_schema');
    return name;
  }

  /** Where the possibly qualified name at `i` ends; `i` if there is none. */
  afterName(i: number): number {
    const { tokens } = this;
    if (tokens.at(i) === '.' && tokens.isName(i + 1)) return i + 2;
    if (!tokens.isName(i)) return i;
    return tokens.at(i + 1) === '.' && tokens.isName(i + 2) ? i + 3 : i + 1;
  }

  /** Notes the schema of the routine, trigger or other object named at `i`. */
  object(i: number): TableName | undefined {
    const after = this.afterName(i);
    if (after === i) return undefined;
    const schema = after === i + 3 ? this.schema(i) : undefined;
    if (schema === undefined) this.usesDefaultSchema = true;
    return { schema, name: this.tokens.text(after - 1) };
  }

  /** Notes the table named at `i`. */
  table(i: number): TableName | undefined {
    const table = this.object(i);
    if (table !== undefined) {
      append(this.tables, table);
      this.usesTables = true;
    }
    return table;
  }

  /** Notes the table that begins each item of a list. */
  tableList(i: number, end: number): TableName[] {
    const tables: TableName[] = [];
    for (; i < end; i = this.tokens.find(i, end, ',') + 1) {
      const table = this.table(i);
      if (table !== undefined) append(tables, table);
    }
    return tables;
  }

  toFacts(): Facts {
    const batch = this.kinds.length > 1;
    const cause = this.primaryCause;
    const { mariadb, version } = this.tokens.mode;
    // On MySQL 8 an UPDATE replaces FOUND_ROWS().
    const counts = this.foundRows !== 'kept' || (!mariadb && version >= 80000 && this.kinds.includes('update'));
    return {
      kind: this.kinds[0],
      kinds: this.kinds,
      primaryCause: batch && cause !== undefined ? 'batch' : cause,
      tables: distinct(this.tables, ({ schema, name }) => `${schema ?? ''}\0${name}`),
      schemas: distinct(this.schemas, String),
      usesDefaultSchema: this.usesDefaultSchema,
      usesTables: this.usesTables,
      foundRows: batch && counts ? 'hidden' : this.foundRows,
      reads: this.reads,
      variables: distinct(this.variables, String),
      assignsVariables: this.assignsVariables,
      settings: distinct(this.settings, String),
      namesTrackers: this.namesTrackers,
      opaque: this.opaque,
      effects: this.effects,
      commitsImplicitly: this.commitsImplicitly,
      liftsReadOnly: this.liftsReadOnly,
      changesCatalog: this.changesCatalog,
      mayStall: this.mayStall,
    };
  }
}

const NONE: readonly never[] = [];

function distinct<T>(items: readonly T[], keyOf: (item: T) => string): readonly T[] {
  if (items.length < 2) return items.length === 0 ? NONE : items;
  const seen = new Set<string>();
  return items.filter((item) => seen.size < seen.add(keyOf(item)).size);
}

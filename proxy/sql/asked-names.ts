/** Which schemas, or which tables, a query of `information_schema` asks about. */
import { orAssume } from './bounds.js';
import {
  closing,
  type Column,
  type Condition,
  ConditionReader,
  DEEPEST,
  findOuter,
  type Given,
  type Range,
  split,
} from './conditions.js';
import type { LexMode } from './facts.js';
import { runningTables, SCHEMA_COLUMNS, systemTable, tableAt } from './system-tables.js';
import { type Tokens, withTokens } from './tokens.js';

export interface AskedNames {
  /** Whether no row under another name can change its answer. */
  readonly confined: boolean;
  readonly names: readonly string[];
  /** As for LIKE, in any case. */
  readonly patterns: readonly string[];
}

/** A table in a query's FROM. */
interface Source {
  readonly alias: string;
  /** For a table of the catalogue, the column with the name. */
  readonly column?: string;
  /** For a derived table, its query. */
  readonly query?: Range;
}

/** `only` is set for the ON of an outer join, which drops no rows of the other tables. */
interface Filter {
  readonly condition: Condition;
  readonly only: Source | undefined;
}

const COLUMNS = { schemas: SCHEMA_COLUMNS, tables: new Set(['table_name']) };
const QUERY_ENDS = new Set([';', 'union', 'except', 'intersect']);
const JOIN_WORDS = new Set('join inner cross straight_join natural left right ,'.split(' '));
const CLAUSES = new Set('where on using group having order limit into'.split(' '));
/** Past these, a query counts as asking about everything. */
const MOST_TOKENS = 20_000;
const MOST_BYTES = 1 << 20;
const MOST_SOURCES = 16;
const MOST_PATTERNS = 64;
const ANY: AskedNames = { confined: false, names: [], patterns: [] };
/** Each level of nesting goes through its tokens again. */
const LOOKS_PER_TOKEN = 100;

/** `current` is the session's schema. */
export function askedNames(
  what: keyof typeof COLUMNS,
  sql: Buffer,
  mode: LexMode,
  current: string | undefined,
  given: Given,
): AskedNames {
  const read = (tokens: Tokens): AskedNames => {
    if (tokens.count > MOST_TOKENS) return ANY;
    tokens.allow(LOOKS_PER_TOKEN * tokens.count);
    const columns = new Map<number, string>();
    for (const i of runningTables(tokens)) {
      const table = systemTable(tableAt(tokens, i).table, current);
      if (table?.type === 'catalog' && (what === 'schemas' || table.hasTableName))
        columns.set(i, what === 'schemas' ? table.column : 'table_name');
    }
    const reader = new ConditionReader(tokens, COLUMNS[what], current, given);
    const confined = new Confinement(tokens, reader, columns).holds([0, tokens.count], new Set(), 0);
    if (reader.patterns.size > MOST_PATTERNS) return ANY;
    return { confined, names: [...reader.names], patterns: [...reader.patterns] };
  };
  return sql.length > MOST_BYTES ? ANY : orAssume(ANY, () => withTokens(sql, sql.length, mode, read));
}

class Confinement {
  /** `columns` has, for the token at which a table of the catalogue begins, its column with the name. */
  constructor(
    private readonly tokens: Tokens,
    private readonly reader: ConditionReader,
    private readonly columns: ReadonlyMap<number, string>,
  ) {}

  /** Whether each such table in the range is confined. `outer` are the aliases of those around it that are. */
  holds(range: Range, outer: ReadonlySet<string>, depth: number): boolean {
    if (depth > DEEPEST) return false;
    const queries = split(this.tokens, range, (word) => QUERY_ENDS.has(word));
    // All are read, for the names in them.
    return queries.map((query) => this.holdsInQuery(query, outer, depth)).every(Boolean);
  }

  private holdsInQuery(range: Range, outer: ReadonlySet<string>, depth: number): boolean {
    const { sources, filters, subqueries } = this.parse(range);
    if (sources.length > MOST_SOURCES) return false;
    const known = new Set([...outer].filter((alias) => sources.every((source) => source.alias !== alias)));
    const open = new Set(sources.filter(({ query }) => !query || !this.holds(query, outer, depth + 1)));
    for (const source of sources) if (!open.has(source)) known.add(source.alias);
    // A table that is joined to a confined one by that column is confined too.
    for (let before = Infinity; open.size < before;) {
      before = open.size;
      for (const source of open) {
        const applies = ({ only }: Filter): boolean => only === undefined || only === source;
        if (!filters.some((each) => applies(each) && confines(each.condition, source, sources, known))) continue;
        open.delete(source);
        known.add(source.alias);
      }
    }
    const inner = subqueries.map((each) => this.holds(each, known, depth + 1));
    return open.size === 0 && inner.every(Boolean);
  }

  private parse([start, end]: Range): { sources: Source[]; filters: Filter[]; subqueries: Range[] } {
    const { tokens, reader } = this;
    // SHOW FUNCTION STATUS has a WHERE and no FROM.
    const listsRoutines = tokens.at(start) === 'show' && tokens.at(start + 2) === 'status';
    const sources: Source[] = listsRoutines ? [{ alias: '', column: 'db' }] : [];
    const filters: Filter[] = [];
    const subqueries: Range[] = [];
    const aliasAt = (i: number): string | undefined => {
      const at = tokens.skip(i, 'as');
      return tokens.isName(at) ? tokens.lowerText(at) : undefined;
    };
    const isJoin = (word: string, i: number): boolean =>
      JOIN_WORDS.has(word) && (tokens.at(i + 1) !== '(' || !/^(left|right)$/.test(word));
    /** Of the latest join: its kind, and where the sources of its right side begin. */
    let join = { kind: '', from: 0 };
    const filter = (condition: Condition): void => {
      if (join.kind === 'inner') filters.push({ condition, only: undefined });
      else if (join.kind === 'left' && sources[join.from]) filters.push({ condition, only: sources[join.from] });
    };

    for (let i = start; i < end; i++) {
      const word = tokens.at(i);
      const column = this.columns.get(i);
      if (column !== undefined) {
        const { table, next } = tableAt(tokens, i);
        sources.push({ alias: aliasAt(next) ?? table.name.toLowerCase(), column });
      } else if (word === 'join' || word === 'straight_join') {
        const kind = tokens.at(tokens.at(i - 1) === 'outer' ? i - 2 : i - 1);
        join = { kind: kind === 'left' || kind === 'right' ? kind : 'inner', from: sources.length };
      } else if (word === 'where' || word === 'on') {
        const last = findOuter(tokens, [i + 1, end], (each, at) => CLAUSES.has(each) || isJoin(each, at));
        const condition = reader.read([i + 1, last]);
        if (word === 'on') filter(condition);
        else filters.push({ condition, only: undefined });
      } else if (word === '(') {
        const close = closing(tokens, i, end);
        const inside: Range = [i + 1, close];
        const derived =
          ['from', 'join'].includes(tokens.at(i - 1)) && tokens.at(i + 1) === 'select' && this.readsCatalog(inside);
        if (derived) sources.push({ alias: aliasAt(close + 1) ?? '', query: inside });
        else if (tokens.at(i - 1) === 'using') filter(this.using(inside, sources.slice(-2)));
        else subqueries.push(inside);
        i = close;
      }
    }
    return { sources, filters, subqueries };
  }

  private readsCatalog([start, end]: Range): boolean {
    for (let i = start; i < end; i++) if (this.columns.has(i)) return true;
    return false;
  }

  private using([start, end]: Range, [left, right]: Source[]): Condition {
    for (let i = start; i < end && right; i++) {
      const name = this.tokens.lowerText(i);
      if (this.reader.columns.has(name))
        return {
          type: 'equal',
          columns: [
            { qualifier: left.alias, name },
            { qualifier: right.alias, name },
          ],
        };
    }
    return { type: 'other' };
  }
}

/** Whether only rows of `source` under the noted names can meet it. `known` are the aliases of confined tables. */
function confines(
  condition: Condition,
  source: Source,
  sources: readonly Source[],
  known: ReadonlySet<string>,
): boolean {
  const belongs = ({ qualifier, name }: Column, to: Source): boolean =>
    qualifier === undefined ? sources.length === 1 || name === to.column : qualifier === to.alias;
  const isKnown = (column: Column): boolean =>
    column.qualifier === undefined
      ? sources.some((each) => known.has(each.alias) && belongs(column, each))
      : known.has(column.qualifier);
  switch (condition.type) {
    case 'any':
      return condition.parts.every((part) => confines(part, source, sources, known));
    case 'all':
      return condition.parts.some((part) => confines(part, source, sources, known));
    case 'named':
      return belongs(condition.column, source);
    case 'equal':
      return condition.columns.some((column, i) => belongs(column, source) && isKnown(condition.columns[1 - i]));
    default:
      return condition.type === 'never';
  }
}

/** Which schemas a query of `information_schema` asks about, as its conditions on columns such as TABLE_SCHEMA say. */
import { analyze } from './analyze.js';
import type { LexMode } from './facts.js';
import { Token } from './lexer.js';
import { systemTable, tableAt } from './system-tables.js';
import { type Tokens, withTokens } from './tokens.js';

export interface AskedSchemas {
  /** Whether it can get rows of no other schemas than these. */
  readonly confined: boolean;
  readonly names: readonly string[];
  /** As for LIKE. */
  readonly patterns: readonly string[];
}

/** The value bound to a parameter; `undefined` if it is not known. */
type Bound = (index: number) => string | null | undefined;

/** `db` is the column of SHOW FUNCTION STATUS. */
const SCHEMA_COLUMN = /^(db|schema_name|\w+_schema)$/;
const BLOCK_ENDS = new Set([')', ';', 'union', 'except', 'intersect']);
const CONDITION_ENDS = new Set('group having order limit into where on join inner cross straight_join ,'.split(' '));
/** Past these, a query counts as asking about every schema. */
const MOST_TOKENS = 20_000;
const DEEPEST = 16;
const EVERY_SCHEMA: AskedSchemas = { confined: false, names: [], patterns: [] };

/** `current` is the session's schema. */
export function askedSchemas(sql: Buffer, mode: LexMode, current: string | undefined, bound: Bound): AskedSchemas {
  return withTokens(sql, sql.length, mode, (tokens) => {
    if (tokens.count > MOST_TOKENS) return EVERY_SCHEMA;
    const reader = new ConditionReader(tokens, current, bound);
    const confined = reader.queries(0, tokens.count, false, 0);
    return { confined, names: [...reader.names], patterns: [...reader.patterns] };
  });
}

class ConditionReader {
  readonly names = new Set<string>();
  readonly patterns = new Set<string>();
  private readonly catalogTokens: ReadonlySet<number>;
  /** The number of the parameter at each token that is one. */
  private readonly parameters = new Map<number, number>();

  constructor(
    private readonly tokens: Tokens,
    private readonly current: string | undefined,
    private readonly bound: Bound,
  ) {
    const isCatalog = (i: number): boolean => systemTable(tableAt(tokens, i).table, current)?.type === 'catalog';
    this.catalogTokens = new Set(tokens.at(0) === 'show' ? [0] : analyze(tokens).tableTokens.filter(isCatalog));
    for (let i = 0; i < tokens.count; i++)
      if (tokens.type(i) === Token.PARAMETER) this.parameters.set(i, this.parameters.size);
  }

  /** Whether each query between these tokens is confined. `within` if the query around them is. */
  queries(start: number, end: number, within: boolean, depth: number): boolean {
    if (depth > DEEPEST) return false;
    const blocks = this.split(start, end, (word) => BLOCK_ENDS.has(word));
    return blocks.map(([from, to]) => this.block(from, to, within, depth)).every(Boolean);
  }

  private block(start: number, end: number, within: boolean, depth: number): boolean {
    const { tokens } = this;
    const groups: [number, number][] = [];
    let readsCatalog = false;
    let confined = false;
    for (let i = start; i < end; i++) {
      const word = tokens.at(i);
      readsCatalog ||= this.catalogTokens.has(i);
      if (word === '(') groups.push([i, (i = this.closing(i, end))]);
      else if (word === 'where' || word === 'on')
        confined = this.condition(i + 1, this.conditionEnd(i + 1, end), within, depth) || confined;
    }
    const inner = groups.map(([open, close]) => {
      // The query around a derived table, or around tables in parentheses, has its conditions.
      const inFrom = ['from', 'join'].includes(tokens.at(open - 1)) && confined;
      return this.queries(open + 1, close, confined || within, depth + 1) || inFrom;
    });
    return (confined || !readsCatalog) && inner.every(Boolean);
  }

  /** Whether no row of another schema can meet it. All its parts are read, for the names in them. */
  private condition(start: number, end: number, within: boolean, depth: number): boolean {
    const { tokens } = this;
    if (depth > DEEPEST) return false;
    const term = ([from, to]: [number, number]): boolean =>
      tokens.at(from) === '(' && this.closing(from, to) === to - 1
        ? this.condition(from + 1, to - 1, within, depth + 1)
        : this.comparison(from, to, within);
    const terms = (range: [number, number]): boolean[] => this.split(...range, (word) => word === 'and').map(term);
    const isOr = (word: string, i: number): boolean => word === 'or' || word === 'xor' || this.isSymbol(i, '|');
    const alternatives = this.split(start, end, isOr).filter(([from, to]) => from < to);
    return alternatives.length > 0 && alternatives.map((each) => terms(each).some(Boolean)).every(Boolean);
  }

  private comparison(start: number, end: number, within: boolean): boolean {
    const { tokens } = this;
    const operator = tokens.find(start, end, '=', 'in', 'like');
    if (operator === end) return this.isNever(start, end);
    const [left, right] = [this.isColumn(start, operator), this.isColumn(operator + 1, end)];
    // A subquery's tie to the query around it.
    if (left && right) return within && tokens.at(operator) === '=';
    if (tokens.at(operator) === '=') return left ? this.take(operator + 1, end) : right && this.take(start, operator);
    if (!left) return false;
    if (tokens.at(operator) === 'like') return this.take(operator + 1, end, this.patterns);
    if (this.closing(operator + 1, end) !== end - 1) return false;
    const items = this.split(operator + 2, end - 1, (word) => word === ',');
    return items.map(([from, to]) => this.take(from, to)).every(Boolean);
  }

  /** JDBC drivers write `ISNULL(DATABASE()) OR …`, and others `? IS NULL OR …`. */
  private isNever(start: number, end: number): boolean {
    const { tokens } = this;
    const called = tokens.lowerText(start) === 'isnull' && tokens.at(start + 1) === '(';
    if (!called && !tokens.are(end - 2, 'is', 'null')) return false;
    return typeof (called ? this.value(start + 1, end) : this.value(start, end - 2)) === 'string';
  }

  private isColumn(start: number, end: number): boolean {
    const { tokens } = this;
    let i = tokens.skip(start, 'binary');
    while (tokens.at(i + 1) === '.') i += 2;
    const last = tokens.at(end - 2) === 'collate' ? end - 3 : end - 1;
    return i === last && tokens.isName(i) && SCHEMA_COLUMN.test(tokens.lowerText(i));
  }

  /** Notes a value that a schema's name is compared with. False if it is not known. */
  private take(start: number, end: number, list = this.names): boolean {
    const value = this.value(start, end);
    if (typeof value === 'string') (/[%_\\]/.test(value) ? list : this.names).add(value);
    return value !== undefined;
  }

  private value(start: number, end: number, depth = 0): string | null | undefined {
    const { tokens } = this;
    if (tokens.at(end - 2) === 'collate') end -= 2;
    start = tokens.skip(start, 'binary', 'select');
    // A character set's introducer, or the N of a national string.
    if (end === start + 2 && /^(_\w+|n)$/.test(tokens.lowerText(start)) && tokens.type(start) === Token.WORD) start++;
    if (end === start + 1) {
      if (tokens.type(start) === Token.PARAMETER) return this.bound(this.parameters.get(start) ?? -1);
      return tokens.type(start) === Token.STRING ? tokens.text(start) : tokens.at(start) === 'null' ? null : undefined;
    }
    const open = tokens.at(start) === '(' ? start : start + 1;
    if (depth > DEEPEST || tokens.at(open) !== '(' || this.closing(open, end) !== end - 1) return undefined;
    if (open === start) return this.value(start + 1, end - 1, depth + 1);
    const name: string | undefined = tokens.builtin(start);
    if (name === 'database' || name === 'schema') return this.current ?? null;
    if (name !== 'coalesce' && name !== 'ifnull') return undefined;
    const values = this.split(open + 1, end - 1, (word) => word === ',').map((each) => this.value(...each, depth + 1));
    return values.every((value) => value === null) ? null : values.find((value) => value !== null);
  }

  private conditionEnd(start: number, end: number): number {
    const { tokens } = this;
    const ends = (word: string, i: number): boolean =>
      CONDITION_ENDS.has(word) || ((word === 'left' || word === 'right') && tokens.at(i + 1) !== '(');
    return this.split(start, end, ends, 1)[0][1];
  }

  private isSymbol(i: number, first: string): boolean {
    return this.tokens.type(i) === Token.SYMBOL && this.tokens.text(i).startsWith(first);
  }

  private closing(open: number, end: number): number {
    return this.tokens.at(open) === '(' ? this.tokens.find(open + 1, end, ')') : -1;
  }

  /** The ranges between separators that no parenthesis or CASE encloses, or the first `most` of them. */
  private split(
    start: number,
    end: number,
    separates: (word: string, i: number) => boolean,
    most = Infinity,
  ): [number, number][] {
    const ranges: [number, number][] = [];
    let from = start;
    for (let i = start, cases = 0; i < end; i++) {
      const word = this.tokens.at(i);
      if (word === '(') i = this.closing(i, end);
      else if (word === 'case' || (word === 'end' && cases > 0)) cases += word === 'case' ? 1 : -1;
      else if (cases === 0 && separates(word, i)) {
        if (ranges.push([from, i]) === most) return ranges;
        from = i + 1;
      }
    }
    return [...ranges, [from, end]];
  }
}

/**
 * Reads a shape's tokens into a tree of queries. Only clauses and lists of tables are read by their grammar. An expression
 * is searched for its subqueries and aggregates, so no spelling of one is unknown.
 */
import { AGGREGATES } from '../../sql/functions.js';
import type { Keyword } from '../../sql/keywords.js';
import type { Tokens } from '../../sql/tokens.js';
import { type NestedReader, NO_TABLE, readTables } from './joins.js';
import { Outliner } from './outline.js';
import { Phrases, type Range } from './phrases.js';
import { type Block, type Column, type Contents, type Cte, type Filter, type Item, type Query } from './tree.js';
import { Unparsed } from './tree.js';

const wordSet = (words: string): ReadonlySet<string> => new Set(words.split(/\s+/));

const RANDOM = wordSet('rand random_bytes sys_guid uuid uuid_short uuid_v4 uuid_v7');
const SELECT_OPTIONS = wordSet(`all distinct distinctrow high_priority straight_join sql_small_result sql_big_result
  sql_buffer_result sql_cache sql_no_cache sql_calc_found_rows unique`);
const CLAUSES: readonly Keyword[] = ['where', 'having', 'limit', 'fetch', 'into', 'procedure'];

const MOST_CTES = 256;

/** By its first word: what follows that word. */
type Clauses = ReadonlyMap<string, Range>;

/** Its methods throw Unparsed. */
export class Syntax implements NestedReader {
  readonly phrases: Phrases;
  readonly tables = new Set<string>();
  private readonly outliner: Outliner;
  private readonly queries = new Map<number, Query>();

  constructor(
    private readonly tokens: Tokens,
    start: number,
    end: number,
  ) {
    this.phrases = new Phrases(tokens, start, end);
    this.outliner = new Outliner(this.phrases, (open) => this.queryAt(open));
  }

  /** A query, an UPDATE or a DELETE. */
  query(start: number, end: number): Query {
    const { tokens, phrases } = this;
    const recursive = tokens.are(start, 'with', 'recursive');
    const ctes: Cte[] = [];
    if (tokens.at(start) === 'with') {
      if (recursive) start++;
      do start = this.readCte(start + 1, end, ctes);
      while (tokens.at(start) === ',');
    }
    if (start >= end) throw new Unparsed();
    const ranges = phrases.split(start, end, (i) => phrases.isSetOperator(i));
    if (ranges.length === 1 && tokens.at(start) !== '(') return { ctes, recursive, body: this.block(start, end) };

    // ORDER BY and LIMIT after the last part are those of the whole.
    const last = ranges[ranges.length - 1][0];
    const tail = phrases.find(last, end, (i) => ['order', 'limit', 'offset', 'fetch'].includes(this.clauseAt(i)));
    const parts = ranges.map(([from, to]) => {
      from = tokens.skip(from, 'all', 'distinct');
      if (tokens.at(from) !== '(') return this.query(from, Math.min(to, tail));
      if (phrases.next(from) < Math.min(to, tail) && this.clauseAt(phrases.next(from)) === '') throw new Unparsed();
      return this.queryAt(from);
    });
    const clauses = this.clauses(tail, end);
    const keepsRows =
      ranges.slice(1).every(([from]) => tokens.are(from - 1, 'union', 'all')) && limitOf(tokens, clauses) === undefined;
    return { ctes, recursive, body: { type: 'combination', parts, keepsRows, subqueries: this.subqueries(tail, end) } };
  }

  queryAt(open: number): Query {
    const query = this.queries.get(open) ?? this.query(open + 1, this.phrases.next(open) - 1);
    this.queries.set(open, query);
    return query;
  }

  filter(start: number, end: number): Filter {
    return { condition: this.outliner.condition(start, end), subqueries: this.subqueries(start, end) };
  }

  subqueries(start: number, end: number): Query[] {
    return this.search([[start, end]]).subqueries;
  }

  /** Returns the index after it. */
  private readCte(start: number, end: number, ctes: Cte[]): number {
    const { tokens, phrases } = this;
    const open = phrases.findWord(start, end, 'as') + 1;
    if (open >= end || tokens.at(open) !== '(' || ctes.length === MOST_CTES) throw new Unparsed();
    const columns = tokens.at(start + 1) === '(' ? phrases.names(start + 1) : undefined;
    const after = phrases.next(open);
    ctes.push({ name: tokens.text(start), columns, query: this.queryAt(open), tokens: after - open });
    if (phrases.word(after) !== 'cycle') return after;
    return phrases.find(after, end, (i) => phrases.word(i) === 'restrict') + 1;
  }

  private block(start: number, end: number): Block {
    const { tokens, phrases } = this;
    const verb = tokens.at(start);
    let first = start + 1;
    let distinct = false;
    if (verb === 'select') {
      for (; SELECT_OPTIONS.has(phrases.word(first)); first++) distinct ||= /^(dis|uni)/.test(phrases.word(first));
    } else first = tokens.skip(first, 'low_priority', 'quick', 'ignore');
    const isFrom = (i: number): boolean => tokens.at(i) === 'from' && !this.endsWindowCall(i);
    const from = verb === 'select' || verb === 'delete' ? phrases.find(first, end, isFrom) : end;
    const clauseAfter = (i: number): number => phrases.find(i, end, (at) => this.clauseAt(at) !== '');
    const head = Math.min(from, clauseAfter(first));
    const rest = from < end ? clauseAfter(from) : head;
    const clauses = this.clauses(rest, end);

    let tables: Range | undefined = from < end ? [from + 1, rest] : undefined;
    let list: Range = [first, head];
    let deletes: string[] = [];
    if (verb === 'update' || verb === 'table') {
      const set = phrases.findWord(first, head, 'set');
      [tables, list] = [[first, set], [set + 1, head]]; // prettier-ignore
    } else if (verb === 'delete') {
      const using = phrases.findWord(from, rest, 'using', 'join', 'straight_join');
      if (tokens.at(using) === 'using') [tables, list] = [[using + 1, rest], [from + 1, using]]; // prettier-ignore
      const targets = phrases.split(...list).filter(([name, to]) => name < to && phrases.word(name) !== 'history');
      deletes = targets.map(([name]) => tokens.text(phrases.afterName(name) - 1));
    } else if (verb !== 'select' && verb !== 'values') throw new Unparsed();

    const [where, group] = [clauses.get('where'), clauses.get('group')];
    const rollsUp = group !== undefined && phrases.findWord(...group, 'with') < group[1];
    const expressions = [list, ...[...clauses.values()].filter((range) => range !== where)];
    const contents = this.search(expressions);
    const { numbersRows, random } = this.search([tables, where].filter((range) => range !== undefined));
    const entries = verb === 'select' ? phrases.split(...list) : [];
    const star: Item = { value: { type: 'star', table: undefined }, name: undefined };
    return {
      type: 'block',
      ...contents,
      numbersRows: numbersRows || contents.numbersRows,
      random: random || contents.random,
      items: verb === 'table' ? [star] : entries.map((entry) => this.item(...entry)),
      from: tables ? readTables(this, ...tables) : NO_TABLE,
      where: where && this.filter(...where),
      distinct,
      lendsTotal: contents.subqueries.length > 0 && this.lendsTotal(entries, expressions),
      quotesAlias: entries.some(([, to]) => tokens.isLiteral(to - 1) && this.precedesAlias(to - 2)),
      groupBy: rollsUp ? [] : group && phrases.columns(group[0] + 1, group[1]),
      limit: limitOf(tokens, clauses),
      assignments: verb === 'update' ? phrases.split(...list).map((item) => this.assignment(...item)) : [],
      deletes,
    };
  }

  /** The FROM of `NTH_VALUE(a, 1) FROM FIRST OVER w`. */
  private endsWindowCall(i: number): boolean {
    const words = [1, 2, 3].map((offset) => this.phrases.word(i + offset)).join(' ');
    return this.tokens.at(i - 1) === ')' && /^(first|last) (over|(respect|ignore) nulls)\b/.test(words);
  }

  /** The word with which a clause after the tables begins at `i`; else `''`. */
  private clauseAt(i: number): string {
    const { tokens, phrases } = this;
    const [word, next] = [tokens.at(i), tokens.at(i + 1)];
    const { mariadb, version } = tokens.mode;
    if (word === '') return !mariadb && version >= 80300 && phrases.word(i) === 'qualify' ? 'qualify' : '';
    const starts =
      CLAUSES.includes(word) ||
      ((word === 'group' || word === 'order') && next === 'by' && tokens.at(i - 1) !== 'for') ||
      (word === 'for' && (next === 'update' || next === 'share')) ||
      (word === 'lock' && next === 'in') ||
      (word === 'window' && tokens.are(i + 2, 'as', '(')) ||
      (word === 'offset' && tokens.isLiteral(i + 1)) ||
      (word === 'returning' && mariadb);
    return starts ? word : '';
  }

  private clauses(start: number, end: number): Clauses {
    const ranges = this.phrases.split(start, end, (i) => this.clauseAt(i) !== '').slice(1);
    const clauses = new Map(ranges.map((range) => [this.clauseAt(range[0] - 1), range]));
    // MySQL takes several locking clauses, and they hold nothing.
    if (ranges.filter(([from]) => this.tokens.at(from - 1) !== 'for').length > clauses.size) throw new Unparsed();
    return clauses;
  }

  private item(start: number, end: number): Item {
    const { tokens } = this;
    if (tokens.at(end - 1) === '*')
      return { value: { type: 'star', table: end > start + 1 ? tokens.text(end - 3) : undefined }, name: undefined };
    const as = tokens.at(end - 2) === 'as';
    const aliased = as || (end > start + 1 && tokens.isName(end - 1) && this.precedesAlias(end - 2));
    const value = this.outliner.operand(start, end - Number(aliased) - Number(as));
    if (aliased) return { value, name: tokens.isName(end - 1) ? tokens.lowerText(end - 1) : undefined };
    return { value, name: value.type === 'column' ? value.name : undefined };
  }

  private lendsTotal(entries: readonly Range[], expressions: readonly Range[]): boolean {
    const { phrases } = this;
    const names = entries.flatMap((entry) => {
      const { aggregates, windows } = this.search([entry]);
      return aggregates.length + windows.length > 0 ? (this.item(...entry).name ?? []) : [];
    });
    const totals = new Set(names);
    for (const [start, end] of totals.size > 0 ? expressions : []) {
      for (let i = start; i < end; i++) {
        if (!phrases.opensQuery(i)) continue;
        const close = phrases.next(i) - 1;
        if (this.columnsIn(i, close).some(({ table, name }) => table === undefined && totals.has(name))) return true;
        i = close;
      }
    }
    return false;
  }

  private precedesAlias(i: number): boolean {
    return this.tokens.at(i) === 'as' || this.phrases.endsOperand(i);
  }

  private assignment(start: number, end: number): Block['assignments'][number] {
    const sign = this.phrases.findWord(start, end, '=', ':=');
    const column = this.phrases.column(start, sign);
    if (column === undefined) throw new Unparsed();
    return { column, value: this.outliner.operand(sign + 1, end) };
  }

  /** Goes through expressions, but not into their subqueries. */
  private search(ranges: readonly Range[]): Contents {
    const { tokens, phrases } = this;
    const found: Contents = { subqueries: [], aggregates: [], windows: [], numbersRows: false, random: false };
    for (const [start, end] of ranges) {
      for (let i = start; i < end; i++) {
        const word = phrases.word(i);
        if (word === 'select' || word === 'table') throw new Unparsed();
        if (phrases.opensQuery(i)) {
          found.subqueries.push(this.queryAt(i));
          i = phrases.next(i) - 1;
        } else if (word === 'rownum') found.numbersRows ||= tokens.at(i + 1) === '(' || tokens.mode.foreignGrammar;
        else if (word === 'over' && i + 1 < end && (tokens.at(i + 1) === '(' || tokens.isName(i + 1)))
          found.windows.push(this.partition(i + 1));
        else if (tokens.at(i + 1) !== '(') continue;
        else if (RANDOM.has(word)) found.random = true;
        else if (AGGREGATES.has(word) && phrases.word(phrases.next(i + 1)) !== 'over')
          found.aggregates.push(this.columnsIn(i + 2, phrases.next(i + 1) - 1));
      }
    }
    return found;
  }

  /** The plain columns by which the window at `open` is partitioned. */
  private partition(open: number): Column[] {
    const { tokens, phrases } = this;
    if (!tokens.are(open, '(', 'partition', 'by')) return [];
    const isEnd = (i: number): boolean => ['order', 'rows', 'range'].includes(phrases.word(i));
    return phrases.columns(open + 3, phrases.find(open + 3, phrases.next(open) - 1, isEnd));
  }

  private columnsIn(start: number, end: number): Column[] {
    const { tokens, phrases } = this;
    const columns: Column[] = [];
    for (let i = start; i < end; i++) {
      const after = phrases.afterName(i);
      const column = tokens.at(after) === '(' || phrases.endsOperand(i - 1) ? undefined : phrases.column(i, after);
      if (column) columns.push(column);
      i = Math.max(i, after - 1);
    }
    return columns;
  }
}

function limitOf(tokens: Tokens, clauses: Clauses): Block['limit'] {
  const limit = clauses.get('limit');
  if (limit === undefined) return clauses.has('offset') || clauses.has('fetch') ? { slot: undefined } : undefined;
  const [start, end] = limit;
  const count = tokens.at(start + 1) === ',' ? start + 2 : start;
  return { slot: count === end - 1 && tokens.isLiteral(count) ? tokens.start(count) : undefined };
}

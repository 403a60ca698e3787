/** Cuts a SELECT into its clauses. Only those that a merge acts on are looked into. */
import type { ReadSpread } from '../routing/route.js';
import { type Counting, countingOf } from '../sql/counting.js';
import type { LexMode } from '../sql/facts.js';
import { Cutter, type Fragments } from '../sql/fragments.js';
import type { Keyword } from '../sql/keywords.js';
import { Token } from '../sql/lexer.js';
import { type Tokens, withTokens } from '../sql/tokens.js';
import { endsOperand, type Expression, ExpressionReader, spelling } from './expression.js';
import { unmergeable } from './refusals.js';

export interface Item {
  /** Without its alias. For `*` and `t.*`, those very tokens. */
  readonly expression: Expression;
  readonly star: boolean;
  /** In lower case, and without the leading spaces that a server drops. */
  readonly alias: string | undefined;
}

export interface Ordered {
  readonly expression: Expression;
  readonly descending: boolean;
}

/** A count of rows, or the number of the parameter that holds it. */
export type Count = bigint | { readonly parameter: number };

export interface Select {
  /** All up to FROM with its comments and spaces, since columns are named after their text. Without SQL_CALC_FOUND_ROWS. */
  readonly head: Fragments;
  /** The common table expressions, and the optimizer hints after SELECT. */
  readonly ctes: Fragments;
  readonly hints: Fragments;
  readonly distinct: boolean;
  readonly countsAll: boolean;
  readonly items: readonly Item[];
  /** These are whole clauses, with their keywords. Each is empty if it is absent. */
  readonly from: Fragments;
  readonly where: Fragments;
  readonly groupSql: Fragments;
  readonly havingSql: Fragments;
  readonly windows: Fragments;
  readonly orderSql: Fragments;
  readonly locks: Fragments;
  readonly groupBy: readonly Ordered[];
  readonly having: Expression | undefined;
  readonly orderBy: readonly Ordered[];
  readonly offset: Count;
  readonly limit: Count | undefined;
  /** The derived table that is first in FROM and has a LIMIT of its own. In `from`, `PAGE` stands for that LIMIT. */
  readonly page: Select | undefined;
  /** A derived table that is all of FROM, if a server gives the rows in that table's order. */
  readonly sortedSource: { readonly select: Select; readonly alias: string } | undefined;
}

/** No parameter has this number. */
export const PAGE = -1;

/** It is read on the event loop, and sent to each shard. */
const LONGEST = 2 << 20;

type Clause = 'from' | 'where' | 'group' | 'having' | 'window' | 'order' | 'limit' | 'locks';

const CLAUSES: readonly Clause[] = ['from', 'where', 'group', 'having', 'window', 'order', 'limit', 'locks'];
const REFUSED: readonly Keyword[] = ['into', 'procedure', 'union', 'except', 'intersect'];
const OPTIONS = new Set(
  `all distinct distinctrow high_priority straight_join sql_small_result sql_big_result sql_buffer_result sql_cache
  sql_no_cache sql_calc_found_rows`.split(/\s+/),
);
const UNIT = /^(microsecond|second|minute|hour|day|week|month|quarter|year)(_\w+)?$|^sql_tsi_/;

/** A statement that only counts the rows of a query. */
export interface Counter {
  readonly asks: Counting['asks'];
  readonly select: Select;
}

export interface Parsed {
  /** The query whose rows are merged. */
  readonly select: Select;
  readonly counter?: Counter;
}

/** Throws a Refusal. */
export function readSelect(sql: Buffer, mode: LexMode, { paged, counted }: ReadSpread): Parsed {
  if (sql.length > LONGEST) throw unmergeable(`a text of over ${LONGEST >> 20} MB`, 'Send several shorter statements');
  return withTokens(sql, sql.length, mode, (tokens) => {
    const reader = new SelectReader(tokens);
    const counting = counted ? countingOf(tokens) : undefined;
    const whole = reader.read(0, tokens.find(0, tokens.count, ';'), paged && !counting);
    if (counting === undefined) return { select: whole };
    const { asks, start, end } = counting;
    const select = reader.read(start, end, paged);
    // Some servers take no notice of it there.
    if (asks === 'exists' && select.offset !== 0n) throw unmergeable('an OFFSET within EXISTS');
    const limit = select.limit ?? (asks === 'exists' ? 1n : undefined);
    // An order changes no count.
    return {
      select: { ...select, orderBy: [], orderSql: [], sortedSource: undefined, limit },
      counter: { asks, select: whole },
    };
  });
}

class SelectReader {
  private readonly cutter = new Cutter(this.tokens);
  private readonly expressions = new ExpressionReader(this.tokens, this.cutter);

  constructor(private readonly tokens: Tokens) {}

  read(start: number, end: number, paged: boolean): Select {
    const { tokens, cutter } = this;
    const select = tokens.at(start) === 'with' ? tokens.find(start, end, 'select') : start;
    if (tokens.at(select) !== 'select' || select === end) throw unmergeable('its form', 'Write it as a plain SELECT');
    let list = select + 1;
    const options = new Map<string, number>();
    for (; tokens.type(list) === Token.WORD && OPTIONS.has(spelling(tokens, list)); list++)
      options.set(spelling(tokens, list), list);
    const clauses = this.clauses(list, end);
    const range = (clause: Clause): [number, number] => clauses.get(clause) ?? [end, end];
    const whole = (clause: Clause): Fragments => cutter.copy(...range(clause));
    const [from, fromEnd] = range('from');
    const [having, havingEnd] = range('having');
    const [group, groupEnd] = range('group');
    if (tokens.find(group, groupEnd, 'with') < groupEnd || spelling(tokens, group + 2) === 'rollup')
      throw unmergeable('ROLLUP', 'Ask for the totals in a statement of their own');
    const page = paged ? this.page(from, fromEnd, cutter.copy(start, select)) : undefined;
    const counting = options.get('sql_calc_found_rows');
    const gap = tokens.bytes.toString('latin1', tokens.end(select), tokens.start(select + 1));
    const headStart = start === 0 ? 0 : tokens.start(start);
    const headEnd = from < end ? tokens.start(from) : tokens.end(end - 1);
    return {
      head:
        counting === undefined
          ? cutter.bytes(headStart, headEnd)
          : [...cutter.bytes(headStart, tokens.start(counting)), ...cutter.bytes(tokens.end(counting), headEnd)],
      ctes: cutter.copy(start, select),
      hints: /^\s*\/\*\+.*?\*\//s.exec(gap)?.slice(0, 1) ?? [],
      distinct: options.has('distinct') || options.has('distinctrow'),
      countsAll: counting !== undefined,
      items: tokens.items(list, from).map((item) => this.item(...item)),
      from: page?.from ?? whole('from'),
      where: whole('where'),
      groupSql: whole('group'),
      havingSql: whole('having'),
      windows: whole('window'),
      orderSql: whole('order'),
      locks: whole('locks'),
      groupBy: this.ordering(group, groupEnd),
      having: having < havingEnd ? this.expressions.read(having + 1, havingEnd) : undefined,
      orderBy: this.ordering(...range('order')),
      ...this.limit(...range('limit')),
      page: page?.select,
      sortedSource: clauses.has('order') ? undefined : this.sortedSource(from, fromEnd, cutter.copy(start, select)),
    };
  }

  /** The tokens of each clause. They come in the order of `CLAUSES`, so a word that is out of it begins none. */
  private clauses(start: number, end: number): Map<Clause, [number, number]> {
    const { tokens } = this;
    const found = new Map<Clause, [number, number]>();
    let open: [number, number] | undefined;
    let rank = -1;
    for (let i = start; i < end; i++) {
      if (tokens.at(i) === '(') i = tokens.find(i + 1, end, ')');
      const isName = tokens.isName(i) && !['select', 'all', 'distinct', '('].includes(tokens.at(i + 1));
      if (REFUSED.includes(tokens.at(i)) && !isName) throw unmergeable(tokens.at(i).toUpperCase());
      const clause = this.clauseAt(i, rank >= 0);
      if (clause === undefined || CLAUSES.indexOf(clause) <= rank) continue;
      rank = CLAUSES.indexOf(clause);
      if (open) open[1] = i;
      found.set(clause, (open = [i, end]));
    }
    return found;
  }

  private clauseAt(i: number, afterFrom: boolean): Clause | undefined {
    const { tokens } = this;
    const [word, next] = [tokens.at(i), tokens.at(i + 1)];
    if (word === 'from' || word === 'where' || word === 'having' || word === 'limit') return word;
    if (word === 'group' || word === 'order') return next === 'by' && tokens.at(i - 1) !== 'for' ? word : undefined;
    if (word === 'window') return afterFrom && tokens.are(i + 2, 'as', '(') ? word : undefined;
    if (word === 'fetch' || (word === 'offset' && afterFrom && tokens.isLiteral(i + 1))) return 'limit';
    return (word === 'for' && (next === 'update' || next === 'share')) || word === 'lock' ? 'locks' : undefined;
  }

  private item(from: number, to: number): Item {
    const { tokens } = this;
    const last = to - 1;
    const star = tokens.at(last) === '*';
    const named = last > from && (tokens.isName(last) || tokens.type(last) === Token.STRING);
    const end = !named ? to : tokens.at(last - 1) === 'as' ? last - 1 : this.isBareAlias(from, last) ? last : to;
    const alias = end < to ? tokens.lowerText(last).trimStart() : undefined;
    return { expression: this.expressions.read(from, end), star, alias };
  }

  /** Whether the last token of an item is an alias without AS. */
  private isBareAlias(from: number, last: number): boolean {
    const { tokens } = this;
    const [word, before] = [tokens.type(last) === Token.WORD ? spelling(tokens, last) : '', spelling(tokens, last - 1)];
    if (!endsOperand(tokens, last - 1) || before === 'over' || before === 'escape') return false;
    // A string continues another, or belongs to its introducer or type.
    if (tokens.type(last) === Token.STRING)
      return tokens.type(last - 1) !== Token.STRING && !/^(_\w+|date|time|timestamp)$/.test(before);
    const count = (keyword: Keyword): number => {
      let n = 0;
      for (let i = from; (i = tokens.find(i, last, keyword) + 1) <= last;) n++;
      return n;
    };
    if (word === 'end') return count('case') <= count('end');
    return !UNIT.test(word) || count('interval') === 0 || UNIT.test(before);
  }

  private ordering(start: number, end: number): Ordered[] {
    const { tokens } = this;
    return tokens.items(start + 2, end).map(([from, to]) => {
      const direction = tokens.at(to - 1);
      const last = direction === 'asc' || direction === 'desc' ? to - 1 : to;
      return { expression: this.expressions.read(from, last), descending: direction === 'desc' };
    });
  }

  /** LIMIT in its three forms, and MariaDB's OFFSET … FETCH. */
  private limit(start: number, end: number): Pick<Select, 'offset' | 'limit'> {
    const { tokens, cutter } = this;
    const counts: Count[] = [];
    const words: string[] = [];
    for (let i = start; i < end; i++) {
      const [text, parameter] = cutter.copy(i, i + 1);
      const count = typeof parameter === 'number' ? { parameter } : /^\d+$/.test(`${text}`) ? BigInt(text) : undefined;
      if (count !== undefined) counts.push(count);
      words.push(count === undefined ? spelling(tokens, i) : '?');
    }
    // FETCH without a number takes one row.
    const [first = 1n, second = 1n] = counts;
    const form = words.join(' ').replaceAll('rows', 'row');
    switch (form.replace(/fetch (first|next) (\? )?row only/, 'fetch')) {
      case '':
        return { offset: 0n, limit: undefined };
      case 'limit ?':
      case 'fetch':
        return { offset: 0n, limit: first };
      case 'limit ? offset ?':
        return { offset: second, limit: first };
      case 'limit ? , ?':
      case 'offset ? row fetch':
        return { offset: first, limit: second };
      case 'offset ? row':
        return { offset: first, limit: undefined };
      default:
        throw unmergeable('this form of LIMIT or FETCH', 'Write LIMIT and OFFSET with plain numbers');
    }
  }

  private page(start: number, end: number, ctes: Fragments): { select: Select; from: Fragments } {
    const { tokens, cutter } = this;
    const first = tokens.skip(start + 1, '(');
    const close = tokens.find(first, end, ')');
    const [limit, afterLimit] = this.clauses(first + 1, close).get('limit') ?? [close, close];
    return {
      select: this.derived(first, close, ctes),
      from: [...cutter.copy(start, limit), ' ', PAGE, ' ', ...cutter.copy(afterLimit, end)],
    };
  }

  private sortedSource(start: number, end: number, ctes: Fragments): Select['sortedSource'] {
    const { tokens } = this;
    if (!tokens.are(start + 1, '(', 'select')) return undefined;
    const close = tokens.find(start + 2, end, ')');
    const ordered = tokens.find(start + 2, close, 'order') < close;
    // MariaDB drops an ORDER BY that chooses no rows.
    const kept = !tokens.mode.mariadb || tokens.find(start + 2, close, 'limit', 'fetch') < close;
    if (!ordered || !kept || tokens.skip(close + 1, 'as') !== end - 1) return undefined;
    return { select: this.derived(start + 2, close, ctes), alias: tokens.value(end - 1).toString('latin1') };
  }

  /** The query of a derived table, as a statement of its own. */
  private derived(start: number, end: number, ctes: Fragments): Select {
    if (ctes.join('') !== '' && this.tokens.at(start) === 'with') throw unmergeable('WITH at two levels', 'Write one');
    const select = this.read(start, end, false);
    return { ...select, head: [...ctes, ' ', ...select.head], ctes: [...ctes, ...select.ctes] };
  }
}

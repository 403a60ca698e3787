/** A shape's tokens, read level by level: what is in parentheses is passed over in one step. */
import type { Keyword } from '../../sql/keywords.js';
import { Token } from '../../sql/lexer.js';
import type { Tokens } from '../../sql/tokens.js';
import { type Column, Unparsed } from './tree.js';

/** Tokens from the first index up to, but without, the second. */
export type Range = readonly [number, number];

const QUERY_WORDS: readonly Keyword[] = ['select', 'with', 'table'];
const AFTER_SET_OPERATOR: readonly Keyword[] = ['select', '(', 'all', 'distinct', 'values', 'table'];
/** Parentheses within each other, at most. The readers recurse. */
const MAX_DEPTH = 200;

export class Phrases {
  /** For each opening parenthesis or brace, the distance to its partner. */
  private readonly lengths: Int32Array;

  constructor(
    readonly tokens: Tokens,
    private readonly start: number,
    end: number,
  ) {
    this.lengths = new Int32Array(Math.max(end - start, 0));
    const open: number[] = [];
    for (let i = start; i < end; i++) {
      const word = tokens.at(i);
      if ((word === '(' || word === '{') && open.push(i) > MAX_DEPTH) throw new Unparsed();
      if (word !== ')' && word !== '}') continue;
      const partner = open.pop();
      // Oracle's `(+)` makes an outer join of a list of tables.
      if (partner === undefined || (partner === i - 2 && this.symbol(i - 1) === '+')) throw new Unparsed();
      this.lengths[partner - start] = i - partner;
    }
    if (open.length > 0) throw new Unparsed();
  }

  /** The next token on the level of `i`. */
  next(i: number): number {
    return i + 1 + (this.lengths[i - this.start] ?? 0);
  }

  /** The first token on the level of `start` that passes the test; `end` if none does. */
  find(start: number, end: number, test: (i: number) => boolean): number {
    let i = start;
    while (i < end && !test(i)) i = this.next(i);
    return Math.min(i, end);
  }

  findWord(start: number, end: number, ...words: Keyword[]): number {
    return this.find(start, end, (i) => words.includes(this.tokens.at(i)));
  }

  /** The ranges between the tokens that pass the test, which by default are commas. */
  split(start: number, end: number, test = (i: number): boolean => this.tokens.at(i) === ','): Range[] {
    const ranges: Range[] = [];
    for (let from = start, to; from <= end; from = to + 1) ranges.push([from, (to = this.find(from, end, test))]);
    return ranges;
  }

  /** Whether the range is one pair of parentheses. */
  isGroup(start: number, end: number): boolean {
    return this.tokens.at(start) === '(' && this.next(start) === end;
  }

  /** Whether a parenthesis at `open` holds a query. */
  opensQuery(open: number): boolean {
    const { tokens } = this;
    if (tokens.at(open) !== '(') return false;
    const first = tokens.at(open + 1);
    if (QUERY_WORDS.includes(first)) return true;
    if (first !== '(' && first !== 'values') return false;
    const close = this.next(open) - 1;
    if (this.find(open + 1, close, (i) => this.isSetOperator(i)) < close) return true;
    return [')', 'order', 'limit'].includes(tokens.at(this.next(open + 1))) && this.opensQuery(open + 1);
  }

  /** All but UNION are names on some servers. */
  isSetOperator(i: number): boolean {
    const { tokens } = this;
    const word = tokens.at(i);
    const may = word === 'except' || word === 'intersect' || (word === 'minus' && tokens.mode.foreignGrammar);
    return word === 'union' || (may && AFTER_SET_OPERATOR.includes(tokens.at(i + 1)));
  }

  /** An unquoted word in lower case, whether or not it is a keyword; else `''`. */
  word(i: number): string {
    const { tokens } = this;
    return tokens.type(i) === Token.WORD && tokens.at(i - 1) !== '.' ? tokens.at(i) || tokens.lowerText(i) : '';
  }

  symbol(i: number): string {
    return this.tokens.type(i) === Token.SYMBOL ? this.tokens.at(i) || this.tokens.text(i) : '';
  }

  /** Past the name at `i`, with its dots; `i` if there is none. */
  afterName(i: number): number {
    const { tokens } = this;
    if (!tokens.isName(i)) return i;
    while (tokens.at(i + 1) === '.' && tokens.isName(i + 2)) i += 2;
    return i + 1;
  }

  /** The column that the whole range names. */
  column(start: number, end: number): Column | undefined {
    const { tokens } = this;
    if (end <= start || end - start > 5 || this.afterName(start) !== end) return undefined;
    const part = (i: number): string | undefined => (i >= start ? tokens.text(i) : undefined);
    return { type: 'column', schema: part(end - 5), table: part(end - 3), name: tokens.lowerText(end - 1) };
  }

  /** The entries of a list that are plain columns. */
  columns(start: number, end: number): Column[] {
    return this.split(start, end).flatMap(
      ([from, to]) => this.column(from, ['asc', 'desc'].includes(this.tokens.at(to - 1)) ? to - 1 : to) ?? [],
    );
  }

  /** The names in the parentheses at `open`, in lower case. */
  names(open: number): string[] {
    return this.split(open + 1, this.next(open) - 1).map(([from]) => this.tokens.lowerText(from));
  }

  /** Whether an operand can end with this token, so that a name after it is no operand. */
  endsOperand(i: number): boolean {
    const word = this.tokens.at(i);
    if (this.tokens.type(i) === Token.SYMBOL) return word === ')' || word === '}';
    return !this.tokens.term(i).reserved || /^(null|true|false|current_\w+|utc_\w+|localtime\w*)$/.test(word);
  }
}

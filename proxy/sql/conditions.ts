/** What the WHERE or ON of a catalogue query says about the names in some of its columns. */
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

export type Range = readonly [start: number, end: number];

/** Both in lower case. */
export interface Column {
  readonly qualifier: string | undefined;
  readonly name: string;
}

export type Condition =
  | { readonly type: 'any' | 'all'; readonly parts: readonly Condition[] }
  /** The column has one of the values that were noted. */
  | { readonly type: 'named'; readonly column: Column }
  | { readonly type: 'equal'; readonly columns: readonly [Column, Column] }
  | { readonly type: 'never' | 'other' };

/** The value of a parameter by its number, or of a user variable by its name. `undefined` if it is not known. */
export type Given = (source: number | string) => string | null | undefined;

export const DEEPEST = 16;
const OTHER: Condition = { type: 'other' };

/** The index of the parenthesis that closes the one at `open`; -1 if that is none. */
export const closing = (tokens: Tokens, open: number, end: number): number =>
  tokens.at(open) === '(' ? tokens.find(open + 1, end, ')') : -1;

/** The first token that `matches` and that no parenthesis or CASE encloses; `end` if there is none. */
export function findOuter(tokens: Tokens, [start, end]: Range, matches: (word: string, i: number) => boolean): number {
  for (let i = start, cases = 0; i < end; i++) {
    const word = tokens.at(i);
    if (word === '(') i = closing(tokens, i, end);
    else if (word === 'case' || (word === 'end' && cases > 0)) cases += word === 'case' ? 1 : -1;
    else if (cases === 0 && matches(word, i)) return i;
  }
  return end;
}

export function split(tokens: Tokens, [start, end]: Range, separates: (word: string, i: number) => boolean): Range[] {
  const ranges: Range[] = [];
  for (let from = start, to; from < end; from = to + 1) {
    to = findOuter(tokens, [from, end], separates);
    if (to > from) ranges.push([from, to]);
  }
  return ranges;
}

const isComma = (word: string): boolean => word === ',';

export class ConditionReader {
  /** All that such columns are compared with. Patterns are as for LIKE, in any case. */
  readonly names = new Set<string>();
  readonly patterns = new Set<string>();
  /** The number of the parameter at each token that is one. */
  private readonly parameters = new Map<number, number>();

  /** `current` is the session's schema. */
  constructor(
    private readonly tokens: Tokens,
    readonly columns: ReadonlySet<string>,
    private readonly current: string | undefined,
    private readonly given: Given,
  ) {
    for (let i = 0; i < tokens.count; i++)
      if (tokens.type(i) === Token.PARAMETER) this.parameters.set(i, this.parameters.size);
  }

  read(range: Range, depth = 0): Condition {
    const { tokens } = this;
    const isOr = (word: string, i: number): boolean =>
      word === 'or' || word === 'xor' || (tokens.type(i) === Token.SYMBOL && tokens.text(i).startsWith('|'));
    const term = ([start, end]: Range): Condition =>
      closing(tokens, start, end) === end - 1
        ? this.read([start + 1, end - 1], depth + 1)
        : this.comparison(start, end);
    const alternative = (each: Range): Condition => ({
      type: 'all',
      parts: split(tokens, each, (word) => word === 'and').map(term),
    });
    const parts = depth > DEEPEST ? [] : split(tokens, range, isOr).map(alternative);
    return parts.length > 0 ? { type: 'any', parts } : OTHER;
  }

  private comparison(start: number, end: number): Condition {
    const { tokens } = this;
    const at = tokens.find(start, end, '=', 'in', 'like');
    if (at === end) return this.isNever(start, end) ? { type: 'never' } : OTHER;
    const operator = tokens.at(at);
    const sides: Range[] = [
      [start, at],
      [at + 1, end],
    ];
    const [left, right] = sides.map((side) => this.column(side));
    if (left && right) return operator === '=' ? { type: 'equal', columns: [left, right] } : OTHER;
    const column = left ?? (operator === '=' ? right : undefined);
    if (column === undefined || (operator === 'in' && closing(tokens, at + 1, end) !== end - 1)) return OTHER;

    const ranges = operator === 'in' ? split(tokens, [at + 2, end - 1], isComma) : [sides[left ? 1 : 0]];
    const values = ranges.map((range) => this.value(range));
    for (const value of values) {
      if (typeof value !== 'string') continue;
      const isPattern = column.anyCase || (operator === 'like' && /[%_\\]/.test(value));
      (isPattern ? this.patterns : this.names).add(value);
    }
    return values.includes(undefined) ? OTHER : { type: 'named', column };
  }

  /** JDBC drivers write `ISNULL(DATABASE()) OR …`, and others `? IS NULL OR …`. */
  private isNever(start: number, end: number): boolean {
    const { tokens } = this;
    const called = tokens.lowerText(start) === 'isnull' && tokens.at(start + 1) === '(';
    if (!called && !tokens.are(end - 2, 'is', 'null')) return false;
    return typeof this.value(called ? [start + 1, end] : [start, end - 2]) === 'string';
  }

  private column(range: Range): (Column & { anyCase?: boolean }) | undefined {
    const { tokens } = this;
    const [start, end] = this.bare(range);
    if (/^(lower|upper)$/.test(tokens.lowerText(start)) && closing(tokens, start + 1, end) === end - 1) {
      const inner = tokens.at(start + 3) === '(' ? undefined : this.column([start + 2, end - 1]);
      return inner && { ...inner, anyCase: true };
    }
    let i = start;
    while (tokens.at(i + 1) === '.') i += 2;
    if (i !== end - 1 || !tokens.isName(i) || !this.columns.has(tokens.lowerText(i))) return undefined;
    return { qualifier: i > start ? tokens.lowerText(i - 2) : undefined, name: tokens.lowerText(i) };
  }

  /** Without what only says how to compare. */
  private bare([start, end]: Range): Range {
    return [this.tokens.skip(start, 'binary'), this.tokens.at(end - 2) === 'collate' ? end - 2 : end];
  }

  private value(range: Range, depth = 0): string | null | undefined {
    const { tokens } = this;
    const [first, end] = this.bare(range);
    const introduced = tokens.type(first + 1) === Token.STRING && /^(_\w+|n)$/.test(tokens.lowerText(first));
    const start = introduced || tokens.at(first) === 'select' ? first + 1 : first;
    if (end === start + 1) return this.token(start);
    const open = tokens.at(start) === '(' ? start : start + 1;
    if (depth > DEEPEST || closing(tokens, open, end) !== end - 1) return undefined;
    const values = split(tokens, [open + 1, end - 1], isComma).map((each) => this.value(each, depth + 1));
    const name: string | undefined = open === start ? '(' : tokens.builtin(start);
    if (name === 'database' || name === 'schema') return this.current ?? null;
    if (name === 'coalesce' || name === 'ifnull')
      return values.every((each) => each === null) ? null : values.find((each) => each !== null);
    const only = values.length === 1 ? values[0] : undefined;
    if (name === 'lower' || name === 'upper')
      return only && (name === 'lower' ? only.toLowerCase() : only.toUpperCase());
    return name === '(' ? only : undefined;
  }

  private token(i: number): string | null | undefined {
    const { tokens } = this;
    switch (tokens.type(i)) {
      case Token.PARAMETER:
        return this.given(this.parameters.get(i) ?? -1);
      case Token.USER_VARIABLE:
        return this.given(tokens.variable(i));
      case Token.STRING:
        return tokens.text(i);
      default:
        return tokens.at(i) === 'null' ? null : undefined;
    }
  }
}

/**
 * What may follow the subject of SHOW SHUNT: `LIKE 'pattern'` or `WHERE condition`, and then `LIMIT count`. Anything
 * else is refused, since a filter that is ignored would have an operator kill the wrong client.
 */
import { Token } from '../../sql/lexer.js';
import type { Tokens } from '../../sql/tokens.js';
import { Errno, Refusal } from '../../wire/errors.js';

export type Cell = string | number | null;
type Row = readonly Cell[];
/** `null` is SQL's unknown. */
type Condition = (row: Row) => boolean | null;
type Operand = (row: Row) => Cell;

/** With these, the nesting of a condition and the work for a row are bounded. */
const MAX_TOKENS = 256;
const MAX_BYTES = 4096;

const COMPARISONS = new Map<string, (order: number) => boolean>([
  ['=', (order) => order === 0],
  ['<>', (order) => order !== 0],
  ['!=', (order) => order !== 0],
  ['<', (order) => order < 0],
  ['<=', (order) => order <= 0],
  ['>', (order) => order > 0],
  ['>=', (order) => order >= 0],
]);

const USAGE =
  "After its subject it takes LIKE 'pattern', or WHERE with comparisons, LIKE, IN and IS NULL joined by AND, OR and NOT; then LIMIT.";

const badFilter = (fault: string, cure = USAGE): Refusal =>
  new Refusal('bad_filter', `SHOW SHUNT ${fault}. ${cure}`, { errno: Errno.SYNTAX, sqlState: '42000' });

const lower = (cell: string | number): string => String(cell).toLowerCase();

/** As numbers if either is one, else as text in any case. */
function compare(a: Cell, b: Cell, holds: (order: number) => boolean): boolean | null {
  if (a === null || b === null) return null;
  if (typeof a === 'string' && typeof b === 'string') return holds(lower(a) < lower(b) ? -1 : +(lower(a) > lower(b)));
  const order = Number(a) - Number(b);
  return Number.isNaN(order) ? null : holds(order);
}

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** The pieces between `%` are looked for in turn, each at its first place, so nothing is tried twice. */
function like(operand: Operand, pattern: string): Condition {
  const pieces = ['^'];
  for (const [token] of pattern.matchAll(/\\.|./gs)) {
    if (token === '%') pieces.push('');
    else pieces[pieces.length - 1] += token === '_' ? '.' : escaped(token.slice(-1));
  }
  pieces[pieces.length - 1] += '$';
  const expressions = pieces.map((piece) => new RegExp(piece, 'is'));
  return (row) => {
    const cell = operand(row);
    if (cell === null) return null;
    let rest = String(cell);
    for (const expression of expressions) {
      const match = expression.exec(rest);
      if (match === null) return false;
      rest = rest.slice(match.index + match[0].length);
    }
    return true;
  };
}

function not(condition: Condition): Condition {
  return (row) => {
    const result = condition(row);
    return result === null ? null : !result;
  };
}

function anyOf(conditions: Condition[]): Condition {
  return (row) => {
    const results = conditions.map((condition) => condition(row));
    return results.includes(true) || (results.includes(null) ? null : false);
  };
}

const allOf = (conditions: Condition[]): Condition => not(anyOf(conditions.map(not)));

class FilterReader {
  constructor(
    private readonly tokens: Tokens,
    private at: number,
    private readonly columns: readonly string[],
  ) {}

  filter(likeColumn: string): (rows: Row[]) => Row[] {
    let condition: Condition = () => true;
    if (this.take('like')) condition = like(this.column(likeColumn), this.literal(Token.STRING));
    else if (this.take('where')) condition = this.condition();
    const limit = this.take('limit') ? Number(this.literal(Token.NUMBER)) : Infinity;
    while (this.take(';'));
    if (this.at < this.tokens.count) throw this.unexpected();
    return (rows) => rows.filter(condition).slice(0, limit);
  }

  private condition(): Condition {
    return anyOf(this.list('or', () => allOf(this.list('and', () => this.factor()))));
  }

  private factor(): Condition {
    if (this.take('not')) return not(this.factor());
    if (this.take('(')) return this.closed(this.condition());
    const left = this.operand();
    const holds = COMPARISONS.get(this.word);
    if (holds) {
      this.at++;
      const right = this.operand();
      return (row) => compare(left(row), right(row), holds);
    }
    if (this.take('is')) {
      const wanted = !this.take('not');
      this.expect('null');
      return (row) => (left(row) === null) === wanted;
    }
    const negated = this.take('not');
    const member = this.membership(left);
    if (member) return negated ? not(member) : member;
    if (negated) throw this.unexpected();
    return (row) => compare(left(row), 0, (order) => order !== 0);
  }

  private membership(left: Operand): Condition | undefined {
    if (this.take('like')) return like(left, this.literal(Token.STRING));
    if (!this.take('in')) return undefined;
    this.expect('(');
    const items = this.closed(this.list(',', () => this.operand()));
    return anyOf(items.map((item) => (row) => compare(left(row), item(row), (order) => order === 0)));
  }

  private operand(): Operand {
    const { tokens } = this;
    const type = tokens.type(this.at);
    if (type === Token.WORD || type === Token.QUOTED_NAME) return this.column(tokens.lowerText(this.at++));
    const value = type === Token.NUMBER ? Number(this.literal(type)) : this.literal(Token.STRING);
    return () => value;
  }

  private column(name: string): Operand {
    const index = this.columns.indexOf(name);
    if (index < 0) throw badFilter(`has no column "${name}" here`, `There are ${this.columns.join(', ')}.`);
    return (row) => row[index];
  }

  private list<T>(separator: string, item: () => T): T[] {
    const items = [item()];
    while (this.take(separator)) items.push(item());
    return items;
  }

  private closed<T>(inside: T): T {
    this.expect(')');
    return inside;
  }

  private literal(type: Token): string {
    if (this.tokens.type(this.at) !== type) throw this.unexpected();
    return this.tokens.text(this.at++);
  }

  /** The next token, if it is a word or a symbol. */
  private get word(): string {
    const type = this.tokens.type(this.at);
    return type === Token.WORD || type === Token.SYMBOL ? this.tokens.lowerText(this.at) : '';
  }

  private take(word: string): boolean {
    const found = this.word === word;
    if (found) this.at++;
    return found;
  }

  private expect(word: string): void {
    if (!this.take(word)) throw this.unexpected();
  }

  private unexpected(): Refusal {
    const { tokens, at } = this;
    return badFilter(
      at < tokens.count ? `does not understand "${tokens.text(at).slice(0, 40)}" there` : 'ends too soon',
    );
  }
}

/** Reads the tokens from `start` on. A bare LIKE is matched with `likeColumn`. */
export function readFilter(
  tokens: Tokens,
  start: number,
  columns: readonly string[],
  likeColumn: string,
): (rows: Row[]) => Row[] {
  if (tokens.count > MAX_TOKENS || tokens.end(tokens.count - 1) - tokens.start(0) > MAX_BYTES)
    throw badFilter(`has over ${MAX_TOKENS} tokens or ${MAX_BYTES} bytes`, 'Write a shorter filter.');
  return new FilterReader(tokens, start, columns).filter(likeColumn);
}

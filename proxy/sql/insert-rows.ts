/** Cuts the rows out of an INSERT … VALUES, a few at a time, so that a long one need not be read at once. */
import type { LexMode } from './facts.js';
import { Char, Lexer, Token } from './lexer.js';

/** Some of a statement's text. It opens and closes for itself any executable comment that it was cut from. */
export interface Piece {
  readonly sql: Buffer;
  /** It has the statement's parameters from this number up to, but without, `to`. */
  readonly from: number;
  readonly to: number;
}

/** What stands before the first row and after the last. */
export interface Frame {
  readonly head: Piece;
  readonly tail: Piece;
}

/** A place in the text. */
interface Cut {
  readonly at: number;
  readonly inComment: boolean;
  readonly parameter: number;
}

const BATCH_BYTES = 32 * 1024;
const [OPENING, CLOSING, NOTHING, COMMA] = ['/*! ', ' */', '', ','].map((text) => Buffer.from(text));

function between(sql: Buffer, start: Cut, end: Cut): Piece {
  const bytes = sql.subarray(start.at, end.at);
  const whole =
    start.inComment || end.inComment
      ? Buffer.concat([start.inComment ? OPENING : NOTHING, bytes, end.inComment ? CLOSING : NOTHING])
      : bytes;
  return { sql: whole, from: start.parameter, to: end.parameter };
}

export const listOf = (rows: readonly Buffer[]): Buffer =>
  Buffer.concat(rows.flatMap((row, i) => (i === 0 ? row : [COMMA, row])));

/** Yields the rows in batches. It returns nothing if they are not a plain list. */
export function* insertRows(sql: Buffer, mode: LexMode): Generator<Piece[], Frame | undefined> {
  const lexer = new Lexer().open(sql, 0, sql.length, mode);
  let token: Token = Token.END;
  let [symbol, parameter, depth] = [0, 0, 0];
  /** Returns the symbol that it has passed, or 0. */
  const advance = (): number => {
    const passed = symbol;
    if (token === Token.PARAMETER) parameter++;
    token = lexer.next();
    symbol = token === Token.SYMBOL && lexer.end === lexer.start + 1 ? sql[lexer.start] : 0;
    depth += symbol === Char.OPEN ? 1 : symbol === Char.CLOSE ? -1 : 0;
    return passed;
  };
  const is = (wanted: number): boolean => symbol === wanted;
  const ended = (): boolean => token === Token.END;
  const word = (): string => (token === Token.WORD ? sql.toString('latin1', lexer.start, lexer.end).toLowerCase() : '');
  const cut = (at: number): Cut => ({ at, inComment: lexer.inExecutableComment, parameter });

  for (let found = false; !found;) {
    const previous = advance();
    if (ended()) return undefined;
    // A table may be called `value`, and after a dot even `values`.
    found =
      depth === 0 && (word() === 'values' ? previous !== Char.DOT : word() === 'value' && previous === Char.CLOSE);
  }

  let head: Piece | undefined;
  let batch: Piece[] = [];
  let batchAt = 0;
  let end: Cut;
  do {
    advance();
    const start = cut(lexer.start);
    head ??= between(sql, { at: 0, inComment: false, parameter: 0 }, start);
    if (word() === 'row') advance();
    if (!is(Char.OPEN)) return undefined;
    while (depth > 0 && !ended()) advance();
    if (ended()) return undefined;
    end = cut(lexer.end);
    batch.push(between(sql, start, end));
    if (end.at - batchAt >= BATCH_BYTES) {
      yield batch;
      [batch, batchAt] = [[], end.at];
    }
    advance();
  } while (is(Char.COMMA));
  if (batch.length > 0) yield batch;
  while (!ended()) advance();
  return { head, tail: between(sql, end, cut(sql.length)) };
}

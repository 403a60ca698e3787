/** Finds the literals and parameters that a shape leaves out. */
import { append } from './bounds.js';
import type { LexMode } from './facts.js';
import { type FoldedValue, Folder } from './fold.js';
import { Char, isLiteral, Lexer, Token } from './lexer.js';
import { type Tokens, withTokens } from './tokens.js';
import { findTerm, TERMS } from './vocabulary.js';

const folder = new Folder();
const lexer = new Lexer();

/** Lends the tokens of the whole folded text. The start of a `?` among them is its slot. */
export function withShapeTokens<T>(sql: Buffer, mode: LexMode, use: (tokens: Tokens) => T): T {
  folder.fold(sql, 0, sql.length, mode);
  const { bytes, length } = folder;
  folder.release();
  return withTokens(bytes, length, mode, use);
}

/** The values of this statement that were folded into the given slots of its shape. */
export function slotValues(sql: Buffer, mode: LexMode, slots: readonly number[]): FoldedValue[] {
  const values: FoldedValue[] = [];
  const offsets: number[] = [];
  folder.fold(sql, 0, sql.length, mode, {
    value(offset, value) {
      offsets.push(offset);
      append(values, value);
    },
    merge(from, to) {
      for (let i = offsets.length - 1; i >= 0 && offsets[i] >= from; i--) offsets[i] += to - from;
    },
  });
  folder.release();
  const wanted = new Set(slots);
  return values.filter((_, i) => wanted.has(offsets[i]));
}

/**
 * Visits one column of each row after the VALUES of a single INSERT; with `undefined` where the cell is missing or is
 * more than a literal or a parameter. It stops when `visit` returns false.
 */
export function eachRowValue(
  sql: Buffer,
  mode: LexMode,
  column: number,
  visit: (value: FoldedValue | undefined) => boolean,
): void {
  lexer.open(sql, 0, sql.length, mode);
  let inRows = false;
  let previous = 0;
  let depth = 0;
  let cell = 0;
  let parameter = 0;
  let negative = false;
  let plain = true;
  let value: FoldedValue | undefined;
  for (let token = lexer.next(); token !== Token.END; token = lexer.next()) {
    const { start, end } = lexer;
    const symbol = token === Token.SYMBOL && end === start + 1 ? sql[start] : 0;
    if (depth === 0 && symbol !== Char.OPEN) {
      const word = wordAt(sql, token);
      if (inRows && symbol !== Char.COMMA && word !== 'row') return;
      // A table may be called `value`, and after a dot even `values`.
      if (word === 'values' ? previous !== Char.DOT : word === 'value' && previous === Char.CLOSE) inRows = true;
    } else if (depth === 0) [cell, negative, plain, value] = [0, false, true, undefined];
    else if (depth === 1 && symbol === Char.COMMA) cell++;
    else if (depth === 1 && symbol === Char.CLOSE) {
      if (inRows && !visit(plain ? value : undefined)) return;
    } else if (inRows && cell === column) {
      if (value !== undefined) plain = false;
      else if (isLiteral(token) || wordAt(sql, token) === 'null') value = { token, start, end, negative, parameter };
      else if (symbol === Char.MINUS && (previous === Char.OPEN || previous === Char.COMMA)) negative = true;
      else if (token !== Token.WORD || sql[start] !== Char.UNDERSCORE) plain = false;
    }
    if (token === Token.PARAMETER) parameter++;
    if (symbol === Char.OPEN) depth++;
    else if (symbol === Char.CLOSE) depth--;
    previous = symbol;
  }
}

function wordAt(sql: Buffer, token: Token): string {
  return token === Token.WORD ? TERMS[findTerm(sql, lexer.start, lexer.end)].text : '';
}

/**
 * Folds a statement into its shape: SQL with `?` for each literal, one `?` for a list of them, one row for a run of
 * like rows, no comments and regular spacing. Lexing the result gives the same tokens again.
 */
import { MAX_NESTING, MAX_SHAPE_BYTES, tooComplex } from './bounds.js';
import type { LexMode, Span } from './facts.js';
import { Char, isLiteral, Lexer, LOWER, Token } from './lexer.js';
import { findTerm, TERMS } from './vocabulary.js';

/** A value that was folded away. `token` is WORD for NULL, TRUE, FALSE and DEFAULT. */
export interface FoldedValue extends Span {
  readonly token: Token;
  readonly negative: boolean;
  /** Which parameter it is, if it is one. */
  readonly parameter: number;
}

/** Told of each value, with the offset of its `?` in the folded text. Later folding may move it there: see `merge`. */
export interface FoldObserver {
  value(offset: number, value: FoldedValue): void;
  /** The text from `from` on repeats the text at `to`, and is dropped. */
  merge(from: number, to: number): void;
}

const KEPT_BYTES = 1 << 17;
/** Rows nested deeper than this are left as they are. */
const ROW_DEPTH = 32;
/** What a token is to its neighbours, where that is not a single symbol's byte. */
const NAME = -1;
const VALUE = -2;
const OPERATOR = -3;
const POINT = Buffer.from('point');

export class Folder {
  /** The shape is its first `length` bytes, followed by zeros up to a multiple of four. Valid until the next fold. */
  bytes = Buffer.allocUnsafeSlow(KEPT_BYTES);
  length = 0;
  readonly lexer = new Lexer();

  private readonly kept = this.bytes;
  private readonly keptWords = new Int32Array(this.kept.buffer);
  /** By depth: where the open parenthesis is, and where the group before it began if only a comma parts them. */
  private readonly groupStarts = new Int32Array(ROW_DEPTH);
  private readonly rowStarts = new Int32Array(ROW_DEPTH);

  fold(sql: Buffer, start: number, end: number, mode: LexMode, observer?: FoldObserver): void {
    const lexer = this.lexer.open(sql, start, end, mode);
    // A token grows by at most the space before it.
    const room = Math.min(2 * (end - start), MAX_SHAPE_BYTES) + 8;
    const out = (this.bytes = room <= KEPT_BYTES ? this.kept : Buffer.allocUnsafeSlow(room));
    let length = 0;
    let depth = 0;
    let parameters = 0;
    let previous: number = Char.OPEN;
    let previousEnd = start;
    /** Where the last token is, if it is a sign or a character set that belongs to a literal after it. */
    let prefix = -1;

    for (let token = lexer.next(); token !== Token.END; token = lexer.next()) {
      const from = lexer.start;
      const to = lexer.end;
      const first = sql[from];
      const listed = depth > 0 && (previous === Char.OPEN || previous === Char.COMMA);
      let role = NAME;
      if (token === Token.SYMBOL) role = to - from === 1 ? first : OPERATOR;
      else if (isLiteral(token) || (listed && token === Token.WORD && isValueWord(sql, from, to))) role = VALUE;

      const negative = prefix >= 0 && token === Token.NUMBER && previous === Char.MINUS;
      if (negative || (prefix >= 0 && token === Token.STRING && previous === NAME)) length = prefix;
      else if (role === Char.COMMA || role === Char.CLOSE) {
        if (depth > 0 && previous === VALUE && endsInList(out, length) && !this.inPoint(depth - 1)) {
          observer?.merge(length - 1, length - 4);
          length -= 3;
        }
      } else if (length > 0 && isSpaced(previous, role, from > previousEnd)) out[length++] = Char.SPACE;

      const opensValue = previous !== NAME && previous !== VALUE && previous !== Char.CLOSE && previous !== Char.DOT;
      prefix = opensValue && (role === Char.MINUS || (first === Char.UNDERSCORE && length > 0)) ? length : -1;

      if (role === VALUE) {
        observer?.value(length, { token, start: from, end: to, negative, parameter: parameters });
        if (token === Token.PARAMETER) parameters++;
        out[length++] = Char.QUESTION;
      } else if (token === Token.UNCLOSED) out[length++] = Char.QUOTE;
      else for (let at = from; at < to; at++) out[length++] = sql[at];

      if (length > MAX_SHAPE_BYTES) throw tooComplex(`more than ${MAX_SHAPE_BYTES >> 20} MB besides its literals`);
      if (role === Char.OPEN) this.openGroup(depth++, length - 1);
      else if (role === Char.CLOSE && depth > 0) length = this.closeGroup(--depth, length, observer);
      previous = role;
      previousEnd = to;
    }

    while (length > 0 && out[length - 1] === Char.SEMICOLON) length--;
    out[length] = out[length + 1] = out[length + 2] = 0;
    this.length = length;
  }

  /** Of the last shape, which must be short enough for the kept buffer. */
  hash(): number {
    if (this.bytes !== this.kept) this.bytes.copy(this.kept, 0, 0, this.length + 3);
    const words = this.keptWords;
    let hash = this.length;
    for (let i = 0, count = (this.length + 3) >> 2; i < count; i++) {
      hash = Math.imul(hash ^ words[i], 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return hash;
  }

  /** Lets go of the room that a large statement took. */
  release(): void {
    this.bytes = this.kept;
  }

  /** POINT is built in with two arguments and may be a stored function with any other number, so they stay apart. */
  private inPoint(depth: number): boolean {
    if (depth >= ROW_DEPTH) return false;
    const out = this.bytes;
    let end = this.groupStarts[depth];
    if (end > 0 && out[end - 1] === Char.SPACE) end--;
    if (end < POINT.length) return false;
    for (let i = 1; i <= POINT.length; i++) if ((out[end - i] | LOWER) !== POINT[POINT.length - i]) return false;
    return true;
  }

  private openGroup(depth: number, at: number): void {
    if (depth === MAX_NESTING) throw tooComplex(`parentheses more than ${MAX_NESTING} deep`, 'Nest them less');
    if (depth >= ROW_DEPTH) return;
    const out = this.bytes;
    const afterGroup = at > 3 && out[at - 2] === Char.COMMA && out[at - 3] === Char.CLOSE;
    this.rowStarts[depth] = afterGroup ? this.groupStarts[depth] : -1;
    this.groupStarts[depth] = at;
  }

  /** Drops a group that repeats the one before it, and returns the new length. */
  private closeGroup(depth: number, length: number, observer: FoldObserver | undefined): number {
    if (depth >= ROW_DEPTH) return length;
    const out = this.bytes;
    const row = this.rowStarts[depth];
    const group = this.groupStarts[depth];
    if (row < 0 || group - 2 - row !== length - group) return length;
    for (let i = 0; group + i < length; i++) if (out[row + i] !== out[group + i]) return length;
    observer?.merge(group, row);
    this.groupStarts[depth] = row;
    return group - 2;
  }
}

function isValueWord(sql: Buffer, start: number, end: number): boolean {
  if (end - start < 4 || end - start > 7) return false;
  const { text } = TERMS[findTerm(sql, start, end)];
  return text === 'null' || text === 'default' || text === 'true' || text === 'false';
}

/** Whether the text ends in two whole items `?, ?`. The two of `LIMIT ?, ?` are not items. */
function endsInList(out: Buffer, length: number): boolean {
  if (length < 5 || out[length - 3] !== Char.COMMA || out[length - 4] !== Char.QUESTION) return false;
  return out[length - 5] === Char.OPEN || (out[length - 5] === Char.SPACE && out[length - 6] === Char.COMMA);
}

/** A gap changes the meaning around a dot, and between a name and a parenthesis; there it is kept as written. */
function isSpaced(previous: number, role: number, gap: boolean): boolean {
  if (previous === Char.OPEN || role === Char.SEMICOLON) return false;
  if (previous === Char.DOT || role === Char.DOT || (previous === NAME && role === Char.OPEN)) return gap;
  return true;
}

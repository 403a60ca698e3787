/** Cuts SQL into tokens where the server would. It allocates nothing unless it meets a hint. */
import { append } from './bounds.js';
import { Byte, byteClasses, decodeText, isPair } from './charsets.js';
import type { LexMode } from './facts.js';

export const Token = {
  END: 0,
  WORD: 1,
  QUOTED_NAME: 2,
  STRING: 3,
  NUMBER: 4,
  /** Hexadecimal and bit literals, `\N`, text in dollar quotes, and the host of `'user'@'host'`. */
  OTHER_LITERAL: 5,
  PARAMETER: 6,
  USER_VARIABLE: 7,
  /** `@@` and the unquoted words and dots after it. */
  SYSTEM_VARIABLE: 8,
  SYMBOL: 9,
  /** A quote or a comment that never closes; it runs to the end. */
  UNCLOSED: 10,
} as const;
export type Token = (typeof Token)[keyof typeof Token];

// prettier-ignore
export const Char = {
  NEWLINE: 0x0a, SPACE: 0x20, BANG: 0x21, DOUBLE_QUOTE: 0x22, HASH: 0x23, AMPERSAND: 0x26, QUOTE: 0x27, OPEN: 0x28,
  CLOSE: 0x29, STAR: 0x2a, PLUS: 0x2b, COMMA: 0x2c, MINUS: 0x2d, DOT: 0x2e, SLASH: 0x2f, ZERO: 0x30, ONE: 0x31,
  COLON: 0x3a, SEMICOLON: 0x3b, LESS: 0x3c, EQUALS: 0x3d, GREATER: 0x3e, QUESTION: 0x3f, AT: 0x40, UPPER_M: 0x4d,
  UPPER_N: 0x4e, OPEN_BRACKET: 0x5b, BACKSLASH: 0x5c, CLOSE_BRACKET: 0x5d, UNDERSCORE: 0x5f, BACKTICK: 0x60,
  DOLLAR: 0x24, B: 0x62, E: 0x65, N: 0x6e, X: 0x78, BAR: 0x7c, DELETE: 0x7f,
} as const;

/** OR-ed into an ASCII letter, it gives the lower case. */
export const LOWER = 0x20;

const HINT_PREFIX = Buffer.from('shunt:');
const MAX_HINT_BYTES = 4096;
const NOTHING = Buffer.alloc(0);

export function isLiteral(token: number): boolean {
  return token >= Token.STRING && token <= Token.PARAMETER;
}

export class Lexer {
  /** The last token is bytes `start` to `end`. */
  start = 0;
  end = 0;
  /** The text of each comment so far that begins with `shunt:`. */
  hints: string[] | undefined = undefined;
  /** The last token is inside a comment that the server runs. */
  inExecutableComment = false;
  /** Told where the text of each optimizer hint comment starts and ends. */
  onOptimizerHint: ((start: number, end: number) => void) | undefined;

  private bytes: Buffer = NOTHING;
  private limit = 0;
  private mode!: LexMode;
  private classes!: Uint8Array;
  private last: Token = Token.END;

  /** `bytes` is borrowed until the last token has been read. */
  open(bytes: Buffer, start: number, end: number, mode: LexMode): this {
    if (mode !== this.mode) this.classes = byteClasses(mode.charset);
    this.mode = mode;
    this.bytes = bytes;
    this.start = this.end = start;
    this.limit = end;
    this.last = Token.END;
    this.inExecutableComment = false;
    this.hints = undefined;
    return this;
  }

  next(): Token {
    const { bytes, classes, limit } = this;
    let at = this.end;
    while (at < limit) {
      const kind = classes[bytes[at]];
      if (kind & Byte.SPACE) at++;
      else if (kind & Byte.WORD) return kind & Byte.DIGIT ? this.digits(at) : this.word(at);
      else {
        const after = this.skipComment(at);
        if (after === at) return this.punctuation(at);
        if (after < 0) return this.emit(Token.UNCLOSED, at, limit);
        at = after;
      }
    }
    if (this.inExecutableComment) {
      this.inExecutableComment = false;
      return this.emit(Token.UNCLOSED, limit, limit);
    }
    this.bytes = NOTHING;
    return this.emit(Token.END, limit, limit);
  }

  private emit(token: Token, start: number, end: number): Token {
    this.start = start;
    this.end = end;
    return (this.last = token);
  }

  /** The byte at `at`, or 0 past the end. */
  private peek(at: number): number {
    return at < this.limit ? this.bytes[at] : 0;
  }

  private skip(at: number, kind: number): number {
    const { bytes, classes, limit } = this;
    while (at < limit && classes[bytes[at]] & kind) at++;
    return at;
  }

  private skipWord(at: number): number {
    const { bytes, classes, limit } = this;
    while (at < limit) {
      const kind = classes[bytes[at]];
      if (!(kind & Byte.WORD)) break;
      at += kind & Byte.LEAD && isPair(classes, bytes, at, limit) ? 2 : 1;
    }
    return at;
  }

  private follows(token: Token, at: number): boolean {
    return this.last === token && this.end === at;
  }

  private followsDot(at: number): boolean {
    return this.follows(Token.SYMBOL, at) && this.bytes[at - 1] === Char.DOT;
  }

  private word(start: number): Token {
    const end = this.skipWord(start);
    if (end === start + 1 && this.peek(end) === Char.QUOTE && !this.followsDot(start)) {
      const prefix = this.bytes[start] | LOWER;
      if (prefix === Char.N) return this.quoted(Token.STRING, start, end);
      if (prefix === Char.X || prefix === Char.B) return this.quoted(Token.OTHER_LITERAL, start, end);
    }
    if (this.bytes[start] === Char.DOLLAR && this.mode.dollarQuotes && !this.followsDot(start))
      return this.dollarQuoted(start, end);
    return this.emit(Token.WORD, start, end);
  }

  /** A word that starts with a dollar sign opens a quote if it has a second one. */
  private dollarQuoted(start: number, wordEnd: number): Token {
    const { bytes, limit } = this;
    let second = start + 1;
    while (second < wordEnd && bytes[second] !== Char.DOLLAR) second++;
    if (second === wordEnd) return this.emit(Token.WORD, start, wordEnd);
    const length = second + 1 - start;
    // A comparison never passes the next dollar sign, so the search is linear.
    for (let at = second + 1; at + length <= limit; at++) {
      let same = 0;
      while (same < length && bytes[at + same] === bytes[start + same]) same++;
      if (same === length) return this.emit(Token.OTHER_LITERAL, start, at + length);
    }
    return this.emit(Token.UNCLOSED, start, limit);
  }

  /** `1e5x` is a number and a word, `1x` and `t.1e5` end in a name. */
  private digits(start: number): Token {
    if (this.followsDot(start)) return this.word(start);
    const at = this.skip(start, Byte.DIGIT);
    const next = this.peek(at);
    if (next === Char.DOT && this.peek(at + 1) !== Char.DOT) return this.fraction(start, at);
    if (!(this.classes[next] & Byte.WORD)) return this.emit(Token.NUMBER, start, at);
    const afterExponent = this.skipExponent(at);
    if (afterExponent > at) return this.emit(Token.NUMBER, start, afterExponent);
    const end = this.skipWord(at);
    let valid = at + 1;
    if (next === Char.X) valid = this.skip(valid, Byte.HEX);
    else if (next === Char.B) while ((this.peek(valid) | 1) === Char.ONE) valid++;
    const literal = at === start + 1 && this.bytes[start] === Char.ZERO && valid === end && end > at + 1;
    return this.emit(literal ? Token.OTHER_LITERAL : Token.WORD, start, end);
  }

  private fraction(start: number, dot: number): Token {
    return this.emit(Token.NUMBER, start, this.skipExponent(this.skip(dot + 1, Byte.DIGIT)));
  }

  private skipExponent(at: number): number {
    if ((this.peek(at) | LOWER) !== Char.E) return at;
    const sign = this.peek(at + 1);
    const first = sign === Char.PLUS || sign === Char.MINUS ? at + 2 : at + 1;
    const end = this.skip(first, Byte.DIGIT);
    return end > first ? end : at;
  }

  private punctuation(at: number): Token {
    const byte = this.bytes[at];
    const next = this.peek(at + 1);
    let length = 1;
    switch (byte) {
      case Char.QUOTE:
        return this.quoted(Token.STRING, at, at);
      case Char.DOUBLE_QUOTE:
        return this.quoted(this.mode.ansiQuotes ? Token.QUOTED_NAME : Token.STRING, at, at);
      case Char.BACKTICK:
        return this.quoted(Token.QUOTED_NAME, at, at);
      case Char.QUESTION:
        return this.emit(Token.PARAMETER, at, at + 1);
      case Char.AT:
        return this.variable(at, next);
      case Char.OPEN_BRACKET:
        if (this.mode.foreignGrammar) return this.quoted(Token.QUOTED_NAME, at, at);
        break;
      case Char.BACKSLASH:
        if (next === Char.UPPER_N) return this.emit(Token.OTHER_LITERAL, at, at + 2);
        break;
      case Char.DOT:
        if (this.classes[next] & Byte.DIGIT && !this.follows(Token.WORD, at)) return this.fraction(at, at);
        break;
      case Char.LESS:
        if (next === Char.EQUALS) length = this.peek(at + 2) === Char.GREATER ? 3 : 2;
        else if (next === Char.GREATER || next === Char.LESS) length = 2;
        break;
      case Char.GREATER:
        if (next === Char.EQUALS || next === Char.GREATER) length = 2;
        break;
      case Char.MINUS:
        if (next === Char.GREATER) length = this.peek(at + 2) === Char.GREATER ? 3 : 2;
        break;
      case Char.BANG:
      case Char.COLON:
        if (next === Char.EQUALS) length = 2;
        break;
      case Char.BAR:
      case Char.AMPERSAND:
        if (next === byte) length = 2;
    }
    return this.emit(Token.SYMBOL, at, at + length);
  }

  private variable(start: number, next: number): Token {
    let token: Token = this.follows(Token.STRING, start) ? Token.OTHER_LITERAL : Token.USER_VARIABLE;
    if (next === Char.QUOTE || next === Char.DOUBLE_QUOTE || next === Char.BACKTICK) {
      return this.quoted(token, start, start + 1);
    }
    if (next === Char.AT) token = Token.SYSTEM_VARIABLE;
    let end = this.skipWord(next === Char.AT ? start + 2 : start + 1);
    while (this.peek(end) === Char.DOT) end = this.skipWord(end + 1);
    return this.emit(token, start, end);
  }

  private quoted(token: Token, start: number, opening: number): Token {
    const { bytes, classes, limit, mode } = this;
    const quote = closingQuote(bytes[opening]);
    const escapes = takesEscapes(quote, mode);
    for (let at = opening + 1; at < limit; at++) {
      const byte = bytes[at];
      if (byte === quote) {
        if (this.peek(++at) !== quote) return this.emit(token, start, at);
      } else if (byte === Char.BACKSLASH ? escapes : byte >= 0x80 && isPair(classes, bytes, at, limit)) at++;
    }
    return this.emit(Token.UNCLOSED, start, limit);
  }

  /** Where the comment, or the mark of an executable one, at `at` ends: `at` if there is none, -1 if it never does. */
  private skipComment(at: number): number {
    const byte = this.bytes[at];
    if (byte === Char.HASH) return this.skipLine(at + 1);
    const next = this.peek(at + 1);
    if (byte === Char.MINUS && next === Char.MINUS) {
      const third = this.peek(at + 2);
      const blank = third <= Char.SPACE || third === Char.DELETE || this.classes[third] & Byte.SPACE;
      return blank ? this.skipLine(at + 2) : at;
    }
    if (byte === Char.STAR && next === Char.SLASH && this.inExecutableComment) {
      this.inExecutableComment = false;
      return at + 2;
    }
    if (byte !== Char.SLASH || next !== Char.STAR) return at;
    if (this.peek(at + 2) === Char.BANG) return this.enterExecutable(at + 3, false);
    if (this.mode.mariadb && this.peek(at + 2) === Char.UPPER_M && this.peek(at + 3) === Char.BANG) {
      return this.enterExecutable(at + 4, true);
    }
    const end = this.skipBlock(at + 2, false);
    if (end >= 0) this.noteHint(at + 2, end - 2);
    if (end >= 0 && this.peek(at + 2) === Char.PLUS) this.onOptimizerHint?.(at + 3, end - 2);
    return end;
  }

  private skipLine(start: number): number {
    let at = start;
    while (at < this.limit && this.bytes[at] !== Char.NEWLINE) at++;
    this.noteHint(start, at);
    return at;
  }

  /** A versioned comment that is skipped may hold ordinary ones, one deep. */
  private skipBlock(at: number, nests: boolean): number {
    const { bytes, limit } = this;
    while (at >= 0 && at + 1 < limit) {
      if (bytes[at] === Char.STAR && bytes[at + 1] === Char.SLASH) return at + 2;
      at = nests && bytes[at] === Char.SLASH && bytes[at + 1] === Char.STAR ? this.skipBlock(at + 2, false) : at + 1;
    }
    return -1;
  }

  private enterExecutable(at: number, forMariadb: boolean): number {
    const { mariadb, version } = this.mode;
    const digits = this.skip(at, Byte.DIGIT) - at;
    const six = digits >= 6 && (mariadb || (version >= 80034 && this.classes[this.peek(at + 6)] & Byte.SPACE));
    const end = digits < 5 ? at : at + (six ? 6 : 5);
    let wanted = 0;
    for (let digit = at; digit < end; digit++) wanted = wanted * 10 + this.bytes[digit] - Char.ZERO;
    const mysqlOnly = mariadb && !forMariadb && wanted >= 50700 && wanted <= 99999;
    if (wanted > version || mysqlOnly) return this.skipBlock(end, true);
    this.inExecutableComment = true;
    return end;
  }

  private noteHint(from: number, end: number): void {
    const start = this.skip(from, Byte.SPACE);
    if (end - start < HINT_PREFIX.length) return;
    for (let i = 0; i < HINT_PREFIX.length; i++) if ((this.bytes[start + i] | LOWER) !== HINT_PREFIX[i]) return;
    append(
      (this.hints ??= []),
      decodeText(this.bytes, this.mode.charset, start, Math.min(end, start + MAX_HINT_BYTES)),
    );
  }
}

export function closingQuote(opening: number): number {
  return opening === Char.OPEN_BRACKET ? Char.CLOSE_BRACKET : opening;
}

/** Backslashes escape in strings, never in names. */
export function takesEscapes(quote: number, mode: LexMode): boolean {
  return !mode.noBackslashEscapes && (quote === Char.QUOTE || (quote === Char.DOUBLE_QUOTE && !mode.ansiQuotes));
}

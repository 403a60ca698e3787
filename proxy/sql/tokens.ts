/** A statement's tokens by index. Any index may be asked for: outside the text it is an END. */
import { append, LONG_TEXT, MAX_NAME_BYTES, MAX_TOKENS, nameTooLong, tooComplex } from './bounds.js';
import { Byte, byteClasses, decodeText } from './charsets.js';
import type { LexMode, Span } from './facts.js';
import { existsOn } from './functions.js';
import type { Keyword } from './keywords.js';
import { Char, isLiteral, Lexer, Token } from './lexer.js';
import { unquote } from './unquote.js';
import { findTerm, type Term, TERMS } from './vocabulary.js';

/** Per token: its start, its end, and its term above its type. */
const FIELDS = 3;
const TYPE_BITS = 4;
/** Reading takes some tens of looks at each token. More is a search that begins again and again. */
const LOOKS_PER_TOKEN = 100;
const FREE_LOOKS = 10_000;
const LOOKS_PER_STRING = 8;
const MAX_POINT_TOKENS = 64;
const NOTHING = Buffer.alloc(0);

const lexer = new Lexer();
/** Reused, so that a shape seen once costs little. */
let spare: Int32Array | undefined;
/** Likewise among the questions about one long text. */
let largeSpare: WeakRef<Int32Array> | undefined;

/** Lends the tokens of the first `length` bytes to `use`. */
export function withTokens<T>(bytes: Buffer, length: number, mode: LexMode, use: (tokens: Tokens) => T): T {
  // A token takes at least a byte. Pages that are never written cost no memory.
  const most = length < LONG_TEXT ? length + 1 : countTokens(bytes, length, mode);
  const large = most > LONG_TEXT;
  const kept = large ? largeSpare?.deref() : spare;
  const fields = kept && kept.length >= most * FIELDS ? kept : new Int32Array(Math.max(most, LONG_TEXT) * FIELDS);
  if (large) largeSpare = undefined;
  else spare = undefined;
  try {
    return use(new Tokens(bytes, length, mode, fields));
  } finally {
    if (large) largeSpare = new WeakRef(fields);
    else spare = fields;
  }
}

function countTokens(bytes: Buffer, length: number, mode: LexMode): number {
  lexer.open(bytes, 0, length, mode);
  let count = 0;
  while (lexer.next() !== Token.END) if (++count > MAX_TOKENS) throw tooComplex(`more than ${MAX_TOKENS} tokens`);
  return count;
}

/** They throw a Refusal at whoever looks at them too often, so that no search can take more than linear time. */
export class Tokens {
  readonly count: number;
  readonly hasSemicolon: boolean;
  private looksLeft = 0;

  constructor(
    readonly bytes: Buffer,
    length: number,
    readonly mode: LexMode,
    private readonly fields: Int32Array,
  ) {
    lexer.open(bytes, 0, length, mode);
    let used = 0;
    let afterDot = -1;
    let semicolons = 0;
    for (let type = lexer.next(); type !== Token.END; type = lexer.next()) {
      const { start, end } = lexer;
      // A word that touches a dot is a name, even if it is reserved, unless no word follows the dot: FROM.`t`.
      const dotted =
        start === afterDot || (end < length && bytes[end] === Char.DOT && this.qualifies(start, end, length));
      const known = type === Token.SYMBOL || (type === Token.WORD && !dotted);
      if (type === Token.SYMBOL && bytes[start] === Char.DOT) afterDot = end;
      if (type === Token.SYMBOL && bytes[start] === Char.SEMICOLON) semicolons++;
      fields[used++] = start;
      fields[used++] = end;
      fields[used++] = ((known ? findTerm(bytes, start, end) : 0) << TYPE_BITS) | type;
    }
    this.count = used / FIELDS;
    this.hasSemicolon = semicolons > 0;
    this.allow(FREE_LOOKS + LOOKS_PER_TOKEN * this.count);
  }

  /** For a search that is known to need more looks. */
  allow(looks: number): void {
    this.looksLeft += looks;
  }

  type(i: number): Token {
    return (this.code(i) & ((1 << TYPE_BITS) - 1)) as Token;
  }

  term(i: number): Term {
    return TERMS[this.code(i) >> TYPE_BITS];
  }

  at(i: number): Keyword {
    return this.term(i).text;
  }

  /** Whether the tokens from `i` on are these. */
  are(i: number, ...keywords: Keyword[]): boolean {
    return keywords.every((keyword, offset) => this.at(i + offset) === keyword);
  }

  /** The first index from `i` on that is none of these. */
  skip(i: number, ...keywords: Keyword[]): number {
    while (keywords.includes(this.at(i))) i++;
    return i;
  }

  /** The first of these from `i` on that no parenthesis opened since then encloses; `end` if there is none. */
  find(i: number, end: number, ...keywords: Keyword[]): number {
    for (let depth = 0; i < end; i++) {
      const keyword = this.at(i);
      if (depth === 0 && keywords.includes(keyword)) return i;
      if (keyword === '(') depth++;
      else if (keyword === ')' && depth > 0) depth--;
    }
    return end;
  }

  /** The ranges between the commas of a list. */
  items(start: number, end: number): [number, number][] {
    const items: [number, number][] = [];
    for (let i = start, to; i < end; i = to + 1) append(items, [i, (to = this.find(i, end, ','))]);
    return items;
  }

  isName(i: number): boolean {
    const type = this.type(i);
    return type === Token.QUOTED_NAME || (type === Token.WORD && !this.term(i).reserved);
  }

  isLiteral(i: number): boolean {
    return isLiteral(this.type(i));
  }

  start(i: number): number {
    return this.fields[i * FIELDS];
  }

  end(i: number): number {
    return this.fields[i * FIELDS + 1];
  }

  /** The bytes of tokens `from` up to, but without, `to`. */
  span(from: number, to: number): Span {
    return { start: this.start(from), end: this.end(to - 1) };
  }

  /** The FNV-1a hash of the bytes of `span(from, to)`, but never 0. */
  hash(from: number, to: number): number {
    const { bytes } = this;
    let hash = 0x811c9dc5 | 0;
    for (let at = this.start(from), end = this.end(to - 1); at < end; at++)
      hash = Math.imul(hash ^ bytes[at], 0x1000193);
    return hash || 1;
  }

  /** What a string or a quoted name stands for; any other token as it is written. */
  value(i: number): Buffer {
    const type = this.type(i);
    if (type === Token.END) return NOTHING;
    const quoted = type === Token.STRING || type === Token.QUOTED_NAME;
    return quoted
      ? unquote(this.bytes, this.start(i), this.end(i), this.mode)
      : this.bytes.subarray(this.start(i), this.end(i));
  }

  text(i: number): string {
    const { charset } = this.mode;
    this.decoding(i);
    if (this.type(i) === Token.WORD) return decodeText(this.bytes, charset, this.start(i), this.end(i));
    return decodeText(this.value(i), charset);
  }

  lowerText(i: number): string {
    return this.text(i).toLowerCase();
  }

  /** A user variable's name, in lower case. */
  variable(i: number): string {
    const { bytes, mode } = this;
    this.decoding(i);
    const start = this.start(i) + 1;
    const end = this.end(i);
    const first = start < end ? bytes[start] : 0;
    const quoted = first === Char.QUOTE || first === Char.DOUBLE_QUOTE || first === Char.BACKTICK;
    const name = quoted ? unquote(bytes, start, end, mode) : bytes.subarray(start, end);
    return decodeText(name, mode.charset).toLowerCase();
  }

  /** For the name at `i`, before a parenthesis: the built-in or keyword that it is, or `undefined` if neither. */
  builtin(i: number): Keyword | undefined {
    if (this.at(i - 1) === '.') return undefined;
    const quoted = this.type(i) === Token.QUOTED_NAME;
    const term = quoted ? TERMS[findTerm(this.bytes, this.start(i) + 1, this.end(i) - 1)] : this.term(i);
    const { text, reserved, builtin } = term;
    if (reserved) return quoted ? undefined : text;
    if (builtin === undefined || !existsOn(builtin, this.mode)) return undefined;
    if (builtin.spelling === 'native') return text;
    if (builtin.spelling === 'constructor' && !this.constructs(i)) return undefined;
    return quoted || (builtin.spelling === 'tight' && this.end(i) !== this.start(i + 1)) ? undefined : text;
  }

  /**
   * POINT takes two arguments and the others at least one, but for MySQL's empty collection. The search is bounded, so
   * that nesting stays linear.
   */
  private constructs(i: number): boolean {
    if ((this.at(i) as string) === 'geometrycollection' && !this.mode.mariadb) return true;
    if ((this.at(i) as string) !== 'point') return this.at(i + 2) !== ')';
    const end = Math.min(i + MAX_POINT_TOKENS, this.count);
    const comma = this.find(i + 2, end, ',', ')');
    const close = this.find(comma + 1, end, ',', ')');
    return close < end && this.at(comma) === ',' && this.at(close) === ')';
  }

  private qualifies(start: number, dot: number, length: number): boolean {
    const { bytes, mode } = this;
    const beforeWord = dot + 1 < length && (byteClasses(mode.charset)[bytes[dot + 1]] & Byte.WORD) !== 0;
    return beforeWord || !TERMS[findTerm(bytes, start, dot)].reserved;
  }

  /** Making a string of a token costs several looks. */
  private decoding(i: number): void {
    const length = this.type(i) === Token.END ? 0 : this.end(i) - this.start(i);
    if (length > MAX_NAME_BYTES) throw nameTooLong();
    this.looksLeft -= LOOKS_PER_STRING;
  }

  private code(i: number): number {
    if (--this.looksLeft < 0) throw tooComplex('parts that are nested or chained too deeply to be read in time');
    return i >= 0 && i < this.count ? this.fields[i * FIELDS + 2] : Token.END;
  }
}

/** Cuts a script into statements where the mysql client would. */
import { isUtf8 } from 'node:buffer';
import type { LexMode } from './facts.js';
import { Char, Lexer, Token } from './lexer.js';

/** Where a statement begins: its line, and its place among those that begin on that line. Both count from 1. */
export interface Position {
  readonly line: number;
  readonly nth: number;
}

export const comparePositions = (a: Position, b: Position): number => a.line - b.line || a.nth - b.nth;

export interface ScriptStatement {
  /** A view of the script, with the comments before it and without its delimiter. */
  readonly sql: Buffer;
  readonly at: Position;
  readonly mode: LexMode;
}

/** The script cannot be run. The message names the cause and the cure. */
export class ScriptFault extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

// prettier-ignore
const CLIENT_COMMANDS = new Set([
  'charset', 'clear', 'connect', 'edit', 'ego', 'exit', 'go', 'nopager', 'notee', 'nowarning', 'pager', 'print',
  'prompt', 'quit', 'rehash', 'resetconnection', 'sandbox', 'source', 'status', 'system', 'tee', 'warnings',
]);
const LONGEST_COMMAND = 16;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');
const NO_BREAK_SPACE = Buffer.from('\u00a0');
const DELIMITER_ARGUMENT = /^[ \t]+(?:(['"`])(.+?)\1|(\S+))(.*)$/s;
const QUOTES: readonly number[] = [Char.QUOTE, Char.DOUBLE_QUOTE, Char.BACKTICK, Char.CLOSE_BRACKET];

export class ScriptReader {
  private readonly lexer = new Lexer();
  private delimiter = Buffer.from(';');
  /** Where the unread text begins. */
  private offset = 0;
  /** `line` is that of the byte at `counted`. */
  private counted = 0;
  private line = 1;
  private last: Position = { line: 0, nth: 0 };

  constructor(private readonly bytes: Buffer) {}

  /** The next statement that has something to run, as a server in `mode` reads it. Throws a ScriptFault. */
  next(mode: LexMode): ScriptStatement | undefined {
    const { bytes, lexer } = this;
    for (;;) {
      const start = this.offset;
      const token = lexer.open(bytes, start, bytes.length, mode).next();
      if (token === Token.END) return undefined;
      const first = lexer.start;
      const word = token === Token.WORD && lexer.end - first < LONGEST_COMMAND ? this.lowerText(first, lexer.end) : '';
      // Files that were joined keep their byte-order marks.
      if (this.has(BYTE_ORDER_MARK, first)) this.offset = first + BYTE_ORDER_MARK.length;
      else if (this.has(this.delimiter, first)) this.offset = first + this.delimiter.length;
      else if (word === 'delimiter') this.changeDelimiter(lexer.end);
      else {
        const line = this.lineOf(first);
        if (CLIENT_COMMANDS.has(word) && !/^\s*:/.test(this.lowerText(lexer.end, lexer.end + LONGEST_COMMAND)))
          throw clientCommand(line, word);
        // The client takes USE as a command, which needs no delimiter.
        const end = this.findEnd(token, word === 'use' ? this.endOfUse(lexer.end) : bytes.length);
        this.last = { line, nth: line === this.last.line ? this.last.nth + 1 : 1 };
        return { sql: bytes.subarray(start, end), at: this.last, mode };
      }
    }
  }

  /** From the token at hand to a delimiter outside quotes and comments, or else to `limit`. It moves past both. */
  private findEnd(token: Token, limit: number): number {
    const { bytes, delimiter, lexer } = this;
    const first = lexer.start;
    let candidate = -1;
    for (; token !== Token.END && lexer.start <= limit; token = lexer.next()) {
      const { start, end } = lexer;
      if (candidate < start) candidate = this.find(delimiter, start);
      // A delimiter such as $$ may be the end of a word, or look like the start of a quote.
      if (candidate < end && (candidate === start || !this.isQuoted(token))) {
        this.offset = candidate + delimiter.length;
        return candidate;
      }
      if (token === Token.UNCLOSED) throw unclosed(this.lineOf(start < end ? start : first));
      if (token === Token.SYMBOL && bytes[start] === Char.BACKSLASH)
        throw clientCommand(this.lineOf(start), bytes.toString('latin1', start, start + 2).trim());
    }
    return (this.offset = limit);
  }

  private isQuoted(token: Token): boolean {
    const { bytes, lexer } = this;
    if (token === Token.UNCLOSED || (token === Token.OTHER_LITERAL && bytes[lexer.start] === Char.DOLLAR)) return true;
    return token !== Token.WORD && token !== Token.SYMBOL && QUOTES.includes(bytes[lexer.end - 1]);
  }

  private endOfUse(from: number): number {
    const end = this.find(Char.NEWLINE, from);
    return this.lowerText(from, end).trim() === '' ? this.bytes.length : end;
  }

  private changeDelimiter(from: number): void {
    this.offset = this.find(Char.NEWLINE, from);
    const [, , quoted, plain, rest = ''] =
      DELIMITER_ARGUMENT.exec(this.bytes.toString('latin1', from, this.offset)) ?? [];
    const delimiter: string | undefined = quoted ?? plain;
    const fault = (message: string): ScriptFault => new ScriptFault(this.lineOf(from), message);
    if (delimiter === undefined) throw fault('DELIMITER names no delimiter. Write it after a space: DELIMITER ;');
    if (/^(#|--|\/\*)|[\\'"`]/.test(delimiter))
      throw fault('the delimiter has a backslash or a quote, or starts a comment. Choose another, such as //');
    if (/\w/.test(rest.replace(/(#|--|\/\*).*/s, '')))
      throw fault('the mysql client would drop the text after the delimiter. Move it to the next line.');
    this.delimiter = Buffer.from(delimiter, 'latin1');
  }

  /** The end of the script if there is none. */
  private find(what: Buffer | number, from: number): number {
    const found = this.bytes.indexOf(what, from);
    return found < 0 ? this.bytes.length : found;
  }

  private has(text: Buffer, at: number): boolean {
    return text.equals(this.bytes.subarray(at, at + text.length));
  }

  private lowerText(start: number, end: number): string {
    return this.bytes.toString('latin1', start, end).toLowerCase();
  }

  /** Offsets must be asked for in rising order. */
  private lineOf(offset: number): number {
    const text = this.bytes.subarray(this.counted, offset);
    for (let at = text.indexOf(Char.NEWLINE); at >= 0; at = text.indexOf(Char.NEWLINE, at + 1)) this.line++;
    this.counted = offset;
    return this.line;
  }
}

/** Whether it has a name or a string that is not UTF-8, and that no introducer such as `_binary` accounts for. */
export function hasForeignText({ sql, mode }: ScriptStatement): boolean {
  if (isUtf8(sql)) return false;
  const lexer = new Lexer().open(sql, 0, sql.length, mode);
  let introduced = false;
  for (let token = lexer.next(); token !== Token.END; token = lexer.next()) {
    if (!introduced && !isUtf8(sql.subarray(lexer.start, lexer.end))) return true;
    introduced = token === Token.WORD && sql[lexer.start] === Char.UNDERSCORE;
  }
  return false;
}

/** Text that was pasted from a web page has them. To a server that reads UTF-8 they are letters of a name. */
export function hasNoBreakSpace({ sql, mode }: ScriptStatement): boolean {
  if (!mode.charset.startsWith('utf8') || !sql.includes(NO_BREAK_SPACE)) return false;
  const lexer = new Lexer().open(sql, 0, sql.length, mode);
  for (let token = lexer.next(); token !== Token.END; token = lexer.next())
    if (token === Token.WORD && sql.subarray(lexer.start, lexer.end).includes(NO_BREAK_SPACE)) return true;
  return false;
}

const unclosed = (line: number): ScriptFault =>
  new ScriptFault(
    line,
    'a quote or a comment is never closed. Close it here or on an earlier line, or see whether the file was cut short.',
  );

function clientCommand(line: number, command: string): ScriptFault {
  const includes = command === 'source' || command === '\\.';
  const cure = includes ? 'Join the files instead: cat a.sql b.sql | shunt apply - …' : 'Remove it.';
  return new ScriptFault(line, `"${command}" is a command of the mysql client, and no SQL. ${cure}`);
}

/** SQL that is put together from pieces of a client's statement, and keeps track of that statement's parameters. */
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';

/** Text with one character per byte, or the number of a parameter of the client's statement. */
export type Fragments = readonly (string | number)[];

/** A template whose numbers are written out, and whose fragments are put in as they are. */
export const sql = (texts: TemplateStringsArray, ...values: (Fragments | string | number | bigint)[]): Fragments =>
  texts.flatMap((text, i) => {
    const value = values.at(i) ?? [];
    return [text, ...(typeof value === 'object' ? value : [`${value}`])];
  });

export const joined = (items: readonly Fragments[], separator = ', '): Fragments =>
  items.flatMap((item, i) => (i === 0 ? item : [separator, ...item]));

/** Negative numbers are free to mark places that are filled in later. */
export const replaced = (fragments: Fragments, mark: number, by: Fragments): Fragments =>
  fragments.flatMap((each) => (each === mark ? by : each));

/** The text, and for each `?` in it the number of the client's parameter. */
export function render(fragments: Fragments): { text: Buffer; parameters: number[] } {
  const text = fragments.map((each) => (typeof each === 'number' ? '?' : each)).join('');
  return { text: Buffer.from(text, 'latin1'), parameters: fragments.filter((each) => typeof each === 'number') };
}

/** Spaces, and at most one comment that is closed and not executable. */
const PLAIN_GAP = /^\s*(\/\*(?!M?!)[^*]*\*\/\s*)?$/;

/** Cuts fragments out of a statement while its tokens are lent. */
export class Cutter {
  /** By the byte at which each stands. */
  private readonly parameters = new Map<number, number>();

  constructor(private readonly tokens: Tokens) {
    for (let i = 0; i < tokens.count; i++)
      if (tokens.type(i) === Token.PARAMETER) this.parameters.set(tokens.start(i), this.parameters.size);
  }

  /** Bytes `start` to `end` with their comments, one of which may begin or end outside. */
  bytes(start: number, end: number): Fragments {
    const { bytes } = this.tokens;
    const fragments: (string | number)[] = [];
    for (const [at, parameter] of this.parameters) {
      if (at < start || at >= end) continue;
      fragments.push(bytes.toString('latin1', start, at), parameter);
      start = at + 1;
    }
    return [...fragments, bytes.toString('latin1', start, end)];
  }

  /** Tokens `from` up to `to`, without the marks of executable comments between them. They can stand anywhere. */
  copy(from: number, to: number): Fragments {
    const { tokens } = this;
    const fragments: (string | number)[] = [];
    let text = '';
    for (let i = from; i < to; i++) {
      const gap = i > from ? tokens.bytes.toString('latin1', tokens.end(i - 1), tokens.start(i)) : '';
      text += PLAIN_GAP.test(gap) ? gap : ' ';
      const parameter = this.parameters.get(tokens.start(i));
      if (parameter === undefined) text += tokens.bytes.toString('latin1', tokens.start(i), tokens.end(i));
      else {
        fragments.push(text, parameter);
        text = '';
      }
    }
    return [...fragments, text];
  }
}

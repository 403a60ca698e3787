import { byteClasses, isPair } from './charsets.js';
import type { LexMode } from './facts.js';
import { Char, closingQuote, LOWER, takesEscapes } from './lexer.js';

/** `\%` and `\_` keep their backslash, for LIKE. */
const ESCAPES = new Map(
  Object.entries({ 0: '\0', b: '\b', n: '\n', r: '\r', t: '\t', Z: '\x1a', '%': '\\%', _: '\\_' }).map(
    ([letter, meaning]) => [letter.charCodeAt(0), Buffer.from(meaning)],
  ),
);

/** A copy of what the string or quoted name at `start` to `end` stands for. */
export function unquote(bytes: Buffer, start: number, end: number, mode: LexMode): Buffer {
  const opening = (bytes[start] | LOWER) === Char.N ? start + 1 : start;
  const quote = closingQuote(bytes[opening]);
  const escapes = takesEscapes(quote, mode);
  const classes = byteClasses(mode.charset);
  const value = Buffer.allocUnsafe(end - start);
  let length = 0;
  for (let at = opening + 1; at < end - 1; at++) {
    if (isPair(classes, bytes, at, end - 1)) value[length++] = bytes[at++];
    else if (bytes[at] === quote) at++;
    else if (bytes[at] === Char.BACKSLASH && escapes) {
      const meaning = ESCAPES.get(bytes[++at]);
      if (meaning) {
        for (const byte of meaning) value[length++] = byte;
        continue;
      }
    }
    value[length++] = bytes[at];
  }
  return value.subarray(0, length);
}

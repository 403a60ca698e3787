/** Finds a keyword or a built-in by its bytes, in any case, without making a string. */
import { type Builtin, BUILTINS } from './functions.js';
import { type Keyword, RESERVED, SYMBOLS, UNRESERVED } from './keywords.js';

export interface Term {
  /** Typed for comparison with keywords; it may also be the name of a built-in. */
  readonly text: Keyword;
  readonly reserved: boolean;
  readonly builtin: Builtin | undefined;
}

const reserved = new Set<string>(RESERVED);

/** Term 0 stands for everything unknown. */
export const TERMS: readonly Term[] = [
  ...new Set(['', ...RESERVED, ...UNRESERVED, ...SYMBOLS, ...BUILTINS.keys()]),
].map((text) => ({ text: text as Keyword, reserved: reserved.has(text), builtin: BUILTINS.get(text) }));

const LONGEST = Math.max(...TERMS.map(({ text }) => text.length));
const LOWER_CASE = Uint8Array.from({ length: 256 }, (_, byte) => (byte >= 0x41 && byte <= 0x5a ? byte + 0x20 : byte));
const SLOT_MASK = 8191;
const slots = new Uint16Array(SLOT_MASK + 1);
const TERM_OF_BYTE = new Uint16Array(256);

for (let term = 1; term < TERMS.length; term++) {
  const bytes = Buffer.from(TERMS[term].text);
  let slot = firstSlot(bytes, 0, bytes.length);
  while (slots[slot] !== 0) slot = (slot + 1) & SLOT_MASK;
  slots[slot] = term;
  if (bytes.length === 1) TERM_OF_BYTE[bytes[0]] = term;
}

function firstSlot(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + LOWER_CASE[bytes[at]]) | 0;
  return hash & SLOT_MASK;
}

/** An index into `TERMS`. */
export function findTerm(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  if (length === 1) return TERM_OF_BYTE[LOWER_CASE[bytes[start]]];
  if (length > LONGEST) return 0;
  for (let slot = firstSlot(bytes, start, end); slots[slot] !== 0; slot = (slot + 1) & SLOT_MASK) {
    const { text } = TERMS[slots[slot]];
    if (text.length !== length) continue;
    let same = 0;
    while (same < length && LOWER_CASE[bytes[start + same]] === text.charCodeAt(same)) same++;
    if (same === length) return slots[slot];
  }
  return 0;
}

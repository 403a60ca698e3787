/** Bounds on the time and memory that reading one text may take. Literals and like rows fold away, and count for little. */
import { Errno, Refusal } from '../wire/errors.js';

/** The event loop reads a text of up to this many bytes itself. A longer one is read by a thread. */
export const LONG_TEXT = 128 * 1024;

export const MAX_SHAPE_BYTES = 64 << 20;
export const MAX_TOKENS = 12_000_000;
export const MAX_NESTING = 1_000_000;
/** Far more than any server takes for a name. V8 hashes longer strings by their length alone. */
export const MAX_NAME_BYTES = 16_000;
const MAX_ITEMS = 2_000_000;

/** The event loop goes through a shape's facts, however long its text. mysqldump locks all of a schema's tables at once. */
export const MAX_STATEMENTS = 1_000_000;
export const MAX_NAMES = 100_000;
export const MAX_NAMES_LENGTH = 4 << 20;

const MAX_COPIED_BYTES = 64 << 20;

/** Adds to a list whose length a client's text decides. */
export function append<T>(list: T[], item: T): void {
  if (list.length === MAX_ITEMS) throw tooComplex(`more than ${MAX_ITEMS} statements, names, keys or hints`);
  list.push(item);
}

/** For a text that the event loop is about to copy, to keep it or to change it. */
export function guardCopy({ length }: Buffer): void {
  if (length <= MAX_COPIED_BYTES) return;
  throw tooComplex(`more than ${MAX_COPIED_BYTES >> 20} MB, too much for the proxy to prepare, explain or rewrite`);
}

export function tooComplex(excess: string, cure = 'Send it as several smaller statements'): Refusal {
  return tooComplexWith(`the statement has ${excess}. ${cure}.`);
}

export const tooComplexWith = (message: string): Refusal =>
  new Refusal('too_complex', message, { errno: Errno.PACKET_TOO_LARGE, sqlState: '08S01' });

export const nameTooLong = (): Refusal =>
  tooComplex(`a name, pattern or setting of more than ${MAX_NAME_BYTES} bytes`, 'Check its quotes, or shorten that');

export const isTooComplex = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === 'too_complex';

/** For a question that has a safe answer: the `worst`, if the text is past a bound. */
export function orAssume<T>(worst: T, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (isTooComplex(error)) return worst;
    throw error;
  }
}

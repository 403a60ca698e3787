/** Bounds on the memory that reading one text may take. Literals and like rows fold away, and count for little. */
import { Errno, Refusal } from '../wire/errors.js';

export const MAX_TOKENS = 64_000_000;
const MAX_ITEMS = 2_000_000;

/** Adds to a list whose length a client's text decides. */
export function append<T>(list: T[], item: T): void {
  if (list.length === MAX_ITEMS) throw tooComplex(`${MAX_ITEMS} statements, names, keys or hints`);
  list.push(item);
}

export function tooComplex(limit: string): Refusal {
  return new Refusal('too_complex', `The text has more than ${limit}. Send it as several smaller statements.`, {
    errno: Errno.PACKET_TOO_LARGE,
    sqlState: '08S01',
  });
}

/** Which rows of a merged answer the client gets. */
import type { Fragments } from '../sql/fragments.js';
import type { Parameter } from '../wire/execute.js';
import { unmergeable } from './refusals.js';
import type { Count, Select } from './select.js';

export interface Window {
  /** From row `start` up to, but without, row `end`. */
  readonly start: number;
  readonly end: number;
  /** A statement without a LIMIT would be cut short, or this one has a LIMIT. */
  readonly limited: boolean;
}

export const NO_LIMIT: Fragments = ['LIMIT 18446744073709551615'];

/** `selectLimit` is the session's `sql_select_limit`. Throws a Refusal. */
export function windowOf(
  { offset, limit }: Select,
  parameters: readonly Parameter[],
  selectLimit: string | null | undefined,
): Window {
  const valueOf = (count: Count): number => {
    const text = typeof count === 'bigint' ? `${count}` : (parameters[count.parameter]?.toString('latin1') ?? '');
    if (!/^\d+$/.test(text)) throw unmergeable('a LIMIT or OFFSET that is no whole number', 'Bind an integer');
    return Number(text);
  };
  const start = valueOf(offset);
  const count = limit === undefined ? Number(selectLimit ?? Infinity) : valueOf(limit);
  const end = count === 0 ? 0 : Number.isSafeInteger(start + count) ? start + count : Infinity;
  return { start, end, limited: end < Infinity || Number.isSafeInteger(Number(selectLimit ?? Infinity)) };
}

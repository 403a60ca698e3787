/** The statements by which ORMs ask how many rows a query has, or whether it has any. */
import type { Tokens } from './tokens.js';

export interface Counting {
  /** `SELECT COUNT(*) FROM (query) AS t`, or `SELECT EXISTS (query)`. */
  readonly asks: 'count' | 'exists';
  /** The query's tokens. */
  readonly start: number;
  readonly end: number;
}

/** Absent if the statement has anything more than aliases. */
export function countingOf(tokens: Tokens): Counting | undefined {
  const last = tokens.find(0, tokens.count, ';');
  const afterAlias = (i: number): number => (tokens.isName(tokens.skip(i, 'as')) ? tokens.skip(i, 'as') + 1 : i);
  const counts = tokens.isName(1) && tokens.lowerText(1) === 'count' && tokens.are(2, '(', '*', ')');
  const before = counts ? afterAlias(5) : 1;
  if (tokens.at(0) !== 'select' || !tokens.are(before, counts ? 'from' : 'exists', '(', 'select')) return undefined;
  const end = tokens.find(before + 2, last, ')');
  return afterAlias(end + 1) === last ? { asks: counts ? 'count' : 'exists', start: before + 2, end } : undefined;
}

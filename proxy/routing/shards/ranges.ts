/** The shards of a `by: range` schema on which the keys between two bounds lie. */
import type { ShardedSchema } from '../../../config/settings.js';
import type { LexMode } from '../../sql/facts.js';
import { Token } from '../../sql/lexer.js';
import { slotValues } from '../../sql/values.js';
import type { Bound, KeyRange } from './confinement.js';
import { integerKey } from './keys.js';

/** No key has more digits. */
const LONGEST_NUMBER = 100;

/** Only an integer in the text is a bound: a string, and so a parameter, may be compared as text. */
export function shardsOfRanges(
  ranges: readonly KeyRange[],
  sql: Buffer,
  mode: LexMode,
  schema: ShardedSchema,
): number[] {
  if (schema.by !== 'range') return [...schema.shards.keys()];
  const bounds = ranges.flatMap(({ low, high }) => [low ?? [], high ?? []].flat());
  const slots = [...new Set(bounds.map(({ slot }) => slot))].sort((a, b) => a - b);
  const values = slotValues(sql, mode, slots);
  /** The first key inside the bound, which is `step` from one that is not. */
  const keyAt = (bound: Bound | undefined, step: bigint): bigint | undefined => {
    // Folding may have put the values of several like subqueries in one slot.
    if (bound === undefined || values.length !== slots.length) return undefined;
    const { token, start, end, negative } = values[slots.indexOf(bound.slot)];
    if (token !== Token.NUMBER || end - start > LONGEST_NUMBER) return undefined;
    const key = integerKey((negative ? '-' : '') + sql.toString('latin1', start, end));
    return key !== undefined && bound.strict ? key + step : key;
  };
  return ranges.flatMap((range) => {
    const [low, high] = [keyAt(range.low, 1n), keyAt(range.high, -1n)];
    return schema.ranges.flatMap(({ below, shard }, i) => {
      const from = i > 0 ? schema.ranges[i - 1].below : undefined;
      const before = below !== undefined && low !== undefined && BigInt(below) <= low;
      const after = from !== undefined && high !== undefined && BigInt(from) > high;
      return before || after ? [] : shard;
    });
  });
}

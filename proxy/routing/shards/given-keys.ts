/** The shards that one statement's keys lead to. It keeps no more than that, however many keys there are. */
import type { ShardedSchema } from '../../../config/settings.js';
import { MAX_NAME_BYTES } from '../../sql/bounds.js';
import { decodeText } from '../../sql/charsets.js';
import type { LexMode } from '../../sql/facts.js';
import type { FoldedValue } from '../../sql/fold.js';
import { Token } from '../../sql/lexer.js';
import { unquote } from '../../sql/unquote.js';
import { eachRowValue, slotValues } from '../../sql/values.js';
import type { ShardFault } from '../refusals.js';
import type { ParameterValue } from '../route.js';
import { holds, isNull } from './emptiness.js';
import { canonicalKey, integerKey, shardOf } from './keys.js';
import type { KeyPlan, Verdict } from './plan.js';
import { shardsOfRanges } from './ranges.js';

interface Keys {
  /** Indexes into the schema's shards. */
  readonly shards: Set<number>;
  /** The numbers of the parameters that hold further keys. */
  readonly parameters: number[];
  /** Why one of them has no shard. */
  fault: ShardFault | undefined;
}

export interface GivenKeys {
  /** Those that are written, and those that choose existing rows. */
  readonly stored: Keys;
  readonly filters: Keys;
  /** Present if the statement assigns the key: the first two distinct ones. */
  readonly assigned: Set<string> | undefined;
  readonly verdict: Verdict;
  /** A condition such as `1 = 0` makes up for the keys that it lacks. */
  readonly empty: boolean;
}

/** A server takes no more. */
const MOST_PARAMETERS = 65_535;

const noKeys = (): Keys => ({ shards: new Set(), parameters: [], fault: undefined });

/** As far as the text tells. */
export function keysInText(sql: Buffer, mode: LexMode, plan: KeyPlan, schema: ShardedSchema): GivenKeys {
  const { verdict } = plan;
  const given: GivenKeys = {
    stored: noKeys(),
    filters: noKeys(),
    assigned: plan.assigns ? new Set() : undefined,
    verdict,
    empty: false,
  };
  const { stored, filters } = given;
  const add = (value: FoldedValue | undefined, to: Keys): boolean => {
    if (value === undefined) to.fault ??= 'key_not_plain';
    else if (value.token === Token.PARAMETER && !value.negative && value.parameter < MOST_PARAMETERS)
      to.parameters.push(value.parameter);
    else addKey(given, to, keyOf(value, sql, mode), schema);
    return to.shards.size < 2 || schema.across_shards;
  };
  if (plan.column !== undefined) {
    eachRowValue(sql, mode, plan.column, (value) => add(value, stored));
    if (stored.shards.size + stored.parameters.length === 0) stored.fault ??= 'no_key';
  }
  if (plan.stored.length > 0) for (const value of slotValues(sql, mode, plan.stored)) add(value, stored);
  for (const { slots, width, place } of plan.filters) {
    const values = slotValues(sql, mode, slots);
    for (let i = place; i < values.length; i += width) add(values[i], filters);
  }
  if (plan.ranges.length > 0)
    for (const index of shardsOfRanges(plan.ranges, sql, mode, schema)) filters.shards.add(index);
  if (!verdict.unconfined && filters.shards.size < 2 && !filters.fault) return given;
  const held = plan.empties.filter(({ test }) => holds(test, sql, mode));
  return { ...given, filters: held.some(({ alone }) => alone) ? noKeys() : filters, empty: held.length > 0 };
}

/** Adds those of the parameters, from each row that was bound. */
export function addBoundKeys(given: GivenKeys, rows: readonly ParameterValue[][], schema: ShardedSchema): void {
  for (const keys of [given.stored, given.filters])
    for (const parameter of keys.parameters) for (const row of rows) addKey(given, keys, row[parameter], schema);
}

function addKey(given: GivenKeys, to: Keys, key: ParameterValue, schema: ShardedSchema): void {
  if (key === null && to === given.filters) {
    // No row has it. ORMs write an empty list as `IN (NULL)`.
    const { nulls } = given.verdict;
    if (nulls === 'listed' || (nulls === 'compared' && schema.across_shards)) return;
  }
  const index = typeof key === 'string' ? shardOf(schema, key) : 'unusable_key';
  if (typeof index === 'number') to.shards.add(index);
  else to.fault ??= index;
  if (given.assigned && given.assigned.size < 2) given.assigned.add(canonicalKey(key ?? ''));
}

export function keyOf(value: FoldedValue, sql: Buffer, mode: LexMode): ParameterValue {
  const { token, start, end, negative } = value;
  if (isNull(value, sql)) return null;
  if (end - start > MAX_NAME_BYTES) return undefined;
  if (token === Token.NUMBER) return integerKey((negative ? '-' : '') + sql.toString('latin1', start, end))?.toString();
  return token === Token.STRING && !negative ? decodeText(unquote(sql, start, end, mode), mode.charset) : undefined;
}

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
import { canonicalKey, integerKey, shardOf } from './keys.js';
import type { KeyPlan } from './plan.js';

interface Keys {
  /** Indexes into the schema's shards. */
  readonly shards: Set<number>;
  /** The numbers of the parameters that hold further keys. */
  readonly parameters: number[];
}

export interface GivenKeys {
  /** Those that are written, and those that choose existing rows. */
  readonly stored: Keys;
  readonly filters: Keys;
  /** Present if the statement assigns the key: the first two distinct ones. */
  readonly assigned: Set<string> | undefined;
  /** The shape itself has a fault. */
  readonly unsound: boolean;
  fault: ShardFault | undefined;
}

/** A server takes no more. */
const MOST_PARAMETERS = 65_535;

/** As far as the text tells. */
export function keysInText(sql: Buffer, mode: LexMode, plan: KeyPlan, schema: ShardedSchema): GivenKeys {
  const given: GivenKeys = {
    stored: { shards: new Set(), parameters: [] },
    filters: { shards: new Set(), parameters: [] },
    assigned: plan.assigns ? new Set() : undefined,
    unsound: plan.fault !== undefined,
    fault: plan.fault,
  };
  const { stored, filters } = given;
  const add = (value: FoldedValue | undefined, to: Keys): boolean => {
    if (value?.token === Token.PARAMETER && !value.negative && value.parameter < MOST_PARAMETERS)
      to.parameters.push(value.parameter);
    else addKey(given, to, value && keyOf(value, sql, mode), schema, value ? 'unusable_key' : 'key_not_plain');
    return to.shards.size < 2;
  };
  if (plan.column !== undefined) eachRowValue(sql, mode, plan.column, (value) => add(value, stored));
  if (plan.stored.length > 0) for (const value of slotValues(sql, mode, plan.stored)) add(value, stored);
  if (plan.filters.length > 0) for (const value of slotValues(sql, mode, plan.filters)) add(value, filters);
  return given;
}

/** Adds those of the parameters, from each row that was bound. */
export function addBoundKeys(given: GivenKeys, rows: readonly ParameterValue[][], schema: ShardedSchema): void {
  for (const keys of [given.stored, given.filters])
    for (const parameter of keys.parameters)
      for (const row of rows) addKey(given, keys, row[parameter], schema, 'unusable_key');
}

function addKey(given: GivenKeys, to: Keys, key: ParameterValue, schema: ShardedSchema, lacking: ShardFault): void {
  const index = typeof key === 'string' ? shardOf(schema, key) : lacking;
  if (typeof index === 'number') to.shards.add(index);
  else given.fault ??= index;
  if (given.assigned && given.assigned.size < 2) given.assigned.add(canonicalKey(key ?? ''));
}

export function keyOf({ token, start, end, negative }: FoldedValue, sql: Buffer, mode: LexMode): ParameterValue {
  if (end - start > MAX_NAME_BYTES) return undefined;
  if (token === Token.NUMBER) return integerKey((negative ? '-' : '') + sql.toString('latin1', start, end))?.toString();
  return token === Token.STRING && !negative ? decodeText(unquote(sql, start, end, mode), mode.charset) : undefined;
}

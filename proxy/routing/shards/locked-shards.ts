/** The shards that LOCK TABLES needs. */
import type { Shard, ShardedSchema } from '../../../config/settings.js';
import type { Facts } from '../../sql/facts.js';

/** Absent for any other statement, and for one that also locks a table of another schema. `own` is the number of this one's. */
export function lockedShards(schema: ShardedSchema, { kind, kinds, tables }: Facts, own: number): Shard[] | undefined {
  if (kind !== 'lock' || kinds.length > 1 || !schema.across_shards || own === 0 || own < tables.length)
    return undefined;
  const { shards, unsharded } = schema;
  return shards.filter((_, i) => tables.some(({ name }) => !Object.hasOwn(unsharded, name) || unsharded[name] === i));
}

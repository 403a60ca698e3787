/** The sizes of the tables whose rows are spread over the shards of a schema. */
import type { ShardedSchema } from '../../../config/settings.js';
import { utf8List } from '../../sql/quote.js';
import { ascii } from '../../wire/results.js';
import type { Execution } from '../execute/execution.js';
import { onPrimary, useNeutralSettings } from './on-primary.js';

/** Columns of `information_schema.tables`. The next id is the greatest of any shard, and the others are sums. */
export const SIZE_COLUMNS: readonly string[] = [
  'table_rows',
  'data_length',
  'index_length',
  'data_free',
  'auto_increment',
];

/** By table, and then by column. A value that is NULL on every shard is absent. */
export type Sizes = ReadonlyMap<string, ReadonlyMap<string, bigint>>;

/** `tables` is absent for all. */
export async function shardSizes(
  execution: Execution,
  { shards, unsharded, copied }: ShardedSchema,
  tables: readonly string[] | undefined,
): Promise<Sizes> {
  const sizes = new Map<string, Map<string, bigint>>();
  const isSpread = (table: string): boolean => !Object.hasOwn(unsharded, table) && !copied.includes(table);
  if (tables?.some(isSpread) === false) return sizes;
  for (const cluster of new Set(shards.map((shard) => shard.cluster))) {
    const schemas = shards.filter((shard) => shard.cluster === cluster).map(({ schema }) => schema);
    const condition = `table_schema IN (${utf8List(schemas)})${tables ? ` AND table_name IN (${utf8List(tables)})` : ''}`;
    const { rows } = await onPrimary(execution, cluster, async (connection) => {
      await useNeutralSettings(connection);
      return connection.query(
        `SELECT table_name, ${SIZE_COLUMNS.join()} FROM information_schema.tables WHERE ${condition}`,
      );
    });
    for (const [name, ...cells] of rows) {
      const table = name?.toString() ?? '';
      if (!isSpread(table)) continue;
      const totals = sizes.get(table) ?? new Map<string, bigint>();
      sizes.set(table, totals);
      for (const [i, column] of SIZE_COLUMNS.entries()) {
        if (cells[i] === null) continue;
        const [before, value] = [totals.get(column) ?? 0n, BigInt(ascii(cells[i]))];
        totals.set(column, column !== 'auto_increment' ? before + value : value > before ? value : before);
      }
    }
  }
  return sizes;
}

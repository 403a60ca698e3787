/** Checks that a sharded schema gives each key one place. */
import { checkDistinct, checkName, decoded } from './check-topology.js';
import type { Entry } from './entry.js';
import { shown, ValueError } from './faults.js';
import * as is from './values.js';

/** A shard is named by its cluster, where that holds only one, or by its position. */
export function shardIndex(reference: string, clusters: readonly (string | undefined)[]): number {
  const index = clusters.indexOf(reference);
  const positions = `a position from 0 to ${clusters.length - 1}`;
  if (index !== clusters.lastIndexOf(reference)) {
    throw new ValueError(`cluster ${shown(reference)} holds several shards; write ${positions}`);
  }
  if (index >= 0) return index;
  if (/^\d+$/.test(reference) && Number(reference) < clusters.length) return Number(reference);
  throw new ValueError(`${shown(reference)} is not a shard; write a name from "clusters", or ${positions}`);
}

function checkRanges(ranges: Entry[]): void {
  let previous: bigint | undefined;
  for (const range of ranges) {
    const below = range.get('below');
    if (!below.present && range !== ranges.at(-1)) range.fault('only the last range may leave out "below"');
    const bound = decoded(below, is.bigInteger);
    if (bound === undefined) continue;
    if (previous !== undefined && BigInt(bound) <= previous)
      below.fault(`ranges must rise; the one before ends at ${previous}`);
    previous = BigInt(bound);
  }
}

function checkCopied(schema: Entry): void {
  const copied = schema.get('copied');
  const across = schema.get('across_shards');
  if (copied.items.length > 0 && !across.faulty && (!across.present || decoded(across, is.flag) === false))
    copied.fault('a copied table is written on every shard; set "across_shards: true"');
  checkDistinct(copied.items, ({ text }) => text, 'list each table once');
  for (const table of copied.items) {
    if (table.text !== undefined && schema.get('unsharded').has(table.text))
      table.fault(`${shown(table.text)} is also under "unsharded"; a table is on one shard or on all`);
  }
}

function checkSchema(name: string, schema: Entry, clusterNames: string[]): void {
  const shards = schema.get('clusters').items;
  const clusterOf = (shard: Entry): Entry => shard.getOrSelf('cluster');
  for (const shard of shards) checkName(clusterOf(shard), 'cluster', clusterNames);
  const clusters = shards.map((shard) => clusterOf(shard).text);
  const placeOf = (shard: Entry): string | undefined =>
    clusterOf(shard).text?.concat('.', shard.get('schema').text ?? name);
  checkDistinct(shards, placeOf, 'shards on one cluster need a "schema" each');

  const by = schema.get('by').text?.trim().toLowerCase();
  const [ranges, values] = [schema.get('ranges'), schema.get('values')];
  for (const [method, table] of [
    ['range', ranges],
    ['map', values],
  ] as const) {
    if (by === method && !table.present) table.fault(`missing; "by: ${method}" needs it`);
    if (by !== undefined && by !== method && table.present) table.fault(`only "by: ${method}" uses it`);
  }
  if (values.value instanceof Map && values.value.size === 0) values.fault('must not be empty');
  checkRanges(ranges.items);
  checkCopied(schema);

  if (clusters.length === 0 || clusters.includes(undefined)) return;
  const references = [
    ...ranges.items.map((range) => range.get('shard')),
    ...values.members,
    ...schema.get('unsharded').members,
  ];
  for (const reference of references) {
    const { text } = reference;
    if (text !== undefined) reference.attempt(() => shardIndex(text, clusters));
  }
}

export function checkShards(root: Entry): void {
  const schemas = root.get('shards');
  const clusterNames = root.get('clusters').names;
  for (const name of schemas.names) checkSchema(name, schemas.get(name), clusterNames);
}

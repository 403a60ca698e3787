/** From a key to its shard. Stored data depends on these functions: they must never change. */
import { crc32 } from 'node:zlib';
import type { ShardedSchema } from '../../../config/settings.js';

/** As long as the longest DECIMAL, which also bounds the cost of reading it. */
const INTEGER = /^ *([+-]?\d{1,65})(?:\.0*)? *$/;

/** `4`, `'4'`, `'04'` and `4.0` are one key. */
export function integerKey(key: string): bigint | undefined {
  const digits = INTEGER.exec(key)?.[1];
  return digits === undefined ? undefined : BigInt(digits);
}

/** Most collations, binary ones too, take no notice of spaces at the end. */
export function canonicalKey(key: string): string {
  let end = key.length;
  while (key[end - 1] === ' ') end--;
  return integerKey(key)?.toString() ?? key.slice(0, end);
}

/** An index into `schema.shards`. */
export function shardOf(schema: ShardedSchema, key: string): number | 'unusable_key' | 'unmapped_key' {
  const count = schema.shards.length;
  // Bytes that are not text have been replaced in decoding.
  if (key.includes('\ufffd')) return 'unusable_key';
  if (schema.by === 'hash') return crc32(canonicalKey(key)) % count;
  if (schema.by === 'map') {
    const listed = [canonicalKey(key), key].find((text) => Object.hasOwn(schema.values, text));
    return listed === undefined ? 'unmapped_key' : schema.values[listed];
  }
  const integer = integerKey(key);
  if (integer === undefined) return 'unusable_key';
  if (schema.by !== 'range') return (Number(integer % BigInt(count)) + count) % count;
  return schema.ranges.find(({ below }) => below === undefined || integer < BigInt(below))?.shard ?? 'unmapped_key';
}

/** Why the answers of several shards cannot be made into one. */
import { Refusal, UNSUPPORTED } from '../wire/errors.js';

export const unmergeable = (what: string, cure = 'Leave that out'): Refusal =>
  new Refusal(
    'shard_merge',
    `the statement needs several shards, and their answers cannot be merged because of ${what}. ${cure}, or give the key so that one shard answers.`,
    UNSUPPORTED,
  );

export const shardsDiffer = (): Refusal =>
  new Refusal(
    'shards_differ',
    'the shards have given different columns for one statement. Give every shard the same tables, as with shunt apply, and run it again.',
  );

export const tooMuchHeld = (what: string, limit: number, cure: string): Refusal =>
  new Refusal(
    'held_rows',
    `the statement needs several shards, and ${what} take more than limits.held_rows (${limit} bytes). ${cure}, or raise the limit.`,
  );

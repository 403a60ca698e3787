/** A write on several shards. */
import { shardRefusal } from '../../routing/refusals.js';
import type { AcrossShards } from '../../routing/route.js';
import type { Execution } from '../execute/execution.js';

export function writeAcrossShards(_execution: Execution, { schema }: AcrossShards): Promise<void> {
  throw shardRefusal('several_shards', schema);
}

/** A read on several shards. */
import { shardRefusal } from '../../routing/refusals.js';
import type { AcrossShards, ReadSpread } from '../../routing/route.js';
import type { Execution } from '../execute/execution.js';

export function readAcrossShards(_execution: Execution, { schema }: AcrossShards, _spread: ReadSpread): Promise<void> {
  throw shardRefusal('several_shards', schema);
}

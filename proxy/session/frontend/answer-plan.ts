/** Who carries out a plan that is not for one server. */
import type { Execution } from '../execute/execution.js';
import { answer } from '../local/answer.js';
import type { Local } from '../plan/types.js';
import { answerAcrossShards } from '../shards/answer.js';
import { onEveryShard } from '../shards/every-shard.js';
import { unlock } from '../shards/locks.js';
import { showOnShards } from '../shards/show.js';
import { beginWithSnapshots, takeSnapshots } from '../shards/snapshots.js';

export function answerPlan(execution: Execution, plan: Local): Promise<void> | undefined {
  switch (plan.type) {
    case 'across':
      return answerAcrossShards(execution, plan.route);
    case 'each':
      return onEveryShard(execution, plan.targets);
    case 'show':
      return showOnShards(execution);
    case 'begin_snapshots':
      return beginWithSnapshots(execution, plan.clusters);
    case 'snapshots':
      return takeSnapshots(execution, plan.clusters);
    case 'unlock':
      return unlock(execution, plan.clusters);
    default:
      return answer(execution, plan);
  }
}

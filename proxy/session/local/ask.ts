/** Statements that the proxy runs for a client in order to read their rows itself. */
import type { Answer } from '../../backend/collector.js';
import type { Reason, Target } from '../../routing/route.js';
import type { Job, OneRoute } from '../statement/job.js';
import { restore } from '../state/restore.js';
import { withLease } from '../statement/runner.js';

export const routeTo = (target: Target, reason: Reason): OneRoute => ({
  type: 'one',
  target,
  role: 'primary',
  reason,
  group: undefined,
  anywhere: false,
});

/** Runs a read in the client's state, outside its transaction. */
export function ask(job: Job, route: OneRoute): Promise<Answer> {
  job.client.running = job;
  job.route = route;
  job.detached = true;
  return withLease(job, async (lease) => {
    await restore(job, lease);
    await lease.save(0);
    const answer = await lease.connection.query(job.rewrite?.sql ?? job.sql());
    lease.rest();
    return answer;
  }).finally(() => (job.client.running = undefined));
}

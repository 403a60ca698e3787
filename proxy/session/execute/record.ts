/** Counts a statement that a server has answered, by the role and the reason of its plan. */
import { performance } from 'node:perf_hooks';
import { countError } from '../../telemetry/counters.js';
import { logSlowQuery } from '../../telemetry/shapes.js';
import type { Attempt } from './attempt.js';

export function record(attempt: Attempt, suspectedAt: number | undefined): void {
  const { error, rowCount, bytes, warned } = attempt;
  const { statement, cluster, server, role, reason } = attempt.run;
  const { stats, pipelining, plain } = statement.traits;
  const { context, state } = attempt.lease.owner;
  const now = performance.now();
  const ms = now - statement.arrivedAt;
  server.counters.record(role, reason, ms);
  stats().record(role, reason, ms, rowCount < 0 ? attempt.rows : rowCount, error !== undefined);
  if (plain && !attempt.carrier) pipelining.record(ms, bytes, !error && !warned, server.pool.inFlight);
  if (suspectedAt !== undefined) pipelining.recordRerun(now - suspectedAt);
  if (error) countError('server', error.errno);
  const slow = context.settings.log.slow_query;
  if (slow === 0 || ms < slow) return;
  const user = state.user.name;
  logSlowQuery({ shape: statement.shape.text, ms, user, cluster: cluster.name, server: server.name, reason });
}

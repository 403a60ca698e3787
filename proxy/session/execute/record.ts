/** Counts a statement that a server has answered, by the role and the reason of its plan. */
import { performance } from 'node:perf_hooks';
import type { StatementKind } from '../../sql/facts.js';
import { logSlowQuery } from '../../telemetry/shapes.js';
import type { Placement } from '../plan/types.js';
import type { Statement } from '../state/statement.js';
import type { Attempt } from './attempt.js';
import type { Receiver } from './receiver.js';

/** Their text does not show whether they read; rows in the reply's last result set do. */
const MAY_READ = new Set<StatementKind>(['call', 'execute', 'handler', 'compound']);

/**
 * How many reads the client has had answered. A SELECT with neither a table nor a stored function is none, wherever it
 * runs: a pool's pings would otherwise pass for load taken off the primary. A batch's facts cover all its statements, so
 * either all of its SELECTs count or none does.
 */
function readsIn({ facts, runs, own }: Statement, rows: number): number {
  const { kinds, tables, opaque } = facts;
  if (!runs || own || (tables.length === 0 && !opaque)) return 0;
  let selects = 0;
  for (let i = 0; i < kinds.length; i++) if (kinds[i] === 'select') selects++;
  if (selects > 0 || rows === 0) return selects;
  return kinds.some((kind) => MAY_READ.has(kind)) ? 1 : 0;
}

export function record(attempt: Attempt, suspectedAt: number | undefined): void {
  const { error, rows, rowCount, bytes, warned } = attempt;
  const { run, lease, receiver } = attempt;
  const { statement, session, cluster, server, role, reason } = run;
  const { stats, pipelining, plain } = statement.traits;
  const now = performance.now();
  const ms = now - statement.arrivedAt;
  const reads = receiver ? Number(receiver.isRead) : readsIn(statement, rows);
  server.counters.record(role, reason, ms, reads);
  if (!receiver) stats().record(role, reason, ms, rowCount < 0 ? rows : rowCount, error !== undefined, reads);
  if (!lease.replica && !run.standalone && (lease.member || lease.connection.inTransaction))
    session.transaction.load.add(run, cluster.name, reads, ms);
  if (plain && !attempt.carrier) pipelining.record(ms, bytes, !error && !warned, server.pool.inFlight);
  if (suspectedAt !== undefined) pipelining.recordRerun(now - suspectedAt);
  if (error) server.counters.recordError(error.errno);
  if (!statement.own) session.noteRun(statement, now);
  if (!receiver) logIfSlow(statement, run, ms, lease.connection.threadId);
}

/** The servers have counted its parts. Its shape counts as the primary's if any of them ran there. */
export function recordWhole(statement: Statement, parts: readonly Receiver[], failed: boolean): void {
  const plans = parts.flatMap(({ plan }) => plan ?? []);
  const plan = plans.find(({ role }) => role === 'primary') ?? plans.at(0);
  if (plan === undefined) return;
  const { rowCount, foundRows } = plan.session.state.diagnostics;
  const ms = performance.now() - statement.arrivedAt;
  const rows = failed ? 0 : rowCount < 0 ? foundRows : rowCount;
  statement.traits
    .stats()
    .record(plan.role, plan.reason, ms, rows, failed, parts.filter(({ isRead, ok }) => isRead && ok).length);
  logIfSlow(statement, plan, ms, undefined);
}

function logIfSlow(
  statement: Statement,
  { session, cluster, server, reason }: Placement,
  ms: number,
  thread: number | undefined,
): void {
  const { context, state } = session;
  const slow = context.settings.log.slow_query;
  if (slow === 0 || ms < slow) return;
  const { id, address, port, program } = session.client;
  const who = { client: id, user: state.user.name, address, port, program };
  const where = { cluster: cluster.name, server: server.name, thread, reason };
  logSlowQuery({ shape: statement.shape.text, ms, ...who, ...where });
}

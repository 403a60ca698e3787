/** EXPLAIN ROUTE prints the plan that a statement would run by now. Asking changes neither the session nor that plan. */
import type { Server } from '../../cluster/server.js';
import { describeMerge } from '../../merge/strategy.js';
import { describeReason, nextStep } from '../../routing/reasons.js';
import type { Target } from '../../routing/route.js';
import { ownName } from '../../routing/shard-catalog.js';
import { guardCopy } from '../../sql/bounds.js';
import type { Span } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { hasLongText, readLongText } from '../../threads/readers.js';
import { SQL_AT } from '../../wire/commands.js';
import type { Execution } from '../execute/execution.js';
import { clusterFor } from '../plan/clusters.js';
import type { Plan } from '../plan/types.js';
import type { Session } from '../session.js';
import { type OneRoute, queryMessage, type Routed, routeTo, Statement } from '../state/statement.js';
import { sendRows } from './replies.js';

const COLUMNS = ['cluster', 'role', 'reason', 'detail', 'server', 'next_step', 'shard', 'merge'];

const MOST_SPACES = 1 << 16;

type Row = (string | null)[];

export async function explainRoute(execution: Execution, { start, end }: Span): Promise<void> {
  const { session, statement: outer } = execution;
  const { state, context } = session;
  // The cache knows a statement by its very bytes.
  const sql = outer.sql().subarray(start, end);
  guardCopy(sql);
  const query = queryMessage(sql.subarray(sql.toString('latin1', 0, MOST_SPACES).search(/[^ \t\r\n]|$/)));
  const [message, scanned] = hasLongText(query)
    ? await readLongText(query, state, context.settings)
    : [query, scan(query, SQL_AT, query.length, state.mode)];
  const statement = new Statement(state, context.router, message, { ...scanned, hints: scanned.hints ?? outer.hints });
  sendRows(execution, COLUMNS, await explain(execution, statement));
}

/** A statement across shards has a row for each. */
async function explain(execution: Execution, statement: Statement, merge: string | null = null): Promise<Row[]> {
  const { session } = execution;
  let plan!: Plan;
  await execution.runInner(statement, { type: 'explain', onPlan: (found) => (plan = found) });
  if (plan.type !== 'across') return rowsOf(plan, statement, session).map((row) => [...row, merge]);
  const { spread, routes } = plan.route;
  const steps = describeMerge(statement, spread);
  const rows: Row[] = [];
  for (const route of routes)
    rows.push(...(await explain(execution, statement.sentTo(route, session.context.router), steps)));
  return rows;
}

const shardOf = (target: Target | undefined): string | null => target?.shards?.map(ownName).join(', ') ?? null;

function rowsOf(plan: Plan, statement: Statement, session: Session): Row[] {
  const { clusters, router } = session.context;
  const own = statement.route.type === 'one' ? statement.route.target : undefined;
  const row = (
    cluster: string,
    { role, reason }: Pick<OneRoute, 'role' | 'reason'>,
    server?: Server,
    target = own,
  ): Row => {
    return [
      cluster,
      role,
      reason,
      describeReason(reason),
      server?.name ?? null,
      server ? nextStep(role, reason) : null,
      shardOf(target),
    ];
  };
  if (plan.type === 'refuse' || plan.type === 'abort') throw plan.refusal;
  if (plan.type === 'cached')
    return [[plan.result.cluster.name, 'cache', 'cached', describeReason('cached'), null, null, shardOf(own)]];
  if (plan.type === 'server') return [row(plan.cluster.name, plan, plan.server)];
  if (plan.type === 'each')
    return plan.targets.map((to) => row(to.cluster, routeTo(to, 'write'), clusters.get(to.cluster)?.primary, to));
  // The proxy answers it, so there is no server.
  if (statement.route.type === 'one') return [row(clusterFor(statement as Routed, session), statement.route)];
  return [row(router.home(session.state).cluster, { role: 'primary', reason: 'show' })];
}

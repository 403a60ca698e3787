/** EXPLAIN ROUTE prints the plan that a statement would run by now. Asking changes neither the session nor that plan. */
import type { Server } from '../../cluster/server.js';
import { describeReason, nextStep } from '../../routing/reasons.js';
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

const COLUMNS = ['cluster', 'role', 'reason', 'detail', 'server', 'next_step'];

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
  const onPlan = (plan: Plan): void => sendRows(execution, COLUMNS, rowsOf(plan, statement, session));
  return execution.runInner(statement, { type: 'explain', onPlan });
}

function rowsOf(plan: Plan, statement: Statement, session: Session): Row[] {
  const { clusters, router } = session.context;
  const row = (cluster: string, { role, reason }: Pick<OneRoute, 'role' | 'reason'>, server?: Server): Row => {
    return [
      cluster,
      role,
      reason,
      describeReason(reason),
      server?.name ?? null,
      server ? nextStep(role, reason) : null,
    ];
  };
  if (plan.type === 'refuse' || plan.type === 'abort') throw plan.refusal;
  if (plan.type === 'cached')
    return [[plan.result.cluster.name, 'cache', 'cached', describeReason('cached'), null, null]];
  if (plan.type === 'server') return [row(plan.cluster.name, plan, plan.server)];
  if (plan.type === 'each')
    return plan.targets.map((to) => row(to.cluster, routeTo(to, 'write'), clusters.get(to.cluster)?.primary));
  // The proxy answers it, so there is no server.
  if (statement.route.type === 'one') return [row(clusterFor(statement as Routed, session), statement.route)];
  return [row(router.home(session.state).cluster, { role: 'primary', reason: 'show' })];
}

/** The limits on a statement's time, an idle transaction and an idle client. They are checked a few times a second. */
import type { Settings } from '../../../config/settings.js';
import { sectionOf } from '../../../config/users.js';
import { idleLimit } from '../../backend/idle-limit.js';
import { Errno, Refusal, ROLLED_BACK } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import type { Session } from '../session.js';
import type { ClientConnection } from './client-connection.js';

/** Whether the file sets a limit. Otherwise only the servers' own apply, and none of those is under a second. */
export function hasTimeLimits({ limits, users, rules, transactions }: Settings): boolean {
  const holders: Partial<Settings['limits']>[] = [limits, ...Object.values(users), ...rules];
  return (
    transactions.across_clusters === 'atomic' || holders.some((each) => each.statement_time || each.idle_transaction)
  );
}

/** Returns the time that an idle client has left. */
export function enforceTimeLimits(client: ClientConnection, now: number): number {
  const { session, execution } = client;
  if (session === undefined) return Infinity;
  const { transactions } = session.context.settings;
  const { variables, defaults } = session.state;
  const { across } = session.transaction.current;
  if (across?.atomic && now - across.since >= transactions.timeout) {
    const message = `a transaction across clusters took longer than transactions.timeout (${transactions.timeout} ms). Finish sooner, or raise the limit.`;
    client.disconnect(new Refusal('transaction_timeout', message, ROLLED_BACK), client.busy);
    across.sever();
    return Infinity;
  }
  if (execution && !execution.interruption) enforceStatementTime(execution, now);
  // A server would hang up on such a client, but a paused connection does not show that.
  const stalledSince = execution?.stalledSince;
  if (
    stalledSince !== undefined &&
    now - stalledSince >= 1000 * Number(variables.get('net_write_timeout') ?? defaults.writeTimeout)
  ) {
    const message = 'the client did not read its result within net_write_timeout. Read sooner, or raise that.';
    client.disconnect(new Refusal('client_stalled', message));
  }
  return client.busy || client.closed ? Infinity : enforceIdleLimits(client, session, now - client.idleSince);
}

function enforceStatementTime(execution: Execution, now: number): void {
  const { statement, session } = execution;
  const { ms, key } = session.context.router.statementTime(statement.shape, session.state);
  if (ms === 0 || now - statement.arrivedAt < ms) return;
  const message = `the statement ran longer than ${key} (${ms} ms). Make it quicker, or raise the limit.`;
  void execution.interrupt(
    new Refusal('statement_time', message, { errno: Errno.STATEMENT_TIMEOUT, sqlState: '70100' }),
  );
}

/** The servers' own timers never run out, as the proxy keeps its connections alive. */
function enforceIdleLimits(client: ClientConnection, { context, state, transaction }: Session, idle: number): number {
  const { idle_transaction: own } = state.user;
  const limit = own ?? context.settings.limits.idle_transaction;
  if (transaction.open && limit > 0 && idle >= limit) {
    const key = `${own === undefined ? 'limits' : sectionOf(state.user)}.idle_transaction`;
    const message = `the transaction was idle for longer than ${key} (${limit} ms), and was rolled back. Commit sooner, or raise the limit.`;
    client.disconnect(new Refusal('idle_transaction', message, ROLLED_BACK));
    return Infinity;
  }
  const left = idleLimit(state.variables, state.defaults, transaction.kind) - idle;
  if (left > 0) return left;
  const { idleGoodbye } = state.defaults.dialect;
  if (idleGoodbye) client.link.sendError(0, idleGoodbye);
  void client.close();
  return Infinity;
}

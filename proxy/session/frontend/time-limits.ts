/** The limits on a statement's time, an idle transaction and an idle client. They are checked a few times a second. */
import { Errno, Refusal, ROLLED_BACK } from '../../wire/errors.js';
import type { ClientConnection } from './client-connection.js';

export function enforceTimeLimits(client: ClientConnection, now: number): void {
  const { session, execution } = client;
  if (session === undefined) return;
  const { limits, transactions } = session.context.settings;
  const { variables, defaults } = session.state;
  const { across } = session.transaction.current;
  if (across && now - across.since >= transactions.timeout) {
    const message = `a transaction across clusters took longer than transactions.timeout (${transactions.timeout} ms). Finish sooner, or raise the limit.`;
    client.disconnect(new Refusal('transaction_timeout', message, ROLLED_BACK), client.busy);
    return across.sever();
  }
  const overdue =
    execution && limits.statement_time > 0 && now - execution.statement.arrivedAt >= limits.statement_time;
  if (overdue && !execution.interruption) {
    const message = `the statement ran longer than limits.statement_time (${limits.statement_time} ms). Make it quicker, or raise the limit.`;
    void execution.interrupt(
      new Refusal('statement_time', message, { errno: Errno.STATEMENT_TIMEOUT, sqlState: '70100' }),
    );
  }
  // A server would hang up on such a client, but a paused connection does not show that.
  const stalledSince = execution?.current.attempt?.pausedSince;
  if (
    stalledSince !== undefined &&
    now - stalledSince >= 1000 * Number(variables.get('net_write_timeout') ?? defaults.writeTimeout)
  ) {
    const message = 'the client did not read its result within net_write_timeout. Read sooner, or raise that.';
    client.disconnect(new Refusal('client_stalled', message));
  }
  if (client.busy || client.closed) return;
  const idle = now - client.idleSince;
  if (session.transaction.open && limits.idle_transaction > 0 && idle >= limits.idle_transaction) {
    const message = `the transaction was idle for longer than limits.idle_transaction (${limits.idle_transaction} ms), and was rolled back. Commit sooner, or raise the limit.`;
    client.disconnect(new Refusal('idle_transaction', message, ROLLED_BACK));
  } else if (idle >= 1000 * Number(variables.get('wait_timeout') ?? defaults.waitTimeout)) void client.close();
}

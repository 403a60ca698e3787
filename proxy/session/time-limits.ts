/** The limits on a statement's time, an idle transaction and an idle client. They are checked a few times a second. */
import { Errno, Refusal } from '../wire/errors.js';
import type { Client } from './client.js';
import { interrupt } from './statement/interrupt.js';
import type { Session } from './session.js';

const ROLLED_BACK = { errno: Errno.XA_ROLLED_BACK, sqlState: '40000' };

const seconds = (client: Client, name: string, usual: number): number =>
  1000 * Number(client.variables.get(name) ?? usual);

export function enforceTimeLimits(session: Session, now: number): void {
  const { client, job, context } = session;
  if (client === undefined) return;
  const { limits, transactions } = context.settings;
  const { transaction } = client;
  const across = transaction?.across;
  if (across && now - across.since >= transactions.timeout) {
    const message = `a transaction across clusters took longer than transactions.timeout (${transactions.timeout} ms). Finish sooner, or raise the limit.`;
    session.terminate(new Refusal('transaction_timeout', message, ROLLED_BACK), session.busy ? 'silently' : undefined);
    return across.sever();
  }
  if (job && limits.statement_time > 0 && now - job.started >= limits.statement_time && !client.running?.interruption) {
    const message = `the statement ran longer than limits.statement_time (${limits.statement_time} ms). Make it quicker, or raise the limit.`;
    void interrupt(
      client,
      new Refusal('statement_time', message, { errno: Errno.STATEMENT_TIMEOUT, sqlState: '70100' }),
    );
  }
  const stalledSince = client.running?.relay?.pausedSince;
  // A server would hang up on such a client, but a paused connection does not show that.
  if (
    stalledSince !== undefined &&
    now - stalledSince >= seconds(client, 'net_write_timeout', client.defaults.writeTimeout)
  ) {
    session.terminate(
      new Refusal(
        'client_stalled',
        'the client did not read its result within net_write_timeout. Read sooner, or raise that.',
      ),
    );
  }
  if (session.busy || session.closed) return;
  const idle = now - session.idleSince;
  if (transaction && limits.idle_transaction > 0 && idle >= limits.idle_transaction) {
    const message = `the transaction was idle for longer than limits.idle_transaction (${limits.idle_transaction} ms), and was rolled back. Commit sooner, or raise the limit.`;
    session.terminate(new Refusal('idle_transaction', message, ROLLED_BACK));
  } else if (idle >= seconds(client, 'wait_timeout', client.defaults.waitTimeout)) {
    void session.close();
  }
}

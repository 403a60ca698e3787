/** KILL, which takes the ids that the proxy gave out. */
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { ascii } from '../../wire/results.js';
import { Fatal, interrupted, killed, UNSUPPORTED } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import type { Routed } from '../state/statement.js';
import { ask } from './own-statements.js';
import { replyOk } from './replies.js';

const wrongForm = (): Refusal =>
  new Refusal(
    'kill_form',
    "KILL takes a client's id here. Find it with SHOW SHUNT CLIENTS or CONNECTION_ID().",
    UNSUPPORTED,
  );

export async function kill(execution: Execution, { query, target }: Control & { type: 'kill' }): Promise<void> {
  const { session, statement } = execution;
  if (target === undefined) throw wrongForm();
  const expression = statement.sql().subarray(target.start, target.end);
  const text = expression.toString('latin1').trim();
  const given = text === '?' ? statement.values()[0]?.[0]?.toString() : /^\d+$/.exec(text)?.[0];
  const id = Math.round(Number(given ?? (await evaluate(execution, expression)))) || 0;
  if (id === session.client.id) throw query ? interrupted() : new Fatal(killed());
  const { name: user, admin } = session.state.user;
  const outcome = await session.context.peers.kill({ id, query, user, admin });
  if (outcome === 'unknown') throw new SqlError(Errno.NO_SUCH_THREAD, 'HY000', `Unknown thread id: ${id}`);
  if (outcome === 'denied') throw new SqlError(Errno.KILL_DENIED, 'HY000', `You are not owner of thread ${id}`);
  replyOk(execution);
}

async function evaluate(execution: Execution, expression: Buffer): Promise<string> {
  const sql = Buffer.concat([Buffer.from('SELECT '), expression, Buffer.from('\nLIMIT 1')]);
  const select = execution.session.ownStatement(sql, (execution.statement as Routed).route, true);
  // A subquery would find one of the server's own ids.
  if (select.facts.opaque || select.facts.usesTables || select.facts.effects.length > 0) throw wrongForm();
  return ascii((await ask(execution, select))[0]?.[0] ?? null);
}

/** KILL, which takes the ids that the proxy gave out. */
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { ascii } from '../../wire/results.js';
import { ask } from './ask.js';

import { Job } from '../statement/job.js';
import { type Handled, replyOk } from './replies.js';
import { interrupted, killed, UNSUPPORTED } from '../refusals.js';

const wrongForm = (): Refusal =>
  new Refusal(
    'kill_form',
    "KILL takes a client's id here. Find it with SHOW SHUNT CLIENTS or CONNECTION_ID().",
    UNSUPPORTED,
  );

export async function kill(job: Job, { query, target }: Control & { type: 'kill' }): Promise<Handled> {
  const { client } = job;
  if (target === undefined) throw wrongForm();
  const expression = job.sql().subarray(target.start, target.end);
  const text = expression.toString('latin1').trim();
  let id = /^\d+$/.test(text) ? text : undefined;
  if (text === '?') id = job.prepared?.values(job)[0]?.[0]?.toString();
  id ??= await evaluate(job, expression);
  const number = Math.round(Number(id)) || 0;
  if (number === client.host.id) {
    job.last = !query;
    throw query ? interrupted() : killed();
  }
  const { name: user, admin } = client.user;
  const outcome = await client.context.peers.kill({ id: number, query, user, admin });
  if (outcome === 'unknown') throw new SqlError(Errno.NO_SUCH_THREAD, 'HY000', `Unknown thread id: ${number}`);
  if (outcome === 'denied') throw new SqlError(Errno.KILL_DENIED, 'HY000', `You are not owner of thread ${number}`);
  return replyOk(job);
}

async function evaluate({ client, route }: Job, expression: Buffer): Promise<string> {
  const select = Job.of(client, Buffer.concat([Buffer.from('SELECT '), expression, Buffer.from('\nLIMIT 1')]));
  // A subquery would find one of the server's own ids.
  if (select.opaque || select.facts.usesTables || select.facts.effects.length > 0) throw wrongForm();
  return ascii((await ask(select, route)).rows[0]?.[0] ?? null);
}

/** KILL, which takes the ids of the process list: those that the proxy gave out, and the primary's other threads. */
import type { Connection } from '../../backend/connection.js';
import { readPrivileges } from '../../backend/privileges.js';
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal, SqlError, UNSUPPORTED } from '../../wire/errors.js';
import { ascii } from '../../wire/results.js';
import type { KillOutcome, KillRequest, ProcessRequest } from '../client/peers.js';
import { Fatal, interrupted, killed } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { clusterFor } from '../plan/clusters.js';
import type { Routed } from '../state/statement.js';
import { onPrimaryAtOnce } from './on-primary.js';
import { ask } from './own-statements.js';
import { sightOf } from './process-list.js';
import { replyOk } from './replies.js';

const wrongForm = (): Refusal =>
  new Refusal('kill_form', 'KILL takes an id here. Find it with SHOW PROCESSLIST or CONNECTION_ID().', UNSUPPORTED);

export async function kill(execution: Execution, { query, target }: Control & { type: 'kill' }): Promise<void> {
  const { session, statement } = execution;
  if (target === undefined) throw wrongForm();
  const expression = statement.sql().subarray(target.start, target.end);
  const text = expression.toString('latin1').trim();
  const given = text === '?' ? statement.values()[0]?.[0]?.toString() : /^\d+$/.exec(text)?.[0];
  const id = Math.round(Number(given ?? (await evaluate(execution, expression)))) || 0;
  if (id === session.client.id) throw query ? interrupted() : new Fatal(killed());
  const { name: user, server_account: account, admin } = session.state.user;
  const request = { id, query, user, proof: account?.proof, admin, cluster: undefined };
  let outcome = await session.context.peers.kill(request);
  if (outcome !== 'done' && id > 0 && mayUsePrivileges(execution))
    outcome = await killAsAccount(execution, request, outcome);
  if (outcome === 'unknown') throw new SqlError(Errno.NO_SUCH_THREAD, 'HY000', `Unknown thread id: ${id}`);
  if (outcome === 'denied') throw new SqlError(Errno.KILL_DENIED, 'HY000', `You are not owner of thread ${id}`);
  replyOk(execution);
}

/** An id from a replica's list would mean another thread on the primary. */
function mayUsePrivileges({ session: { state }, statement }: Execution): boolean {
  return !state.user.read_only && (statement.hints?.route ?? state.routeVariable?.toLowerCase()) !== 'replica';
}

/** For another user's client, or an id that is no client's. What the account may do is for its server to say. */
async function killAsAccount(
  execution: Execution,
  request: KillRequest,
  found: 'denied' | 'unknown',
): Promise<KillOutcome> {
  const { session, statement } = execution;
  const cluster = clusterFor(statement as Routed, session);
  const { peers } = session.context;
  if (found === 'unknown')
    return onPrimaryAtOnce(execution, cluster, (connection, server) =>
      killThread(execution, connection, { cluster, server }, request),
    );
  const { kills, system } = await onPrimaryAtOnce(execution, cluster, readPrivileges);
  return kills ? peers.kill({ ...request, cluster, system }) : found;
}

async function killThread(
  { session }: Execution,
  connection: Connection,
  site: ProcessRequest['site'],
  { id, query }: KillRequest,
): Promise<KillOutcome> {
  const reach = await sightOf(session, connection, site.cluster);
  const { clients, pooled } = await session.context.peers.processes({ ...reach, site, textSize: 0 });
  if (!pooled.includes(id) && id !== connection.threadId) {
    await connection.query(`KILL ${query ? 'QUERY ' : ''}${id}`);
    return 'done';
  }
  // It may have served another client at the moment when its id was read.
  const client = clients.find(({ thread }) => thread === id);
  const cure = client ? `Its client now is ${client.id}: kill that` : "Kill a client's id from SHOW PROCESSLIST";
  throw new Refusal('pooled_thread', `thread ${id} is a pooled connection. ${cure}.`, { errno: Errno.NO_SUCH_THREAD });
}

async function evaluate(execution: Execution, expression: Buffer): Promise<string> {
  const sql = Buffer.concat([Buffer.from('SELECT '), expression, Buffer.from('\nLIMIT 1')]);
  const select = execution.session.ownStatement(sql, (execution.statement as Routed).route, true);
  // A subquery would find one of the server's own ids.
  if (select.facts.opaque || select.facts.usesTables || select.facts.effects.length > 0) throw wrongForm();
  return ascii((await ask(execution, select))[0]?.[0] ?? null);
}

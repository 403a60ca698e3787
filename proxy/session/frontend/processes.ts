/** One worker's clients as a server would list them, and who may see or end which. */
import type { UserSettings } from '../../../config/settings.js';
import { dialectOf } from '../../backend/dialect.js';
import { readPrivileges } from '../../backend/privileges.js';
import { unpooledQueue } from '../../backend/unpooled.js';
import { decodeText } from '../../sql/charsets.js';
import type { KillRequest, Process, ProcessRequest, Reach } from '../client/peers.js';
import type { Session } from '../session.js';
import type { Statement } from '../state/statement.js';
import { clusterOf } from '../transaction/transaction.js';
import type { ClientConnection } from './client-connection.js';

function isOwn({ user, proof }: Reach, { name, server_account: other }: UserSettings): boolean {
  return name === user && (proof?.cluster === other?.proof.cluster || proof?.digest === other?.proof.digest);
}

/** An account's privileges count on its own cluster alone, so they reach the clients that are at work there. */
export function reaches(reach: Reach, { execution }: ClientConnection, session: Session): boolean {
  const { admin, cluster } = reach;
  const { state, transaction, context } = session;
  if (admin || isOwn(reach, state.user)) return true;
  if (cluster === undefined) return false;
  const { plan, statement } = execution?.current ?? {};
  const route = statement?.route.type === 'one' && !statement.route.anywhere ? statement.route : undefined;
  const needed = plan && 'cluster' in plan ? plan.cluster.name : route?.target.cluster;
  return (needed ?? clusterOf(transaction.current) ?? context.router.home(state).cluster) === cluster;
}

const unpooled = unpooledQueue();

/** Whether SYSTEM_USER keeps a client from another user's privilege to kill. In doubt it does. */
export async function isProtected(request: KillRequest, { state, context }: Session): Promise<boolean> {
  const { admin, cluster, system } = request;
  if (admin || system || cluster === undefined || isOwn(request, state.user)) return false;
  const server = context.clusters.get(cluster)?.primary;
  if (server?.identity === undefined) return true;
  if (!dialectOf(server.identity.version).hasSystemUsers) return false;
  return unpooled(server.settings, state.on(cluster).profile, readPrivileges).then(
    (privileges) => privileges.system,
    () => true,
  );
}

function textOf(statement: Statement, size: number): string {
  // It may hold a password.
  if (statement.facts.changesAccounts) return statement.shape.text;
  return decodeText(statement.sql().subarray(0, size), statement.mode.charset);
}

function commandOf({ executes, prepares, fetches }: Statement): Process['command'] {
  return executes ? 'Execute' : prepares ? 'Prepare' : fetches ? 'Fetch' : 'Query';
}

export function describeProcess(
  client: ClientConnection,
  session: Session,
  { site, textSize }: ProcessRequest,
): Process {
  const { id, address, port } = client;
  // A client that has its whole reply is idle, though the proxy may still be waiting for a KILL's answer or saving its state.
  const answered = client.execution?.attempt?.stage === 'delivered';
  const execution = answered ? undefined : client.execution;
  const { state, leases, deferral } = session;
  const statement = execution?.statement;
  const { plan, attempt } = execution?.current ?? {};
  const lease = execution ? attempt?.lease : leases.binding(site.cluster);
  const onSite = lease?.cluster.name === site.cluster && lease.server.name === site.server;
  return {
    id,
    user: state.user.name,
    host: port === undefined ? address : `${address}:${port}`,
    schema: state.schema,
    command: client.closed ? 'Killed' : statement ? commandOf(statement) : deferral ? 'Query' : 'Sleep',
    ms: answered ? 0 : performance.now() - (statement?.arrivedAt ?? deferral?.since ?? client.idleSince),
    sql: (statement && (statement.runs || statement.prepared) && textOf(statement, textSize)) || undefined,
    waiting: execution !== undefined && !attempt && plan?.type !== 'local' && execution.current === execution,
    thread: onSite ? lease.connection.threadId : undefined,
  };
}

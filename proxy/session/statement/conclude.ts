/** The end of a statement: its reply goes out, and its connection is kept, parked or given back. */
import type { Server } from '../../cluster/server.js';
import { countError, type QueryCounters, queryCounters } from '../../telemetry/counters.js';
import { log } from '../../telemetry/log.js';
import { logSlowQuery } from '../../telemetry/shapes.js';
import { Command } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { errorPayload } from '../../wire/packets.js';
import { noteExecution } from '../prepared/execute.js';
import { followTransaction, needsStatus } from '../transaction/follow.js';
import { confirmNoLocks } from '../transaction/reader.js';
import { confirmPrimary } from '../transaction/writable.js';
import { isReadWithSettings, type Job } from './job.js';
import { noteLeftovers, noteLocalReply, noteState } from '../state/learn.js';
import { Lease } from '../state/lease.js';
import { EVERYTHING, Left } from '../state/left.js';
import { noteUnknownWrite } from './marks.js';
import { commitOnReplica, connectionLost, internal } from '../refusals.js';
import type { Relay } from './relay.js';

const counters = new WeakMap<Server, QueryCounters>();
const STEERING = ['shunt_route', 'shunt_cluster'];

export function conclude(job: Job, relay: Relay): void {
  const { client, cluster, server, facts } = job;
  const { connection, error } = relay;
  if (cluster === undefined || server === undefined) throw new Error('a statement ran without a server');
  job.relay = job.connection = undefined;
  const fetches = job.command === Command.STMT_FETCH;
  const left = fetches && error === undefined ? 0 : noteLeftovers(job, relay);
  if (job.lease === undefined && (left !== 0 || job.fence || relay.stateChanged)) {
    job.lease = new Lease(client, client.seat(cluster.name), cluster, server, connection, job.role === 'replica');
    // Only a view that has changed behind the proxy's back makes a plain read change anything.
    if (relay.stateChanged) job.opaque = job.runsCode = true;
  }
  const { lease } = job;
  if (job.prepared) noteExecution(job, relay);
  if (lease && !fetches) {
    lease.unsaved |= left;
    noteState(job, lease, relay);
    if (error && lease.wrote) noteUnknownWrite(lease);
    if (job.traits.decidesXa && (!error || job.traits.batch)) confirmPrimary(job, lease);
    if (job.opaque && lease === client.transaction?.reader) confirmNoLocks(job, lease, relay.begun);
    if (facts.changesCatalog || job.traits.changesGlobals) announceCatalogChange(job);
  }
  const substitute = error && explain(job, error);
  relay.complete(substitute && errorPayload(substitute));
  if (!fetches) record(job, server, relay);
  if (lease) return settle(job, lease, error);
  if (!relay.shared) server.pool.release(connection);
  finish(job, error);
}

/** The server's error may be the effect of something that the proxy did. */
function explain({ interruption, client, lease, opensReader }: Job, error: SqlError): Refusal | undefined {
  if (interruption instanceof Refusal) return interruption;
  const onReader = opensReader || (lease !== undefined && lease === client.transaction?.reader);
  return onReader && error.errno === Errno.XA_WRONG_STATE ? commitOnReplica() : undefined;
}

function announceCatalogChange({ client, traits }: Job): void {
  client.context.catalogChanged(traits.changesGlobals);
  client.host.link.output.holdUntil(client.context.peers.shareCatalogChange(traits.changesGlobals));
}

function record(job: Job, server: Server, relay: Relay): void {
  const { client, traits, role, reason } = job;
  const { error } = relay;
  const ms = performance.now() - job.started;
  const cluster = job.cluster?.name ?? '';
  let ofServer = counters.get(server);
  if (ofServer === undefined) counters.set(server, (ofServer = queryCounters(cluster, server.name)));
  ofServer.record(role, reason, ms);
  traits.stats.record(role, reason, ms, relay.rowCount < 0 ? relay.walker.rows : relay.rowCount, error !== undefined);
  if (!relay.shared) traits.pace.record(ms, relay.bytes, error === undefined && !relay.warned, server.pool.inFlight);
  if (job.suspectedAt !== undefined) traits.pace.recordRerun(job.started + ms - job.suspectedAt);
  if (error) countError('server', error.errno);
  const slow = client.context.settings.log.slow_query;
  if (slow > 0 && ms >= slow)
    logSlowQuery({ shape: job.shape.text, ms, user: client.user.name, cluster, server: server.name, reason });
}

function settle(job: Job, lease: Lease, error: SqlError | undefined): void {
  if (error !== undefined || job.fence || lease.urgent !== 0) return void settleLater(job, lease, error, undefined);
  const following = followTransaction(job, lease, error);
  if (following) return void settleLater(job, lease, error, following);
  lease.rest();
  finish(job, error);
}

/** The client has its reply; its next command waits for this. */
async function settleLater(
  job: Job,
  lease: Lease,
  error: SqlError | undefined,
  following: Promise<void> | undefined,
): Promise<void> {
  const { client } = job;
  const { connection } = lease;
  const unsure = error !== undefined && needsStatus(job, lease);
  try {
    await job.fence;
    if (following === undefined) {
      connection.expendable = !lease.held && !unsure && lease.urgent === 0;
      // The ping also takes the report of a hint, which would otherwise come with the next statement.
      if (unsure || (error && isReadWithSettings(job))) await connection.command(Command.PING);
      await lease.saveUrgent(Left.SETTINGS | Left.LOCKS);
    }
    await (following ?? followTransaction(job, lease, error));
    if (lease.state === 'active') await lease.saveUrgent(worthSaving(job, lease));
  } catch (cause) {
    if (connection.open) return fail(job, cause as Error);
    if (unsure || connection.inTransaction)
      client.host.terminate(connectionLost(lease.server, 'transaction', cause as Error));
  }
  lease.rest();
  finish(job, error);
}

/** A held connection keeps its values safe, so they are read only where they steer, or may end the pin. */
function worthSaving({ client, facts, opaque }: Job, lease: Lease): number {
  if (!lease.held || (!lease.member && lease.knownPins?.mayEndOnSave)) return EVERYTHING;
  const steers = facts.variables.some((name) => STEERING.includes(name)) || (opaque && client.context.severalClusters);
  return steers ? Left.VARIABLES : 0;
}

function finish(job: Job, error: SqlError | undefined): void {
  job.client.running = undefined;
  if (job.report) job.report(error);
  else job.client.host.finish(job);
}

/** Ends a job that has no reply from a server. Anything but an SqlError is the proxy's own fault. */
export function fail(job: Job, error: Error): void {
  const { client } = job;
  job.relay = undefined;
  job.lease?.rest();
  if (!(error instanceof SqlError)) {
    if (!client.ended) log.error({ err: error }, 'internal error; please report it');
    client.host.terminate(internal());
    return finish(job, internal());
  }
  if (!client.ended && job.report === undefined) {
    countError(error instanceof Refusal ? 'proxy' : 'server', error instanceof Refusal ? error.code : error.errno);
    noteLocalReply(client, -1, true, error);
    client.host.link.sendError(job.sequence, error);
  }
  finish(job, error);
}

/** Takes a routed statement to a server and its reply back, with as many attempts as are safe. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ConnectionLost } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { message } from '../../wire/commands.js';
import { Command } from '../../wire/constants.js';
import { SqlError } from '../../wire/errors.js';
import { u8 } from '../../wire/packets.js';
import { conclude, fail } from './conclude.js';
import { bind } from '../prepared/execute.js';
import type { Job, OneRoute } from './job.js';
import type { Lease } from '../state/lease.js';
import { place } from './placement.js';
import { connectionLost, unreachable } from '../refusals.js';
import { Relay, type RelayHost } from './relay.js';
import { restore } from '../state/restore.js';
import { isLoss, pauseForRetry, type Retry, retrySent, retryUnsent } from './retry.js';
import { takeForRead, takeFromTransaction } from './shortcuts.js';
import { requirePrimary } from '../transaction/writable.js';

/** How long a connection may have been idle before it is tested: a firewall may have dropped it without a word. */
const TRUSTED_IDLE = 5000;

export function run(job: Job): void {
  job.client.running = job;
  const connection = takeForRead(job) ?? takeFromTransaction(job);
  if (connection) send(job, connection);
  else void attempt(job, 'now', undefined);
}

/** Runs a statement on the client's behalf. Rejects with its error. */
export function runQuietly(job: Job, route: OneRoute): Promise<void> {
  job.route = route;
  return new Promise((resolve, reject) => {
    job.report = (error) => (error ? reject(error) : resolve());
    run(job);
  });
}

/** Finds a connection and does `work` on it, again elsewhere if that fails for a cause that another may not share. */
export async function withLease<T>(job: Job, work: (lease: Lease) => Promise<T>): Promise<T> {
  for (;;) {
    job.lease = job.connection = job.server = undefined;
    try {
      const result = await work(await place(job));
      if (job.interruption) throw job.interruption;
      return result;
    } catch (error) {
      const retry = retryUnsent(job, error as Error);
      await job.fence;
      giveBack(job);
      if (retry === undefined) throw job.interruption ?? error;
      if (retry === 'after_pause') await pause(job, error as Error);
    }
  }
}

function pause(job: Job, error: Error): Promise<void> | undefined {
  const { cluster, server } = job;
  return cluster && server && job.wait(pauseForRetry(cluster, server, (job.heldSince ||= Date.now()), error));
}

/** After an attempt that has come to nothing. */
function giveBack(job: Job): void {
  const { lease, connection, server } = job;
  job.lease = job.connection = job.relay = job.rewrite = job.serverStatement = undefined;
  if (lease === undefined) return connection && server?.pool.release(connection);
  if (lease.member || lease.state !== 'active') return lease.rest();
  if (lease.connection.inTransaction || lease.connection.waiting || lease.mayHoldXa) void lease.undoBegin();
  else lease.rest();
}

async function attempt(job: Job, retry: Retry, cause: Error | undefined): Promise<void> {
  try {
    if (retry === 'after_pause' && cause) await pause(job, cause);
    const { connection } = await withLease(job, async (lease) => {
      // A write cannot be sent again, so it is not risked on a connection that was already dead.
      const risky = job.fresh && !job.traits.repeatable;
      if (risky && lease.server.pool.now - lease.connection.idleSince > TRUSTED_IDLE) await ping(lease);
      if (job.traits.decidesXa) await requirePrimary(lease);
      await restore(job, lease);
      // The server's goodbye may be among this turn's events.
      if (risky) await nextTurn();
      if (!lease.connection.open) await ping(lease);
      // The roles may have changed while it waited for the pool.
      if (risky && !lease.replica && lease.cluster.primary !== lease.server)
        throw new ConnectionLost('it is not the primary now');
      return lease;
    });
    send(job, connection);
  } catch (error) {
    fail(job, error as Error);
  }
}

async function ping({ connection, server }: Lease): Promise<void> {
  await connection.within(server.settings.pool.connect_timeout, connection.command(Command.PING));
}

export function send(job: Job, connection: Connection): void {
  const { lease, rewrite, client } = job;
  let command = job.message;
  if (job.executes) command = bind(job, connection);
  else if (rewrite) command = message(u8(Command.QUERY), rewrite.sql);
  job.connection = connection;
  job.statusBefore = connection.status;
  const relay = (job.relay = new Relay(job, connection, host));
  if (client.context.sharedReads.carry(relay, command)) return;
  if (lease) {
    if (!lease.replica && (job.traits.mayWrite || job.opaque)) lease.wrote = true;
    connection.expendable = job.fresh && job.harmless && !lease.wrote;
  }
  connection.send(command, relay);
}

export const host: RelayHost = {
  onReply(job, relay) {
    try {
      const { error } = relay;
      if (
        error !== undefined &&
        isLoss(error) &&
        !job.interruption &&
        !job.facts.opaque &&
        job.facts.kind !== 'other'
      ) {
        relay.connection.abort(error.message);
        return host.onLost(job, relay, error);
      }
      const retry = error === undefined || relay.begun ? undefined : retrySent(job, error);
      if (retry === undefined) return conclude(job, relay);
      relay.mute();
      // What it left is not the client's, and neither are the warnings that were there before.
      relay.connection.stamps.clear();
      if (job.runsCode || job.opaque) relay.connection.soil();
      if (job.lease) job.lease.wrote = false;
      giveBack(job);
      void attempt(job, retry, error);
    } catch (error) {
      relay.connection.close();
      fail(job, error as Error);
    }
  },

  onLost(job, relay, error) {
    const { client, server } = job;
    const { begun } = relay;
    relay.mute();
    const retry = begun ? undefined : retrySent(job, error);
    if (retry === undefined && (begun || !job.harmless || !job.fresh)) {
      // The outcome is unknown, and only a broken connection says that.
      client.host.terminate(connectionLost(server, 'statement', error));
    }
    giveBack(job);
    if (retry !== undefined) return void attempt(job, retry, error);
    fail(job, job.interruption ?? (error instanceof SqlError || !server ? error : unreachable(server, error)));
  },
};

/** Runs a read again on a connection of its own. */
export function runAlone(job: Job): void {
  job.relay = job.connection = job.serverStatement = undefined;
  if (job.interruption) fail(job, job.interruption);
  else void attempt(job, 'now', undefined);
}

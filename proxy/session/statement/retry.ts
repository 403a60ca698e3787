/** Whether a statement that has failed may be tried again. Nothing that may have written ever is. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionLost } from '../../backend/collector.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { countRetry } from '../../telemetry/counters.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Job } from './job.js';
import { unreachable } from '../refusals.js';
import { NeedsPrimary } from '../state/restore.js';

const PAUSE = 50;
/** A read that has seen this many connections die may well be what kills them. */
const MOST_LOSSES = 5;
const LOSSES_ON_REPLICAS = 3;
const GOING_AWAY: readonly number[] = [Errno.SERVER_SHUTDOWN, Errno.CONNECTION_KILLED];
/** A replica that lacks a table, a column or a grant may only be behind a change that did not come through here. */
const MAY_BE_BEHIND: readonly number[] = [
  Errno.NO_SUCH_TABLE,
  Errno.UNKNOWN_SCHEMA,
  Errno.SCHEMA_DENIED,
  1054,
  1142,
  1143,
];

export const isLoss = (error: Error): boolean =>
  error instanceof ConnectionLost ||
  (error instanceof SqlError && !(error instanceof Refusal) && GOING_AWAY.includes(error.errno));

const isReadOnlyRefusal = ({ errno, message }: SqlError): boolean =>
  errno === Errno.READ_ONLY_MODE || (errno === Errno.OPTION_PREVENTS && /read.only/.test(message));

/** Waits a moment before another try at the primary, or throws once the cluster's `hold.timeout` has passed. */
export async function pauseForRetry(cluster: Cluster, server: Server, since: number, error: Error): Promise<void> {
  if (Date.now() - since >= cluster.settings.hold.timeout)
    throw error instanceof SqlError ? error : unreachable(server, error);
  await sleep(PAUSE);
}

export type Retry = 'now' | 'after_pause' | undefined;

/** For an error before the statement was sent. It prepares the job for its next attempt. */
export function retryUnsent(job: Job, error: Error): Retry {
  if (job.interruption || job.client.ended || job.server === undefined) return undefined;
  if (error instanceof NeedsPrimary) {
    job.primaryOnly = 'view';
    return 'now';
  }
  if (isLoss(error)) return afterLoss(job);
  if (!(error instanceof SqlError) || (error instanceof Refusal && !error.code.startsWith('server_'))) return undefined;
  if (job.role === 'replica') return job.lease?.member ? undefined : toPrimary(job, 'replica_failed');
  const schemaGone = error.errno === Errno.UNKNOWN_SCHEMA || error.errno === Errno.SCHEMA_DENIED;
  if (!schemaGone || job.schemaless || job.facts.usesDefaultSchema || !job.fresh) return undefined;
  job.schemaless = true;
  return 'now';
}

/** For an error in place of a reply, of which the client has seen nothing. */
export function retrySent(job: Job, error: Error): Retry {
  const { client, traits, cluster, server } = job;
  if (job.interruption || client.ended || !job.fresh || !cluster || !server) return undefined;
  if (isLoss(error)) {
    return job.harmless && ++job.attempts < MOST_LOSSES ? afterLoss(job) : undefined;
  }
  if (!(error instanceof SqlError)) return undefined;
  if (job.role === 'replica') {
    if (job.opensReader || job.reason === 'last_statement') return undefined;
    if (error.errno === Errno.READ_ONLY_TRANSACTION || isReadOnlyRefusal(error)) {
      job.opaque = true;
      return toPrimary(job, 'hidden_write');
    }
    return MAY_BE_BEHIND.includes(error.errno) && cluster.primary ? toPrimary(job, 'replica_failed') : undefined;
  }
  if (!isReadOnlyRefusal(error)) return undefined;
  cluster.refusedAsReadOnly(server);
  // One statement that was refused has done nothing; of several, an earlier one may have.
  if (traits.sequential || job.lease?.member) return undefined;
  countRetry(cluster.name, 'read_only');
  return 'after_pause';
}

function afterLoss(job: Job): Retry {
  if (job.cluster) countRetry(job.cluster.name, 'connection_lost');
  if (job.role === 'primary') {
    // The replicas may be back by now.
    if (job.primaryOnly !== 'view' && job.primaryOnly !== 'hidden_write') job.primaryOnly = undefined;
    return 'after_pause';
  }
  const again = job.avoid === job.server;
  job.avoid = job.server;
  if (++job.replicaLosses >= LOSSES_ON_REPLICAS && job.cluster?.settings.fallback_to_primary)
    job.primaryOnly = 'replica_failed';
  return again ? 'after_pause' : 'now';
}

function toPrimary(job: Job, reason: 'hidden_write' | 'replica_failed'): Retry {
  if (job.primaryOnly !== undefined || !job.cluster) return undefined;
  if (reason === 'replica_failed' && !job.cluster.settings.fallback_to_primary) return undefined;
  countRetry(job.cluster.name, reason);
  job.primaryOnly = reason;
  return 'now';
}

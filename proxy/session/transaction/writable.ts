/**
 * A primary that has stepped down still takes XA PREPARE, and MySQL also XA COMMIT and XA ROLLBACK, though its
 * successor never learns of them. The monitor may not know yet, so the server itself is asked.
 */
import { ConnectionLost } from '../../backend/collector.js';
import { readValues } from '../../backend/prime.js';
import type { Refusal } from '../../wire/errors.js';
import { deposed } from '../refusals.js';
import type { Lease } from '../state/lease.js';
import type { Job } from '../statement/job.js';
import { confirmReply } from './confirm.js';

/** Whether the lease's server is writable at this moment, and no other has taken over. Nothing may be unsaved. */
export async function isPrimary({ connection, cluster, server }: Lease): Promise<boolean> {
  const [readOnly] = await readValues(connection, ['@@global.read_only']);
  if (readOnly === '0' || readOnly === 'OFF') return (cluster.primary ?? server) === server;
  cluster.refusedAsReadOnly(server);
  return false;
}

/** Before a client's own XA statement. One that needs no particular connection waits for the next primary. */
export async function requirePrimary(lease: Lease): Promise<void> {
  await lease.save(0);
  if (await isPrimary(lease)) return;
  if (!lease.held) throw new ConnectionLost('it is not the primary now');
  const refusal = deposed(lease.server, lease.cluster);
  lease.client.host.terminate(refusal);
  throw refusal;
}

/** After it. If the server has stepped down meanwhile the outcome is unknown, which only a broken connection says. */
export function confirmPrimary(job: Job, lease: Lease): void {
  const refusal = (): Refusal => deposed(lease.server, lease.cluster);
  confirmReply(job, lease, () => isPrimary(lease), refusal, 'silently');
}

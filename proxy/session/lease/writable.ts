/**
 * A primary that has stepped down still takes XA PREPARE, and MySQL also XA COMMIT and XA ROLLBACK, though its
 * successor never learns of them. The monitor may not know yet, so the server itself is asked.
 */
import { readValues } from '../../backend/initialize.js';
import type { Lease } from './lease.js';

/** Whether the lease's server is writable at this moment, and no other has taken over. */
export async function isPrimary(lease: Lease): Promise<boolean> {
  const { cluster, server } = lease;
  const [readOnly] = await lease.use((connection) => readValues(connection, ['@@global.read_only']));
  if (readOnly === '0' || readOnly === 'OFF') return cluster.appointed === server;
  cluster.refusedAsReadOnly(server);
  return false;
}

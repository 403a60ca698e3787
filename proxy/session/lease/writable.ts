/**
 * A primary that has stepped down still takes XA PREPARE, and MySQL also XA COMMIT and XA ROLLBACK, though its
 * successor never learns of them. The monitor may not know yet, so the server itself is asked.
 */
import { readValues } from '../../backend/initialize.js';
import { isSameServer } from '../../backend/instance.js';
import { areWritable, WRITABLE_IF_OFF } from '../../backend/writable.js';
import type { Lease } from './lease.js';

/** Whether the lease's server is writable at this moment, and no other has taken over. */
export async function isPrimary(lease: Lease): Promise<boolean> {
  const { cluster, server } = lease;
  const expressions = WRITABLE_IF_OFF.map((name) => `@@global.${name}`);
  const values = await lease.use((connection) => readValues(connection, expressions));
  if (areWritable(Object.fromEntries(WRITABLE_IF_OFF.map((name, i) => [name, values[i]]))))
    return isSameServer(server, cluster.appointed);
  cluster.refusedAsReadOnly(server);
  return false;
}

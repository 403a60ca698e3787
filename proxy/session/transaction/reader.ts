/** How a transaction begins and ends on a replica. */
import { COMMIT } from '../../backend/completion.js';
import { isGalera } from '../../cluster/paths.js';
import { Command } from '../../wire/constants.js';
import { Errno, SqlError } from '../../wire/errors.js';
import type { Lease } from '../lease/lease.js';
import { sendAhead } from './send-ahead.js';

/** With it, a Galera node that loses its quorum lets an open transaction finish. */
const DIRTY_READS = 'wsrep_dirty_reads';

const xidOf = ({ connection }: Lease): string => `'shunt-read-${connection.threadId}'`;

/**
 * It is an XA transaction, because in one the server refuses every way of committing and starting anew. Galera has none,
 * so there the planner keeps procedures away.
 */
export function startReader(lease: Lease): Promise<void> | undefined {
  if (isGalera(lease.server)) return startOnGalera(lease);
  lease.noteXa('possible');
  return sendAhead(lease, `XA START ${xidOf(lease)}`);
}

export const endReader = (lease: Lease): Promise<void> => (isGalera(lease.server) ? endOnGalera(lease) : endXa(lease));

/** In this order, since dirty reads turn off the `wsrep_sync_wait` that the start may have to obey. */
async function startOnGalera(lease: Lease): Promise<void> {
  await lease.query('START TRANSACTION', ...setDirtyReads(lease, 'ON')).catch((error: Error) => {
    lease.connection.requireClose();
    throw error;
  });
}

async function endOnGalera(lease: Lease): Promise<void> {
  const resets = setDirtyReads(lease, 'DEFAULT');
  await lease.query(COMMIT, ...resets);
  if (resets.length > 0) lease.connection.reported?.names.delete(DIRTY_READS);
}

/** A client's own value stands. */
const setDirtyReads = ({ connection }: Lease, value: string): string[] =>
  connection.variables.get(DIRTY_READS) === undefined ? [`SET SESSION ${DIRTY_READS} = ${value}`] : [];

async function endXa(lease: Lease): Promise<void> {
  const xid = xidOf(lease);
  // XA ROLLBACK would wait for a backup's global read lock, even with nothing to undo.
  await lease.query(`XA END ${xid}`, `XA COMMIT ${xid} ONE PHASE`).catch(async () => {
    // The server has rolled it back, and may still wait to be told so.
    await lease.query(`XA ROLLBACK ${xid}`).catch((error: Error) => {
      if (!(error instanceof SqlError) || error.errno !== Errno.XA_UNKNOWN_ID) throw error;
      return lease.connection.command(Command.PING);
    });
  });
}

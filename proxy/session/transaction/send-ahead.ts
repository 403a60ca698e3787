import { isOutOfService } from '../../backend/pool-rules.js';
import { Refusal } from '../../wire/errors.js';
import type { Lease } from '../lease/lease.js';

/** Sends the start of a transaction in one write with its first read, which does no harm if the start fails. */
export function sendAhead({ connection, server, owner }: Lease, sql: string): undefined {
  connection.query(sql).catch((error: Error) => {
    if (!connection.open) return;
    // The read is turned away too, and runs again elsewhere.
    if (isOutOfService(error)) return connection.abort(error.message);
    connection.requireClose();
    const message = `${server.name} did not start the transaction (${error.message}). Connect again.`;
    owner.client.disconnect(new Refusal('begin_failed', message));
  });
}

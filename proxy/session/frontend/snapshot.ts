/** A client as `SHOW SHUNT` and the status page list it. */
import type { ClientSnapshot } from '../../telemetry/snapshot.js';
import type { ClientConnection } from './client-connection.js';

export function snapshotOf(client: ClientConnection): ClientSnapshot | undefined {
  const { id, address, connectedAt, session, execution } = client;
  if (session === undefined || client.closed) return undefined;
  const { user, schema } = session.state;
  const { all } = session.leases;
  const { plan, attempt } = execution?.current ?? {};
  const state = !client.busy ? 'idle' : execution && !attempt && plan?.type !== 'local' ? 'waiting' : 'running';
  const server = (plan?.type === 'server' ? plan : all.find((lease) => lease.held))?.server.name;
  const held = { inTransaction: session.transaction.open, pins: all.flatMap((lease) => lease.pinReasons), server };
  return { id, user: user.name, address, schema, state, ...held, connectedAt, statements: client.commands };
}

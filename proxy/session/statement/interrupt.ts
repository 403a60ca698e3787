/** Stopping a client's statement, wherever it is. */
import { setTimeout as sleep } from 'node:timers/promises';
import { killQuery } from '../../backend/aside.js';
import type { SqlError } from '../../wire/errors.js';
import type { Client } from '../client.js';
import { killed } from '../refusals.js';
import { leave } from './shared-reads.js';

/** Most statements end sooner than a KILL would reach them. */
const GRACE = 100;

/** Resolves once a server that has the statement, or is preparing for it, has been told. */
export async function interrupt(client: Client, error: SqlError): Promise<void> {
  const job = client.running;
  if (job === undefined) return;
  job.interrupt(error);
  const { relay, server, connection } = job;
  if (relay?.shared) return leave(relay);
  if (server === undefined || !connection?.waiting) return;
  // If the server cannot be told, breaking the connection is the only way to stop.
  await (job.fence ??= killQuery(server.settings, connection).catch(() =>
    connection.abort('its statement could not be killed'),
  ));
  if (job.connection === connection) job.fence = undefined;
}

/**
 * The client has gone. Its statement keeps its place in the pool for as long as the server works on it. As on a plain
 * server, a write that commits by itself runs to its end; anything else is stopped.
 */
export function abandonStatement(client: Client): void {
  const job = client.running;
  if (job === undefined) return;
  const { relay } = job;
  job.interrupt(killed());
  if (relay?.shared) return leave(relay);
  if (relay && !relay.drain()) return;
  if (relay && job.traits.mayWrite && client.transaction === undefined && client.autocommit) return;
  void sleep(GRACE, undefined, { ref: false }).then(() =>
    client.running === job ? interrupt(client, killed()) : undefined,
  );
}

/** When a pool gives up on a connection, and what it says when it gives up on a waiter. */
import type { PoolSettings, ServerSettings } from '../../config/settings.js';
import { Errno, Refusal, SqlError } from '../wire/errors.js';
import type { Connection } from './connection.js';

/** After this long, what a client left on a connection is saved, so that the connection is free and the state is safe. */
export const SAVE_AFTER = 1000;

const SERVER_FULL: readonly number[] = [Errno.TOO_MANY_CONNECTIONS, Errno.TOO_MANY_USER_CONNECTIONS, Errno.USER_LIMIT];
export const isServerFull = (error: unknown): boolean => error instanceof SqlError && SERVER_FULL.includes(error.errno);

/** The server runs, and turns every client away: in `offline_mode`, or as a Galera node without quorum. */
const OUT_OF_SERVICE: readonly number[] = [Errno.OFFLINE_MODE, Errno.UNKNOWN_COMMAND];
export const isOutOfService = (error: unknown): boolean =>
  error instanceof SqlError && OUT_OF_SERVICE.includes(error.errno);

/** Whether a free connection is past its lifetime, or halfway to being closed by the server. */
export function expired(connection: Connection, pool: PoolSettings, now: number): boolean {
  return now - connection.openedAt >= pool.lifetime || now - connection.idleSince >= connection.safeIdleTime;
}

/** How long a waiter waits for another connection before a tenant with hidden state is moved out. */
export const patienceWithHiddenState = (pool: PoolSettings): number => Math.min(1000, pool.wait_timeout / 2);

/** A waiter gives a short transaction this long to end, even if nothing else can come free. */
export const SHORT_WAIT = 50;

/** Whether a statement's end may free one of these. */
export function anyComingFree(connections: Iterable<Connection>): boolean {
  for (const { place, tenant } of connections) if (place === 'busy' && !tenant?.held) return true;
  return false;
}

export function poolTimeout(server: ServerSettings, connections: Iterable<Connection>, serverFull: boolean): Refusal {
  const counts = new Map<string, number>();
  for (const { tenant } of connections) {
    const purpose = tenant?.purpose ?? 'running a statement';
    counts.set(purpose, (counts.get(purpose) ?? 0) + 1);
  }
  const holders = [...counts].sort((a, b) => b[1] - a[1]).map(([purpose, count]) => `${count} ${purpose}`);
  const cure = serverFull
    ? "The server refuses more connections; raise its max_connections or the account's limit"
    : `Raise pool.max (${server.pool.max}), or end that work sooner`;
  return new Refusal(
    'pool_timeout',
    `no connection to ${server.name} came free within pool.wait_timeout (${server.pool.wait_timeout} ms); ` +
      `the pool is held by ${holders.join(', ') || 'other workers'}. ${cure}.`,
    { errno: Errno.TOO_MANY_CONNECTIONS, sqlState: '08004' },
  );
}

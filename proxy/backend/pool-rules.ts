/** When a pool gives up on a connection, and what it says when it gives up on a waiter. */
import type { PoolSettings, ServerSettings } from '../../config/settings.js';
import { Errno, Refusal, SqlError } from '../wire/errors.js';
import type { Connection } from './connection.js';
import type { Slots } from './slots.js';

/** After this long, what a client left on a connection is saved, so that the connection is free and the state is safe. */
export const SAVE_AFTER = 1000;

const ACCOUNT_FULL: readonly number[] = [Errno.TOO_MANY_USER_CONNECTIONS, Errno.USER_LIMIT];
export const isAccountFull = (error: unknown): boolean =>
  error instanceof SqlError && ACCOUNT_FULL.includes(error.errno);

/** For all, or for this account. */
export const isServerFull = (error: unknown): boolean =>
  isAccountFull(error) || (error instanceof SqlError && error.errno === Errno.TOO_MANY_CONNECTIONS);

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

/** `bounds` are those of the waiter. */
export function poolTimeout(server: ServerSettings, bounds: readonly Slots[], now: number): Refusal {
  const whole = bounds[bounds.length - 1];
  const slots = bounds.find((each) => each.size >= each.max || each.isRefused(now)) ?? whole;
  const { user, cap, orphans } = slots;
  const counts = new Map<string, number>(orphans > 0 ? [['running a statement that cannot be killed', orphans]] : []);
  for (const { tenant, place } of slots.connections) {
    const purpose = place === 'busy' ? (tenant?.purpose ?? 'running a statement') : 'idle';
    counts.set(purpose, (counts.get(purpose) ?? 0) + 1);
  }
  const holders = [...counts].sort((a, b) => b[1] - a[1]).map(([purpose, count]) => `${count} ${purpose}`);
  const held = slots === whole ? 'the pool' : user === undefined ? "its account's share" : "this user's share";
  const section = Object.hasOwn(server.user_limits ?? {}, user ?? '') ? `users.${user}` : 'server_accounts';
  const key = user === undefined || cap === Infinity ? 'pool.max' : `${section}.max_server_connections`;
  const cure =
    slots.isRefused(now) && slots.size < slots.max
      ? `The server refuses more connections; raise ${slots === whole ? 'its max_connections' : "the account's limit"}`
      : `Raise ${key} (${cap}), or end that work sooner`;
  return new Refusal(
    'pool_timeout',
    `no connection to ${server.name} came free within pool.wait_timeout (${server.pool.wait_timeout} ms); ` +
      `${held} is held by ${holders.join(', ') || 'other processes'}. ${cure}.`,
    { errno: Errno.TOO_MANY_CONNECTIONS, sqlState: '08004' },
  );
}

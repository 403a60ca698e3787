/** How long a server lets a session stay idle. */
import type { Defaults } from './contracts.js';
import type { Variables } from './variables.js';

/** The first of these that is set holds, even if a later one is shorter. Only MariaDB has those for transactions. */
const TIMERS = {
  none: ['wait_timeout'],
  read: ['idle_readonly_transaction_timeout', 'idle_transaction_timeout', 'wait_timeout'],
  write: ['idle_write_transaction_timeout', 'idle_transaction_timeout', 'wait_timeout'],
};

/** What the session's open transaction has done. */
export type TransactionKind = keyof typeof TIMERS;

/** In milliseconds, for a session that has set `own`. */
export function idleLimit(own: Variables, { atLogin }: Defaults, transaction: TransactionKind): number {
  for (const name of TIMERS[transaction]) {
    const seconds = Number(own.get(name) ?? atLogin.get(name));
    if (seconds > 0) return seconds * 1000;
  }
  return Infinity;
}

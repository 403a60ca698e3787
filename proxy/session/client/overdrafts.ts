/**
 * Clients that are over the limit, and when one more may join them.
 *
 * An overdraft can last for minutes: its statement runs on, or waits for a lock, or its client is slow. The statement's
 * bytes cannot be let go, because it may have to be sent again. So the next sender is let in beside it after a delay, and
 * the delay grows with what is overdrawn already. No wait is endless, and memory grows with the logarithm of a stall.
 */
import type { Account } from './account.js';

const SHORTEST_DELAY = 1000;
/** Each large overdraft multiplies the delay by this, and a smaller one in proportion. */
const BACKOFF = 4;
/** From this part of the limit on, an overdraft is large. */
const LARGE = 1 / 2;

export class Overdrafts {
  /** Oldest first. */
  readonly accounts = new Set<Account>();

  admitsAnother(now: number, limit: number): boolean {
    let [latest, weight] = [-Infinity, 0];
    for (const { overdrawnAt = now, commands, holder } of this.accounts) {
      latest = overdrawnAt;
      // One that is still arriving may be of any size.
      weight += holder.dependsOnClient ? 1 : Math.min(1, commands / (limit * LARGE));
    }
    return now - latest >= SHORTEST_DELAY * BACKOFF ** weight;
  }
}

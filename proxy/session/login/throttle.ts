/**
 * Slows the guessing of passwords. Once a name has failed a few times from an address, every attempt at it from
 * there waits before it is looked at, right or wrong, or a guesser could take any delay for a "no" and hang up.
 * An address that has failed under any names gets its refusals late, but its other users are not held up.
 */
import { LRUCache } from 'lru-cache';

const FREE_FAILURES = 5;
const FIRST_DELAY = 50;
const LONGEST_DELAY = 2000;
const FORGET_AFTER = 60_000;
const MOST_REMEMBERED = 10_000;

const delayAfter = (failures: number): number =>
  failures < FREE_FAILURES ? 0 : Math.min(LONGEST_DELAY, FIRST_DELAY * 2 ** (failures - FREE_FAILURES));

export class Throttle {
  /** By address, and by address and name. */
  private readonly failures = new LRUCache<string, number>({ max: MOST_REMEMBERED, ttl: FORGET_AFTER });

  /** How long an attempt waits before it is looked at. */
  delay(address: string, user: string): number {
    return this.failures.size === 0 ? 0 : delayAfter(this.failures.get(`${address} ${user}`) ?? 0);
  }

  /** Returns how long the failed attempt should take in all. */
  failed(address: string, user: string): number {
    this.count(`${address} ${user}`);
    return delayAfter(this.count(address));
  }

  succeeded(address: string, user: string): void {
    if (this.failures.size > 0) this.failures.delete(`${address} ${user}`);
  }

  /** Returns the failures before this one. */
  private count(key: string): number {
    const earlier = this.failures.get(key) ?? 0;
    this.failures.set(key, earlier + 1);
    return earlier;
  }
}

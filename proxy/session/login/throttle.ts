/**
 * Slows the guessing of passwords. Once an address has failed a few times, its failures are answered late. So is its
 * next success under a name that has failed as often, or a guesser could take any delay for a "no" and hang up.
 * Other users behind the same address are not held up.
 */
import { LRUCache } from 'lru-cache';

const FREE_FAILURES = 5;
const FIRST_DELAY = 50;
const LONGEST_DELAY = 2000;
const FORGET_AFTER = 60_000;
const MOST_REMEMBERED = 10_000;

const delayAfter = (failures: number): number =>
  failures <= FREE_FAILURES ? 0 : Math.min(LONGEST_DELAY, FIRST_DELAY * 2 ** (failures - FREE_FAILURES - 1));

export class Throttle {
  /** By address, and by address and name. */
  private readonly failures = new LRUCache<string, number>({ max: MOST_REMEMBERED, ttl: FORGET_AFTER });

  /** Returns how long to hold the answer back. */
  failed(address: string, user: string): number {
    this.count(`${address} ${user}`);
    return delayAfter(this.count(address));
  }

  /** Returns how long to hold the answer back. */
  succeeded(address: string, user: string): number {
    if (this.failures.size === 0) return 0;
    const key = `${address} ${user}`;
    const failures = this.failures.get(key) ?? 0;
    this.failures.delete(key);
    return delayAfter(failures + 1);
  }

  private count(key: string): number {
    const failures = (this.failures.get(key) ?? 0) + 1;
    this.failures.set(key, failures);
    return failures;
  }
}

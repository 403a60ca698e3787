/** A worker's part of a pool. Whether tenants with hidden state must give way is a matter of the whole pool, not of one part. */

/** An allowance describes a moment. A worker with waiters gets a new one several times as often. */
const ALLOWANCE_TIME = 100;

export class Share {
  /** A lone worker has the whole pool, and goes by its own view of it. */
  limit = Infinity;
  private allowance = 0;
  private grantedAt = Infinity;

  /**
   * How many tenants with hidden state stay, even if this part alone has no room for them. An allowance of none is meant for
   * those who were waiting when it came, so a later waiter needs its own.
   */
  spared(waitingSince = 0): number {
    const expired = performance.now() - this.grantedAt >= ALLOWANCE_TIME;
    return expired || (this.allowance === 0 && waitingSince > this.grantedAt) ? Infinity : this.allowance;
  }

  set(limit: number, allowance: number): void {
    this.limit = limit;
    this.allowance = allowance;
    this.grantedAt = performance.now();
  }
}

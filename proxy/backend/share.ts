/** A worker's part of a pool. Whether tenants with hidden state must give way is a matter of the whole pool, not of one part. */

/** What a worker has of a pool, or of one user's limit on it. */
export interface Usage {
  max: number;
  /** The worker's share now. */
  limit: number;
  /** Its connections, which may outnumber a share that was just lowered. */
  size: number;
  /** With those that are being vacated or cleaned. */
  idle: number;
  waiting: number;
  /** Milliseconds that its first waiter has waited. */
  waited: number;
  /** Its idle connections whose tenants would lose something if they were moved out. */
  hiddenState: number;
  /** One of its connections may soon be free. */
  comingFree: boolean;
  /** Its first waiter has waited too long for tenants with hidden state to be spared. */
  overdue: boolean;
}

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

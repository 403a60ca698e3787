/** A worker's part of a pool. Whether reluctant tenants must give way is a matter of the whole pool, not of one part. */

/** Which of the reluctant tenants are spared. */
export type Sparing = 'all' | 'half' | 'none';

/** A verdict describes a moment. A worker with waiters gets a new one several times as often. */
const VERDICT_TIME = 100;

/** How many reluctant tenants a share of this size may keep. */
export function sparedOf(limit: number, sparing: Sparing): number {
  return { all: Infinity, half: Math.floor(limit / 2), none: 0 }[sparing];
}

export class Share {
  /** A lone worker has the whole pool, and so is never given a verdict. */
  limit = Infinity;
  private sparing: Sparing = 'none';
  private validUntil = Infinity;

  /** How many reluctant tenants stay, even if this part alone has no room for them. */
  get spared(): number {
    return sparedOf(this.limit, performance.now() < this.validUntil ? this.sparing : 'all');
  }

  set(limit: number, sparing: Sparing): void {
    this.limit = limit;
    this.sparing = sparing;
    this.validUntil = performance.now() + VERDICT_TIME;
  }
}

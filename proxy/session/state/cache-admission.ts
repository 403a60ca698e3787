/** Whether a shape's results are worth storing. One that never hits would only push others out. */

/** Results stored without a hit, after which only samples are: a hit on one of those starts it again. */
const TRIAL = 1000;
const FIRST_GAP = 16;
const LONGEST_GAP = 1024;

export class CacheAdmission {
  private unrewarded = 0;
  private gap = FIRST_GAP;
  private skipped = 0;

  /** For each miss. */
  admit(): boolean {
    if (++this.unrewarded <= TRIAL) return true;
    if (++this.skipped < this.gap) return false;
    this.skipped = 0;
    this.gap = Math.min(LONGEST_GAP, 2 * this.gap);
    return true;
  }

  noteHit(): void {
    this.unrewarded = 0;
    this.gap = FIRST_GAP;
  }
}

/** Whether a shape has proved quick and small enough to share a connection with other clients' reads. */

const QUICK_MS = 2;
export const SMALL_BYTES = 8 * 1024;
/** Good runs in a row that earn the right, at first and at most. Each time it is lost, it takes more. */
const FIRST_PROOF = 16;
const LONGEST_PROOF = 65_536;

export class Pace {
  private streak = 0;
  private proof = FIRST_PROOF;

  get quick(): boolean {
    return this.streak >= this.proof;
  }

  /** A run on a connection of its own. Under load even a quick one may take long, so that only sets the proof back. */
  record(ms: number, bytes: number, clean: boolean): void {
    if (!clean || bytes > SMALL_BYTES) this.streak = 0;
    else if (ms <= QUICK_MS) this.streak++;
    else this.streak = Math.max(0, this.streak - 1);
  }

  /** It held others up, or had to be run again. */
  disqualify(): void {
    if (this.quick) this.proof = Math.min(LONGEST_PROOF, this.proof * 4);
    this.streak = 0;
  }
}

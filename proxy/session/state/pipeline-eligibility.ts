/** Whether a shape has proved quick and small enough to share a connection with other clients' reads. */

export const QUICK_MS = 2;
const SMALL_BYTES = 8 * 1024;
/** Good runs that earn the right, at first and after a doubt. */
const PROOF = 16;
const FRESH_PROOF = 4;
/** Runs that a shape sits out after it has held others up: four times more each time, up to a limit. */
const FIRST_PENALTY = 64;
const LONGEST_PENALTY = 65_536;
/** Pipelined runs after which one such time is forgotten. */
const PARDON = 16_384;
/** A read that has stalled a pipeline is to blame if it takes this long alone. */
const GUILTY_MS = 10;

export class PipelineEligibility {
  private score = 0;
  private sitsOut = 0;
  private penalty = FIRST_PENALTY;
  private pipelinedRuns = 0;

  get quick(): boolean {
    return this.score >= PROOF && this.sitsOut === 0;
  }

  /**
   * A run on a connection of its own, while the server had `inFlight` statements. A time that waiting behind those
   * explains says nothing, or no shape would be quick under the load that pipelines are for.
   */
  record(ms: number, bytes: number, clean: boolean, inFlight: number): void {
    if (this.sitsOut > 0) this.sitsOut--;
    if (!clean || bytes > SMALL_BYTES) this.score = 0;
    else if (ms <= QUICK_MS) this.score = Math.min(2 * PROOF, this.score + 1);
    else if (ms > QUICK_MS * inFlight) this.score = Math.max(0, this.score - 1);
  }

  recordPipelined(): void {
    if (++this.pipelinedRuns < PARDON) return;
    this.pipelinedRuns = 0;
    this.penalty = Math.max(FIRST_PENALTY, this.penalty / 4);
  }

  /** Its pipeline has stalled, as it also does when the server's thread gets no core. `recordRerun` tells which it was. */
  suspect(): void {
    this.sitsOut ||= FIRST_PENALTY;
  }

  /** Its pipeline has been slow for a while, so it has to show again that it can be quick. */
  doubt(): void {
    this.score = Math.min(this.score, PROOF - FRESH_PROOF);
  }

  recordRerun(ms: number): void {
    if (ms >= GUILTY_MS) this.disqualify();
  }

  /** It held others up, was large, warned or failed. */
  disqualify(): void {
    // Those in one pipeline fail together, which counts once.
    if (this.sitsOut > 0 && this.pipelinedRuns === 0) return;
    this.sitsOut = this.penalty;
    this.penalty = Math.min(LONGEST_PENALTY, this.penalty * 4);
    this.pipelinedRuns = 0;
  }
}

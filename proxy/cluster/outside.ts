/** Brings the writes that did not come through this proxy into a cluster's journal. */
import type { Replicas } from './replicas.js';
import type { Tracking } from './tracking.js';

export interface OutsideHost {
  readonly replicas: Replicas;
  readonly tracking: Tracking;
}

export class OutsideWrites {
  /** The journal has every logged write that the primary had committed at this time of `performance.now()`. */
  knownUntil = -Infinity;

  constructor(private readonly host: OutsideHost) {}

  /** Resolves with true once `knownUntil` is past the time of this call, and with false if the primary cannot tell. */
  async catchUp(): Promise<boolean> {
    const { replicas, tracking } = this.host;
    const askedAt = performance.now();
    if (!(await replicas.marks.refresh()) || replicas.marks.positionless) return false;
    tracking.journal.forgetUpTo(replicas.marks.markEverything());
    this.knownUntil = askedAt;
    return true;
  }
}

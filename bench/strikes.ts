/** The faults of a chaos run so far, and when each was over. */
import type { Fault } from './faults.js';

export class Strikes {
  private readonly all: { fault: Fault; healedAt: number }[] = [];

  get counts(): Map<Fault, number> {
    const counts = new Map<Fault, number>();
    for (const { fault } of this.all) counts.set(fault, (counts.get(fault) ?? 0) + 1);
    return counts;
  }

  /** The fault is under way until `strikeAndHeal` resolves. */
  async record(fault: Fault, strikeAndHeal: () => Promise<void>): Promise<void> {
    const strike = { fault, healedAt: Infinity };
    this.all.push(strike);
    await strikeAndHeal();
    strike.healedAt = performance.now();
  }

  /**
   * Those that a step which began at this time of `performance.now()` may have met. A transaction learns of one only at
   * its next statement, when the cluster may be whole again.
   */
  since(time: number): Fault[] {
    return this.all.filter(({ healedAt }) => healedAt > time).map(({ fault }) => fault);
  }
}

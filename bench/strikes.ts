/** The strikes of a chaos run so far, when each was over, and how the well-behaved clients fared meanwhile. */
import { quantile } from './rounds.js';
import type { Figures } from './scenario.js';

/** What the steps that met one kind of strike had to bear. */
class Toll {
  /** Of the strikes. */
  count = 0;
  errors = 0;
  peakMemory = 0;
  private steps = 0;
  private longest = 0;
  private readonly latencies: number[] = [];

  /** `pause` is the time between a client's steps. */
  constructor(private readonly pause: number) {}

  /**
   * A client that waits sends nothing, so a stall would be one sample among thousands. The steps that it would have
   * begun meanwhile are counted too, each with what was left of the wait.
   */
  add(milliseconds: number, failed: boolean): void {
    this.steps++;
    if (failed) this.errors++;
    this.longest = Math.max(this.longest, milliseconds);
    this.latencies.push(milliseconds);
    for (let left = milliseconds - this.pause; left >= this.pause; left -= this.pause) this.latencies.push(left);
  }

  get figures(): Figures {
    const { count, steps, errors, longest, peakMemory } = this;
    return { count, steps, errors, peakMemory, ...(steps > 0 && { p99: quantile(this.latencies, 0.99), longest }) };
  }
}

export class Strikes<Kind> {
  private readonly tolls = new Map<Kind, Toll>();
  private readonly all: { kind: Kind; toll: Toll; healedAt: number }[] = [];

  constructor(
    private readonly pause: number,
    private readonly memory: { takePeak(): number },
  ) {}

  figures(kind: Kind): Figures {
    return this.tolls.get(kind)?.figures ?? {};
  }

  /** The strike is under way until `strikeAndHeal` settles. */
  async record<T>(kind: Kind, strikeAndHeal: () => Promise<T>): Promise<T> {
    const toll = this.tolls.get(kind) ?? new Toll(this.pause);
    const strike = { kind, toll, healedAt: Infinity };
    this.tolls.set(kind, toll);
    this.all.push(strike);
    toll.count++;
    this.memory.takePeak();
    try {
      return await strikeAndHeal();
    } finally {
      strike.healedAt = performance.now();
      toll.peakMemory = Math.max(toll.peakMemory, this.memory.takePeak());
    }
  }

  /**
   * Charges a step that has just ended, and began at this time of `performance.now()`, to each strike that it may have
   * met, and returns those. A transaction learns of one only at its next statement, when the cluster may be whole again.
   */
  charge(began: number, failed: boolean): Kind[] {
    const met = this.all.filter(({ healedAt }) => healedAt > began);
    for (const toll of new Set(met.map((strike) => strike.toll))) toll.add(performance.now() - began, failed);
    return met.map(({ kind }) => kind);
  }
}

/** Drawn without replacement, until the time is over and each has had its turn. */
export function* draw<Kind>(kinds: Kind[], random: (bound: number) => number, isOver: () => boolean): Generator<Kind> {
  for (let first = true; kinds.length > 0; first = false) {
    for (const bag = [...kinds]; bag.length > 0;) {
      if (!first && isOver()) return;
      yield bag.splice(random(bag.length), 1)[0];
    }
  }
}

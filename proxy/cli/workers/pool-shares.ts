/**
 * Lends a pool's slots between workers. A worker holds the larger of its share and its open connections; shares are
 * lowered first and raised only by what is then free, so the sum never passes `max`. Nothing is remembered between
 * rounds, so a worker that dies takes no slots with it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Usage } from '../../backend/share.js';
import { grantable, planShares, planSpared } from './plan.js';
import type { Grant, PoolName } from './protocol.js';

const ROUND_MS = 10;

export interface Holder {
  usage(pool: PoolName, grant?: Grant): Promise<Usage | undefined>;
}

function complete(usages: (Usage | undefined)[]): usages is Usage[] {
  return usages.length > 0 && !usages.includes(undefined);
}

export class PoolShares {
  /** The pools that are being balanced, with whether someone has asked again since the round began. */
  readonly #active = new Map<string, boolean>();

  constructor(private readonly holders: () => Holder[]) {}

  /** Runs rounds until nobody waits. Only one at a time may run for a pool. */
  async balance(pool: PoolName): Promise<void> {
    const key = JSON.stringify([pool.cluster, pool.server, pool.user]);
    const running = this.#active.has(key);
    this.#active.set(key, true);
    if (running) return;
    while (this.#active.get(key)) {
      this.#active.set(key, false);
      // A round fails when a worker dies in it; the next one goes on without that worker.
      if (await this.#round(pool).catch(() => false)) continue;
      await sleep(ROUND_MS, undefined, { ref: false });
      this.#active.set(key, true);
    }
    this.#active.delete(key);
  }

  /** Whether the pool has settled. */
  async #round(pool: PoolName): Promise<boolean> {
    const all = this.holders();
    const asked = await Promise.all(all.map((holder) => holder.usage(pool)));
    // A worker may not have found that server yet.
    const holders = all.filter((_, i) => asked[i]);
    const before = asked.filter((usage) => usage);
    if (!complete(before)) return true;
    const spared = planSpared(before);
    const plan = planShares(before, spared);
    const lowered = await Promise.all(
      holders.map(async (holder, i) => {
        const { limit, size, hiddenState, waiting } = before[i];
        // A debt from an earlier plan lapses first, or a lower allowance would make a tenant with hidden state pay it.
        const grant = { limit: Math.min(Math.max(limit, size), plan[i]), spared: spared[i] };
        return plan[i] < limit || hiddenState + waiting > 0 ? holder.usage(pool, grant) : before[i];
      }),
    );
    if (!complete(lowered)) return true;
    const limits = grantable(plan, lowered);
    const after = await Promise.all(
      holders.map(async (holder, i) =>
        limits[i] > lowered[i].limit ? holder.usage(pool, { limit: limits[i], spared: spared[i] }) : lowered[i],
      ),
    );
    return after.every((usage, i) => !usage || (usage.waiting === 0 && usage.limit === plan[i]));
  }
}

/** How the workers share one pool's `max`. Pure. */
import type { Usage } from '../../backend/share.js';
import { sum } from '../../telemetry/report.js';

/** Moving an open connection costs a close and a login, so a worker first gets this long to serve a waiter itself. */
const PATIENCE_MS = 15;

/** During a reload the workers can differ, and the lowest holds. */
const maxOf = (usages: readonly Usage[]): number => Math.min(...usages.map(({ max }) => max));

/** How many tenants with hidden state each worker keeps: the rule of a lone worker's pool, applied to all shares together. */
export function planSpared(usages: readonly Usage[]): number[] {
  const max = maxOf(usages);
  const open = sum(usages, ({ size }) => size);
  const waiters = sum(usages, ({ waiting }) => waiting);
  const lendable = max - open + sum(usages, ({ idle, hiddenState }) => idle - hiddenState);
  const stuck = lendable === 0 && waiters > 0 && !usages.some(({ comingFree }) => comingFree);
  if (open > max || stuck || usages.some(({ overdue }) => overdue)) return usages.map(() => 0);
  if (lendable > 0 && lendable >= waiters) return usages.map(() => Infinity);
  // Each may fill what the others leave of half the pool. Beyond that, those over half of their own share give way.
  const room = Math.floor(max / 2) - sum(usages, ({ hiddenState }) => hiddenState);
  return usages.map(({ hiddenState, limit }) => Math.max(hiddenState + room, Math.floor(limit / 2)));
}

/**
 * The share that each worker should have. A share that rises may be granted only as far as others have let go, so the
 * plan can be bold: see `PoolShares`.
 */
export function planShares(usages: readonly Usage[], spared: readonly number[]): number[] {
  const max = maxOf(usages);
  const shares = usages.map(({ size }) => size);
  const inUse = usages.map(({ size, idle, hiddenState }, i) => size - idle + Math.min(hiddenState, spared[i]));
  const workers = [...usages.keys()];
  const needy = workers.filter((i) => usages[i].waiting > 0).sort((a, b) => usages[b].waited - usages[a].waited);
  const free = (): number => max - sum(shares, (share) => share);
  const most = (valueOf: (i: number) => number): number => workers.reduce((a, b) => (valueOf(b) > valueOf(a) ? b : a));
  const spare = (i: number): number => (usages[i].waiting > 0 ? 0 : shares[i] - inUse[i]);
  const harmless = (i: number): number =>
    Math.min(spare(i), shares[i] - usages[i].size + usages[i].idle - usages[i].hiddenState);
  const bestLender = (): number => most(harmless(most(harmless)) > 0 ? harmless : spare);

  // After a reload that lowered `max`.
  while (free() < 0) {
    const idlest = bestLender();
    shares[spare(idlest) > 0 ? idlest : most((i) => shares[i])]--;
  }

  const serve = (i: number): boolean => {
    if (shares[i] >= usages[i].size + usages[i].waiting) return false;
    if (free() === 0) {
      const lender = bestLender();
      if (spare(lender) <= 0 || (usages[i].size > 0 && usages[i].waited < PATIENCE_MS)) return false;
      shares[lender]--;
    }
    shares[i]++;
    return true;
  };
  for (let served = needy; served.length > 0;) served = served.filter(serve);

  // Every connection is in use. Any of them may be pinned for good, so each worker that is better off owes the
  // longest waiter the next one it releases. Those that have not paid by the next plan are asked anew.
  const first = needy.at(0);
  if (first !== undefined && shares[first] <= usages[first].size) {
    const { size, waited } = usages[first];
    const debtors = workers.filter(
      (i) => i !== first && shares[i] > 0 && waited > 2 * usages[i].waited + (size > 0 ? PATIENCE_MS : 0),
    );
    for (const i of debtors) shares[i]--;
    if (debtors.length > 0) shares[first]++;
    return shares;
  }

  for (let left = free(); left > 0; left--) shares[most((i) => -shares[i])]++;
  return shares;
}

/** The part of a plan that can be granted now without passing `max`, given the usages after shares were lowered. */
export function grantable(plan: readonly number[], usages: readonly Usage[]): number[] {
  const held = usages.map(({ limit, size }) => Math.max(limit, size));
  let free = Math.max(0, maxOf(usages) - sum(held, (count) => count));
  const limits = usages.map(({ limit }) => limit);
  for (const i of [...usages.keys()].sort((a, b) => usages[b].waited - usages[a].waited)) {
    limits[i] = Math.min(plan[i], held[i] + free);
    free -= Math.max(0, limits[i] - held[i]);
  }
  return limits;
}

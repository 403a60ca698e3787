/** What the status page shows: `/status.json`. */
import { describeReason, nextStep } from '../routing/reasons.js';
import type { Reason, Role } from '../routing/route.js';
import { groupBy, sum } from '../telemetry/report.js';
import type { ClusterSnapshot, RouteTotals, ServerSnapshot, Snapshot } from '../telemetry/snapshot.js';
import { cacheUse, type CacheUse, unwrittenLoad, type UnwrittenLoad } from './savings.js';
import type { Point, Traffic } from './traffic.js';

const STATEMENTS_PER_REASON = 50;

type Run = RouteTotals & { text: string };

export interface ReasonLoad {
  reason: string;
  why: string;
  /** `null` off the primary, and where nothing is to be done. */
  nextStep: string | null;
  count: number;
  ms: number;
  reads: number;
  /** The costliest first. */
  statements: Run[];
  /** How many statements are not listed. */
  more: number;
}

export interface Overview extends Omit<Snapshot, 'clusters' | 'shapes' | 'series'> {
  clusters: (Omit<ClusterSnapshot, 'servers'> & { servers: (ServerSnapshot & { rate: number })[] })[];
  /** Left out of the JSON: `/metrics` has them. */
  series: undefined;
  recent: Point;
  history: Point[];
  load: { find: string; primary: ReasonLoad[]; replica: ReasonLoad[]; cache: ReasonLoad[] };
  unwritten: UnwrittenLoad;
  /** `null` without a cache. */
  cache: CacheUse | null;
}

function costliestFirst<T extends { ms: number }>(items: T[]): T[] {
  return items.toSorted((a, b) => b.ms - a.ms);
}

function loadOn(role: Role | 'cache', runs: Run[]): ReasonLoad[] {
  const byReason = groupBy(
    runs.filter((run) => run.role === role),
    ({ reason }) => reason,
  );
  return costliestFirst(
    byReason.map((same) => ({
      reason: same[0].reason,
      why: describeReason(same[0].reason as Reason),
      nextStep: role === 'cache' ? null : nextStep(role, same[0].reason as Reason),
      count: sum(same, ({ count }) => count),
      ms: sum(same, ({ ms }) => ms),
      reads: sum(same, ({ reads }) => reads),
      statements: costliestFirst(same).slice(0, STATEMENTS_PER_REASON),
      more: Math.max(0, same.length - STATEMENTS_PER_REASON),
    })),
  );
}

/** Only the statements that have every word of `find` count towards the load. */
export function overview({ clusters, shapes, ...rest }: Snapshot, traffic: Traffic, find: string): Overview {
  const words = find.toLowerCase().split(/\s+/);
  const found = shapes.filter(({ text }) => words.every((word) => text.toLowerCase().includes(word)));
  const runs = found.flatMap(({ text, routes }) => routes.map((route) => ({ ...route, text })));
  return {
    ...rest,
    series: undefined,
    clusters: clusters.map((cluster) => ({
      ...cluster,
      servers: cluster.servers.map((server) => ({ ...server, rate: traffic.rateOf(cluster.name, server.name) })),
    })),
    recent: traffic.recent,
    history: traffic.history,
    load: { find, primary: loadOn('primary', runs), replica: loadOn('replica', runs), cache: loadOn('cache', runs) },
    unwritten: unwrittenLoad(rest.series),
    cache: cacheUse(rest),
  };
}

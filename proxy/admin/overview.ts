/** What the status page shows: `/status.json`. */
import { describeReason, nextStep } from '../routing/reasons.js';
import type { Reason, Role } from '../routing/route.js';
import { groupBy, sum } from '../telemetry/report.js';
import type { ClusterSnapshot, ServerSnapshot, Snapshot } from '../telemetry/snapshot.js';
import { type Health, judge } from './health.js';
import { cacheUse, type CacheUse, unwrittenLoad, type UnwrittenLoad } from './savings.js';
import { type Run, search } from './search.js';
import type { Point, Traffic } from './traffic.js';

const STATEMENTS_PER_REASON = 50;
const HOLDERS = 100;

interface Totals {
  count: number;
  ms: number;
  reads: number;
}

/** Its own totals are those of the statements that were found. */
export interface ReasonLoad extends Totals {
  reason: string;
  why: string;
  /** `null` off the primary, and where nothing is to be done. */
  nextStep: string | null;
  /** Of all its statements, whatever the search. */
  whole: Totals;
  /** The costliest first. */
  statements: Run[];
  /** How many statements are not listed. */
  more: number;
}

type ByRole<T> = Record<Role | 'cache', T>;

export interface Overview extends Omit<Snapshot, 'clusters' | 'shapes' | 'series'> {
  health: Health;
  clusters: (Omit<ClusterSnapshot, 'servers'> & { servers: (ServerSnapshot & { rate: number })[] })[];
  /** Left out of the JSON: `/metrics` has them. */
  series: undefined;
  recent: Point;
  history: Point[];
  /** `whole` is of all statements, whatever the search. */
  load: ByRole<ReasonLoad[]> & { find: string; whole: ByRole<Totals> };
  unwritten: UnwrittenLoad;
  /** `null` without a cache. */
  cache: CacheUse | null;
}

function totalsOf(runs: Run[]): Totals {
  return {
    count: sum(runs, ({ count }) => count),
    ms: sum(runs, ({ ms }) => ms),
    reads: sum(runs, ({ reads }) => reads),
  };
}

function byRole<T>(runs: Run[], describe: (inRole: Run[], role: Role | 'cache') => T): ByRole<T> {
  const of = (role: Role | 'cache'): T =>
    describe(
      runs.filter((run) => run.role === role),
      role,
    );
  return { primary: of('primary'), replica: of('replica'), cache: of('cache') };
}

/** The reasons of which a statement was found, the costliest first. */
function reasonsOf(runs: Run[], role: Role | 'cache', found: ReadonlySet<Run>): ReasonLoad[] {
  const loads = groupBy(runs, ({ reason }) => reason).map((all): ReasonLoad => {
    const reason = all[0].reason as Reason;
    const listed = all.filter((run) => found.has(run)).sort((a, b) => b.ms - a.ms);
    return {
      reason,
      why: describeReason(reason),
      nextStep: role === 'cache' ? null : nextStep(role, reason),
      ...totalsOf(listed),
      whole: totalsOf(all),
      statements: listed.slice(0, STATEMENTS_PER_REASON),
      more: Math.max(0, listed.length - STATEMENTS_PER_REASON),
    };
  });
  return loads.filter(({ statements }) => statements.length > 0).sort((a, b) => b.whole.ms - a.whole.ms);
}

export function overview(snapshot: Snapshot, traffic: Traffic, input: string): Overview {
  const { clusters, shapes, holders, ...rest } = snapshot;
  const runs = shapes.flatMap(({ text, routes }) => routes.map((route) => ({ ...route, text })));
  const { find, runs: matches } = search(input, runs, snapshot);
  const found = new Set(matches);
  return {
    ...rest,
    health: judge(snapshot, traffic.risesTo(snapshot)),
    holders: holders.slice(0, HOLDERS),
    series: undefined,
    clusters: clusters.map((cluster) => ({
      ...cluster,
      servers: cluster.servers.map((server) => ({ ...server, rate: traffic.rateOf(cluster.name, server.name) })),
    })),
    recent: traffic.recent,
    history: traffic.history,
    load: { find, ...byRole(runs, (inRole, role) => reasonsOf(inRole, role, found)), whole: byRole(runs, totalsOf) },
    unwritten: unwrittenLoad(rest.series),
    cache: cacheUse(rest),
  };
}

/** Statistics per statement shape, bounded in number, and the slow-query log. A shape has no literals. */
import { log } from './log.js';
import { counter } from './series.js';
import type { RouteTotals, ShapeSnapshot } from './snapshot.js';

export const MAX_SHAPES = 1000;
/** Shapes leave in batches, so that a stream of new ones pays for one sort per batch. */
const KEPT_BY_SWEEP = 600;
const HEAD = 1500;
const TAIL = 500;

/** Adds `more` to the entry of `routes` that has its role and reason. */
export function addRoute(routes: RouteTotals[], more: RouteTotals): void {
  const totals = routeIn(routes, more.role, more.reason);
  totals.count += more.count;
  totals.ms += more.ms;
  totals.maxMs = Math.max(totals.maxMs, more.maxMs);
  totals.rows += more.rows;
  totals.errors += more.errors;
  totals.reads += more.reads;
}

function routeIn(routes: RouteTotals[], role: string, reason: string): RouteTotals {
  for (let i = 0; i < routes.length; i++) {
    if (routes[i].reason === reason && routes[i].role === role) return routes[i];
  }
  const totals = { role, reason, count: 0, ms: 0, maxMs: 0, rows: 0, errors: 0, reads: 0 };
  routes.push(totals);
  return totals;
}

export class ShapeStats {
  /** False once evicted: whoever keeps the object then asks `shapeStats` again. */
  live = true;
  /** Runs and milliseconds, fading with each sweep. The heaviest shapes stay. */
  weight = 0;
  readonly routes: RouteTotals[] = [];

  constructor(readonly text: string) {}

  /** 0 before its first run has ended. */
  get meanMs(): number {
    let [ms, count] = [0, 0];
    for (const totals of this.routes) [ms, count] = [ms + totals.ms, count + totals.count];
    return count === 0 ? 0 : ms / count;
  }

  record(role: string, reason: string, ms: number, rows: number, failed: boolean, reads: number): void {
    const totals = routeIn(this.routes, role, reason);
    totals.count++;
    totals.ms += ms;
    totals.rows += rows;
    totals.reads += reads;
    if (ms > totals.maxMs) totals.maxMs = ms;
    if (failed) totals.errors++;
    this.weight += 1 + ms;
  }
}

let shapes = new Map<string, ShapeStats>();
/** Takes over the totals of evicted shapes, so that the sums stay true. */
const others = new ShapeStats('(other statements)');

function sweep(): void {
  const ranked = [...shapes.values()].sort((a, b) => b.weight - a.weight);
  for (const stats of ranked.splice(KEPT_BY_SWEEP)) {
    stats.live = false;
    for (const totals of stats.routes) addRoute(others.routes, totals);
  }
  shapes = new Map();
  for (const stats of ranked) {
    stats.weight *= 0.95;
    shapes.set(stats.text, stats);
  }
}

/** Keeps both ends, since an ORM's statements differ after a long list of columns. `join` copies; a slice would hold on to the whole text. */
export function shorten(text: string): string {
  return text.length <= HEAD + TAIL ? text : [text.slice(0, HEAD), text.slice(-TAIL)].join(' … ');
}

export function shapeStats(shape: string): ShapeStats {
  const text = shorten(shape);
  let stats = shapes.get(text);
  if (stats === undefined) {
    if (shapes.size >= MAX_SHAPES) sweep();
    shapes.set(text, (stats = new ShapeStats(text)));
  }
  return stats;
}

/** For a caller that records often: it looks the shape up only when it has been evicted. */
export function statsOf(shape: string): () => ShapeStats {
  let stats: ShapeStats | undefined;
  return () => (stats?.live ? stats : (stats = shapeStats(shape)));
}

export function allShapes(): ShapeSnapshot[] {
  return [...shapes.values(), others]
    .filter(({ routes }) => routes.length > 0)
    .map(({ text, routes }) => ({ text, routes: routes.map((totals) => ({ ...totals })) }));
}

export interface SlowQuery {
  shape: string;
  ms: number;
  client: number;
  user: string;
  address: string;
  port: number | undefined;
  program: string | undefined;
  cluster: string;
  server: string;
  /** Absent for a statement across shards. */
  thread: number | undefined;
  reason: string;
}

export function logSlowQuery(query: SlowQuery): void {
  counter('slow_queries_total', { cluster: query.cluster })[0]++;
  log.warn({ ...query, ms: Math.round(query.ms), shape: shorten(query.shape) }, 'slow query');
}

/** Makes one process's report, and merges those of several. */
import { holdersAmong, isWaiting, longestFirst } from './holders.js';
import { allSeries, seriesKey } from './series.js';
import { addRoute, allShapes } from './shapes.js';
import type {
  ClientSnapshot,
  ClientTotals,
  ClusterSnapshot,
  Holder,
  Report,
  Scope,
  Series,
  ShapeSnapshot,
} from './snapshot.js';

const PINNED_IN_OVERVIEW = 100;
const WAITERS_PER_SERVER = 100;

function totalsOf(clients: ClientSnapshot[]): ClientTotals {
  const totals: ClientTotals = {
    connected: 0,
    inTransaction: 0,
    pinned: {},
    pinnedClients: 0,
    holding: 0,
    waiting: 0,
    bufferedBytes: 0,
    paused: 0,
  };
  for (const client of clients) {
    for (const use of client.uses) totals[isWaiting(use) ? 'waiting' : 'holding']++;
    if (client.state !== 'left') totals.connected++;
    totals.bufferedBytes += client.bufferedBytes;
    if (client.paused) totals.paused++;
    if (client.inTransaction) totals.inTransaction++;
    if (client.pins.length > 0) totals.pinnedClients++;
    for (const reason of new Set(client.pins)) totals.pinned[reason] = (totals.pinned[reason] ?? 0) + 1;
  }
  return totals;
}

function listed(clients: ClientSnapshot[], scope: Scope): ClientSnapshot[] {
  if (scope === 'everything') return clients;
  const pinned = scope === 'overview' ? clients.filter(({ pins }) => pins.length > 0) : [];
  return pinned.sort((a, b) => b.uses[0].ms - a.uses[0].ms).slice(0, PINNED_IN_OVERVIEW);
}

/** The pools bound how many hold a connection, but every client may be waiting. */
function withFewWaiters(holders: Holder[]): Holder[] {
  const queues = groupBy(holders.filter(isWaiting), ({ cluster, server }) => `${cluster}\n${server}`);
  const unlisted = new Set(queues.flatMap((queue) => queue.slice(WAITERS_PER_SERVER)));
  return holders.filter((holder) => !unlisted.has(holder));
}

export function makeReport(scope: Scope, clusters: ClusterSnapshot[], listClients: () => ClientSnapshot[]): Report {
  const clients = scope === 'traffic' ? [] : listClients();
  const { user, system } = process.cpuUsage();
  return {
    clusters,
    clientTotals: totalsOf(clients),
    clients: listed(clients, scope),
    holders: withFewWaiters(holdersAmong(clients)),
    shapes: scope === 'overview' || scope === 'everything' ? allShapes() : [],
    series: allSeries(),
    memory: process.memoryUsage.rss(),
    cpuSeconds: (user + system) / 1e6,
  };
}

export function sum<T>(items: readonly T[], valueOf: (item: T) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}

/** Groups are in the order of their first items. */
export function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}

export function mergeSeries(series: Series[]): Series[] {
  return groupBy(series, seriesKey).map((same) => ({
    ...same[0],
    values: same[0].values.map((_, index) => sum(same, ({ values }) => values[index])),
  }));
}

function mergeShape(same: ShapeSnapshot[]): ShapeSnapshot {
  const merged: ShapeSnapshot = { text: same[0].text, routes: [] };
  for (const totals of same.flatMap(({ routes }) => routes)) addRoute(merged.routes, totals);
  return merged;
}

/** Each worker checks the servers for itself, so health is the first one's view; what they hold adds up. */
function mergeCluster(views: ClusterSnapshot[]): ClusterSnapshot {
  const servers = groupBy(
    views.flatMap((view) => view.servers),
    ({ name }) => name,
  ).map((same) => ({
    ...same[0],
    // A worker that has replaced another has not seen the state begin.
    since: Math.min(...same.filter(({ state }) => state === same[0].state).map(({ since }) => since)),
    pool: {
      idle: sum(same, ({ pool }) => pool.idle),
      busy: sum(same, ({ pool }) => pool.busy),
      waiting: sum(same, ({ pool }) => pool.waiting),
      max: same[0].pool.max,
    },
  }));
  const wideWrites = groupBy(
    views.flatMap((view) => view.wideWrites),
    ({ table }) => table,
  ).map(([first]) => first);
  return { ...views[0], held: sum(views, ({ held }) => held), servers, wideWrites };
}

export function mergeReports(reports: Report[]): Report {
  const all = <T>(partOf: (report: Report) => T[]): T[] => reports.flatMap(partOf);
  const pinned: Record<string, number> = {};
  for (const [reason, count] of all(({ clientTotals }) => Object.entries(clientTotals.pinned))) {
    pinned[reason] = (pinned[reason] ?? 0) + count;
  }
  const total = (name: Exclude<keyof ClientTotals, 'pinned'>): number =>
    sum(reports, ({ clientTotals }) => clientTotals[name]);
  const [clusters, shapes] = [all((report) => report.clusters), all((report) => report.shapes)];
  return {
    clusters: groupBy(clusters, ({ name }) => name).map(mergeCluster),
    clientTotals: {
      connected: total('connected'),
      inTransaction: total('inTransaction'),
      pinned,
      pinnedClients: total('pinnedClients'),
      holding: total('holding'),
      waiting: total('waiting'),
      bufferedBytes: total('bufferedBytes'),
      paused: total('paused'),
    },
    clients: all(({ clients }) => clients),
    holders: longestFirst(all(({ holders }) => holders)),
    shapes: groupBy(shapes, ({ text }) => text).map(mergeShape),
    series: mergeSeries(all(({ series }) => series)),
    memory: sum(reports, ({ memory }) => memory),
    cpuSeconds: sum(reports, ({ cpuSeconds }) => cpuSeconds),
  };
}

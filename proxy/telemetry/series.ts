/** Plain numbers behind the metrics. Label values come from the file or from fixed sets, never from a client. */
import type { Series } from './snapshot.js';

/** Upper bounds of every histogram's buckets, in milliseconds. */
export const BUCKETS_MS: readonly number[] = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10000];
const SUM = BUCKETS_MS.length + 1;

const all = new Map<string, { metric: string; labels: Record<string, string>; values: Float64Array }>();

export function seriesKey({ metric, labels }: Pick<Series, 'metric' | 'labels'>): string {
  return `${metric}\n${Object.values(labels).join('\n')}`;
}

function valuesOf(metric: string, labels: Record<string, string>, size: number): Float64Array {
  const key = seriesKey({ metric, labels });
  let series = all.get(key);
  if (!series) all.set(key, (series = { metric, labels, values: new Float64Array(size) }));
  return series.values;
}

/** The count is element 0. A hot path keeps the array and adds to it. */
export function counter(metric: string, labels: Record<string, string> = {}): Float64Array {
  return valuesOf(metric, labels, 1);
}

export function histogram(metric: string, labels: Record<string, string>): Float64Array {
  return valuesOf(metric, labels, SUM + 1);
}

export function observe(values: Float64Array, ms: number): void {
  let bucket = 0;
  while (bucket < SUM - 1 && ms > BUCKETS_MS[bucket]) bucket++;
  values[bucket]++;
  values[SUM] += ms;
}

export function allSeries(): Series[] {
  return Array.from(all.values(), (series) => ({ ...series, values: Array.from(series.values) }));
}

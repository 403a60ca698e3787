/** What the cache has spared the servers, and what `transaction_reads` could spare the primary, since the start. */
import { sum } from '../telemetry/report.js';
import type { Series, Snapshot } from '../telemetry/snapshot.js';

export interface CacheUse {
  hits: number;
  misses: number;
  /** All reads. Those that cannot be cached are neither hits nor misses, so a hit rate alone would flatter. */
  reads: number;
  evictions: { outdated: number; size: number };
  entries: number;
  bytes: number;
  maxBytes: number;
}

interface Load {
  statements: number;
  reads: number;
  seconds: number;
}

/** The load on the primaries of the transactions that ended without a write or lock, and all load there. */
export interface UnwrittenLoad {
  part: Load;
  whole: Load;
}

function total(series: Series[], name: string, wanted: Series['labels'] = {}): number {
  const matches = ({ metric, labels }: Series): boolean =>
    metric === name && Object.entries(wanted).every(([label, value]) => labels[label] === value);
  return sum(series.filter(matches), ({ values }) => values[0]);
}

export function cacheUse({ series, cacheSize }: Pick<Snapshot, 'series' | 'cacheSize'>): CacheUse | null {
  if (cacheSize === null) return null;
  const evicted = (cause: string): number => total(series, 'cache_evictions_total', { cause });
  return {
    hits: total(series, 'cache_hits_total'),
    misses: total(series, 'cache_misses_total'),
    reads: total(series, 'reads_total'),
    evictions: { outdated: evicted('outdated'), size: evicted('size') },
    entries: total(series, 'cache_entries'),
    bytes: total(series, 'cache_bytes'),
    maxBytes: cacheSize,
  };
}

export function unwrittenLoad(series: Series[]): UnwrittenLoad {
  const onPrimary = (name: string): number => total(series, name, { role: 'primary' });
  return {
    part: {
      statements: total(series, 'unwritten_transaction_statements_total'),
      reads: total(series, 'unwritten_transaction_reads_total'),
      seconds: total(series, 'unwritten_transaction_seconds_total'),
    },
    whole: {
      statements: onPrimary('queries_total'),
      reads: onPrimary('reads_total'),
      seconds: onPrimary('query_seconds_total'),
    },
  };
}

/** One worker's share of the cache: replies by key, the one that was used longest ago going first. */
import { LRUCache } from 'lru-cache';
import type { CacheSettings } from '../../../config/settings.js';
import type { Cluster } from '../../cluster/cluster.js';
import { CacheCounters } from '../../telemetry/counters.js';

/** Which state of its cluster a result shows. */
export interface Origin {
  readonly cluster: Cluster;
  /** It has every write up to this mark, and holds until a later one bears on it. */
  readonly mark: number;
  /** The catalogue's, which rises with definitions, grants and global settings. */
  readonly epoch: number;
  /** A time of `performance.now()`. */
  readonly until: number;
}

export interface CachedResult extends Origin {
  /** As the client got it, with its headers. */
  readonly reply: Buffer;
  readonly rows: number;
  readonly foundRows: number;
}

/** Bounds what no mark shows, such as a write past the proxy that is not logged. */
const LIFETIME = 60_000;
/** A day ends on one of these in every time zone, and a TIME that is taken as a DATETIME gets today's date. */
const QUARTER_HOUR = 900_000;
/** What an entry takes beyond its key and its reply. */
const OVERHEAD = 512;
const SWEEP_INTERVAL = 1000;
const MOST_SWEPT = 20_000;

export const expiryOf = (askedAt: number): number =>
  askedAt + Math.min(LIFETIME, QUARTER_HOUR - ((Date.now() - (performance.now() - askedAt)) % QUARTER_HOUR));

const sizeOf = ({ reply }: CachedResult, key: string): number => OVERHEAD + key.length + reply.length;

/** Whether it is of no more use, whichever tables it has read. */
export const hasLapsed = ({ cluster: { tracking }, mark, epoch, until }: Origin, now: number): boolean =>
  epoch !== tracking.catalog.epoch || mark < tracking.journal.floor || now > until;

export class ResultCache {
  readonly largestReply: number;
  private readonly results: LRUCache<string, CachedResult>;
  private readonly counters = new WeakMap<Cluster, CacheCounters>();
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_INTERVAL).unref();

  constructor({ size, max_result }: CacheSettings, workers: number) {
    const maxSize = Math.max(1, Math.floor(size / workers));
    this.largestReply = Math.min(max_result, maxSize);
    this.results = new LRUCache({
      maxSize,
      sizeCalculation: sizeOf,
      dispose: (result, key, reason) =>
        this.countersOf(result.cluster).evicted(sizeOf(result, key), reason === 'evict' ? 'size' : 'outdated'),
    });
  }

  /** It changes nothing. */
  peek(key: string): CachedResult | undefined {
    return this.results.peek(key);
  }

  noteHit(key: string, { cluster }: CachedResult): void {
    this.results.get(key);
    this.countersOf(cluster).hit();
  }

  /** What it has under the key is outdated. */
  noteMiss(key: string, cluster: Cluster): void {
    this.results.delete(key);
    this.countersOf(cluster).miss();
  }

  store(key: string, result: CachedResult): void {
    const size = sizeOf(result, key);
    if (size > this.results.maxSize) return;
    this.results.set(key, result);
    this.countersOf(result.cluster).stored(size);
  }

  close(): void {
    clearInterval(this.sweeper);
    this.results.clear();
  }

  private countersOf(cluster: Cluster): CacheCounters {
    let counters = this.counters.get(cluster);
    if (counters === undefined) this.counters.set(cluster, (counters = new CacheCounters(cluster.name)));
    return counters;
  }

  /** Nothing uses a result that has lapsed, so those gather at the old end. */
  private sweep(): void {
    const now = performance.now();
    const lapsed: string[] = [];
    for (const [key, result] of this.results.rentries() as Iterable<[string, CachedResult]>)
      if (!hasLapsed(result, now) || lapsed.push(key) === MOST_SWEPT) break;
    for (const key of lapsed) this.results.delete(key);
  }
}

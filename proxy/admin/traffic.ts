/** Rates and their recent history, sampled from the counters so that the page has a past as soon as it opens. */
import { log } from '../telemetry/log.js';
import type { Snapshot } from '../telemetry/snapshot.js';

const SAMPLE_MS = 2000;
const HISTORY_MS = 15 * 60_000;
/** Statements with these reasons are no reads, or may be none: a transaction's statements are not told apart. */
const NOT_READS = new Set(['write', 'hidden_write', 'transaction', 'setting', 'batch', 'not_understood']);

/** Statements per second between two times. */
export interface Point {
  since: number;
  at: number;
  replicaReads: number;
  primaryReads: number;
  others: number;
}

export class Traffic {
  readonly history: Point[] = [];
  #rates = new Map<string, number>();
  #last: { at: number; counts: Map<string, number> } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly snapshot: () => Promise<Snapshot>) {}

  start(): void {
    const sample = (): void => {
      this.snapshot().then(
        (snapshot) => this.add(snapshot),
        (err: unknown) => log.error({ err }, 'sampling the traffic failed'),
      );
    };
    sample();
    this.#timer = setInterval(sample, SAMPLE_MS);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  /** Statements per second between the last two samples. */
  rateOf(cluster: string, server: string): number {
    return this.#rates.get(`${cluster}\n${server}`) ?? 0;
  }

  add({ at, series }: Pick<Snapshot, 'at' | 'series'>): void {
    const last = this.#last;
    if (last?.at === at) return;
    const counts = new Map<string, number>();
    const point: Point = { since: last?.at ?? at, at, replicaReads: 0, primaryReads: 0, others: 0 };
    this.#rates = new Map();
    for (const { labels, values } of series.filter(({ metric }) => metric === 'queries_total')) {
      const { cluster, server, role, reason } = labels;
      const key = Object.values(labels).join('\n');
      counts.set(key, values[0]);
      if (!last) continue;
      const rate = ((values[0] - (last.counts.get(key) ?? 0)) * 1000) / Math.abs(at - last.at);
      this.#rates.set(`${cluster}\n${server}`, this.rateOf(cluster, server) + rate);
      point[role === 'replica' ? 'replicaReads' : NOT_READS.has(reason) ? 'others' : 'primaryReads'] += rate;
    }
    this.#last = { at, counts };
    if (last && this.history.push(point) > HISTORY_MS / SAMPLE_MS) this.history.shift();
  }
}

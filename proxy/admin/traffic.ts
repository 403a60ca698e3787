/** Rates and their recent history, sampled from the counters so that the page has a past as soon as it opens. */
import { log } from '../telemetry/log.js';
import { seriesKey } from '../telemetry/series.js';
import type { Series, Snapshot } from '../telemetry/snapshot.js';
import { OUTCOME_METRICS, type Rise } from './outcomes.js';

const SAMPLE_MS = 2000;
const RECENT_MS = 10_000;
const HISTORY_MS = 15 * 60_000;
/** How far back health looks when clients do little. */
const LOOK_BACK_MS = 30_000;
const SAMPLED = new Set(['reads_total', 'pool_timeouts_total', ...OUTCOME_METRICS]);
const NO_RATES = { replicaReads: 0, primaryReads: 0, cacheReads: 0, others: 0, statements: 0 };
const READS_BY_ROLE = { primary: 'primaryReads', replica: 'replicaReads', cache: 'cacheReads' } as const;

/** Rates per second between two times. */
export interface Point {
  since: number;
  at: number;
  replicaReads: number;
  primaryReads: number;
  cacheReads: number;
  /** By how much the statements outnumber the reads. A batch is one statement, and may be several reads. */
  others: number;
  /** Those that a server or the cache answered. */
  statements: number;
}

interface Sample {
  at: number;
  series: Map<string, Series>;
}

function sampleOf({ at, series }: Pick<Snapshot, 'at' | 'series'>): Sample {
  const sampled = series.filter(({ metric }) => SAMPLED.has(metric));
  return { at, series: new Map(sampled.map((one) => [seriesKey(one), one])) };
}

function riseBetween(from: Sample, to: Sample): Rise {
  const series = [...to.series].map(([key, one]) => ({
    ...one,
    values: [one.values[0] - (from.series.get(key)?.values[0] ?? 0)],
  }));
  return { ms: to.at - from.at, series: series.filter(({ values }) => values[0] > 0) };
}

/** The rates between two samples, in all and by server. */
function ratesBetween(from: Sample, to: Sample): { point: Point; byServer: Map<string, number> } {
  const point: Point = { since: from.at, at: to.at, ...NO_RATES };
  const byServer = new Map<string, number>();
  const seconds = Math.max(1, to.at - from.at) / 1000;
  for (const [key, { metric, labels, values }] of to.series) {
    const { cluster, server, role } = labels;
    const rate = (values[0] - (from.series.get(key)?.values[0] ?? 0)) / seconds;
    if (metric === 'reads_total') {
      point[READS_BY_ROLE[role as keyof typeof READS_BY_ROLE]] += rate;
    } else if (metric === 'queries_total') {
      point.statements += rate;
      byServer.set(`${cluster}\n${server}`, (byServer.get(`${cluster}\n${server}`) ?? 0) + rate);
    }
  }
  point.others = Math.max(0, point.statements - point.replicaReads - point.primaryReads);
  point.statements += point.cacheReads;
  return { point, byServer };
}

export class Traffic {
  readonly history: Point[] = [];
  /** Over the last `RECENT_MS`. */
  recent: Point = { since: 0, at: 0, ...NO_RATES };
  #recentByServer = new Map<string, number>();
  readonly #samples: Sample[] = [];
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

  /** Over the last `RECENT_MS`. */
  rateOf(cluster: string, server: string): number {
    return this.#recentByServer.get(`${cluster}\n${server}`) ?? 0;
  }

  /** Over the last `RECENT_MS`, and then over longer times. */
  risesTo(snapshot: Pick<Snapshot, 'at' | 'series'>): Rise[] {
    const now = sampleOf(snapshot);
    const starts = this.#samples.slice(0, this.#recentStart + 1).reverse();
    return starts.map((start) => riseBetween(start, now));
  }

  get #recentStart(): number {
    return Math.max(0, this.#samples.length - RECENT_MS / SAMPLE_MS);
  }

  add(snapshot: Pick<Snapshot, 'at' | 'series'>): void {
    const sample = sampleOf(snapshot);
    const last = this.#samples.at(-1);
    if (last) {
      ({ point: this.recent, byServer: this.#recentByServer } = ratesBetween(this.#samples[this.#recentStart], sample));
      if (this.history.push(ratesBetween(last, sample).point) > HISTORY_MS / SAMPLE_MS) this.history.shift();
    }
    if (this.#samples.push(sample) > LOOK_BACK_MS / SAMPLE_MS) this.#samples.shift();
  }
}

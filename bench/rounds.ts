/** Compares contenders in interleaved rounds, so that a machine's drift touches them all alike. */
import type { Lab, Target } from './lab.js';
import { type Figure, FIGURES, type Figures, type Row } from './scenario.js';
import { cpuMicroseconds } from './usage.js';

/** What one timed load did. */
export interface Work extends Figures {
  count: number;
  seconds: number;
}

export interface Contender extends Target {
  /** The label of the contender that its `ratio` is to, if not that of the whole comparison. */
  baseline?: string;
  load(port: number, seconds: number): Promise<Work>;
}

/** On two busy cores, Node's compiler takes about this long to reach its steady state. */
const WARM_UP_SECONDS = 15;
/** One of these in any round matters, so they are added up. */
const SUMMED: Figure[] = ['stale', 'staleOwn'];

export function quantile(values: number[], fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  const position = (sorted.length - 1) * fraction;
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

/** The median of each figure. */
export function summarise(label: string, rounds: Figures[]): Row {
  const row: Row = { label, rounds };
  for (const name of Object.keys(FIGURES) as Figure[]) {
    const values = rounds.flatMap((round) => round[name] ?? []);
    if (values.length > 0) row[name] = SUMMED.includes(name) ? values.reduce((a, b) => a + b) : quantile(values, 0.5);
  }
  return row;
}

async function measure(lab: Lab, contender: Contender, seconds: number): Promise<Figures> {
  const servers = await lab.settled();
  const { pid } = contender;
  const spent = (): number[] => [
    pid === undefined ? 0 : cpuMicroseconds(pid),
    pid === undefined ? 0 : cpuMicroseconds(pid, 'user'),
    servers.reduce((sum, server) => sum + cpuMicroseconds(server.pid), 0),
  ];
  const before = spent();
  const { count, seconds: elapsed, ...figures } = await contender.load(contender.port, seconds);
  if (count === 0) throw new Error(`${contender.label} did no work`);
  const [proxyCpu, proxyUserCpu, serverCpu] = spent().map((now, i) => (now - before[i]) / count);
  return { perSecond: count / elapsed, ...(pid !== undefined && { proxyCpu, proxyUserCpu }), serverCpu, ...figures };
}

/** It is a relay's process that needs the time, so the contenders that use the same one share it. */
async function warmUp(lab: Lab, contenders: Contender[]): Promise<void> {
  const perRelay = Math.min(lab.options.rounds * lab.options.seconds, WARM_UP_SECONDS);
  for (const contender of contenders) {
    const sharers = contenders.filter(({ pid }) => pid === contender.pid).length;
    await measure(lab, contender, contender.pid === undefined ? 1 : Math.max(1, Math.floor(perRelay / sharers)));
  }
}

/** One row per contender. `ratio` is the median, over the rounds, of its throughput to `baseline`'s in that round. */
export async function compare(lab: Lab, contenders: Contender[], baseline?: string): Promise<Row[]> {
  const { rounds, seconds } = lab.options;
  await warmUp(lab, contenders);

  const results: Record<string, Figures>[] = [];
  for (let round = 0; round < rounds; round++) {
    const result: Record<string, Figures> = {};
    for (let i = 0; i < contenders.length; i++) {
      const contender = contenders[(round + i) % contenders.length];
      result[contender.label] = await measure(lab, contender, seconds);
    }
    const speeds = contenders.map(({ label }) => `${label} ${result[label].perSecond?.toFixed(0)}/s`);
    lab.progress(`round ${round + 1} of ${rounds}: ${speeds.join(', ')}`);
    for (const { label, baseline: other = baseline } of contenders) {
      const base = other === undefined ? undefined : result[other].perSecond;
      if (base) result[label].ratio = (result[label].perSecond ?? 0) / base;
    }
    results.push(result);
  }
  return contenders.map(({ label }) =>
    summarise(
      label,
      results.map((result) => result[label]),
    ),
  );
}

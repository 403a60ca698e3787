/** Load from this process, for what sysbench cannot check or hold. */
import { setTimeout as sleep } from 'node:timers/promises';
import { quantile, type Work } from './rounds.js';

export interface LoadOptions {
  seconds: number;
  /** Steps in flight at once. */
  lanes: number;
  /** Steps a second over all lanes; as fast as possible without it. */
  rate?: number;
}

/** At a fixed rate, a lane that is late counts its delay as latency, so that a stall cannot hide. */
export async function drive(
  { seconds, lanes, rate }: LoadOptions,
  step: (lane: number) => Promise<unknown>,
): Promise<Work> {
  const latencies: number[] = [];
  const start = performance.now();
  const end = start + seconds * 1000;
  const runLane = async (lane: number): Promise<void> => {
    for (let turn = lane; performance.now() < end; turn += lanes) {
      let began = rate ? start + (turn * 1000) / rate : 0;
      const early = began - performance.now();
      if (early > 0) await sleep(early);
      if (!rate || early > 0) began = performance.now();
      await step(lane);
      latencies.push(performance.now() - began);
    }
  };
  await Promise.all(Array.from({ length: lanes }, (_, lane) => runLane(lane)));
  return { count: latencies.length, seconds: (performance.now() - start) / 1000, p99: quantile(latencies, 0.99) };
}

/** A repeatable source of integers below a bound. */
export function seeded(seed: number): (bound: number) => number {
  let state = seed >>> 0;
  return (bound) => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) % bound;
  };
}

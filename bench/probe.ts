/**
 * Preloaded into a measured process as `--import=probe.js?figure=…&folder=…`. On SIGUSR2 it writes what it has
 * counted to a file in that folder, named by its process id.
 */
import fs from 'node:fs';
import { Session } from 'node:inspector/promises';
import path from 'node:path';
import v8 from 'node:v8';
import vm from 'node:vm';

/** Their calls depend on timing: Node's on the size of write batches, and mysql2's on the monitor's clock. */
const UNCOUNTED = /^node:|\/node_modules\/mysql2\//;

/** Calls of JavaScript functions. V8 does not optimise while it counts them. */
async function countCalls(): Promise<() => Promise<number>> {
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
  return async () => {
    const { result } = await session.post('Profiler.takePreciseCoverage');
    const counted = result.flatMap(({ url, functions }) => (UNCOUNTED.test(url) ? [] : functions));
    return counted.reduce((sum, { ranges }) => sum + ranges[0].count, 0);
  };
}

/** The growth of V8's heap, plus what the collections freed. The contents of large buffers lie outside that heap. */
function countBytes(): () => number {
  const profiler = new v8.GCProfiler();
  const used = (): number => v8.getHeapStatistics().used_heap_size;
  let start = used();
  profiler.start();
  return () => {
    let bytes = used() - start;
    for (const { beforeGC, afterGC } of profiler.stop().statistics) {
      bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
    }
    start = used();
    profiler.start();
    return bytes;
  };
}

/** What full collections leave in V8's heap and in buffers. The first only starts to free the buffers. */
function liveBytes(): number {
  v8.setFlagsFromString('--expose-gc');
  vm.runInNewContext('gc(); gc()');
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const { figure, folder } = Object.fromEntries(new URL(import.meta.url).searchParams);
const take = figure === 'calls' ? await countCalls() : figure === 'live' ? liveBytes : countBytes();
const report = async (): Promise<void> => fs.writeFileSync(path.join(folder, `${process.pid}`), `${await take()}`);
process.on('SIGUSR2', () => void report());

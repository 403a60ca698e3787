/**
 * Preloaded into a process as `--import=confine.js?prlimit=…&megabytes=…&descriptors=…`. It has the kernel limit the
 * process before its first line runs, as a service manager would.
 */
import { execFileSync } from 'node:child_process';
import cluster from 'node:cluster';
import fs from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const { prlimit, megabytes, descriptors } = Object.fromEntries(new URL(import.meta.url).searchParams);

// Workers and threads load this file too. They have the limits already, and may not raise them.
if (!cluster.isWorker && isMainThread) {
  const status = fs.readFileSync('/proc/self/status', 'utf8');
  const bytes = (name: string): number => 1024 * Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(status)?.[1]);
  // RLIMIT_DATA counts what is mapped. The stacks of Node's threads are some 90 MB of that, and take no memory.
  const untouched = bytes('VmData') - bytes('RssAnon');
  const data = Number(megabytes) * 2 ** 20 + untouched;
  execFileSync(prlimit, [`--pid=${process.pid}`, `--data=${data}`, `--nofile=${descriptors}`, '--core=0']);
}

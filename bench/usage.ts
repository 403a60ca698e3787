/** What a process and its descendants use, from Linux's /proc and from `probe.ts`. */
import fs from 'node:fs';
import path from 'node:path';
import { scratchFolder } from '../proxy/sandbox/scratch.js';
import { eventually } from '../proxy/sandbox/wait.js';

function family(pid: number | undefined): number[] {
  if (pid === undefined) throw new Error('the process to measure is not running');
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children.flatMap((child) => family(Number(child)))];
}

function total(pid: number | undefined, measure: (pid: number) => number): number {
  return family(pid).reduce((sum, member) => sum + measure(member), 0);
}

const MICROSECONDS_PER_TICK = 10_000;

/** User and system time of all threads, also of those that have ended. */
export function cpuMicroseconds(pid: number | undefined, only?: 'user'): number {
  return total(pid, (member) => {
    const stat = fs.readFileSync(`/proc/${member}/stat`, 'utf8');
    const [user, system] = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 13);
    return (Number(user) + (only ? 0 : Number(system))) * MICROSECONDS_PER_TICK;
  });
}

/** A process that has ended, and has not been waited for yet, has no such lines. */
function megabytes(pid: number | undefined, line: RegExp): number {
  return total(pid, (member) => Number(line.exec(fs.readFileSync(`/proc/${member}/status`, 'utf8'))?.[1] ?? 0) / 1024);
}

export const residentMegabytes = (pid: number | undefined): number => megabytes(pid, /^VmRSS:\s+(\d+)/m);

/** The sum of each process's greatest resident size since `forgetPeak`. The kernel keeps it, so no spike is missed. */
export const peakMegabytes = (pid: number | undefined): number => megabytes(pid, /^VmHWM:\s+(\d+)/m);

export function forgetPeak(pid: number | undefined): void {
  for (const member of family(pid)) fs.writeFileSync(`/proc/${member}/clear_refs`, '5');
}

export function openFiles(pid: number | undefined): number {
  return total(pid, (member) => fs.readdirSync(`/proc/${member}/fd`).length);
}

export interface Probe {
  /** Makes Node count the figure. */
  flag: string;
  /** The count of a process and its workers: of `live` bytes now, and of the others since it last asked. */
  take: (pid?: number) => Promise<number>;
}

export function probe(figure: 'calls' | 'allocated' | 'live'): Probe {
  const folder = scratchFolder('probe');
  const url = new URL(`probe.js?${new URLSearchParams({ figure, folder }).toString()}`, import.meta.url);
  const take = async (pid?: number): Promise<number> => {
    let sum = 0;
    for (const member of family(pid)) {
      const file = path.join(folder, `${member}`);
      fs.writeFileSync(file, '');
      process.kill(member, 'SIGUSR2');
      sum += Number(await eventually(() => fs.readFileSync(file, 'utf8'), { what: `the probe in process ${member}` }));
    }
    return sum;
  };
  return { flag: `--import=${url.href}`, take };
}

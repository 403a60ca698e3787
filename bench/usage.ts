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

export function residentMegabytes(pid: number | undefined): number {
  return total(pid, (member) => {
    const status = fs.readFileSync(`/proc/${member}/status`, 'utf8');
    return Number(/^VmRSS:\s+(\d+)/m.exec(status)?.[1]) / 1024;
  });
}

export function openFiles(pid: number | undefined): number {
  return total(pid, (member) => fs.readdirSync(`/proc/${member}/fd`).length);
}

/** `flag` makes Node count `figure`. `take` returns the count of a process and its workers since it last asked. */
export function probe(figure: 'calls' | 'allocated'): { flag: string; take: (pid?: number) => Promise<number> } {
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

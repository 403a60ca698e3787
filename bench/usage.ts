/** What a process and its descendants use, from Linux's /proc. */
import fs from 'node:fs';

function family(pid: number): number[] {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children.flatMap((child) => family(Number(child)))];
}

function total(pid: number | undefined, measure: (pid: number) => number): number {
  if (pid === undefined) throw new Error('the process to measure is not running');
  return family(pid).reduce((sum, member) => sum + measure(member), 0);
}

const MICROSECONDS_PER_TICK = 10_000;

/** User and system time of all threads, also of those that have ended. */
export function cpuMicroseconds(pid: number | undefined): number {
  return total(pid, (member) => {
    const stat = fs.readFileSync(`/proc/${member}/stat`, 'utf8');
    const [user, system] = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 13);
    return (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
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

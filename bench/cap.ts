/** Holds a process to so much memory and so many descriptors, and knows the most memory that it had. */
import type { ChildProcess } from 'node:child_process';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { isRunning } from '../proxy/sandbox/scratch.js';
import { forgetPeak, peakMegabytes } from './usage.js';

const WATCH_MS = 50;

/** A flag for Node. The kernel applies each limit to the process and to each of its workers alone. */
export function kernelLimits({ megabytes, descriptors }: { megabytes: number; descriptors: number }): string {
  const query = new URLSearchParams({
    prlimit: requireProgram('prlimit', { 'apt-get': ['util-linux'], dnf: ['util-linux'] }),
    megabytes: `${megabytes}`,
    descriptors: `${descriptors}`,
  });
  return `--import=${new URL(`confine.js?${query.toString()}`, import.meta.url).href}`;
}

/** Kills a process when its peak resident size and those of its workers add up to more than `megabytes`. */
export class Watchdog {
  private peak = 0;
  private readonly timer = setInterval(() => this.look(), WATCH_MS);

  /** `owner` may start its child anew. */
  constructor(
    private readonly owner: { child: ChildProcess | undefined },
    private readonly megabytes: number,
  ) {}

  /** In megabytes, since the last call. */
  takePeak(): number {
    this.look(forgetPeak);
    const { peak } = this;
    this.peak = 0;
    return peak;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private look(then?: (pid: number | undefined) => void): void {
    const { child } = this.owner;
    if (!child || !isRunning(child)) return;
    try {
      const peak = peakMegabytes(child.pid);
      if (peak > this.peak) this.peak = peak;
      if (peak > this.megabytes) child.kill('SIGKILL');
      then?.(child.pid);
    } catch (error) {
      // A process can end while it is being read.
      if (!['ENOENT', 'ESRCH'].includes(`${(error as NodeJS.ErrnoException).code}`)) throw error;
    }
  }
}

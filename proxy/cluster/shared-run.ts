import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/**
 * A job that many may ask for and that runs once at a time. Each caller gets a run that starts after its call,
 * so the result is never older than the question; callers who ask meanwhile share the next run.
 */
export class SharedRun<T> {
  private queued: Promise<T> | undefined;
  private previous: Promise<unknown> = Promise.resolve();

  /** `pause` comes between runs; callers who ask during it share the run that follows. */
  constructor(
    private readonly job: () => Promise<T>,
    private readonly pause: () => Promise<unknown> = nextTurn,
  ) {}

  /** Its runs start at least `gap` ms apart. `job` is given the start, as `performance.now()`. */
  static spaced<T>(gap: number, job: (at: number) => Promise<T>): SharedRun<T> {
    let lastStart = -Infinity;
    const keepGap = async (): Promise<void> => {
      const rest = lastStart + gap - performance.now();
      if (rest > 0) await sleep(rest);
    };
    return new SharedRun(() => job((lastStart = performance.now())), keepGap);
  }

  next(): Promise<T> {
    if (!this.queued) {
      this.queued = this.previous.then(this.pause).then(() => {
        this.queued = undefined;
        return this.job();
      });
      this.previous = this.queued.catch(() => undefined);
    }
    return this.queued;
  }
}

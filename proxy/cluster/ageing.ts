/** Stands in for positions where there are none: a write counts as everywhere once it is old enough. */
export class Ageing {
  /** The writes up to this mark are older than the window. */
  aged = 0;
  private newest = 0;
  private newestAt = 0;
  /** The span of marks that holds the unlogged writes still inside the window. */
  private firstUnlogged = 0;
  private lastUnlogged = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly window: () => number,
    private readonly onAged: () => void,
  ) {}

  /** No replica counts as beyond this mark, whatever its position: the next write was kept out of the binary log. */
  get ceiling(): number {
    return this.lastUnlogged > this.aged ? Math.max(this.aged, this.firstUnlogged - 1) : Infinity;
  }

  note(mark: number, unlogged: boolean): void {
    if (unlogged) {
      if (this.lastUnlogged <= this.aged) this.firstUnlogged = mark;
      this.lastUnlogged = mark;
    }
    this.newest = mark;
    this.newestAt = performance.now();
    if (!this.timer) this.watchNewest();
  }

  close(): void {
    clearTimeout(this.timer);
  }

  /** One timer at a time: the newest write ages on time, and those before it at most one window late. */
  private watchNewest(): void {
    const mark = this.newest;
    const age = (): void => {
      this.timer = undefined;
      this.aged = mark;
      if (this.newest > mark) this.watchNewest();
      this.onAged();
    };
    this.timer = setTimeout(age, Math.max(0, this.newestAt + this.window() - performance.now())).unref();
  }
}

interface Entry<T> {
  readonly item: T;
  readonly deadline: number;
}

/** A queue whose members leave when they are served or when their time is up. One timer does for all. */
export class WaitingList<T> {
  private entries: Entry<T>[] = [];
  private timer: NodeJS.Timeout | undefined;
  private due = Infinity;

  constructor(private readonly expire: (item: T) => void) {}

  get size(): number {
    return this.entries.length;
  }

  add(item: T, timeout: number): void {
    const deadline = performance.now() + timeout;
    this.entries.push({ item, deadline });
    if (deadline < this.due) this.wakeAt(deadline);
  }

  /** Offers each member, oldest first; it leaves if `serve` returns true. `serve` must not add to the list. */
  offer(serve: (item: T) => boolean): void {
    if (this.entries.length > 0) this.entries = this.entries.filter(({ item }) => !serve(item));
  }

  close(): void {
    clearTimeout(this.timer);
    this.due = Infinity;
    for (const { item } of this.entries.splice(0)) this.expire(item);
  }

  private wakeAt(deadline: number): void {
    clearTimeout(this.timer);
    this.due = deadline;
    if (deadline < Infinity) this.timer = setTimeout(() => this.sweep(), Math.ceil(deadline - performance.now()));
  }

  private sweep(): void {
    const now = performance.now();
    const late = this.entries.filter(({ deadline }) => deadline <= now);
    this.entries = this.entries.filter(({ deadline }) => deadline > now);
    this.wakeAt(this.entries.reduce((first, { deadline }) => Math.min(first, deadline), Infinity));
    for (const { item } of late) this.expire(item);
  }
}

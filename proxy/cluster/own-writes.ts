/** Tells this proxy's transactions from others' by their GTIDs. In doubt, a transaction is another's. */
import type { PendingCommits } from './commits.js';
import { within } from './within.js';

/** How long a commit may be in the primary's position before its OK has reached every worker. */
const OK_WAIT = 100;

export class OwnWrites {
  /** The mark of each, oldest first. */
  private readonly marks = new Map<string, number>();
  /** The commits up to this serial have been waited for in vain, and hold nobody up again. */
  private overdue = 0;
  private onNoted: ((gtid: string) => void) | undefined = undefined;

  constructor(
    private readonly commits: PendingCommits,
    private readonly most: number,
  ) {}

  get size(): number {
    return this.marks.size;
  }

  note(gtid: string, mark: number): void {
    if (this.marks.size < this.most) this.marks.set(gtid, mark);
    this.onNoted?.(gtid);
  }

  /** Those of `gtids`, which the primary has logged, that this proxy did not make. One call at a time. */
  async foreignAmong(gtids: readonly string[]): Promise<string[]> {
    const foreign = new Set(gtids.filter((gtid) => !this.marks.has(gtid)));
    if (foreign.size === 0) return [];
    const { all, serial: newest } = this.commits;
    const underWay = [...all.values()].filter(({ serial }) => serial > this.overdue);
    if (underWay.length === 0) return [...foreign];
    const settled = new Promise<unknown>((resolve) => {
      this.onNoted = (gtid) => foreign.delete(gtid) && foreign.size === 0 && resolve(undefined);
      void Promise.all(underWay.map(({ ended }) => ended)).then(resolve);
    });
    if (!(await within(OK_WAIT, settled))) this.overdue = newest;
    this.onNoted = undefined;
    return [...foreign];
  }

  forgetUpTo(mark: number): void {
    for (const [gtid, at] of this.marks) {
      if (at > mark) break;
      this.marks.delete(gtid);
    }
  }
}

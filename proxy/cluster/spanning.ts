/** The latest commits that have changed several shards of one cluster. Connections that read at once may see only part of one. */
import type { PendingCommits } from './commits.js';
import { type Changes, EVERYTHING } from './ledger.js';

const MOST_KEPT = 256;

export class SpanningCommits {
  /** Oldest first. A server that has reached a commit's `mark` has all of it. */
  private readonly ended: { readonly changes: Changes; readonly mark: number }[] = [];
  /** The mark of the last one that is no longer kept. */
  private floor = 0;

  constructor(private readonly pending: PendingCommits) {}

  note(changes: Changes, mark: number): void {
    if (this.ended.push({ changes, mark }) > MOST_KEPT) this.floor = this.ended.shift()?.mark ?? 0;
  }

  /** The changes of those that a server may have taken on since it had reached `mark`. */
  since(mark: number): Changes[] {
    const underWay = [...this.pending.all.values()].flatMap(({ commit }) => (commit.spansShards ? commit : []));
    const later = [...underWay, ...this.ended.filter((each) => each.mark > mark)].map(({ changes }) => changes);
    return mark < this.floor ? [EVERYTHING] : later;
  }
}

/**
 * Foreign commits that are in the primary's position and may not be visible there yet, as while it syncs its log or awaits
 * a semi-synchronous replica. A result read meanwhile would be cached under their mark, so they get another afterwards.
 */
import type { CommitProgress } from '../backend/positions.js';
import { type Changes, isEmpty, tablesOf } from './ledger.js';

const MOST_BATCHES = 16;

interface Batch {
  readonly changes: Changes;
  readonly logged: bigint;
}

export class UnfinishedCommits {
  private batches: readonly Batch[] = [];

  get empty(): boolean {
    return this.batches.length === 0;
  }

  /** All that needs a new mark now. `progress` was read after `found` was; without it, everything is visible. */
  update(found: Changes, progress: CommitProgress | undefined): Changes {
    const batches = [...this.batches];
    if (!isEmpty(found)) {
      const merged = batches.splice(MOST_BATCHES - 1).map(({ changes }) => changes);
      batches.push({ changes: tablesOf([...merged, found]), logged: progress?.logged ?? 0n });
    }
    this.batches = progress ? batches.filter(({ logged }) => logged > progress.visible) : [];
    return tablesOf(batches.map(({ changes }) => changes));
  }

  clear(): void {
    this.batches = [];
  }
}

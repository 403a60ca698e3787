/**
 * Foreign commits that are in a primary's position and may not be visible there yet, as while it syncs its log or awaits a
 * semi-synchronous replica. A result read meanwhile would be cached under their mark, so they get new ones until they are.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { ControlLine } from '../backend/control.js';
import type { Head } from '../backend/positions.js';
import { log } from '../telemetry/log.js';
import { type Changes, EVERYTHING, isEmpty, tablesOf } from './ledger.js';
import type { Server } from './server.js';
import { within } from './within.js';

const MOST_BATCHES = 16;
const PAUSE_AFTER_FAILURE = 1000;

interface Batch {
  readonly changes: Changes;
  /** Where the log ended at some time after they were found. */
  logged?: bigint;
  visible?: boolean;
}

export class UnfinishedCommits {
  private batches: Batch[] = [];
  /** The question can take long: MariaDB answers it only between commits, however large. */
  private question: Promise<void> | undefined = undefined;
  private failing = false;
  private closed = false;
  private readonly line: ControlLine;

  constructor(private readonly server: Server) {
    this.line = server.controlLine();
  }

  /** All that needs a new mark now, with what was just `found` in `head`. One call at a time. */
  async take(found: Changes, { progress }: Head, patience: number): Promise<Changes> {
    if (!progress) return found;
    this.add(found);
    if (this.batches.length === 0) return found;
    if (!this.question) {
      this.question = this.ask(progress).finally(() => (this.question = undefined));
      if (!this.failing) await within(patience, this.question);
    }
    const changes = tablesOf(this.batches.map((batch) => batch.changes));
    this.batches = this.batches.filter(({ visible }) => !visible);
    return changes;
  }

  close(): void {
    this.closed = true;
    this.line.close();
  }

  private add(found: Changes): void {
    if (isEmpty(found)) return;
    const merged = this.batches.splice(found === EVERYTHING ? 0 : MOST_BATCHES - 1);
    this.batches.push({ changes: tablesOf([found, ...merged.map(({ changes }) => changes)]) });
  }

  private async ask(progress: NonNullable<Head['progress']>): Promise<void> {
    const batches = [...this.batches];
    try {
      const { logged, visible } = await this.line.use(progress);
      for (const batch of batches) batch.visible = (batch.logged ??= logged) <= visible;
      this.failing = false;
    } catch (err) {
      if (!this.failing && !this.closed) {
        log.warn({ server: this.server.name, err }, 'cannot read how far a primary has committed');
      }
      this.failing = true;
      // Global privileges are read at login.
      this.line.reset();
      await sleep(PAUSE_AFTER_FAILURE, undefined, { ref: false });
    }
  }
}

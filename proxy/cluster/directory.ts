/** One server's accounts, looked up by name under the monitor's account and kept for a moment. */
import { LRUCache } from 'lru-cache';
import { type AccountTable, narrowTo, readAccounts } from '../backend/accounts.js';
import type { ControlLine } from '../backend/control.js';
import { STALE_AFTER, VOID_AFTER } from '../backend/verdicts.js';
import { SharedRun } from './shared-run.js';

/** However many clients guess, the server is not asked more often than this. */
const LEAST_GAP = 10;

interface Entry {
  /** With the accounts of one name, and the anonymous ones. */
  readonly table: AccountTable;
  readonly at: number;
}

export class Directory {
  private readonly entries = new LRUCache<string, Entry>({ max: 10_000 });
  private readonly reads = SharedRun.spaced(LEAST_GAP, (at) => this.readWanted(at));
  private wanted = new Set<string>();
  private doubtedAt = -Infinity;

  constructor(private readonly line: ControlLine) {}

  /** Accounts may have changed. */
  doubt(): void {
    this.doubtedAt = performance.now();
  }

  /** However old it is. */
  last(name: string): AccountTable | undefined {
    return this.entries.get(name)?.table;
  }

  /** Waits only if the last answer is void, or had no account of that name. */
  async recent(name: string): Promise<AccountTable> {
    const entry = this.entries.get(name);
    const age = entry && entry.at > this.doubtedAt ? performance.now() - entry.at : Infinity;
    if (entry === undefined || age >= VOID_AFTER) return this.current(name);
    if (age >= STALE_AFTER) this.current(name).catch(() => undefined);
    return entry.table;
  }

  /** Read after this call. The names that are wanted meanwhile share one question. */
  async current(name: string): Promise<AccountTable> {
    this.wanted.add(name);
    return narrowTo(name, await this.reads.next());
  }

  close(): void {
    this.line.close();
  }

  private async readWanted(at: number): Promise<AccountTable> {
    const names = [...this.wanted];
    this.wanted = new Set();
    const all = await this.line.use((control) => readAccounts(control, names));
    for (const name of names) {
      const table = narrowTo(name, all);
      if (table.accounts.some(({ user }) => user === name)) this.entries.set(name, { table, at });
      else this.entries.delete(name);
    }
    return all;
  }
}

/** One server's accounts, looked up by name under the monitor's account and kept for a moment. */
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { type AccountTable, readAccounts } from '../backend/accounts.js';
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
  private readonly reads = new SharedRun(
    () => this.readWanted(),
    () => this.keepGap(),
  );
  private wanted = new Set<string>();
  private line: ControlLine | undefined = undefined;
  private readAt = -Infinity;
  private doubtedAt = -Infinity;

  constructor(private readonly newLine: () => ControlLine) {}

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
    return only(name, await this.reads.next());
  }

  close(): void {
    (this.line ??= this.newLine()).close();
  }

  private async keepGap(): Promise<void> {
    const rest = this.readAt + LEAST_GAP - performance.now();
    if (rest > 0) await sleep(rest);
  }

  private async readWanted(): Promise<AccountTable> {
    const names = [...this.wanted];
    const at = (this.readAt = performance.now());
    this.wanted = new Set();
    const all = await (this.line ??= this.newLine()).use((control) => readAccounts(control, names));
    for (const name of names) {
      const table = only(name, all);
      if (table.accounts.some(({ user }) => user === name)) this.entries.set(name, { table, at });
      else this.entries.delete(name);
    }
    return all;
  }
}

const only = (name: string, table: AccountTable): AccountTable => ({
  ...table,
  accounts: table.accounts.filter(({ user }) => user === name || user === ''),
});

/**
 * What the transactions changed that one stream of the binary log has brought, until a round accounts for them. The
 * stream need not be complete: a transaction that it has not brought counts for everything.
 */
import type { Position } from '../backend/positions.js';
import { parsePosition } from '../backend/replication.js';
import { tableId } from '../catalog/entries.js';
import type { LoggedTable, LoggedTransaction } from '../wire/binlog/transactions.js';
import { type Changes, EVERYTHING, type TableChange, tablesOf } from './ledger.js';
import { within } from './within.js';

/** Transactions and their tables, counted together. */
const MOST_KEPT = 100_000;

export interface Effect {
  readonly changes: Changes;
  readonly redefines: boolean;
}

const ANY_WRITE: Effect = { changes: EVERYTHING, redefines: false };

interface Entry extends Effect {
  readonly position: Position;
}

function changesOf(tables: readonly LoggedTable[]): Changes {
  const changes = new Map<string, TableChange>();
  for (const table of tables) {
    const id = tableId(table);
    if (!changes.get(id)?.displaces) changes.set(id, { rows: undefined, displaces: table.displaces });
  }
  return changes;
}

const weightOf = ({ changes }: Effect): number => 1 + (changes === EVERYTHING ? 0 : changes.size);

export class LoggedWrites {
  private readonly entries = new Map<string, Entry>();
  private weight = 0;
  /** Of what has no entry: it had no GTID or one out of order, there was no room, or it is DDL that came late. */
  private stray: Effect | undefined = undefined;
  /** A stream that is `behind` has been waited for in vain, and is not again until it has caught up. */
  private progress: 'current' | 'behind' | 'ended' = 'current';
  private waiter: { readonly missing: Set<string>; readonly wake: () => void } | undefined = undefined;
  /** How far the stream has come. */
  private readonly brought: Position;

  /** Nothing in `passed` gets an entry or is waited for. */
  constructor(private passed: Position) {
    this.brought = passed.copy();
  }

  add({ gtid, tables, redefines }: LoggedTransaction): void {
    if (gtid === undefined) return this.addStray(redefines);
    const position = parsePosition(gtid);
    // MariaDB lets a domain's numbers repeat or go back, and no difference of two positions lists such a transaction.
    if (this.brought.covers(position)) return this.addStray(redefines);
    this.brought.add(gtid);
    if (this.passed.covers(position)) {
      // Its changes have been accounted for, but nobody knew that it was DDL.
      if (redefines) this.addStray(redefines);
      return;
    }
    this.noteIdle();
    if (this.weight >= MOST_KEPT) return this.addStray(redefines);
    const entry: Entry = { position, changes: tables ? changesOf(tables) : EVERYTHING, redefines };
    this.entries.set(gtid, entry);
    this.weight += weightOf(entry);
    if (this.waiter?.missing.delete(gtid) && this.waiter.missing.size === 0) this.waiter.wake();
  }

  noteIdle(): void {
    if (this.progress === 'behind') this.progress = 'current';
  }

  end(): void {
    this.progress = 'ended';
    this.waiter?.wake();
  }

  /** What `gtids` changed, after waiting up to `patience` for them. It forgets all in `position`. One call at a time. */
  async take(gtids: readonly string[], position: Position, patience: number): Promise<Effect> {
    const missing = new Set(gtids.filter((gtid) => !this.entries.has(gtid)));
    if (missing.size > 0 && this.mayBring(missing)) {
      const brought = await within(patience, new Promise<void>((wake) => (this.waiter = { missing, wake })));
      this.waiter = undefined;
      if (!brought && this.progress === 'current') this.progress = 'behind';
    }
    const effects = gtids.map((gtid) => this.entries.get(gtid) ?? ANY_WRITE).concat(this.stray ?? []);
    this.forget(position);
    return {
      changes: tablesOf(effects.map(({ changes }) => changes)),
      redefines: effects.some(({ redefines }) => redefines),
    };
  }

  private addStray(redefines: boolean): void {
    this.stray = { changes: EVERYTHING, redefines: redefines || this.stray?.redefines === true };
    this.waiter?.wake();
  }

  private mayBring(gtids: Iterable<string>): boolean {
    return (
      this.progress === 'current' && !this.stray && ![...gtids].some((gtid) => this.passed.covers(parsePosition(gtid)))
    );
  }

  private forget(position: Position): void {
    this.stray = undefined;
    if (position.covers(this.passed)) this.passed = position;
    for (const [gtid, entry] of this.entries) {
      if (!position.covers(entry.position)) continue;
      this.entries.delete(gtid);
      this.weight -= weightOf(entry);
    }
  }
}

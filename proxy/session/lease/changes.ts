/** What the statements on one connection may have changed since its last commit. */
import type { Target } from '../../catalog/footprint.js';
import { type Changes, EVERYTHING, type TableChange } from '../../cluster/ledger.js';
import type { ChosenShard } from '../../routing/route.js';
import { type Bound, keysInRows, keysInSlots, MOST_KEYS } from '../../sql/keys.js';
import type { Ok } from '../../wire/ok.js';
import type { Dated } from '../state/footprints.js';

const MOST_TABLES = 256;
/** An OK gives a negative id as an unsigned one. */
const NEGATIVE_IDS = 2 ** 63;

type Entry = TableChange & { readonly rows: Set<number> | undefined };

export class ChangeLog {
  /** Its statements have changed rows in more than one shard. */
  spansShards = false;
  private shard: ChosenShard | undefined = undefined;
  private readonly tables = new Map<string, Entry>();
  /** How many of its statements may have written to tables that are not listed, and how many before the last. */
  private unlisted = 0;
  private unlistedBefore = 0;
  /** The table of an INSERT whose OK may name its one row, and what was listed for that table before. */
  private inserting: { readonly id: string; readonly before: Entry } | undefined = undefined;

  /** `epoch` is the catalogue's at its first statement. It is absent once a statement has had no footprint of that epoch. */
  constructor(private epoch: number | undefined) {}

  get empty(): boolean {
    return this.epoch !== undefined && this.tables.size === 0;
  }

  /** What its transaction has written, as far as its statements say. */
  get written(): Changes {
    return this.unlisted > 0 ? EVERYTHING : this.tables;
  }

  /** Any doubt counts, such as DDL in between, which may have given its statements other effects than their footprints had. */
  at(epoch: number): Changes {
    return epoch === this.epoch ? this.tables : EVERYTHING;
  }

  /** Before the statement is sent. Without a footprint, one that `mayWrite` may change anything. */
  add(statement: Bound, footprint: Dated | undefined, mayWrite: boolean): void {
    const { tables } = this;
    const targets =
      footprint?.targets && tables.size + footprint.targets.length <= MOST_TABLES ? footprint.targets : undefined;
    this.inserting = undefined;
    this.unlistedBefore = this.unlisted;
    if (targets === undefined || footprint?.epoch !== this.epoch) this.epoch = undefined;
    if (targets === undefined) return void (this.unlisted += Number(mayWrite));
    for (const target of targets) {
      const { id, keyed } = target;
      const before = tables.get(id) ?? { rows: new Set(), displaces: false };
      const keys = before.rows && keysOf(statement, target, targets.length);
      tables.set(id, withKeys(before, keys, target.displaces));
      if (!keys && keyed?.rows.type === 'new' && keyed.rows.reportsId && keyed.key.autoIncrement)
        this.inserting = { id, before };
    }
  }

  /** The statement that was added last has been rolled back. */
  noteFailure(): void {
    this.unlisted = this.unlistedBefore;
  }

  /** A statement has changed rows in these. */
  noteShards(shards: readonly ChosenShard[]): void {
    for (const shard of shards) {
      const first = (this.shard ??= shard);
      this.spansShards ||= first.index !== shard.index || first.sharded.name !== shard.sharded.name;
    }
  }

  /** With the statement's OK, before anyone is told of these changes as made. */
  noteOk({ affectedRows, insertId }: Ok): void {
    const { tables, inserting } = this;
    this.inserting = undefined;
    if (inserting && affectedRows === 1 && insertId > 0 && insertId < NEGATIVE_IDS)
      tables.set(inserting.id, withKeys(inserting.before, [insertId], false));
  }
}

function withKeys({ rows, displaces }: Entry, keys: readonly number[] | undefined, displacing: boolean): Entry {
  for (const key of keys ?? []) rows?.add(key);
  return { rows: keys && rows && rows.size <= MOST_KEYS ? rows : undefined, displaces: displaces || displacing };
}

/** Absent if it may change other rows. */
function keysOf(statement: Bound, { keyed }: Target, tables: number): number[] | undefined {
  if (keyed === undefined || keyed.rows.type === 'any') return undefined;
  const { rows, key } = keyed;
  if (rows.type === 'filtered') {
    const slot = rows.filters.get(key.name);
    return slot === undefined ? undefined : keysInSlots(statement, [slot], tables);
  }
  const column = rows.columns?.indexOf(key.name) ?? key.place ?? -1;
  const keys = rows.listed && column >= 0 ? keysInRows(statement, column, tables) : undefined;
  // The server would store another value for one that is out of range, and may generate one for 0.
  const stored = (value: number): boolean =>
    value >= key.least && value <= key.most && !(value === 0 && key.autoIncrement);
  return keys?.every(stored) ? keys : undefined;
}

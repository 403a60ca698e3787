/** What the statements on one connection may have changed since its last commit. */
import type { Target } from '../../catalog/footprint.js';
import { type Changes, EVERYTHING, type TableChange } from '../../cluster/ledger.js';
import { type Bound, keysInRows, keysInSlots, MOST_KEYS } from '../../sql/keys.js';
import type { Ok } from '../../wire/ok.js';
import type { Dated } from '../state/footprints.js';

const MOST_TABLES = 256;
/** An OK gives a negative id as an unsigned one. */
const NEGATIVE_IDS = 2 ** 63;

type Entry = TableChange & { readonly rows: Set<number> | undefined };

export class ChangeLog {
  private tables: Map<string, Entry> | typeof EVERYTHING = new Map();
  /** The table of an INSERT whose OK may name its one row, and what was listed for that table before. */
  private inserting: { readonly id: string; readonly before: Entry } | undefined = undefined;

  /** `epoch` is the catalogue's at its first statement. It is absent once a footprint has been of another. */
  constructor(private epoch: number | undefined) {}

  get empty(): boolean {
    return this.epoch !== undefined && this.tables !== EVERYTHING && this.tables.size === 0;
  }

  /** By the footprints that its statements had. */
  get listed(): Changes {
    return this.tables;
  }

  /** DDL in between may have given its statements other effects than their footprints had. */
  at(epoch: number): Changes {
    return epoch === this.epoch ? this.tables : EVERYTHING;
  }

  /** Before the statement is sent. Without a footprint, it may change anything. */
  add(statement: Bound, footprint: Dated | undefined): void {
    const { tables } = this;
    const targets = footprint?.targets;
    if (footprint?.epoch !== this.epoch) this.epoch = undefined;
    this.inserting = undefined;
    if (tables === EVERYTHING) return;
    if (targets === undefined || tables.size + targets.length > MOST_TABLES) return void (this.tables = EVERYTHING);
    for (const target of targets) {
      const { id, keyed } = target;
      const before = tables.get(id) ?? { rows: new Set(), displaces: false };
      const keys = before.rows && keysOf(statement, target);
      tables.set(id, withKeys(before, keys, target.displaces));
      if (!keys && keyed?.rows.type === 'new' && keyed.rows.reportsId && keyed.key.autoIncrement)
        this.inserting = { id, before };
    }
  }

  /** With the statement's OK, before anyone is told of these changes as made. */
  noteOk({ affectedRows, insertId }: Ok): void {
    const { tables, inserting } = this;
    this.inserting = undefined;
    if (inserting && tables !== EVERYTHING && affectedRows === 1 && insertId > 0 && insertId < NEGATIVE_IDS)
      tables.set(inserting.id, withKeys(inserting.before, [insertId], false));
  }
}

function withKeys({ rows, displaces }: Entry, keys: readonly number[] | undefined, displacing: boolean): Entry {
  for (const key of keys ?? []) rows?.add(key);
  return { rows: keys && rows && rows.size <= MOST_KEYS ? rows : undefined, displaces: displaces || displacing };
}

/** Absent if it may change other rows. */
function keysOf(statement: Bound, { keyed }: Target): number[] | undefined {
  if (keyed === undefined || keyed.rows.type === 'any') return undefined;
  const { rows, key } = keyed;
  if (rows.type === 'filtered') {
    const slot = rows.filters.get(key.name);
    return slot === undefined ? undefined : keysInSlots(statement, [slot]);
  }
  const column = rows.columns?.indexOf(key.name) ?? key.place ?? -1;
  const keys = rows.listed && column >= 0 ? keysInRows(statement, column) : undefined;
  // The server would store another value for one that is out of range, and may generate one for 0.
  const stored = (value: number): boolean =>
    value >= key.least && value <= key.most && !(value === 0 && key.autoIncrement);
  return keys?.every(stored) ? keys : undefined;
}

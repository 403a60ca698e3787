/** The newest mark of each table and row that some replica may still lack. Where memory runs short, it widens. */

export interface TableChange {
  /** By their keys, as the nearest doubles. Absent if it may be any. */
  readonly rows: ReadonlySet<number> | undefined;
  /** A row may have been deleted or given another key, which is what cascades. */
  readonly displaces: boolean;
}

/** What a write may have changed, by `tableId`. It crosses between workers as it is. */
export type Changes = ReadonlyMap<string, TableChange> | typeof EVERYTHING;

export const EVERYTHING = 'everything';
export const NO_CHANGES: Changes = new Map();

export const isEmpty = (changes: Changes): boolean => changes !== EVERYTHING && changes.size === 0;

/** All that any of them changed, by whole tables. */
export function tablesOf(all: Iterable<Changes>): Changes {
  const tables = new Map<string, TableChange>();
  for (const changes of all) {
    if (changes === EVERYTHING || tables.size > MOST_TABLES) return EVERYTHING;
    for (const [id, { displaces }] of changes) {
      if (!tables.get(id)?.displaces) tables.set(id, { rows: undefined, displaces });
    }
  }
  return tables;
}

/** Together about 15 MB. */
const MOST_ROWS = 100_000;
const MOST_TABLES = 20_000;

interface TableMarks {
  /** Of the last write of any kind, the last that was not confined to rows, and the last that displaced one. */
  any: number;
  whole: number;
  displaced: number;
  /** Oldest first. */
  rows: Map<number, number> | undefined;
}

export class Ledger {
  /** Every read needs this mark. Only later ones are listed. */
  floor = 0;
  rowCount = 0;
  private readonly tables = new Map<string, TableMarks>();

  get tableCount(): number {
    return this.tables.size;
  }

  /** Marks are noted in rising order. */
  note(mark: number, changes: Changes): void {
    if (changes === EVERYTHING || this.tables.size + changes.size > MOST_TABLES) return this.forgetUpTo(mark);
    for (const [id, { rows, displaces }] of changes) {
      let table = this.tables.get(id);
      if (table === undefined) this.tables.set(id, (table = { any: 0, whole: 0, displaced: 0, rows: undefined }));
      table.any = mark;
      if (displaces) table.displaced = mark;
      if (rows === undefined) this.fold(table);
      else for (const key of rows) this.noteRow((table.rows ??= new Map<number, number>()), key, mark);
    }
    if (this.rowCount > MOST_ROWS) this.foldLargest();
  }

  /** The mark that a read of a table needs: of all its rows, or of those with these keys. */
  need(id: string, keys?: readonly number[]): number {
    const table = this.tables.get(id);
    if (table === undefined) return this.floor;
    let need = keys ? table.whole : table.any;
    for (const key of keys ?? []) need = Math.max(need, table.rows?.get(key) ?? 0);
    return Math.max(this.floor, need);
  }

  /** The mark that a read needs of a table whose deletions and new keys cascade into its own. */
  displacedAt(id: string): number {
    return Math.max(this.floor, this.tables.get(id)?.displaced ?? 0);
  }

  /** From now on every read needs this mark, which costs nothing once every replica has it. */
  forgetUpTo(mark: number): void {
    if (mark <= this.floor) return;
    this.floor = mark;
    for (const [id, table] of this.tables) {
      if (table.any <= mark) {
        this.fold(table);
        this.tables.delete(id);
      }
      for (const [key, at] of table.rows ?? []) {
        if (at > mark) break;
        table.rows?.delete(key);
        this.rowCount--;
      }
    }
  }

  /** All that was changed after the floor. */
  get listed(): Changes {
    const changeOf = ({ whole, displaced, rows }: TableMarks): TableChange => ({
      rows: whole > this.floor ? undefined : new Set(rows?.keys()),
      displaces: displaced > this.floor,
    });
    return new Map([...this.tables].map(([id, table]) => [id, changeOf(table)]));
  }

  private noteRow(rows: Map<number, number>, key: number, mark: number): void {
    if (!rows.delete(key)) this.rowCount++;
    rows.set(key, mark);
  }

  private fold(table: TableMarks): void {
    table.whole = table.any;
    this.rowCount -= table.rows?.size ?? 0;
    table.rows = undefined;
  }

  /** The tables that stay as they are have less than half of the rows. */
  private foldLargest(): void {
    const small = this.rowCount / this.tables.size / 2;
    for (const table of this.tables.values()) if (table.rows && table.rows.size >= small) this.fold(table);
  }
}

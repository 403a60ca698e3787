/** Takes a row of either protocol apart and puts it together again, without decoding its values. */
import { ColumnType } from './constants.js';
import { lenencBytes } from './packets.js';
import { Reader } from './reader.js';
import { columnType, packRow, parseRow, type Row, textRow } from './results.js';
import type { RowQueue } from './row-queue.js';

/** In the binary protocol, every other value has its length before it. */
const WIDTHS: Partial<Record<number, number>> = {
  [ColumnType.TINY]: 1,
  [ColumnType.SHORT]: 2,
  [ColumnType.YEAR]: 2,
  [ColumnType.LONG]: 4,
  [ColumnType.INT24]: 4,
  [ColumnType.FLOAT]: 4,
  [ColumnType.LONGLONG]: 8,
  [ColumnType.DOUBLE]: 8,
};

export class RowFormat {
  private readonly widths: readonly (number | undefined)[];

  constructor(
    columns: readonly Buffer[],
    private readonly binary: boolean,
  ) {
    this.widths = columns.map((column) => (binary ? WIDTHS[columnType(column).type] : undefined));
  }

  /** Empties the queue. */
  splitAll(queue: RowQueue): Row[] {
    const rows: Row[] = [];
    while (queue.shift()) rows.push(this.split(Buffer.from(queue.row.subarray(queue.start, queue.end))));
    return rows;
  }

  private split(payload: Buffer): Row {
    if (!this.binary) return parseRow(payload);
    const reader = new Reader(payload, 1);
    const nulls = reader.view(Math.floor((this.widths.length + 9) / 8));
    return this.widths.map((width, i) =>
      nulls[(i + 2) >> 3] & (1 << ((i + 2) & 7)) ? null : reader.view(width ?? reader.lenenc()),
    );
  }

  join(cells: Row): Buffer {
    if (!this.binary) return textRow(cells);
    return packRow(cells.map((cell, i) => cell && (this.widths[i] ? cell : lenencBytes(cell))));
  }

  /** A cell for the integer or decimal column at `index`. */
  integer(index: number, value: bigint): Buffer {
    const width = this.widths[index];
    if (width === undefined) return Buffer.from(`${value}`);
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
    return bytes.subarray(0, width);
  }
}

/** The cells of a result's rows, in the text and the binary protocol. */
import { ColumnFlag, ColumnType, Marker } from './constants.js';
import { FIXED_SIZES } from './execute.js';
import { lenenc } from './packets.js';
import { Reader } from './reader.js';
import type { RowQueue } from './row-queue.js';

/** A value's bytes without their length, one character each. */
export type Cell = string | null;
export type Cells = readonly Cell[];

export interface ColumnInfo {
  /** As the statement calls them, one character per byte. */
  readonly table: string;
  readonly name: string;
  readonly charset: number;
  readonly length: number;
  readonly type: number;
  readonly flags: number;
  readonly decimals: number;
  /** The bytes of a value in a binary row; absent if each gives its own length. */
  readonly size: number | undefined;
}

/** A definition ends in a fixed part, which can be read from the back whatever metadata comes before it. */
export const FIXED_FIELDS_SIZE = 12;

export function columnInfo(definition: Buffer): ColumnInfo {
  const names = new Reader(definition);
  const [, , table, , name] = Array.from({ length: 5 }, () => names.lenencText('latin1'));
  const fixed = new Reader(definition, definition.length - FIXED_FIELDS_SIZE);
  const [charset, length, type, flags, decimals] = [fixed.u16(), fixed.u32(), fixed.u8(), fixed.u16(), fixed.u8()];
  return { table, name, charset, length, type, flags, decimals, size: FIXED_SIZES[type] };
}

export const isNumber = ({ type, size = 0 }: ColumnInfo): boolean => size > 0 || type === ColumnType.NEWDECIMAL;

export const isFloating = ({ type }: ColumnInfo): boolean => type === ColumnType.FLOAT || type === ColumnType.DOUBLE;

/** A number in decimal digits. The wide character sets only pad its text with zeros. */
export function numberText(cell: string, column: ColumnInfo, binary: boolean): string {
  const { size, flags } = column;
  if (!binary || !size) return cell.includes('\0') ? cell.replaceAll('\0', '') : cell;
  scratch.write(cell, 'latin1');
  if (isFloating(column)) return `${size === 4 ? scratch.readFloatLE() : scratch.readDoubleLE()}`;
  const unsigned = (flags & ColumnFlag.UNSIGNED) !== 0;
  if (size === 8) return `${unsigned ? scratch.readBigUInt64LE() : scratch.readBigInt64LE()}`;
  return `${unsigned ? scratch.readUIntLE(0, size) : scratch.readIntLE(0, size)}`;
}

/** The other way, for a binary row. */
export function binaryNumber(text: string, column: ColumnInfo): string {
  if (!column.size) return text;
  if (!isFloating(column)) scratch.writeBigUInt64LE(BigInt.asUintN(64, BigInt(text)));
  else if (column.size === 4) scratch.writeFloatLE(Number(text));
  else scratch.writeDoubleLE(Number(text));
  return scratch.toString('latin1', 0, column.size);
}

const scratch = Buffer.alloc(8);

/** In a binary row, the marker and a bit for each NULL, from the third bit on. */
const headSize = (columns: number): number => 1 + ((columns + 9) >> 3);

/** Finds the cells of one result's rows. */
export class RowReader {
  private row: Buffer = scratch;
  private start = 0;
  /** Where each value begins, or -1 for NULL, and where its cell ends. */
  private readonly starts = new Int32Array(this.columns.length);
  private readonly ends = new Int32Array(this.columns.length);

  constructor(
    readonly columns: readonly ColumnInfo[],
    readonly binary: boolean,
  ) {}

  /** `row` is borrowed until the next call. */
  open(row: Buffer, start: number, end: number): this {
    const { columns, binary, starts, ends } = this;
    const reader = new Reader(row, binary ? start + headSize(columns.length) : start, end);
    for (let i = 0; i < columns.length; i++) {
      const absent = binary
        ? (row[start + 1 + ((i + 2) >> 3)] >> ((i + 2) & 7)) & 1
        : row[reader.offset] === Marker.NULL;
      if (absent && !binary) reader.skip(1);
      starts[i] = absent ? -1 : reader.skip((binary ? columns[i].size : undefined) ?? reader.lenenc());
      ends[i] = reader.offset;
    }
    this.row = row;
    this.start = start;
    return this;
  }

  cell(i: number): Cell {
    return this.starts[i] < 0 ? null : this.row.toString('latin1', this.starts[i], this.ends[i]);
  }

  cells(): Cell[] {
    return this.columns.map((_, i) => this.cell(i));
  }

  /** Takes all the rows out of a queue. */
  drain(queue: RowQueue): Cell[][] {
    const rows: Cell[][] = [];
    while (queue.shift()) rows.push(this.open(queue.row, queue.start, queue.end).cells());
    return rows;
  }

  /** Makes it, in place, a row of its first `count` cells. Returns where that starts; it ends at `endOf(count)`. */
  shorten(count: number): number {
    if (!this.binary) return this.start;
    const { row, start } = this;
    const size = headSize(count);
    const moved = start + headSize(this.columns.length) - size;
    row.copyWithin(moved, start, start + size);
    row[moved + size - 1] &= (2 << ((count + 1) & 7)) - 1;
    return moved;
  }

  endOf(count: number): number {
    return this.ends[count - 1];
  }
}

export function rowOf(cells: Cells, columns: readonly ColumnInfo[], binary: boolean): Buffer {
  const head = Buffer.alloc(binary ? headSize(cells.length) : 0);
  let values = '';
  for (const [i, cell] of cells.entries()) {
    if (cell !== null) values += (binary && columns[i].size ? '' : lenenc(cell.length).toString('latin1')) + cell;
    else if (binary) head[1 + ((i + 2) >> 3)] |= 1 << ((i + 2) & 7);
    else values += String.fromCharCode(Marker.NULL);
  }
  return Buffer.concat([head, Buffer.from(values, 'latin1')]);
}

/** Result sets that the proxy reads for itself or makes for a client. Relayed rows never come through here. */
import { columnInfo, FIXED_FIELDS_SIZE } from './cells.js';
import { Collation, ColumnFlag, ColumnType, Marker } from './constants.js';
import { lenenc, lenencBytes, u16, u32, u8 } from './packets.js';
import { Reader } from './reader.js';

export type Row = (Buffer | null)[];

export function parseRow(payload: Buffer): Row {
  const cells: Row = [];
  for (const reader = new Reader(payload); reader.remaining > 0;) cells.push(reader.viewCell());
  return cells;
}

export const textRow = (cells: readonly (Buffer | string | number | null)[]): Buffer =>
  Buffer.concat(
    cells.map((cell) => (cell === null ? u8(Marker.NULL) : lenencBytes(typeof cell === 'number' ? `${cell}` : cell))),
  );

/** A row of the binary protocol whose numbers are 32-bit columns and whose other cells are text. */
export function binaryRow(cells: readonly (Buffer | string | number | null)[]): Buffer {
  return packRow(
    cells.map((cell) => (cell === null ? null : typeof cell === 'number' ? u32(cell) : lenencBytes(cell))),
  );
}

/** A text row in the binary protocol. Its columns are text, doubles, or integers of 32 or 64 bits. */
export function asBinaryRow(columns: readonly Buffer[], row: Row): Buffer {
  const encode = (cell: Buffer, type: number): Buffer => {
    const bytes = Buffer.alloc(8);
    if (type === ColumnType.DOUBLE) bytes.writeDoubleLE(Number(ascii(cell)));
    else if (type === ColumnType.LONGLONG || type === ColumnType.LONG)
      bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(ascii(cell))));
    else return lenencBytes(cell);
    return type === ColumnType.LONG ? bytes.subarray(0, 4) : bytes;
  };
  return packRow(row.map((cell, i) => cell && encode(cell, columnType(columns[i]).type)));
}

/** Each cell is as the binary protocol has it. */
function packRow(cells: Row): Buffer {
  // After the marker comes a bit for each NULL, from the third bit on.
  const head = Buffer.alloc(1 + Math.floor((cells.length + 9) / 8));
  cells.forEach((cell, i) => (head[1 + ((i + 2) >> 3)] |= Number(cell === null) << ((i + 2) & 7)));
  return Buffer.concat([head, ...cells.filter((cell) => cell !== null)]);
}

/** A cell that holds ASCII, whatever the character set: the wide ones only pad it with zeros. */
export const ascii = (cell: Buffer | null): string =>
  cell === null ? '' : cell.toString('latin1').replaceAll('\0', '');

const NAMES_BEFORE_COLUMN_NAME = 4;

export function columnType(definition: Buffer): { type: number; unsigned: boolean; binary: boolean; numeric: boolean } {
  const { type, flags, charset } = columnInfo(definition);
  const binary = charset === Collation.BINARY;
  const unsigned = (flags & ColumnFlag.UNSIGNED) !== 0;
  return { type, unsigned, binary, numeric: binary && type <= ColumnType.NEWDECIMAL };
}

function afterNames(definition: Buffer, count: number): Reader {
  const reader = new Reader(definition);
  for (let i = 0; i < count; i++) reader.viewLenenc();
  return reader;
}

export const columnName = (definition: Buffer): string =>
  ascii(afterNames(definition, NAMES_BEFORE_COLUMN_NAME).viewLenenc());

export function columnDefinition(name: string, numeric: boolean, extendedMetadata: boolean): Buffer {
  const names = ['def', '', '', '', name, '', ...(extendedMetadata ? [''] : [])];
  return Buffer.concat([
    ...names.map(lenencBytes),
    lenenc(FIXED_FIELDS_SIZE),
    u16(numeric ? Collation.BINARY : Collation.UTF8MB4_GENERAL_CI),
    u32(numeric ? 22 : 4096),
    u8(numeric ? ColumnType.DOUBLE : ColumnType.VAR_STRING),
    u16(0),
    u8(numeric ? 31 : 0),
    u16(0),
  ]);
}

/** A copy of a definition under another name. Names are given with one character per byte. */
export function renameColumn(definition: Buffer, rename: (name: string) => string): Buffer {
  const reader = afterNames(definition, NAMES_BEFORE_COLUMN_NAME);
  const before = definition.subarray(0, reader.offset);
  const name = Buffer.from(rename(reader.lenencText('latin1')), 'latin1');
  return Buffer.concat([before, lenencBytes(name), reader.viewRest()]);
}

/** A copy of a definition with an empty extended-metadata field, for a client that expects one. */
export function withExtendedMetadata(definition: Buffer): Buffer {
  const reader = afterNames(definition, NAMES_BEFORE_COLUMN_NAME + 2);
  return Buffer.concat([definition.subarray(0, reader.offset), lenenc(0), reader.viewRest()]);
}

/** The layout of COM_STMT_EXECUTE and of MariaDB's COM_STMT_BULK_EXECUTE. */
import type { Message } from './commands.js';
import { ColumnType, Command, HEADER_SIZE } from './constants.js';
import { Reader } from './reader.js';

/** Where every COM_STMT_… message has the statement's id. */
export const STATEMENT_ID_AT = HEADER_SIZE + 1;
/** MariaDB's id for "the statement just prepared". */
export const LAST_PREPARED = 0xffffffff;

const FLAGS_AT = STATEMENT_ID_AT + 4;
export const NULL_BITMAP_AT = FLAGS_AT + 5;
const BULK_TYPES_AT = FLAGS_AT + 2;
const OPENS_CURSOR = 1;
const BULK_SENDS_TYPES = 128;
const UNSIGNED_TYPE = 128;
export const Indicator = { VALUE: 0, NULL: 1, ABSENT: -1 } as const;

const isBulk = (execute: Message): boolean => execute[HEADER_SIZE] === Command.STMT_BULK_EXECUTE;

export const opensCursor = (execute: Message): boolean => !isBulk(execute) && (execute[FLAGS_AT] & OPENS_CURSOR) !== 0;

/** Where the types of `count` parameters are, or would be if they were sent. */
export const typesAt = (execute: Message, count: number): number =>
  isBulk(execute) ? BULK_TYPES_AT : NULL_BITMAP_AT + ((count + 7) >> 3) + 1;

export const sendsTypes = (execute: Message, count: number): boolean =>
  isBulk(execute) ? (execute[FLAGS_AT] & BULK_SENDS_TYPES) !== 0 : execute[typesAt(execute, count) - 1] > 0;

/** Changes the statement's id in place. */
export function withId(command: Message, id: number): Message {
  for (let i = 0; i < 4; i++) command[STATEMENT_ID_AT + i] = id >>> (8 * i);
  return command;
}

/** A copy of an execute that left its types out, with `types` put in. */
export function withTypes(execute: Message, types: Buffer): Message {
  const at = typesAt(execute, types.length / 2);
  const typed = Buffer.concat([execute.subarray(0, at), types, execute.subarray(at)]);
  if (isBulk(execute)) typed[FLAGS_AT] |= BULK_SENDS_TYPES;
  else typed[at - 1] = 1;
  return typed;
}

/** An integer as decimal text, or a string's bytes; `null` is NULL, `undefined` any other kind of value. */
export type Parameter = Buffer | null | undefined;

const INTEGER_SIZES: Partial<Record<number, number>> = {
  [ColumnType.TINY]: 1,
  [ColumnType.SHORT]: 2,
  [ColumnType.YEAR]: 2,
  [ColumnType.LONG]: 4,
  [ColumnType.INT24]: 4,
  [ColumnType.LONGLONG]: 8,
};
export const FIXED_SIZES: Partial<Record<number, number>> = {
  ...INTEGER_SIZES,
  [ColumnType.NULL]: 0,
  [ColumnType.FLOAT]: 4,
  [ColumnType.DOUBLE]: 8,
};
export const TEMPORAL_TYPES: readonly number[] = [
  ColumnType.DATE,
  ColumnType.TIME,
  ColumnType.DATETIME,
  ColumnType.TIMESTAMP,
];

function readInteger(reader: Reader, size: number, unsigned: boolean): number | bigint {
  const low = size === 1 ? reader.u8() : size === 2 ? reader.u16() : reader.u32();
  const unused = 32 - 8 * size;
  if (size < 8) return unsigned ? low : (low << unused) >> unused;
  const high = reader.u32();
  return high === 0 ? low : (BigInt(unsigned ? high : high | 0) << 32n) + BigInt(low);
}

function readValue(reader: Reader, type: number, unsigned: boolean): Parameter {
  if (type === ColumnType.NULL) return null;
  const size = INTEGER_SIZES[type];
  if (size !== undefined) return Buffer.from(`${readInteger(reader, size, unsigned)}`, 'latin1');
  if (type === ColumnType.FLOAT || type === ColumnType.DOUBLE) {
    // JavaScript drivers send every number as a double.
    const value = type === ColumnType.FLOAT ? reader.view(4).readFloatLE() : reader.view(8).readDoubleLE();
    return Number.isSafeInteger(value) ? Buffer.from(`${value}`) : undefined;
  }
  const bytes = reader.viewLenenc();
  return TEMPORAL_TYPES.includes(type) ? undefined : bytes;
}

export function skipValue(reader: Reader, type: number): undefined {
  reader.skip(FIXED_SIZES[type] ?? reader.lenenc());
}

/** Which parameters to read from all the rows of a bulk execute, and how many values to read or pass at the most. */
export interface Selection {
  readonly wanted: ReadonlySet<number>;
  readonly mostRead: number;
  readonly mostPassed: number;
}

/**
 * The parameters, one list per row: the first row whole, or those of the `selection`; absent if they exceed that.
 * Those in `streamed` came as long data and have no value here.
 */
export function readParameters(
  execute: Message,
  types: Buffer,
  streamed: ReadonlySet<number>,
  selection?: Selection,
): Parameter[][] | undefined {
  const count = types.length / 2;
  const bulk = isBulk(execute);
  const reader = new Reader(execute, HEADER_SIZE);
  reader.skip(typesAt(execute, count) - HEADER_SIZE + (sendsTypes(execute, count) ? types.length : 0));
  const wanted = Array.from({ length: count }, (_, i) => selection?.wanted.has(i) ?? true);
  const indicatorOf = (i: number): number => {
    if (bulk) return reader.u8();
    return streamed.has(i) ? Indicator.ABSENT : (execute[NULL_BITMAP_AT + (i >> 3)] >> (i & 7)) & Indicator.NULL;
  };
  const readRow = (): Parameter[] => {
    const row: Parameter[] = [];
    for (let i = 0; i < count; i++) {
      const indicator = indicatorOf(i);
      const type = types[2 * i];
      if (indicator !== Indicator.VALUE) {
        if (wanted[i]) row[i] = indicator === Indicator.NULL ? null : undefined;
      } else if (wanted[i]) row[i] = readValue(reader, type, (types[2 * i + 1] & UNSIGNED_TYPE) !== 0);
      else skipValue(reader, type);
    }
    return row;
  };
  if (!bulk) return [readRow()];
  const most = selection ? Math.min(selection.mostRead / selection.wanted.size, selection.mostPassed / count) : 1;
  const rows: Parameter[][] = [];
  while (reader.remaining > 0 && count > 0) {
    if (rows.length >= most) return selection ? undefined : rows;
    rows.push(readRow());
  }
  return rows;
}

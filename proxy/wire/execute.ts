/** The layout of COM_STMT_EXECUTE and of MariaDB's COM_STMT_BULK_EXECUTE. */
import type { Message } from './commands.js';
import { ColumnType, Command, HEADER_SIZE } from './constants.js';
import { Reader } from './reader.js';

/** Where every COM_STMT_… message has the statement's id. */
export const STATEMENT_ID_AT = HEADER_SIZE + 1;
/** MariaDB's id for "the statement just prepared". */
export const LAST_PREPARED = 0xffffffff;

const FLAGS_AT = STATEMENT_ID_AT + 4;
const NULL_BITMAP_AT = FLAGS_AT + 5;
const BULK_TYPES_AT = FLAGS_AT + 2;
const OPENS_CURSOR = 1;
const BULK_SENDS_TYPES = 128;
const UNSIGNED_TYPE = 128;
const Indicator = { VALUE: 0, NULL: 1 } as const;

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
export const TEMPORAL_TYPES: readonly number[] = [
  ColumnType.DATE,
  ColumnType.TIME,
  ColumnType.DATETIME,
  ColumnType.TIMESTAMP,
];

function readValue(reader: Reader, type: number, unsigned: boolean): Parameter {
  if (type === ColumnType.NULL) return null;
  const size = INTEGER_SIZES[type];
  if (size !== undefined) {
    const value = reader.view(size).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
    return Buffer.from(`${unsigned ? value : BigInt.asIntN(8 * size, value)}`);
  }
  if (type === ColumnType.FLOAT || type === ColumnType.DOUBLE) {
    // JavaScript drivers send every number as a double.
    const value = type === ColumnType.FLOAT ? reader.view(4).readFloatLE() : reader.view(8).readDoubleLE();
    return Number.isSafeInteger(value) ? Buffer.from(`${value}`) : undefined;
  }
  const bytes = reader.viewLenenc();
  return TEMPORAL_TYPES.includes(type) ? undefined : bytes;
}

/** The parameters, one list per row. Those in `streamed` came as long data and have no value here. */
export function readParameters(execute: Message, types: Buffer, streamed: ReadonlySet<number>): Parameter[][] {
  const count = types.length / 2;
  const reader = new Reader(execute, HEADER_SIZE);
  reader.skip(typesAt(execute, count) - HEADER_SIZE + (sendsTypes(execute, count) ? types.length : 0));
  const value = (i: number): Parameter => readValue(reader, types[2 * i], (types[2 * i + 1] & UNSIGNED_TYPE) !== 0);
  const row = (cell: (index: number) => Parameter): Parameter[] => Array.from({ length: count }, (_, i) => cell(i));
  if (!isBulk(execute)) {
    const isNull = (i: number): boolean => (execute[NULL_BITMAP_AT + (i >> 3)] & (1 << (i & 7))) !== 0;
    return [row((i) => (streamed.has(i) ? undefined : isNull(i) ? null : value(i)))];
  }
  const rows: Parameter[][] = [];
  while (reader.remaining > 0 && count > 0) {
    rows.push(
      row((i) => {
        const indicator = reader.u8();
        return indicator === Indicator.VALUE ? value(i) : indicator === Indicator.NULL ? null : undefined;
      }),
    );
  }
  return rows;
}

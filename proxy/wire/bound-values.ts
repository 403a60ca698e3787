/** The parameters of a COM_STMT_EXECUTE as they are on the wire, so that another statement can be given some of them. */
import { type Message, message } from './commands.js';
import { ColumnType, Command, HEADER_SIZE } from './constants.js';
import { Indicator, NULL_BITMAP_AT, sendsTypes, skipValue, STATEMENT_ID_AT, typesAt } from './execute.js';
import { lenencBytes, u32, u8 } from './packets.js';
import { Reader } from './reader.js';

export interface BoundValue {
  /** The type and its flags, one character per byte. */
  readonly type: string;
  /** With its length, where it has one. `null` is NULL. */
  readonly bytes: Buffer | null;
}

export const stringValue = (text: string): BoundValue => ({
  type: String.fromCharCode(ColumnType.VAR_STRING, 0),
  bytes: lenencBytes(text),
});

const LONG_DATA_PARAMETER_AT = STATEMENT_ID_AT + 4;

/** Long data becomes an ordinary value. The others are views of `execute`. */
export function boundValues(execute: Message, types: string, longData: readonly Message[] = []): BoundValue[] {
  const count = types.length / 2;
  const reader = new Reader(execute, HEADER_SIZE);
  if (count > 0) reader.skip(typesAt(execute, count) - HEADER_SIZE + (sendsTypes(execute, count) ? types.length : 0));
  const pieces = new Map<number, Buffer[]>();
  for (const piece of longData) {
    const parameter = piece.readUInt16LE(LONG_DATA_PARAMETER_AT);
    if (!pieces.get(parameter)?.push(piece.subarray(LONG_DATA_PARAMETER_AT + 2)))
      pieces.set(parameter, [piece.subarray(LONG_DATA_PARAMETER_AT + 2)]);
  }
  return Array.from({ length: count }, (_, i) => {
    const type = types.slice(2 * i, 2 * i + 2);
    const streamed = pieces.get(i);
    if (streamed) return { type, bytes: lenencBytes(Buffer.concat(streamed)) };
    if ((execute[NULL_BITMAP_AT + (i >> 3)] >> (i & 7)) & 1) return { type, bytes: null };
    const start = reader.offset;
    skipValue(reader, type.charCodeAt(0));
    return { type, bytes: execute.subarray(start, reader.offset) };
  });
}

/** An execute that opens no cursor and sends its types. Its statement's id is left to be filled in. */
export function executeWith(values: readonly BoundValue[]): Message {
  const head = [u8(Command.STMT_EXECUTE), u32(0), u8(0), u32(1)];
  if (values.length === 0) return message(...head);
  const nulls = Buffer.alloc((values.length + 7) >> 3);
  values.forEach(({ bytes }, i) => (nulls[i >> 3] |= Number(bytes === null) << (i & 7)));
  const types = Buffer.from(values.map(({ type }) => type).join(''), 'latin1');
  return message(...head, nulls, u8(1), types, Buffer.concat(values.flatMap(({ bytes }) => bytes ?? [])));
}

/** Cuts a bulk execute into its rows. The function that it returns makes a bulk execute of some of them. */
export function bulkRows(execute: Message, types: string): (rows: readonly number[]) => Message {
  const count = types.length / 2;
  const reader = new Reader(execute, HEADER_SIZE);
  reader.skip(typesAt(execute, count) - HEADER_SIZE + (sendsTypes(execute, count) ? types.length : 0));
  const starts = [reader.offset];
  while (reader.remaining > 0 && count > 0) {
    for (let i = 0; i < count; i++) if (reader.u8() === Indicator.VALUE) skipValue(reader, types.charCodeAt(2 * i));
    starts.push(reader.offset);
  }
  const head = execute.subarray(HEADER_SIZE, starts[0]);
  return (rows) => message(head, Buffer.concat(rows.map((row) => execute.subarray(starts[row], starts[row + 1]))));
}

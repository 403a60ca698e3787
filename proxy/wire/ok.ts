/** The OK packet and the session-state entries that it carries. */
import { Marker, Status } from './constants.js';
import { lenenc, lenencBytes, u16, u8 } from './packets.js';
import { Reader } from './reader.js';

export const Tracked = {
  VARIABLE: 0,
  SCHEMA: 1,
  STATE_CHANGE: 2,
  GTIDS: 3,
  CHARACTERISTICS: 4,
  TRANSACTION_STATE: 5,
} as const;

/** One entry. `name` is a variable's, and empty for the other types. The entry is bytes `start` to `end`. */
export interface Change {
  readonly type: number;
  readonly name: string;
  /** One character per byte. */
  readonly value: string;
  readonly start: number;
  readonly end: number;
}

/** MySQL 8 also reports `statement_id`, after every statement. It is a counter, and nobody can set it. */
export const isSetting = ({ type, name }: Change): boolean => type === Tracked.VARIABLE && name !== 'statement_id';

/** Offsets are into the buffer that was parsed, and hold only while it is lent. */
export interface Ok {
  readonly affectedRows: number;
  readonly insertId: number;
  readonly status: number;
  readonly warnings: number;
  readonly statusAt: number;
  /** Where the message ends and the entries begin. */
  readonly infoEnd: number;
  readonly changes: readonly Change[];
}

const NO_CHANGES: readonly Change[] = [];

export function parseOk(buffer: Buffer, start: number, end: number): Ok {
  const reader = new Reader(buffer, start + 1, end);
  const affectedRows = reader.lenenc();
  const insertId = reader.lenenc();
  const statusAt = reader.offset;
  const status = reader.u16();
  const warnings = reader.u16();
  let infoEnd = end;
  let changes = NO_CHANGES;
  if (status & Status.STATE_CHANGED && reader.remaining > 0) {
    reader.skip(reader.lenenc());
    infoEnd = reader.offset;
    if (reader.remaining > 0) changes = parseChanges(buffer, reader.skip(reader.lenenc()), reader.offset);
  }
  return { affectedRows, insertId, status, warnings, statusAt, infoEnd, changes };
}

function parseChanges(buffer: Buffer, from: number, to: number): Change[] {
  const changes: Change[] = [];
  for (const entries = new Reader(buffer, from, to); entries.remaining > 0;) {
    const start = entries.offset;
    const type = entries.u8();
    const data = new Reader(buffer, entries.skip(entries.lenenc()), entries.offset);
    const name = type === Tracked.VARIABLE ? data.lenencText('latin1') : '';
    if (type === Tracked.GTIDS) data.skip(1);
    // The state-change entry has no inner length, and a later server may add types that have none either.
    const hasText = type !== Tracked.STATE_CHANGE && type <= Tracked.TRANSACTION_STATE;
    changes.push({ type, name, value: hasText ? data.lenencText('latin1') : '', start, end: entries.offset });
  }
  return changes;
}

/** What an OK tells a client, apart from flags and tracker entries. */
export interface OkSummary {
  readonly affectedRows: number;
  readonly insertId: bigint;
  readonly warnings: number;
  /** Such as `Rows matched: 1  Changed: 1  Warnings: 0`, one character per byte. */
  readonly info: string;
}

export function summarize({ affectedRows, insertId, warnings, statusAt, infoEnd }: Ok, buffer: Buffer): OkSummary {
  const message = new Reader(buffer, statusAt + 4, infoEnd);
  const exactId = Number.isSafeInteger(insertId) ? BigInt(insertId) : buffer.readBigUInt64LE(statusAt - 8);
  return { affectedRows, insertId: exactId, warnings, info: message.remaining > 0 ? message.lenencText('latin1') : '' };
}

export function okOf({ affectedRows, insertId, warnings, info }: OkSummary, status: number): Buffer {
  const small = insertId <= Number.MAX_SAFE_INTEGER;
  const id = small ? lenenc(Number(insertId)) : Buffer.alloc(9, 0xfe);
  if (!small) id.writeBigUInt64LE(insertId, 1);
  const message = info === '' ? [] : [lenencBytes(Buffer.from(info, 'latin1'))];
  return Buffer.concat([
    u8(Marker.OK),
    lenenc(affectedRows),
    id,
    u16(status),
    u16(Math.min(warnings, 0xffff)),
    ...message,
  ]);
}

export const schemaEntry = (name: Buffer): Buffer =>
  Buffer.concat([u8(Tracked.SCHEMA), lenencBytes(lenencBytes(name))]);

export const STATE_CHANGE_ENTRY = Buffer.concat([u8(Tracked.STATE_CHANGE), lenencBytes('1')]);

/** Gives an OK another status in place, and returns where it ends without its entries. */
export function stripEntries(buffer: Buffer, { statusAt, infoEnd }: Ok, status: number): number {
  buffer[statusAt] = status;
  buffer[statusAt + 1] = (status & ~Status.STATE_CHANGED) >>> 8;
  // An empty message is there only to precede them.
  return status & Status.STATE_CHANGED && infoEnd === statusAt + 5 ? statusAt + 4 : infoEnd;
}

/** A copy of the OK at `start` with another status and with `entries` in place of its own. */
export function withEntries(buffer: Buffer, start: number, ok: Ok, status: number, entries: Buffer): Buffer {
  const head = buffer.subarray(start, ok.statusAt);
  const info = buffer.subarray(ok.statusAt + 4, ok.infoEnd);
  const message = info.length > 0 ? info : lenenc(0);
  return Buffer.concat([head, u16(status | Status.STATE_CHANGED), u16(ok.warnings), message, lenencBytes(entries)]);
}

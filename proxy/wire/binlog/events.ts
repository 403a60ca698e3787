/** The request for a binary log, and what the first bytes of each event say. The dialects' type numbers do not clash. */
import { Command, Marker } from '../constants.js';
import { ProtocolError } from '../errors.js';
import { parseError, u16, u32, u8 } from '../packets.js';
import { Reader } from '../reader.js';

/** Enough to reach a statement's text behind the longest list of status variables. */
export const EVENT_HEAD_SIZE = 8192;

export const EventType = {
  QUERY: 2,
  STOP: 3,
  ROTATE: 4,
  FORMAT_DESCRIPTION: 15,
  XID: 16,
  TABLE_MAP: 19,
  WRITE_ROWS_V1: 23,
  UPDATE_ROWS_V1: 24,
  DELETE_ROWS_V1: 25,
  HEARTBEAT: 27,
  ROWS_QUERY: 29,
  WRITE_ROWS: 30,
  UPDATE_ROWS: 31,
  DELETE_ROWS: 32,
  GTID: 33,
  ANONYMOUS_GTID: 34,
  PREVIOUS_GTIDS: 35,
  XA_PREPARE: 38,
  PARTIAL_UPDATE_ROWS: 39,
  TRANSACTION_PAYLOAD: 40,
  HEARTBEAT_V2: 41,
  TAGGED_GTID: 42,
  ANNOTATE_ROWS: 160,
  BINLOG_CHECKPOINT: 161,
  MARIADB_GTID: 162,
  GTID_LIST: 163,
  START_ENCRYPTION: 164,
  QUERY_COMPRESSED: 165,
  WRITE_ROWS_COMPRESSED_V1: 166,
  UPDATE_ROWS_COMPRESSED_V1: 167,
  DELETE_ROWS_COMPRESSED_V1: 168,
} as const;

/** In MariaDB's GTID event: one statement follows, without a commit. */
const STANDALONE = 1;
/** Likewise: the transaction has DDL, which shows even if its text is compressed. */
const HAS_DDL = 32;
const TABLE_NUMBER_SIZE = 6;
const OPENING_SIZE = 16;

export type BinlogEvent =
  /** `open` if it also stands for BEGIN. The GTID is absent if there is none, or it has a tag. */
  | { readonly type: 'gtid'; readonly gtid: string | undefined; readonly open: boolean; readonly redefines: boolean }
  /** The first bytes of its text, which a checksum may follow. Empty if it is compressed. */
  | { readonly type: 'statement'; readonly opening: string }
  | { readonly type: 'table'; readonly number: number; readonly schema: string; readonly name: string }
  | { readonly type: 'rows'; readonly table: number; readonly displaces: boolean }
  /** `sealed` ends a transaction without showing what it changes. `inert` changes no data. */
  | { readonly type: 'commit' | 'sealed' | 'heartbeat' | 'inert' | 'unknown' };

/** Asks for the events from there on, and for more as they are written. */
export const dumpPayload = (file: string, offset: number, serverId: number): Buffer =>
  Buffer.concat([u8(Command.BINLOG_DUMP), u32(offset), u16(0), u32(serverId), Buffer.from(file)]);

const u64 = (reader: Reader): bigint => reader.view(8).readBigUInt64LE();
const tableNumber = (reader: Reader): number => reader.view(TABLE_NUMBER_SIZE).readUIntLE(0, TABLE_NUMBER_SIZE);

function readName(reader: Reader): string {
  const name = reader.view(reader.u8()).toString();
  if (reader.u8() !== 0) throw new ProtocolError('a name in the binary log does not end where it should');
  return name;
}

function readTableMap(reader: Reader): BinlogEvent {
  const number = tableNumber(reader);
  reader.skip(2); // flags
  return { type: 'table', number, schema: readName(reader), name: readName(reader) };
}

function readQuery(reader: Reader): BinlogEvent {
  reader.skip(8); // thread, duration
  const schemaSize = reader.u8();
  reader.skip(2); // error
  reader.skip(reader.u16() + schemaSize + 1);
  return { type: 'statement', opening: reader.viewRest().toString('latin1', 0, OPENING_SIZE) };
}

function readMysqlGtid(reader: Reader): BinlogEvent {
  reader.skip(1); // flags
  const hex = reader.view(16).toString('hex');
  const uuid = hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  return { type: 'gtid', gtid: `${uuid}:${u64(reader)}`, open: false, redefines: false };
}

function readMariadbGtid(reader: Reader, serverId: number): BinlogEvent {
  const sequence = u64(reader);
  const domain = reader.u32();
  const flags = reader.u8();
  const gtid = `${domain}-${serverId}-${sequence}`;
  return { type: 'gtid', gtid, open: (flags & STANDALONE) === 0, redefines: (flags & HAS_DDL) !== 0 };
}

/** `head` is the start of one message of the stream. Throws the server's error, if that is what it holds. */
export function parseEvent(head: Buffer): BinlogEvent {
  const reader = new Reader(head);
  const marker = reader.u8();
  if (marker === Marker.ERR) throw parseError(head);
  if (marker !== Marker.OK) throw new ProtocolError('the server has ended the stream');
  reader.skip(4); // time
  const type = reader.u8();
  const serverId = reader.u32();
  reader.skip(10); // size, next offset, flags
  switch (type) {
    case EventType.GTID:
      return readMysqlGtid(reader);
    case EventType.MARIADB_GTID:
      return readMariadbGtid(reader, serverId);
    case EventType.ANONYMOUS_GTID:
    case EventType.TAGGED_GTID:
      return { type: 'gtid', gtid: undefined, open: false, redefines: false };
    case EventType.QUERY:
      return readQuery(reader);
    case EventType.QUERY_COMPRESSED:
      return { type: 'statement', opening: '' };
    case EventType.TABLE_MAP:
      return readTableMap(reader);
    case EventType.WRITE_ROWS:
    case EventType.WRITE_ROWS_V1:
    case EventType.WRITE_ROWS_COMPRESSED_V1:
      return { type: 'rows', table: tableNumber(reader), displaces: false };
    case EventType.UPDATE_ROWS:
    case EventType.UPDATE_ROWS_V1:
    case EventType.UPDATE_ROWS_COMPRESSED_V1:
    case EventType.PARTIAL_UPDATE_ROWS:
    case EventType.DELETE_ROWS:
    case EventType.DELETE_ROWS_V1:
    case EventType.DELETE_ROWS_COMPRESSED_V1:
      return { type: 'rows', table: tableNumber(reader), displaces: true };
    case EventType.XID:
      return { type: 'commit' };
    case EventType.XA_PREPARE:
    case EventType.TRANSACTION_PAYLOAD:
      return { type: 'sealed' };
    case EventType.HEARTBEAT:
    case EventType.HEARTBEAT_V2:
      return { type: 'heartbeat' };
    case EventType.STOP:
    case EventType.ROTATE:
    case EventType.FORMAT_DESCRIPTION:
    case EventType.ROWS_QUERY:
    case EventType.PREVIOUS_GTIDS:
    case EventType.ANNOTATE_ROWS:
    case EventType.BINLOG_CHECKPOINT:
    case EventType.GTID_LIST:
    case EventType.START_ENCRYPTION:
      return { type: 'inert' };
    default:
      return { type: 'unknown' };
  }
}

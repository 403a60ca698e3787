/** The protocol's numbers, by name. */

export const HEADER_SIZE = 4;
/** A packet this long is continued by the next one, which may be empty. */
export const MAX_PAYLOAD = 0xffffff;

export const Capability = {
  /** MariaDB clears this bit to announce its extended capabilities. */
  MYSQL: 1 << 0,
  FOUND_ROWS: 1 << 1,
  LONG_FLAG: 1 << 2,
  CONNECT_WITH_DB: 1 << 3,
  NO_SCHEMA: 1 << 4,
  COMPRESS: 1 << 5,
  ODBC: 1 << 6,
  LOCAL_FILES: 1 << 7,
  IGNORE_SPACE: 1 << 8,
  PROTOCOL_41: 1 << 9,
  INTERACTIVE: 1 << 10,
  SSL: 1 << 11,
  IGNORE_SIGPIPE: 1 << 12,
  TRANSACTIONS: 1 << 13,
  SECURE_CONNECTION: 1 << 15,
  MULTI_STATEMENTS: 1 << 16,
  MULTI_RESULTS: 1 << 17,
  PS_MULTI_RESULTS: 1 << 18,
  PLUGIN_AUTH: 1 << 19,
  CONNECT_ATTRS: 1 << 20,
  PLUGIN_AUTH_LENENC: 1 << 21,
  SESSION_TRACK: 1 << 23,
  DEPRECATE_EOF: 1 << 24,
  ZSTD: 1 << 26,
} as const;

export const MariaCapability = {
  BULK_OPERATIONS: 1 << 2,
  EXTENDED_METADATA: 1 << 3,
} as const;

export const Command = {
  QUIT: 0x01,
  INIT_DB: 0x02,
  QUERY: 0x03,
  FIELD_LIST: 0x04,
  REFRESH: 0x07,
  STATISTICS: 0x09,
  PROCESS_INFO: 0x0a,
  PROCESS_KILL: 0x0c,
  DEBUG: 0x0d,
  PING: 0x0e,
  CHANGE_USER: 0x11,
  BINLOG_DUMP: 0x12,
  REGISTER_SLAVE: 0x15,
  STMT_PREPARE: 0x16,
  STMT_EXECUTE: 0x17,
  STMT_SEND_LONG_DATA: 0x18,
  STMT_CLOSE: 0x19,
  STMT_RESET: 0x1a,
  SET_OPTION: 0x1b,
  STMT_FETCH: 0x1c,
  BINLOG_DUMP_GTID: 0x1e,
  RESET_CONNECTION: 0x1f,
  STMT_BULK_EXECUTE: 0xfa,
} as const;

/** The first byte of a reply's packet. */
export const Marker = { OK: 0x00, MORE_DATA: 0x01, LOCAL_FILE: 0xfb, NULL: 0xfb, EOF: 0xfe, ERR: 0xff } as const;

export const Status = {
  IN_TRANSACTION: 1 << 0,
  AUTOCOMMIT: 1 << 1,
  MORE_RESULTS: 1 << 3,
  CURSOR_EXISTS: 1 << 6,
  LAST_ROW_SENT: 1 << 7,
  NO_BACKSLASH_ESCAPES: 1 << 9,
  OUT_PARAMETERS: 1 << 12,
  IN_READ_ONLY_TRANSACTION: 1 << 13,
  STATE_CHANGED: 1 << 14,
  ANSI_QUOTES: 1 << 15,
} as const;

/** The flags that tell of a session's transaction. */
export const TRANSACTION_STATUS = Status.IN_TRANSACTION | Status.AUTOCOMMIT | Status.IN_READ_ONLY_TRANSACTION;

export const ColumnType = {
  DECIMAL: 0,
  TINY: 1,
  SHORT: 2,
  LONG: 3,
  FLOAT: 4,
  DOUBLE: 5,
  NULL: 6,
  TIMESTAMP: 7,
  LONGLONG: 8,
  INT24: 9,
  DATE: 10,
  TIME: 11,
  DATETIME: 12,
  YEAR: 13,
  VARCHAR: 15,
  BIT: 16,
  JSON: 245,
  NEWDECIMAL: 246,
  TINY_BLOB: 249,
  BLOB: 252,
  VAR_STRING: 253,
  STRING: 254,
  GEOMETRY: 255,
} as const;

export const ColumnFlag = { UNSIGNED: 1 << 5, ZEROFILL: 1 << 6, ENUM: 1 << 8, SET: 1 << 11 } as const;

export const Collation = { UTF8MB4_GENERAL_CI: 45, BINARY: 63 } as const;

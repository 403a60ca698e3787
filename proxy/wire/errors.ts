/** Errors as the protocol carries them. */

export const Errno = {
  RECORD_CHANGED: 1020,
  TOO_MANY_CONNECTIONS: 1040,
  BAD_HANDSHAKE: 1043,
  SCHEMA_DENIED: 1044,
  BAD_NULL: 1048,
  ACCESS_DENIED: 1045,
  UNKNOWN_COMMAND: 1047,
  UNKNOWN_SCHEMA: 1049,
  AMBIGUOUS_COLUMN: 1052,
  SERVER_SHUTDOWN: 1053,
  UNKNOWN_COLUMN: 1054,
  NOT_GROUPED: 1055,
  DUPLICATE_KEY: 1062,
  SYNTAX: 1064,
  NO_SUCH_THREAD: 1094,
  KILL_DENIED: 1095,
  UNKNOWN: 1105,
  MISPLACED_AGGREGATE: 1111,
  FUNCTION_REFUSED: 1123,
  MIXED_WITH_AGGREGATE: 1140,
  TABLE_DENIED: 1142,
  COLUMN_DENIED: 1143,
  NO_SUCH_TABLE: 1146,
  PACKET_TOO_LARGE: 1153,
  PACKETS_OUT_OF_ORDER: 1156,
  UNCOMPRESS: 1157,
  UNKNOWN_VARIABLE: 1193,
  TOO_MANY_USER_CONNECTIONS: 1203,
  LOCK_WAIT_TIMEOUT: 1205,
  WRONG_ARGUMENTS: 1210,
  DEADLOCK: 1213,
  USER_LIMIT: 1226,
  NEEDS_PRIVILEGE: 1227,
  WRONG_TYPE_FOR_VARIABLE: 1232,
  NOT_SUPPORTED: 1235,
  WRONG_OPERAND_COLUMNS: 1241,
  UNKNOWN_STATEMENT: 1243,
  ILLEGAL_REFERENCE: 1247,
  MIXED_COLLATIONS: 1267,
  OPTION_PREVENTS: 1290,
  RESULT_TRUNCATED: 1301,
  INTERRUPTED: 1317,
  NO_SUCH_TRIGGER: 1360,
  XA_UNKNOWN_ID: 1397,
  XA_WRONG_STATE: 1399,
  XA_ROLLED_BACK: 1402,
  NO_OPEN_CURSOR: 1421,
  TOO_MANY_STATEMENTS: 1461,
  READ_ONLY_TRANSACTION: 1792,
  MUST_CHANGE_PASSWORD: 1820,
  MALFORMED_PACKET: 1835,
  READ_ONLY_MODE: 1836,
  PASSWORD_EXPIRED: 1862,
  CONNECTION_KILLED: 1927,
  STATEMENT_TIMEOUT: 1969,
  QUERY_TIMEOUT: 3024,
  OFFLINE_MODE: 3032,
} as const;

export const UNSUPPORTED = { errno: Errno.NOT_SUPPORTED, sqlState: '42000' };
/** For a refusal that has cost the client its transaction. */
export const ROLLED_BACK = { errno: Errno.XA_ROLLED_BACK, sqlState: '40000' };

/** An ERR packet: one that a server sent, or one to send to a client. */
export class SqlError extends Error {
  constructor(
    readonly errno: number,
    readonly sqlState: string,
    message: string,
  ) {
    super(message);
  }
}

/** The proxy's own "no". `code` is stable and labels the metric; the message names the cause and the cure. */
export class Refusal extends SqlError {
  constructor(
    readonly code: string,
    message: string,
    { errno = Errno.UNKNOWN, sqlState = 'HY000' }: { errno?: number; sqlState?: string } = {},
  ) {
    super(errno, sqlState, `Shunt: ${message}`);
  }
}

/** A peer sent bytes that the protocol does not allow. */
export class ProtocolError extends Error {}

import { Reads } from '../../sql/facts.js';

/** What a client's statements may have left on a connection. The first five equal the bits that read them. */
export const Unsaved = {
  INSERT_ID: Reads.INSERT_ID,
  FOUND_ROWS: Reads.FOUND_ROWS,
  WARNINGS: Reads.WARNINGS,
  VARIABLES: Reads.VARIABLES,
  /** A commit may have been made whose GTID no OK has brought. */
  LAST_GTID: Reads.LAST_GTID,
  /** With VARIABLES: some may have names that no statement showed. */
  UNNAMED_VARIABLES: 1 << 7,
  /** System variables whose new values are not known yet. */
  SETTINGS: 1 << 8,
  /** The server reported a change that the scan cannot explain. */
  UNEXPLAINED: 1 << 9,
  /** Named locks that a statement took or released. */
  LOCKS: 1 << 10,
  /** Named locks that code behind a statement may have taken. Only releasing them would tell. */
  UNSEEN_LOCKS: 1 << 11,
  /** Roles that a statement, or code behind it, may have set. */
  ROLE: 1 << 12,
  /** With SETTINGS: the trackers are set as the client wants them, and not as the proxy does. */
  TRACKERS: 1 << 13,
} as const;

export const ALL_VARIABLES = Unsaved.VARIABLES | Unsaved.UNNAMED_VARIABLES;
/** Any statement of the proxy's own would overwrite these. */
export const FRAGILE = Unsaved.WARNINGS | Unsaved.FOUND_ROWS;
/** A statement that asks for one of these does best on the connection that has it. */
export const LEFT_BEHIND = FRAGILE | Unsaved.INSERT_ID;
export const EVERYTHING = -1;
/** With one of these on a connection, the session's own state may not be all that shapes an answer. */
export const UNKNOWN_SETTINGS = Unsaved.SETTINGS | Unsaved.ROLE | Unsaved.UNEXPLAINED;

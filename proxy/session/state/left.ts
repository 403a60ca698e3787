import { Reads } from '../../sql/facts.js';

/** What a client's statements may have left on a connection. The first four equal the bits that read them. */
export const Left = {
  INSERT_ID: Reads.INSERT_ID,
  FOUND_ROWS: Reads.FOUND_ROWS,
  WARNINGS: Reads.WARNINGS,
  VARIABLES: Reads.VARIABLES,
  /** With VARIABLES: some may have names that no statement showed. */
  UNNAMED_VARIABLES: 1 << 6,
  /** System variables whose new values are not known yet. */
  SETTINGS: 1 << 7,
  /** The server reported a change that the scan cannot explain. */
  UNEXPLAINED: 1 << 8,
  /** Named locks that a statement took or released. */
  LOCKS: 1 << 9,
  /** Named locks that code behind a statement may have taken. Only releasing them would tell. */
  UNSEEN_LOCKS: 1 << 10,
  /** Roles that code behind a statement may have set, where no tracker would say so. */
  ROLE: 1 << 11,
} as const;

/** Any statement of the proxy's own would overwrite these. */
export const FRAGILE = Left.WARNINGS | Left.FOUND_ROWS;
export const EVERYTHING = -1;

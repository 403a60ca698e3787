/** What each dialect's replication gives the rest of the proxy. */
import type { Control } from './control.js';

/** A point in a primary's stream of writes. */
export interface Position {
  /** Only a server that replicates straight from that primary can wait for it. */
  readonly directOnly: boolean;
  readonly empty: boolean;
  /** For `parsePosition`. Absent if it is not made of GTIDs. */
  readonly text: string | undefined;
  /** Moves on to include a commit. False if `gtid` cannot be expressed in this kind of position. */
  add(gtid: string): boolean;
  covers(other: Position): boolean;
  /**
   * The GTIDs of the transactions after `earlier`, spelt as a commit reports them. Both positions must be as the server
   * gave them, without `add`. Absent if there are over `most`, if they have no GTIDs, or if `earlier` is not earlier.
   */
  since(earlier: Position, most: number): string[] | undefined;
  copy(): Position;
  /** A statement that gives 1 once the replica has applied all up to here, 0 after `seconds`, and NULL if it cannot wait. */
  waitSql(replica: Waiter, seconds: number): string;
  /**
   * Asks a replica for the furthest position of this kind at which a wait would end at once. Present where that can be
   * further than it has come.
   */
  claimOf?(replica: Control): Promise<Position>;
}

/** A replica's `serverId`, and the name of its channel from the primary. */
export interface Waiter {
  readonly id: string;
  readonly channel: string;
}

/** A place in one server's binary log. */
export interface LogPlace {
  readonly file: string;
  readonly offset: bigint;
}

/** The file's number, and below it the offset. */
export const ordinalOf = ({ file, offset }: LogPlace): bigint => (BigInt(/\d*$/.exec(file)?.[0] ?? 0) << 64n) + offset;

/** Two points on one rising scale. A transaction is written to the binary log first, and becomes visible to reads later. */
export interface CommitProgress {
  readonly logged: bigint;
  readonly visible: bigint;
}

export interface Head {
  readonly writable: boolean;
  /** Absent without a binary log. */
  readonly position: Position | undefined;
  /** Absent if the position takes in a transaction only once reads see it. */
  readonly progress?: (control: Control) => Promise<CommitProgress>;
}

/** For each server whose writes this one holds, by its id, a number that grows with them. */
export type History = ReadonlyMap<string, bigint>;

export interface Replication {
  readonly statusSql: string;
  /** Gives the binary log's last file and its size. */
  readonly logEndSql: string;
  /** What the monitor's account needs, as GRANT spells it. */
  readonly privileges: string;
  /** What `XA RECOVER` needs on top, if anything. */
  readonly recoveryPrivilege: string | undefined;
  /** Where the server's own stream of writes ends now. */
  head(control: Control): Promise<Head>;
  history(control: Control): Promise<History>;
  /** As `Position.waitSql`, for a place in the log of the channel's source. */
  logWaitSql(place: LogPlace, seconds: number, channel: string): string;
  /** Prepares a connection to ask for the binary log. `heartbeat` is in nanoseconds. */
  logReaderSql(heartbeat: number): string;
}

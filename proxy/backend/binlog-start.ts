/** Where a reader of a server's binary log starts, or why following that log would not do. */
import { Errno, SqlError } from '../wire/errors.js';
import type { Control } from './control.js';
import { globalGrant } from './grants.js';
import type { Position } from './positions.js';
import { replicationOf } from './replication.js';

export interface BinlogStart {
  readonly file: string;
  readonly offset: number;
  /** Read just after those: a transaction in it may be from before the start. */
  readonly position: Position;
  /** As in CURRENT_USER(). */
  readonly account: string;
}

/** Only an operator can change this. */
export class Unfollowable extends Error {
  constructor(
    cause: string,
    readonly cure: string,
  ) {
    super(cause);
  }
}

const isDenial = (error: unknown): boolean => error instanceof SqlError && error.errno === Errno.NEEDS_PRIVILEGE;

export async function findBinlogStart(control: Control): Promise<BinlogStart> {
  const replication = replicationOf(control.identity);
  const account = (await control.value('SELECT CURRENT_USER()')) ?? '';
  const [end] = await control.query(replication.logEndSql).catch((error: unknown) => {
    if (!isDenial(error)) throw error;
    throw new Unfollowable('the monitor may not see where it ends', globalGrant(replication.privileges, account));
  });
  const { position } = await replication.head(control);
  if (!end || !position) throw new Unfollowable('there is none', 'set log_bin in my.cnf and restart');
  if (position.text === undefined) {
    const cure = 'set gtid_mode = ON and enforce_gtid_consistency = ON in my.cnf on every server, and restart them';
    throw new Unfollowable('it has no GTIDs', cure);
  }
  // A transaction would show with only some of its tables.
  if (end.Binlog_Do_DB || end.Binlog_Ignore_DB) {
    throw new Unfollowable('it leaves schemas out', 'remove binlog_do_db and binlog_ignore_db from my.cnf and restart');
  }
  return { file: end.File ?? '', offset: Number(end.Position), position, account };
}

/** The failure of a stream, with its cure if it has one. */
export function explainFailure(error: Error, { account }: BinlogStart): Error {
  return isDenial(error)
    ? new Unfollowable('the monitor may not read it', globalGrant('REPLICATION SLAVE', account))
    : error;
}

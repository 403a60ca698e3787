/** Where a server's binary log ends, and what it leaves out. */
import { Errno, SqlError } from '../wire/errors.js';
import type { Control, Row } from './control.js';
import { replicationOf } from './replication.js';

/** Absent without a log, or without the privilege to see it. The question waits for a commit that is being logged. */
export async function readLogStatus(control: Control, timeout?: number): Promise<Row | undefined> {
  try {
    return (await control.query(replicationOf(control.identity).logEndSql, timeout)).at(0);
  } catch (error) {
    if (error instanceof SqlError && error.errno === Errno.NEEDS_PRIVILEGE) return undefined;
    throw error;
  }
}

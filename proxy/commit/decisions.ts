/**
 * The table on the anchor that says whether a transaction committed. The coordinator inserts its row before it
 * prepares any branch, inside the anchor's transaction. So while a branch is prepared, the row is locked (the
 * commit is alive), there (it committed) or absent (it never can).
 */
import type { Control } from '../backend/control.js';
import { Errno, Refusal, SqlError } from '../wire/errors.js';
import { hexOf, isTransactionId } from './xid.js';

export const DECISIONS = 'shunt.decisions';

/** Version 1. A later release may add columns that have defaults, and nothing else. */
export const CREATE_DECISIONS = `CREATE DATABASE IF NOT EXISTS shunt;
CREATE TABLE IF NOT EXISTS ${DECISIONS} (
  id VARBINARY(64) NOT NULL PRIMARY KEY,
  outcome ENUM('committed', 'aborted') NOT NULL,
  branches BLOB NOT NULL,
  decided_at TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP
) ENGINE=InnoDB COMMENT='Shunt commit decisions, version 1';`;

/** A branch can come back for a moment after it has committed, if its server crashes or fails over just then. */
const KEPT_SECONDS = 60;
const DELETED_AT_ONCE = 1000;

const NOT_SET_UP: readonly number[] = [
  Errno.SCHEMA_DENIED,
  Errno.UNKNOWN_SCHEMA,
  Errno.TABLE_DENIED,
  Errno.NO_SUCH_TABLE,
];
const CONTESTED: readonly number[] = [Errno.DUPLICATE_KEY, Errno.LOCK_WAIT_TIMEOUT, Errno.DEADLOCK];

export type Outcome = 'committed' | 'aborted';

export interface Decision {
  readonly id: string;
  /** The labels of the clusters that had a branch. */
  readonly branches: readonly string[];
}

export function decisionSql(id: string, outcome: Outcome, branches: readonly string[]): string {
  return `INSERT INTO ${DECISIONS} (id, outcome, branches) VALUES (${hexOf(id)}, _ascii'${outcome}', ${hexOf(branches.join(','))})`;
}

/** Names the cure if the error says that the table or a grant on it is missing. */
export function explainMissingSetup<E>(error: E, cluster: string): E | Refusal {
  if (!(error instanceof SqlError) || !NOT_SET_UP.includes(error.errno)) return error;
  return new Refusal(
    'atomic_not_set_up',
    `a commit across clusters needs ${DECISIONS} on cluster "${cluster}" (error ${error.errno}): ` +
      'run the output of `shunt setup` on every primary',
  );
}

/** Whatever the server's defaults are. */
async function setUpSession(anchor: Control): Promise<void> {
  await anchor.query("SET SESSION autocommit = 1, innodb_lock_wait_timeout = 1, time_zone = '+00:00'");
  await anchor.query('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ');
}

/** How a transaction with a prepared branch has ended; undefined while its commit is still alive. */
export async function settle(anchor: Control, id: string): Promise<Outcome | undefined> {
  // A primary that has just stepped down lacks the decisions of its successor, and read_only stops no superuser.
  if (!(await anchor.isWritable())) throw new Error('the anchor is read-only');
  await setUpSession(anchor);
  const select = `SELECT outcome FROM ${DECISIONS} WHERE id = '${id}'`;
  // The dirty read only saves waiting for the lock of a live commit. The insert is what proves that there is none.
  await anchor.query('SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED');
  if ((await anchor.value(select)) === null) {
    await anchor.query(decisionSql(id, 'aborted', [])).catch((error: unknown) => {
      if (!(error instanceof SqlError && CONTESTED.includes(error.errno))) throw error;
    });
  }
  const outcome = await anchor.value(select);
  return outcome === 'committed' || outcome === 'aborted' ? outcome : undefined;
}

/** Up to `limit` decisions that are old enough to go, in order of id from `after` on. */
export async function oldDecisions(anchor: Control, after: string, limit: number): Promise<Decision[]> {
  await setUpSession(anchor);
  const rows = await anchor.query(
    `SELECT id, branches FROM ${DECISIONS} WHERE id > '${after}' AND id LIKE 'shunt1:%' ` +
      `AND decided_at < NOW() - INTERVAL ${KEPT_SECONDS} SECOND ORDER BY id LIMIT ${limit}`,
  );
  return rows.flatMap(({ id, branches }) =>
    id && isTransactionId(id) ? [{ id, branches: branches ? branches.split(',') : [] }] : [],
  );
}

export async function deleteDecisions(anchor: Control, ids: readonly string[]): Promise<void> {
  for (let start = 0; start < ids.length; start += DELETED_AT_ONCE) {
    const list = ids.slice(start, start + DELETED_AT_ONCE).join("','");
    await anchor.query(`DELETE FROM ${DECISIONS} WHERE id IN ('${list}')`);
  }
}

/** Makes the parts of a write one statement: by a transaction of the proxy's own, or by savepoints in the client's. */
import { Errno, Refusal, ROLLED_BACK, SqlError } from '../../wire/errors.js';
import { Fatal } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import type { Lease } from '../lease/lease.js';
import { commitEverywhere } from '../local/transaction-control.js';
import type { Session } from '../session.js';
import { Terms } from '../transaction/terms.js';

/** Must be called before each part is sent, with its connection. */
export type Enlist = (lease: Lease) => Promise<void>;

/** The next one takes its place, and the transaction's end removes it. */
const SAVEPOINT = 'SAVEPOINT shunt_statement';

export const commitsByItself = ({ state, transaction }: Session): boolean => state.autocommit && !transaction.open;

/** If `work` rejects, nothing that it has written remains. */
export function allOrNothing<T>(execution: Execution, work: (enlist: Enlist) => Promise<T>): Promise<T> {
  return (commitsByItself(execution.session) ? inOwnTransaction : behindSavepoints)(execution, work);
}

async function inOwnTransaction<T>(execution: Execution, work: (enlist: Enlist) => Promise<T>): Promise<T> {
  const { state, transaction } = execution.session;
  transaction.begin(new Terms(state, true));
  try {
    const result = await work(() => Promise.resolve());
    await commitEverywhere(execution);
    return result;
  } catch (error) {
    await transaction.rollBack();
    throw error;
  }
}

async function behindSavepoints<T>(execution: Execution, work: (enlist: Enlist) => Promise<T>): Promise<T> {
  const enlisted = new Set<Lease>();
  try {
    return await work(async (lease) => {
      if (!enlisted.has(lease)) await lease.query(SAVEPOINT);
      enlisted.add(lease);
    });
  } catch (error) {
    // A deadlock has rolled everything back, also where the client's own XA transaction stays open.
    const deadlock = error instanceof SqlError && error.errno === Errno.DEADLOCK;
    if (!deadlock) await Promise.all([...enlisted].filter(({ member }) => member).map(rollBackStatement));
    throw error;
  }
}

/** It does not go through an execution, which would not start after a KILL. */
async function rollBackStatement(lease: Lease): Promise<void> {
  if (!(await lease.reclaim())) return;
  try {
    await lease.query(`ROLLBACK TO ${SAVEPOINT}`);
  } catch (error) {
    const message = `cluster "${lease.cluster.name}" could not undo its part of a failed statement (${(error as Error).message}), so the transaction was rolled back everywhere. Connect again, and repeat it.`;
    throw new Fatal(new Refusal('savepoint_failed', message, ROLLED_BACK));
  } finally {
    lease.rest();
  }
}

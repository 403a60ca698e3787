/** Takes a transaction's snapshots on several clusters. All connections are ready before the first is taken. */
import type { Execution } from '../execute/execution.js';
import type { Lease } from '../lease/lease.js';
import { replyOk } from '../local/replies.js';
import { routeTo } from '../state/statement.js';
import { Terms } from '../transaction/terms.js';

/** For a transaction that has read nothing, and so can give up the snapshot that it has. */
export async function takeSnapshots(execution: Execution, clusters: readonly string[]): Promise<void> {
  const { session } = execution;
  const { transaction } = session;
  await transaction.release(transaction.current.reader);
  await transaction.release(transaction.current.anchor);
  const gather = (leases: readonly Lease[]): Promise<void> => {
    const cluster = clusters.at(leases.length);
    if (cluster === undefined) return transaction.startSnapshots(leases);
    const route = routeTo({ cluster, schema: undefined, renames: [] }, 'transaction');
    const onLease = (lease: Lease): Promise<void> => gather([...leases, lease]);
    return execution.runInner(session.ownStatement('DO 0', route, true), { type: 'work', onLease });
  };
  await gather([]);
}

/** START TRANSACTION WITH CONSISTENT SNAPSHOT. */
export async function beginWithSnapshots(execution: Execution, clusters: readonly string[]): Promise<void> {
  const { state, transaction } = execution.session;
  const { control } = execution.statement;
  const access = control?.type === 'begin' ? control.access : undefined;
  transaction.begin(new Terms(state, true, access, state.nextTransactionSql, true));
  try {
    await takeSnapshots(execution, clusters);
  } catch (error) {
    await transaction.rollBack();
    throw error;
  }
  replyOk(execution);
}

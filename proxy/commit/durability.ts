/**
 * MySQL 5.7 acknowledges XA PREPARE before the branch is in its log, and forgets it if it crashes before its next
 * commit. So the proxy makes that commit itself before it decides; transactions that wait together share one.
 */
import type { Control } from '../backend/control.js';
import type { Cluster } from '../cluster/cluster.js';
import { SharedRun } from '../cluster/shared-run.js';
import { preparedBranches } from './branches.js';
import { decisionSql } from './decisions.js';
import { Site } from './site.js';
import { newTransactionId, type Xid } from './xid.js';

/** The connection is closed after this long without a commit. */
const IDLE_TIME = 10_000;

const flushes = new WeakMap<Cluster, SharedRun<Xid[]>>();

/** The row aborts a transaction that never was, so it says nothing, and is deleted like any old decision. */
async function flushLog(control: Control): Promise<Xid[]> {
  await control.query('SET SESSION autocommit = 1');
  await control.query(decisionSql(newTransactionId(), 'aborted', []));
  return preparedBranches(control);
}

function sharedFlush(cluster: Cluster): SharedRun<Xid[]> {
  const site = new Site(cluster);
  const idle = setTimeout(() => site.busy || site.close(), IDLE_TIME).unref();
  return new SharedRun(() => {
    site.busy = true;
    return site.use(flushLog).finally(() => {
      site.busy = false;
      idle.refresh();
    });
  });
}

/** Resolves once a branch that was just prepared would survive a crash of the cluster's primary. */
export async function makeDurable(cluster: Cluster, xid: Xid): Promise<void> {
  let flush = flushes.get(cluster);
  if (flush === undefined) flushes.set(cluster, (flush = sharedFlush(cluster)));
  // The server that answers may have restarted since the prepare, or be another.
  if (!(await flush.next()).some(({ sql }) => sql === xid.sql)) throw new Error('the prepared branch is gone');
}

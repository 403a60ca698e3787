/** Prepared branches as seen from a connection that did not make them. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Control } from '../backend/control.js';
import type { Cluster } from '../cluster/cluster.js';
import { Errno, SqlError } from '../wire/errors.js';
import type { Outcome } from './decisions.js';
import { readXid, type Xid } from './xid.js';

/**
 * How long a branch is left alone after it was seen or its connection broke. A live commit is over by then,
 * and a server has had time to take the branch over from the connection that it is closing.
 */
export const HANDOVER_TIME = 250;
const RESCUE_TIME = 2000;

/** Shunt's own; others' ids are never listed. */
export async function preparedBranches(control: Control): Promise<Xid[]> {
  return (await control.query('XA RECOVER')).flatMap((row) => readXid(row) ?? []);
}

/** False if the server does not know the id, which it also says while the branch's owner is connected. */
export async function endBranch(control: Control, xid: Xid, outcome: Outcome): Promise<boolean> {
  await requireWritable(control);
  const ended = await sendEnd(control, xid, outcome);
  await requireWritable(control);
  return ended;
}

/** MySQL ends a branch even under `read_only`, where no other server learns of it. */
async function requireWritable(control: Control): Promise<void> {
  if (!(await control.isWritable())) throw new Error('the server has stepped down');
}

async function sendEnd(control: Control, xid: Xid, outcome: Outcome): Promise<boolean> {
  try {
    await control.query(`XA ${outcome === 'committed' ? 'COMMIT' : 'ROLLBACK'} ${xid.sql}`);
    return true;
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    if (error.errno === Errno.XA_UNKNOWN_ID) return false;
    // MariaDB's answer for a branch that only read. It is gone, and had nothing to lose.
    if (error.errno === Errno.XA_ROLLED_BACK) return true;
    throw error;
  }
}

/** Tries for a while to commit a decided branch whose connection or primary is gone, so that the client's next read sees it. */
export async function rescueBranch(cluster: Cluster, xid: Xid): Promise<void> {
  const deadline = performance.now() + RESCUE_TIME;
  const commit = async (control: Control): Promise<boolean> =>
    (await endBranch(control, xid, 'committed')) ||
    !(await preparedBranches(control)).some(({ sql }) => sql === xid.sql);
  let done = false;
  while (!done && performance.now() < deadline) {
    await sleep(HANDOVER_TIME);
    const line = cluster.primary?.controlLine();
    done = (await line?.use(commit).catch(() => false)) ?? false;
    line?.close();
  }
  cluster.noteWrite(undefined, false);
}

/** Which of a cluster's writes a read must see: those that are acknowledged, and those that its session may have seen. */
import type { Dependence } from '../../catalog/footprint.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { PendingCommit } from '../../cluster/commits.js';
import { type Changes, EVERYTHING } from '../../cluster/ledger.js';
import type { Statement } from '../state/statement.js';

/** Absent if any write may change the answer. */
type Reads = readonly Dependence[] | undefined;

/** The mark of the last write that could change the answer. Keys are looked for only if a replica is behind on the table. */
export function markFor(statement: Statement, reads: Reads, { mark, tracking, replicas }: Cluster): number {
  if (reads === undefined) return mark;
  const { ledger } = tracking;
  let need = ledger.floor;
  for (const read of reads) {
    let own = read.onlyDisplacing ? ledger.displacedAt(read.id) : ledger.need(read.id);
    if (own > need && own > replicas.reachedByAll && read.keyed) own = ledger.need(read.id, keysOf(statement, read));
    need = Math.max(need, own);
  }
  return need;
}

/** The oldest commit up to the number `seen` that is still under way, and that could change the answer. */
export function pendingFor(
  statement: Statement,
  reads: Reads,
  cluster: Cluster,
  seen: number,
): PendingCommit | undefined {
  for (const pending of cluster.tracking.commits.all.values()) {
    if (pending.serial > seen) break;
    if (bearsOn(pending.commit.changes, statement, reads)) return pending;
  }
  return undefined;
}

function bearsOn(changes: Changes, statement: Statement, reads: Reads): boolean {
  if (changes === EVERYTHING || reads === undefined) return true;
  return reads.some((read) => {
    const change = changes.get(read.id);
    if (change === undefined || read.onlyDisplacing) return change?.displaces ?? false;
    const { rows } = change;
    return rows === undefined || (keysOf(statement, read)?.some((key) => rows.has(key)) ?? true);
  });
}

const keysOf = (statement: Statement, read: Dependence): number[] | undefined =>
  statement.traits.footprints?.keys(statement, read);

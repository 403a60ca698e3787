/** Notes what a statement may change before it is sent, and tells all workers of a commit while that is under way. */
import type { Commit } from '../../cluster/commits.js';
import { EVERYTHING } from '../../cluster/ledger.js';
import type { Lease } from './lease.js';
import type { Run } from './run.js';

/** For a lease on a primary. With a promise, the statement must wait for it. */
export function announce(lease: Lease, run: Run, inTransaction: boolean): Promise<void> | undefined {
  const { statement, opaque, footprint } = run;
  const { facts, traits } = statement;
  if (statement.prepares || statement.fetches) return undefined;
  if (opaque || !traits.inert) lease.logChanges().add(statement, opaque ? undefined : footprint);
  if (footprint?.obstacle && lease.cluster.tracksRows) lease.cluster.tracking.catalog.noteObstacle(footprint.obstacle);
  const writes = lease.wrote || traits.mayWrite || opaque;
  const commits = !inTransaction || traits.mayCommit;
  return writes && commits && (facts.kind !== 'rollback' || traits.batch)
    ? beginCommit(lease, traits.redefines)
    : undefined;
}

export function beginCommit(lease: Lease, redefines: Commit['redefines']): Promise<void> | undefined {
  const { cluster, owner, log } = lease;
  const matters = redefines === 'yes' || (cluster.servers.length > 1 && log !== undefined && !log.empty);
  if (!matters) return undefined;
  const commit = { client: owner.client.id, changes: log?.at(cluster.tracking.catalog.epoch) ?? EVERYTHING, redefines };
  return owner.context.publish({ type: 'commit_begins', cluster: cluster.name, commit });
}

/** Once whatever came of it has its mark. */
export function endCommit({ cluster, owner: { client, context } }: Lease): void {
  if (cluster.tracking.commits.all.has(client.id))
    void context.publish({ type: 'commit_ends', cluster: cluster.name, client: client.id });
}

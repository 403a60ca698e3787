/** Notes what a statement may change before it is sent, and tells all workers of a commit while that is under way. */
import type { Commit } from '../../cluster/commits.js';
import { EVERYTHING } from '../../cluster/ledger.js';
import type { Lease } from './lease.js';
import type { Run } from './run.js';

export const isLogged = ({ statement, opaque }: Run): boolean => opaque || !statement.traits.inert;

/** For a lease on a primary. With a promise, the statement must wait for it. */
export function announce(lease: Lease, run: Run, inTransaction: boolean): Promise<void> | undefined {
  const { statement, opaque, footprint } = run;
  const { facts, traits } = statement;
  if (statement.prepares || statement.fetches) return undefined;
  if (isLogged(run)) lease.logChanges().add(statement, opaque ? undefined : footprint, opaque || traits.mayWrite);
  if (footprint?.obstacle && lease.cluster.tracksRows) lease.cluster.tracking.catalog.noteObstacle(footprint.obstacle);
  const writes = lease.wrote || traits.mayWrite || opaque;
  const commits = !inTransaction || traits.mayCommit || footprint?.targets?.some(({ transactional }) => !transactional);
  return writes && commits && (facts.kind !== 'rollback' || traits.batch)
    ? beginCommit(lease, traits.redefines)
    : undefined;
}

export function beginCommit(lease: Lease, redefines: Commit['redefines']): Promise<void> | undefined {
  const { cluster, owner, log } = lease;
  const readElsewhere = cluster.servers.length > 1 || cluster.settings.keeps_journal;
  const spansShards = log?.spansShards;
  const matters = redefines !== 'no' || spansShards || (readElsewhere && log !== undefined && !log.empty);
  if (!matters) return undefined;
  const commit = {
    client: owner.client.id,
    changes: log?.at(cluster.tracking.catalog.epoch) ?? EVERYTHING,
    redefines,
    spansShards,
  };
  lease.setCommitting(true);
  return owner.context.publish({ type: 'commit_begins', cluster: cluster.name, commit });
}

/** Once whatever came of it has its mark. After a lost connection, that is when the client may be told. */
export function endCommit(lease: Lease): void {
  const { client, context } = lease.owner;
  const end = (): void => void context.publish({ type: 'commit_ends', cluster: lease.cluster.name, client: client.id });
  lease.setCommitting(false);
  if (lease.connection.open) end();
  else client.link.output.afterHold(end);
}

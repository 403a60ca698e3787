/** LOCK TABLES on a sharded schema. A connection has one set of locks, so each cluster gets one statement for all its shards. */
import type { ChosenShard, Target } from '../../routing/route.js';
import { clusterOfShard, ownName } from '../../routing/shard-catalog.js';
import { type LockList, lockList } from '../../sql/lock-list.js';
import { quoteName } from '../../sql/quote.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import { replyOk } from '../local/replies.js';
import { commitImplicitly } from '../local/transaction-control.js';
import { lockedClusters } from '../plan/table-locks.js';
import { routeTo } from '../state/statement.js';

const needsAutocommit = (): Refusal =>
  new Refusal(
    'second_cluster',
    'with autocommit off, LOCK TABLES begins a transaction, which cannot span the clusters of these shards. SET autocommit = 1 first.',
    UNSUPPORTED,
  );

/** Clusters are locked in the shards' order, so that two clients never wait for each other. It locks all or none. */
export async function lockShards(execution: Execution, targets: readonly Target[]): Promise<void> {
  const { session, statement } = execution;
  const list = lockList(statement.sql(), statement.mode);
  const clusters = [...new Set(targets.map(({ cluster }) => cluster))];
  if (clusters.length > 1 && !session.state.autocommit) throw needsAutocommit();
  await commitImplicitly(execution);
  await unlock(execution, lockedClusters(session));
  try {
    for (const cluster of clusters) {
      const shards = targets
        .flatMap((target) => target.shards ?? [])
        .filter((each) => clusterOfShard(each) === cluster);
      const sql = lockSql(list, shards, statement.mode.charset);
      await execution.runInner(
        session.ownStatement(sql, routeTo({ cluster, schema: undefined, renames: [], shards }, 'write')),
      );
    }
  } catch (error) {
    await unlock(execution, lockedClusters(session));
    throw error;
  }
  replyOk(execution);
}

function lockSql({ items, wait }: LockList, shards: readonly ChosenShard[], charset: string): Buffer {
  const locks = shards.flatMap((shard) => {
    const { unsharded } = shard.sharded;
    const schema = quoteName(ownName(shard), charset).toString('latin1');
    const here = items.filter(({ table }) => !Object.hasOwn(unsharded, table) || unsharded[table] === shard.index);
    return here.map(({ sql }) => `${schema}.${sql}`);
  });
  return Buffer.from(`LOCK TABLES ${locks.join(', ')} ${wait}`, 'latin1');
}

/** It does not go through an execution, which would not start after a KILL. A connection that fails is closed. */
export async function unlock({ session }: Execution, clusters: readonly string[]): Promise<void> {
  for (const cluster of clusters) {
    const lease = session.leases.binding(cluster);
    if (!lease || !(await lease.reclaim())) continue;
    await lease.query('UNLOCK TABLES').catch(() => lease.connection.abort('it did not release its table locks'));
    lease.unsaved.pins?.clear('table_lock');
    lease.rest();
  }
}

/** Which cluster a statement needs, and whether the open transaction lets it go there. */
import { isGalera } from '../../cluster/paths.js';
import { isSystemSchema } from '../../sql/findings.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import { ONE_BACKUP_EACH } from '../client/refusals.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { OneRoute, Routed } from '../state/statement.js';
import { clusterOf, followsSchema, type OpenTransaction, primariesOf } from '../transaction/transaction.js';
import { isSteered } from './stand-ins.js';

/** A statement that names nothing follows the session's transaction or pin. */
export function clusterFor(statement: Routed, session: Session): string {
  const { facts, traits, control, route } = statement;
  const { cluster } = route.target;
  const { leases, transaction } = session;
  const { anchor } = transaction.current;
  // Wherever a hint or a variable points, this is where the transaction is.
  if (anchor && (control?.type === 'commit' || control?.type === 'rollback')) return anchor.cluster.name;
  if (!session.context.severalClusters || traits.usesNamedLocks) return cluster;
  const { current } = transaction;
  if (usesShardsByName(statement, session)) return clusterForCatalog(session) ?? cluster;
  if (route.catalog?.movable && !facts.listsRoutines) return clusterForCatalog(session) ?? cluster;
  if (!route.anywhere || followsSchema(current)) return cluster;
  return clusterOf(current) ?? (leases.binding(cluster) ?? leases.anyPinned)?.cluster.name ?? cluster;
}

/** It asks for DATABASE() in a sharded schema, which any cluster can be told, and reads no table but the catalogue's. */
function usesShardsByName(statement: Routed, session: Session): boolean {
  const { facts, traits, route } = statement;
  if (route.target.shards === undefined || facts.needsSchema || traits.sequential || traits.mayWrite) return false;
  return facts.schemas.every((name) => name.toLowerCase() === 'information_schema') && !isSteered(statement, session);
}

/** A transaction that would lose something by moving has the other clusters' rows brought to it. */
function clusterForCatalog({ transaction: { current }, context, state }: Session): string | undefined {
  if (followsSchema(current)) return context.router.home(state).cluster;
  return current.type === 'none' || current.movable ? undefined : clusterOf(current);
}

const SNAPSHOT_CURE = `WITH CONSISTENT SNAPSHOT holds for one cluster. ${ONE_BACKUP_EACH}`;

export function guardSecondCluster(
  transaction: OpenTransaction,
  cluster: string,
  session: Session,
): Refusal | undefined {
  const { anchor, terms } = transaction;
  const own = clusterOf(transaction);
  if (own === undefined || own === cluster || transaction.movable || (!anchor && transaction.snapshot === 'none'))
    return;
  if (primariesOf(transaction).some((lease) => lease.cluster.name === cluster)) return;
  const atomic = session.context.settings.transactions.across_clusters === 'atomic';
  // UNLOCK TABLES would commit, and the table of decisions is not among the locked.
  const confined = anchor?.xa === 'own' || anchor?.pinReasons.includes('table_lock');
  if (atomic && !confined && !terms.consistentSnapshot) return guardBranch(own, cluster, session);
  const cure = terms.consistentSnapshot
    ? SNAPSHOT_CURE
    : atomic
      ? 'Under LOCK TABLES, or as an XA transaction of your own, it stays on one cluster'
      : 'Commit first, or set transactions.across_clusters: atomic';
  const message = `this transaction is open on cluster "${own}", and the statement needs cluster "${cluster}". ${cure}.`;
  return new Refusal('second_cluster', message, UNSUPPORTED);
}

/** Each cluster after the first runs an XA branch. */
function guardBranch(first: string, cluster: string, { context }: Session): Refusal | undefined {
  const primary = context.clusters.get(cluster)?.appointed;
  if (!primary || !isGalera(primary)) return undefined;
  const message =
    `this transaction is open on cluster "${first}", and cluster "${cluster}" cannot join it, because Galera has no XA. ` +
    'A transaction can have one Galera cluster, and must use it first.';
  return new Refusal('second_cluster', message, UNSUPPORTED);
}

/** A connection on another cluster that has done nothing which the transaction must keep. */
export function leftBehind({ reader, anchor, snapshot, movable }: OpenTransaction, cluster: string): Lease | undefined {
  if (reader && snapshot === 'none' && reader.cluster.name !== cluster) return reader;
  return anchor && movable && anchor.cluster.name !== cluster ? anchor : undefined;
}

/** The clusters on which one statement may read a schema with `across_shards`. None for any other schema. */
export function clustersReadIn(schema: string | undefined, { context: { settings } }: Session): string[] {
  const sharded = schema !== undefined && Object.hasOwn(settings.shards, schema) ? settings.shards[schema] : undefined;
  return sharded?.across_shards ? [...new Set(sharded.shards.map(({ cluster }) => cluster))] : [];
}

/** The cluster to which a USE would take a client from the one whose position it has. That position says nothing of its data. */
export function leftForBackup(session: Session, schema: string, { target }: OneRoute): string | undefined {
  const { backsUp } = session.state;
  if (backsUp === undefined || isSystemSchema(schema)) return undefined;
  return [target.cluster, ...clustersReadIn(schema, session)].find((cluster) => cluster !== backsUp);
}

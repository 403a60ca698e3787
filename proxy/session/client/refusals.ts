/** The session's refusals that more than one step can give. */
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { Errno, Refusal, SqlError, UNSUPPORTED } from '../../wire/errors.js';

const CONNECTION = { errno: Errno.SERVER_SHUTDOWN, sqlState: '08S01' };

/** Thrown where a statement's failure must end the client's connection. `silent` if its outcome is unknown. */
export class Fatal extends Error {
  constructor(
    readonly refusal: SqlError,
    readonly silent = false,
  ) {
    super(refusal.message);
  }
}

export const interrupted = (): SqlError => new SqlError(Errno.INTERRUPTED, '70100', 'Query execution was interrupted');
export const killed = (): SqlError => new SqlError(Errno.CONNECTION_KILLED, '70100', 'Connection was killed');

export const clusterRemoved = (name: string): Refusal =>
  new Refusal('cluster_removed', `cluster "${name}" is no longer in the file. Put it back, or connect again.`);

export const noReplica = (cluster: Cluster, group: string | undefined): Refusal =>
  new Refusal(
    'no_replica',
    `cluster "${cluster.name}" has no fit replica${group === undefined ? '' : ` in group "${group}"`}. ` +
      'Repair one, or set fallback_to_primary: true.',
  );

export const deposed = (server: Server, cluster: Cluster): Refusal =>
  new Refusal(
    'primary_changed',
    `${server.name} has this client's transaction or session state, and is no longer the primary of "${cluster.name}". Connect again.`,
    CONNECTION,
  );

export const unreachable = (server: Server, error: Error): Refusal =>
  new Refusal(
    'server_unreachable',
    `cannot use ${server.name}: ${error.message}. Nothing was changed; check the server and try again.`,
  );

export const partLost = (server: Server, error: Error): Refusal =>
  new Refusal(
    'shard_lost',
    `the connection to ${server.name} ended while it sent a shard's rows (${error.message}). Discard the rows so far, and run the statement again.`,
  );

export const connectionLost = (server: Server, what: string, error: Error): Refusal =>
  new Refusal(
    'state_lost',
    `the connection to ${server.name} that had this client's ${what} ended (${error.message}). Connect again.`,
    CONNECTION,
  );

export const endedInPart = (cluster: Cluster): Refusal =>
  new Refusal(
    'ended_in_part',
    `a statement ended the transaction on cluster "${cluster.name}" alone, and may have committed it there; the other clusters were rolled back. Check the data, and run that statement outside such a transaction.`,
    CONNECTION,
  );

export const secondSnapshot = (): Refusal =>
  new Refusal(
    'second_snapshot',
    'this read-only transaction has its snapshot on a replica, and the statement needs the primary, which has newer rows. Start the transaction WITH CONSISTENT SNAPSHOT, or run the statement outside it.',
    UNSUPPORTED,
  );

/** Applications know a deadlock as the sign to run a transaction again. */
export const snapshotLost = (): Refusal =>
  new Refusal(
    'snapshot_lost',
    "the replica with this transaction's snapshot is gone or cannot serve the read, and its rows may have changed since. The transaction was rolled back; run it again.",
    { errno: Errno.DEADLOCK, sqlState: '40001' },
  );

export const commitOnReplica = (): Refusal =>
  new Refusal(
    'commit_on_replica',
    'a routine tried to end a read-only transaction that runs on a replica. Call it outside the transaction, or as its first statement.',
    { errno: Errno.XA_WRONG_STATE, sqlState: 'XAE07' },
  );

export const lockOnReplica = (): Refusal =>
  new Refusal(
    'lock_on_replica',
    'a routine may have taken a named lock in a read-only transaction that runs on a replica, where it would exclude nobody. Connect again, and call it outside the transaction or as its first statement.',
    CONNECTION,
  );

export const ONE_BACKUP_EACH =
  'Take each cluster by itself, and select its schema first or connect as a user whose cluster: it is';

export const otherClusterBackedUp = (position: string, wanted: string): Refusal =>
  new Refusal(
    'second_cluster',
    `this client has read the position of cluster "${position}" or locked it, as a backup does, and the schema is on cluster "${wanted}". ${ONE_BACKUP_EACH}. If this is no backup, send USE again.`,
    UNSUPPORTED,
  );

export const shardsBackedUp = (position: string, wanted: string): Refusal =>
  new Refusal(
    'second_cluster',
    `this client has read the position of cluster "${position}" or locked it, as a backup does, and the schema also has shards on cluster "${wanted}". Dump it without --master-data and --lock-all-tables, and on MySQL with --set-gtid-purged=OFF. If this is no backup, send USE again.`,
    UNSUPPORTED,
  );

export const killedOnServer = (server: Server): Refusal =>
  new Refusal(
    'killed_on_server',
    `the statement's connection to ${server.name} was ended by a KILL on that server. Ask its operator before you send it again.`,
    { errno: Errno.INTERRUPTED, sqlState: '70100' },
  );

export const downedServers = (first: Server, second: Server): Refusal =>
  new Refusal(
    'servers_went_down',
    `${first.name} and ${second.name} both went down while they ran this read, so no other is given it. See their logs before you send it again.`,
  );

export const valueLost = (what: string): Refusal =>
  new Refusal(
    'value_lost',
    `${what} went with the server connection that had it. Read it straight after the statement that sets it, or in the same transaction.`,
  );

export const conditionsMoved = (): Refusal =>
  new Refusal(
    'value_lost',
    'the server no longer has these conditions, and the proxy has kept only their level, code and message. Read them with a SHOW WARNINGS of its own.',
  );

export const internal = (): Refusal =>
  new Refusal(
    'internal',
    "an internal error ended this connection. The proxy's log has the cause; please report it.",
    CONNECTION,
  );

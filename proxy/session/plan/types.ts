/** What `plan` is given beside the statement and the session, and what it gives. */
import type { Cluster } from '../../cluster/cluster.js';
import type { PendingCommit } from '../../cluster/commits.js';
import type { NoReplica } from '../../cluster/replicas.js';
import type { Server } from '../../cluster/server.js';
import type { AcrossShards, Reason, Role, Target } from '../../routing/route.js';
import type { Control } from '../../sql/facts.js';
import type { SqlError } from '../../wire/errors.js';
import type { Lease } from '../lease/lease.js';
import type { Edit, Run } from '../lease/run.js';
import type { Session } from '../session.js';
import type { Dated } from '../state/footprints.js';
import type { CachedResult } from '../state/result-cache.js';
import type { Remembered } from '../state/set-up-memory.js';

/** What a statement's waits and failed attempts have shown. */
export interface History {
  /** The replica that it has waited for, or why none came; and whether that wait was for all that the primary had. */
  readonly found?: Server | NoReplica;
  readonly foundCurrent?: boolean;
  /** Whether the cluster's journal has all that the primary had when it came. Absent before the primary is asked. */
  readonly caughtUp?: boolean;
  /** The primary cannot give it the answer of its transaction's snapshot. */
  readonly outdated?: boolean;
  /** The server that was asked about its tables, and the footprint if it gave one. */
  readonly inspected?: Server;
  readonly footprint?: Dated;
  /** Why it may no longer go to a replica. */
  readonly primaryOnly?: 'hidden_write' | 'replica_failed';
  /** The replica that failed it. */
  readonly avoid?: Server;
  /** Connections lost after it was sent, and replicas that have failed it in any way. */
  readonly losses?: number;
  readonly replicaLosses?: number;
  /** The server that went down while it had the statement. */
  readonly downed?: Server;
  /** The servers have been asked about its time zones. */
  readonly zonesAsked?: boolean;
  readonly standIns?: readonly Edit[];
  /** `Date.now()` when it first waited for a primary, and whether `hold.timeout` has passed since. */
  readonly heldSince?: number;
  readonly overdue?: boolean;
  /** Its schema has been dropped. */
  readonly schemaless?: boolean;
  /** It must have a connection to itself. */
  readonly alone?: boolean;
  /** When it was taken out of a pipeline that it may have stalled. */
  readonly suspectedAt?: number;
}

export interface Placement extends Run {
  readonly type: 'server';
  /** Any connection to the server will do, and not only `lease`. */
  readonly pooled: boolean;
  readonly session: Session;
  /** The session's own connection to that server, if it has one. */
  readonly lease: Lease | undefined;
  readonly cluster: Cluster;
  readonly server: Server;
  readonly role: Role;
  readonly reason: Reason;
  /** Nothing ties the session to the connection, so the statement could start again on another. */
  readonly fresh: boolean;
  /** Present if the server must first be asked about its tables: to decide its route, or only to note its changes. */
  readonly inspects: 'route' | 'changes' | undefined;
  /**
   * Present for a read on the primary whose transaction took its snapshot on a replica. It is either let into a `second`
   * snapshot, or its answer stands only if what it reads is `unchanged` since the first.
   */
  readonly pastSnapshot: 'second' | 'unchanged' | undefined;
  /** Present if the cache could have had its result. */
  readonly cacheKey: string | undefined;
}

export type Need = Run['need'];

/** With `any_server`, a replica that comes back is as good as a primary. */
export interface Wait {
  readonly type: 'wait';
  readonly for: 'replica' | 'primary' | 'any_server';
  readonly cluster: Cluster;
  readonly need: Need;
  readonly group: string | undefined;
  /** Replicas that will not do. */
  readonly barred: readonly Server[];
}

export type Local =
  | { readonly type: 'local'; readonly control: Control }
  /** A server's earlier answer stands for it. */
  | { readonly type: 'recall'; readonly outcome: Remembered }
  /** `raises` is as in `Run`. */
  | { readonly type: 'cached'; readonly key: string; readonly result: CachedResult; readonly raises: number }
  /** The proxy makes the answer to a SHOW from those of some shards. */
  | { readonly type: 'show' }
  /** It begins a transaction that has a snapshot on each of these clusters. */
  | { readonly type: 'begin_snapshots'; readonly clusters: readonly string[] }
  /** It is planned again once its transaction has a snapshot on each of these clusters. */
  | { readonly type: 'snapshots'; readonly clusters: readonly string[] }
  /** Likewise, once the session has no table locks on these. */
  | { readonly type: 'unlock'; readonly clusters: readonly string[] }
  /** DDL, a lock or maintenance for each shard. */
  | { readonly type: 'each'; readonly targets: readonly Target[] }
  /** The proxy runs its parts, and makes one reply of theirs. */
  | { readonly type: 'across'; readonly route: AcrossShards }
  /** The transaction is rolled back, and the client gets the refusal. */
  | { readonly type: 'abort'; readonly refusal: SqlError }
  /** The transaction must be committed, or lose a connection, first. `next` is the plan once it has. */
  | { readonly type: 'first'; readonly step: 'commit' | Lease; readonly next: Plan };

/** Those that `shards/` carries out. */
export type OnShards = Extract<
  Local,
  { type: 'across' | 'each' | 'show' | 'begin_snapshots' | 'snapshots' | 'unlock' }
>;

export type Plan =
  | Placement
  | Local
  | Wait
  /** Like a wait: for a commit that the session may have seen to get its mark, up to a time of `performance.now()`. */
  | { readonly type: 'commit'; readonly pending: PendingCommit; readonly until: number }
  /** Like a wait: for the cluster's journal to have the writes past the proxy. */
  | { readonly type: 'catch_up'; readonly cluster: Cluster }
  /** Like a wait: for the servers to say how they convert these time zones. */
  | { readonly type: 'zones'; readonly cluster: Cluster; readonly zones: readonly string[] }
  /** It is planned again once it has its stand-ins for the server of `next`. */
  | { readonly type: 'gather'; readonly next: Placement }
  /** Like a wait: for the lease's warnings and counts to be saved, or for a save that is under way. */
  | { readonly type: 'save'; readonly lease: Lease }
  /** `fatal` if the client's connection ends with it. */
  | { readonly type: 'refuse'; readonly refusal: SqlError; readonly fatal: boolean };

export const refuse = (refusal: SqlError, fatal = false): Plan => ({ type: 'refuse', refusal, fatal });

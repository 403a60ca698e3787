/** The proxy's state at one moment, as plain data: it crosses between workers and becomes JSON. */

export const SERVER_STATES = [
  /** Not checked yet. */
  'starting',
  'up',
  'down',
  /** It accepts connections but does not answer in time. */
  'frozen',
  'lagging',
  'not_replicating',
  'lag_unknown',
  /** Fit again, and waiting for enough good checks in a row. */
  'recovering',
  'draining',
  /** Writable, but not the server that takes the writes. */
  'conflict',
] as const;

export type ServerState = (typeof SERVER_STATES)[number];

export interface PoolSnapshot {
  idle: number;
  busy: number;
  waiting: number;
  max: number;
}

export interface ServerSnapshot {
  name: string;
  role: 'primary' | 'replica' | 'none';
  state: ServerState;
  /** The cause of a state other than `up`, and its cure; else empty. */
  detail: string;
  /** When it entered that state, as `Date.now()`. */
  since: number;
  /** Milliseconds; `null` for a primary and where it is unknown. */
  lag: number | null;
  weight: number;
  group: string | null;
  version: string | null;
  pool: PoolSnapshot;
}

/** A table whose writes hold back the reads of all tables. */
export interface WideWrite {
  table: string;
  why: string;
  /** A GRANT, or else a change to make. */
  cure: string;
}

export interface ClusterSnapshot {
  name: string;
  primary: string | null;
  /** Why there is no primary, or another warning on the cluster as a whole; else empty. */
  detail: string;
  /** Statements and logins that wait for a primary now. */
  held: number;
  servers: ServerSnapshot[];
  /** Those written since definitions or grants last changed. */
  wideWrites: WideWrite[];
}

/** What a client can keep a connection for. */
export const HOLD_CAUSES = ['statement', 'transaction', 'pin'] as const;

/** Kinds of lock: on rows, on a table's definition, which any transaction that read it has, and on whole tables. */
export type Lock = 'rows' | 'definition' | 'tables';

/** A server connection that a client keeps from all others, or its wait for one. */
export interface Use {
  /** `not_reading` while the server waits for the client to take its result. */
  state: 'running' | 'not_reading' | 'idle_in_transaction' | 'pinned' | 'waiting';
  /** What it keeps the connection for, or what it waits for. */
  cause: (typeof HOLD_CAUSES)[number] | 'pool' | 'primary' | 'replica';
  pins: string[];
  /** Those that it may have, going by what it has run. */
  locks: Lock[];
  cluster: string;
  /** `null` while it waits for a server. */
  server: string | null;
  /** The server's id of the connection; `null` while it waits. */
  thread: number | null;
  /** How long it has held the connection, or has waited. */
  ms: number;
}

/** Who a client is, and what it is doing. */
interface ClientActivity {
  id: number;
  user: string;
  address: string;
  port: number | undefined;
  program: string | undefined;
  /** Of its present statement, or else of the last one that a server ran. */
  shape: string | undefined;
  /** The present one: its time so far, its shape's mean (`null` if it is meant to wait), and the locks that can stop it. */
  statement: { ms: number; usualMs: number | null; stoppedBy: Lock[] } | undefined;
  /** Absent while it has a command under way. */
  idleMs: number | undefined;
}

export interface Holder extends ClientActivity, Use {
  left: boolean;
}

export interface ClientSnapshot extends ClientActivity {
  schema: string | undefined;
  /** `left` if it has gone, and a server still runs its statement. */
  state: 'idle' | 'waiting' | 'running' | 'left';
  inTransaction: boolean;
  /** Reasons from a fixed set: they label a metric. */
  pins: string[];
  server: string | undefined;
  /** As `Date.now()`. */
  connectedAt: number;
  statements: number;
  /** Its part of `limits.buffered_bytes`, and whether it waits for more. */
  bufferedBytes: number;
  paused: boolean;
  /** The longest first. */
  uses: Use[];
}

export interface ClientTotals {
  connected: number;
  inTransaction: number;
  /** Clients by reason; one with two reasons counts under both. */
  pinned: Record<string, number>;
  /** Clients with any pin. */
  pinnedClients: number;
  /** Connections held, and waits. */
  holding: number;
  waiting: number;
  bufferedBytes: number;
  paused: number;
}

/** The runs of one shape in one role for one reason. The role is a server's, or `cache`. */
export interface RouteTotals {
  role: string;
  reason: string;
  count: number;
  ms: number;
  maxMs: number;
  rows: number;
  errors: number;
  /** As `shunt_reads_total` counts them: a run may hold none, or several. */
  reads: number;
}

export interface ShapeSnapshot {
  text: string;
  routes: RouteTotals[];
}

/** One series of a metric. A counter has one value; a histogram has one per bucket, one for the rest, and the sum. */
export interface Series {
  metric: string;
  labels: Record<string, string>;
  values: number[];
}

export interface ProxyEvent {
  at: number;
  level: 'info' | 'warn' | 'error';
  message: string;
  fields: Record<string, string | number | boolean | null | undefined>;
}

export interface Reload {
  at: number;
  ok: boolean;
  /** The faults of a wrong file; else empty. */
  detail: string;
  /** Settings that were changed in the file and take effect only after a restart. */
  needsRestart: string[];
}

/** What the processes that serve clients know. Reports of several merge into one. */
export interface Report {
  clusters: ClusterSnapshot[];
  clientTotals: ClientTotals;
  clients: ClientSnapshot[];
  /** The longest first: all that hold a connection, and those that have waited longest for each server. */
  holders: Holder[];
  shapes: ShapeSnapshot[];
  series: Series[];
  memory: number;
  cpuSeconds: number;
}

export interface Snapshot extends Report {
  at: number;
  startedAt: number;
  version: string;
  workers: number;
  /** `cache.size`; `null` without a cache. */
  cacheSize: number | null;
  /** Whether every user has `transaction_reads: replicas`. */
  splitsAllTransactions: boolean;
  /** The sharded schemas that have `across_shards`. */
  acrossShards: string[];
  stopping: boolean;
  reload: Reload | null;
  events: ProxyEvent[];
}

/**
 * How much a report holds, each more than the one before: clusters and series; client totals and holders; shapes and
 * some of the pinned clients; every client.
 */
export type Scope = 'traffic' | 'totals' | 'overview' | 'everything';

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

export interface ClientSnapshot {
  id: number;
  user: string;
  address: string;
  schema: string | undefined;
  state: string;
  inTransaction: boolean;
  /** Reasons from a fixed set: they label a metric. */
  pins: string[];
  server: string | undefined;
  /** As `Date.now()`. */
  connectedAt: number;
  statements: number;
}

export interface ClientTotals {
  connected: number;
  inTransaction: number;
  /** Clients by reason; one with two reasons counts under both. */
  pinned: Record<string, number>;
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
  stopping: boolean;
  reload: Reload | null;
  events: ProxyEvent[];
}

/**
 * How much a report holds, each more than the one before: clusters and series; client totals; shapes and some of the
 * pinned clients; every client.
 */
export type Scope = 'traffic' | 'totals' | 'overview' | 'everything';

/**
 * The settings in force: the file after validation, with defaults, overrides and secrets resolved.
 * Plain data, so that it can cross to a worker. Durations are milliseconds and sizes are bytes;
 * a limit of 0 is off where its comment says so.
 */

export type Address = { host: string; port: number } | { path: string };
export type ReadConsistency = 'none' | 'session' | 'proxy' | 'cluster';

export interface Login {
  user: string;
  password: string;
}

export interface PoolSettings {
  max: number;
  min_idle: number;
  idle_timeout: number;
  lifetime: number;
  wait_timeout: number;
  connect_timeout: number;
  /** How long cleaning a connection may take before it is closed instead. */
  clean_timeout: number;
  /** Prepared statements kept per server connection. */
  statement_cache: number;
  /** Whether quick reads of several clients may share one replica connection. */
  share_reads: boolean;
}

/** Certificates and keys are PEM text, read from the files that the topology file names. */
export interface ServerTls {
  verify: 'identity' | 'ca' | 'none';
  ca?: string;
  cert?: string;
  key?: string;
  server_name?: string;
}

export interface ServerSettings {
  /** The address in its usual spelling; it names the server in metrics and logs. */
  name: string;
  address: Address;
  weight: number;
  drain: boolean;
  /** A replica in a group serves only the reads that a rule sends to that group. */
  group?: string;
  /** Take the server as a fit replica although it shows no replication status. */
  trust: boolean;
  pool: PoolSettings;
  /** The `max_server_connections` of the users that have one. */
  user_limits?: Record<string, number>;
  /** That of each of the `server_accounts`, which are all users but those in the file. */
  account_limit?: { most: number; except: string[] };
  tls?: ServerTls;
  /** The pinned RSA key for `caching_sha2_password` without TLS. */
  public_key?: string;
  fetch_public_key: boolean;
}

export interface MonitorSettings extends Login {
  interval: number;
  timeout: number;
  /** Good checks in a row before an unfit replica returns. */
  rise: number;
}

export interface ClusterSettings {
  name: string;
  /** The member that the file calls the primary; the monitor follows the writable one. */
  primary: ServerSettings;
  replicas: ServerSettings[];
  /** Schema names that live here; `*` matches any run of characters. */
  schemas: string[];
  monitor: MonitorSettings;
  /** The login of a user of this cluster, through which its servers are checked while they refuse the monitor's. */
  stand_in?: Login;
  max_lag: number;
  /** Whether the primary takes the reads when no replica is fit. */
  fallback_to_primary: boolean;
  /** How long a read waits for a replica to catch up. */
  read_wait: number;
  /** How long reads stay on the primary after a write that no GTID describes. */
  no_gtid_window: number;
  write_tracking: 'rows' | 'cluster';
  follow_binlog: boolean;
  /** Whether writes past the proxy must be noticed: for `follow_binlog`, the cache or some user's `transaction_reads`. */
  keeps_journal: boolean;
  /** Bounds on the statements and logins held while there is no primary. */
  hold: { timeout: number; max: number };
}

/** What the file says of a user, or of all its `server_accounts`. */
export interface UserOptions {
  /** Logins on the servers by cluster name, where they differ from the client's. Without `user`, it is the client's. */
  logins: Record<string, { user?: string; password: string }>;
  /** CIDR ranges; empty allows all. */
  networks: string[];
  /** 0 is off. */
  max_connections: number;
  /** Where they override `limits`. 0 is off. */
  statement_time?: number;
  idle_transaction?: number;
  read_only: boolean;
  admin: boolean;
  cluster?: string;
  route: 'auto' | 'primary';
  read_consistency: ReadConsistency;
  transaction_reads: 'primary' | 'replicas';
  cache: boolean;
}

export interface UserSettings extends UserOptions {
  name: string;
  /** Empty, and of no use, with `server_account`. */
  password: string;
  /** Also accepted from clients, and tried on servers, during a rotation. */
  previous_password?: string;
  /** Never in the file: a login through `server_accounts` makes it. */
  server_account?: ServerAccount;
}

/** A password as text or as a client's bytes, or its SHA-1, which is all that `mysql_native_password` needs. */
export type Secret = string | { type: 'bytes' | 'sha1'; hex: string };

/** Two clusters may give one name to different people. Clients are the same user only if they agree in one of these. */
export interface AccountProof {
  /** The cluster that judged its password. */
  cluster: string;
  /** Equal for equal passwords. */
  digest: string;
}

export interface ServerAccount {
  secret: Secret;
  proof: AccountProof;
  /** By cluster, each `user@host` that the client may be there. With none it may not use that cluster, nor one that is missing. */
  accounts: Record<string, string[]>;
}

export interface Shard {
  cluster: string;
  /** The schema's name on that cluster. */
  schema: string;
}

/** Keys are decimal or plain text, so that 64-bit values stay exact. `shard` indexes `shards`. */
export type ShardFunction =
  | { by: 'modulo' | 'hash' }
  | { by: 'range'; ranges: { below?: string; shard: number }[] }
  | { by: 'map'; values: Record<string, number> };

export type ShardedSchema = ShardFunction & {
  name: string;
  key: string;
  shards: Shard[];
  /** Tables that live whole on one shard: table name to index. */
  unsharded: Record<string, number>;
  across_shards: boolean;
  /** Tables that every shard has whole. */
  copied: string[];
  unique_ids: boolean;
};

export interface Rule {
  /** Every given list must have a match; `*` matches any run of characters. */
  match: { user?: string[]; schema?: string[]; kind?: string[]; table?: string[]; shape?: string[] };
  cluster?: string;
  route?: 'primary';
  group?: string;
  deny?: string;
  /** 0 is off. */
  statement_time?: number;
}

export interface ClientTls {
  required: boolean;
  /** Without these two, the proxy makes its own. */
  cert?: string;
  key?: string;
  /** With it, clients must show a certificate that this authority signed. */
  client_ca?: string;
}

export interface Limits {
  clients: number;
  packet_size: number;
  login_size: number;
  login_time: number;
  prepared_statements: number;
  /** Saved variables and prepared statement text, per client. */
  saved_state: number;
  /** Commands that a client has sent ahead. */
  buffered_bytes: number;
  queued_bytes: number;
  long_data: number;
  held_rows: number;
  /** 0 is off. */
  statement_time: number;
  /** 0 is off. */
  idle_transaction: number;
}

export interface CacheSettings {
  /** Of all workers together. */
  size: number;
  max_result: number;
}

export interface Settings {
  listen: Address[];
  /** If absent, it is offered where the primary offers it. */
  tls?: ClientTls | false;
  /** CIDR ranges whose connections start with a PROXY protocol header. */
  proxy_protocol: { networks: string[] };
  /** The method that the greeting proposes; `auto` follows the default cluster's servers. */
  auth_method: 'auto' | 'mysql_native_password' | 'caching_sha2_password';
  admin: { listen: Address; token?: string };
  workers: number;
  users: Record<string, UserSettings>;
  server_accounts?: UserOptions & { names: string[] };
  clusters: Record<string, ClusterSettings>;
  default_cluster: string;
  rules: Rule[];
  shards: Record<string, ShardedSchema>;
  transactions: { across_clusters: 'refuse' | 'atomic'; timeout: number; recovery_interval: number };
  cache?: CacheSettings;
  limits: Limits;
  log: { level: 'debug' | 'info' | 'warn' | 'error'; format: 'auto' | 'json' | 'text'; slow_query: number };
  shutdown_timeout: number;
}

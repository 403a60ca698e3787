/** The keys of the file, with their defaults. The descriptions show in editors, through the JSON Schema. */
import { z } from 'zod';
import * as is from './values.js';

type Fields = Record<string, z.ZodType>;

const optional = <T extends z.ZodType>(type: T, about: string): z.ZodOptional<T> => type.optional().describe(about);

const preset = <T extends z.ZodType>(type: T, value: z.input<T>, about: string): z.ZodPrefault<T> =>
  z.prefault(type, value as z.core.util.NoUndefined<z.input<T>>).describe(about);

/** A section that may be left out, as each of its keys may. */
const section = <F extends Fields>(fields: F, about: string) =>
  preset(z.strictObject(fields), {} as z.input<z.ZodObject<F, z.core.$strict>>, about);

/** The same keys without their defaults, for a cluster or a server that overrides some of them. */
function overrides<F extends Record<string, z.ZodPrefault<z.ZodType>>>(fields: F) {
  const entries = Object.entries(fields).map(([key, type]) => [key, optional(type.unwrap(), type.description ?? '')]);
  return Object.fromEntries(entries) as { [K in keyof F]: z.ZodOptional<ReturnType<F[K]['unwrap']>> };
}

/** `key` holds the text itself, and `key_file` names a file that does. */
function sourced<K extends string>(key: K, type: is.Kind<string>, about: string) {
  return {
    [key]: optional(type, about),
    [`${key}_file`]: optional(is.text, `A file that holds "${key}", relative to this file`),
  } as Record<K | `${K}_file`, z.ZodOptional<is.Kind<string>>>;
}

const named = <T extends z.ZodType>(type: T) => z.record(z.string(), type);

const consistency = is.choice('none', 'session', 'proxy', 'cluster');
const transactionReads = is.choice('primary', 'replicas');
const password = sourced('password', is.secret, 'Text, ${VARIABLE} or ENC(…)');
const keyPair = {
  ...sourced('cert', is.text, 'The certificate and its chain, as PEM'),
  ...sourced('key', is.secret, "The certificate's private key, as PEM"),
};

const pool = {
  max: preset(is.integer(1), 100, 'Most connections to one server, all users together'),
  min_idle: preset(is.integer(0), 0, 'Idle connections that are kept open'),
  idle_timeout: preset(is.duration, '5m', 'An idle connection is closed after this time'),
  lifetime: preset(is.duration, '1h', 'A connection is replaced after this time'),
  wait_timeout: preset(is.duration, '10s', 'How long a statement waits for a free connection'),
  connect_timeout: preset(is.duration, '3s', 'How long connecting and logging in may take'),
  clean_timeout: preset(is.duration, '5s', 'How long cleaning a connection may take before it is closed instead'),
  statement_cache: preset(is.integer(1), 128, 'Prepared statements kept per server connection'),
  share_reads: preset(is.flag, true, 'Whether quick reads of several clients may share a replica connection'),
};

const monitorLogin = { user: optional(is.text, "The proxy's own account on the servers"), ...password };
const monitorTiming = {
  interval: preset(is.duration, '1s', 'Time between checks of a server'),
  timeout: preset(is.duration, '2s', 'How long a check may take'),
  rise: preset(is.integer(1), 3, 'Good checks in a row before an unfit replica returns'),
};

const hold = {
  timeout: preset(is.durationOrZero, '10s', 'How long a write or login waits for a primary'),
  max: preset(is.integer(0), 1000, 'Most writes and logins that wait, per cluster'),
};

const replicaUse = {
  max_lag: preset(is.durationOrZero, '10s', 'A replica that is further behind gets no reads'),
  fallback_to_primary: preset(is.flag, true, 'Whether the primary takes the reads when no replica is fit'),
  read_wait: preset(is.durationOrZero, '50ms', 'How long a read waits for a replica to catch up'),
  no_gtid_window: preset(is.durationOrZero, '15s', 'How long reads stay on the primary after a write without a GTID'),
  write_tracking: preset(
    is.choice('rows', 'cluster'),
    'rows',
    'Whether a read waits only for writes to its tables and rows, or for any write',
  ),
  follow_binlog: preset(is.flag, false, "Whether to learn from the primary's binary log which tables others write"),
};

const serverTls = z.strictObject({
  verify: optional(
    is.choice('identity', 'ca', 'none'),
    'Check the chain and the name (the default), the chain, or nothing',
  ),
  ...sourced('ca', is.text, "The authorities to trust, as PEM, in place of Node's own"),
  ...keyPair,
  server_name: optional(is.text, 'The name to expect in the certificate, if not the host'),
});

/** What a cluster sets for all of its servers, and a server for itself. */
const connection = {
  pool: optional(z.strictObject(overrides(pool)), 'Overrides keys of the pool above it'),
  tls: optional(z.union([is.flag, serverTls]), 'TLS to the server: true, false or a map'),
  trust: optional(is.flag, 'Take a replica as fit although it shows no replication status'),
  ...sourced('public_key', is.text, "The server's RSA key as PEM, for caching_sha2_password without TLS"),
  fetch_public_key: optional(is.flag, 'Whether that key may be fetched over plain TCP'),
};

const serverMap = z.strictObject({
  address: is.serverAddress.describe('host:port, [::1]:port or the path of a socket'),
  weight: preset(is.integer(1, 1_000_000), 1, 'Its share of the reads'),
  drain: preset(is.flag, false, 'Give it no new work'),
  group: optional(is.text, 'It serves only the reads that a rule sends to this group'),
  ...connection,
});

const server = z.codec(z.union([serverMap, is.serverAddress]), z.custom<z.output<typeof serverMap>>(), {
  decode: (value) => (typeof value === 'string' ? serverMap.parse({ address: value }) : value),
  encode: (value) => value,
});

const servers = z.codec(z.union([z.array(server), is.serverAddress]), z.custom<z.output<typeof server>[]>(), {
  decode: (value) => (typeof value === 'string' ? [server.parse(value)] : value),
  encode: (value) => value,
});

const cluster = z.strictObject({
  primary: server.describe('The server that takes the writes at first'),
  replicas: preset(servers, [], 'The servers that take the reads'),
  schemas: preset(is.list(is.text), [], 'Schemas that live here; * matches any run of characters'),
  monitor: optional(z.strictObject({ ...monitorLogin, ...overrides(monitorTiming) }), 'Overrides keys of "monitor"'),
  hold: optional(z.strictObject(overrides(hold)), 'Overrides keys of "hold"'),
  ...overrides(replicaUse),
  ...connection,
});

const login = z.strictObject({ user: optional(is.text, "The account there, if not the user's name"), ...password });

const userOptions = {
  logins: optional(named(login), 'Other logins on the servers, by cluster'),
  networks: preset(is.list(is.network), [], 'Where the user may connect from; empty allows all'),
  max_connections: preset(is.integer(0), 0, 'Most client connections; 0 is no limit'),
  max_server_connections: preset(is.integer(0), 0, "Most connections of each server's pool; 0 is no limit"),
  statement_time: optional(is.durationOrOff, 'Overrides "limits.statement_time"'),
  idle_transaction: optional(is.durationOrOff, 'Overrides "limits.idle_transaction"'),
  read_only: preset(is.flag, false, 'Have the servers refuse its writes'),
  admin: preset(is.flag, false, "Allow SHOW SHUNT, and KILL of other users' connections"),
  cluster: optional(is.text, 'Its cluster, where no schema decides'),
  route: preset(is.choice('auto', 'primary'), 'auto', '"primary" keeps its reads on the primary'),
  read_consistency: optional(consistency, 'Overrides "read_consistency"'),
  transaction_reads: optional(transactionReads, 'Overrides "transaction_reads"'),
  cache: preset(is.flag, true, 'Whether its reads use the cache, if there is one'),
};

const user = z.strictObject({
  ...password,
  ...sourced('previous_password', is.secret, 'Also accepted, and tried on the servers, during a rotation'),
  ...userOptions,
});

const serverAccounts = z.strictObject({
  names: is.list(is.text, 1).describe('The names of the accounts; * matches any run of characters'),
  ...userOptions,
});

// prettier-ignore
const statementKind = is.choice(
  'select', 'insert', 'replace', 'update', 'delete', 'load', 'call', 'do', 'set', 'use', 'show', 'explain', 'begin',
  'commit', 'rollback', 'savepoint', 'xa', 'ddl', 'lock', 'unlock', 'prepare', 'execute', 'deallocate', 'handler',
  'kill', 'diagnostics', 'compound', 'other',
);

const rule = z.strictObject({
  match: z
    .strictObject({
      user: optional(is.list(is.text, 1), 'User names'),
      schema: optional(is.list(is.text, 1), 'Schema names'),
      kind: optional(is.list(statementKind, 1), 'Kinds of statement'),
      table: optional(is.list(is.text, 1), 'Table names'),
      shape: optional(is.list(is.text, 1), 'Statements with their literals folded'),
    })
    .describe('Every key given must match; * matches any run of characters'),
  cluster: optional(is.text, 'Send to this cluster'),
  route: optional(is.choice('primary'), 'Send to the primary'),
  group: optional(is.text, 'Send reads to this group of replicas'),
  deny: optional(is.text, 'Refuse with this message'),
  statement_time: optional(is.durationOrOff, 'How long the statement may run, whatever the limit of its user'),
});

const shard = z.union([
  is.text,
  z.strictObject({
    cluster: is.text.describe('The cluster that holds the shard'),
    schema: optional(is.text, "The schema's name there, if it differs"),
  }),
]);

const range = z.strictObject({
  below: optional(is.bigInteger, 'The first key past this range; the last range may leave it out'),
  shard: is.text.describe("The shard's position in the list, from 0, or its cluster"),
});

const shardedSchema = z.strictObject({
  key: is.text.describe('The column that decides the shard'),
  by: is.choice('modulo', 'hash', 'range', 'map').describe('How a key becomes a shard'),
  clusters: z.array(shard).min(1, 'must not be empty').describe('The shards, in order'),
  ranges: optional(z.array(range).min(1, 'must not be empty'), 'For "by: range", in rising order'),
  values: optional(named(is.text), 'For "by: map": key to shard'),
  unsharded: optional(named(is.text), 'Tables that live whole on one shard: table to shard'),
  across_shards: preset(is.flag, false, 'Run statements that need several shards, instead of refusing them'),
  copied: optional(z.array(is.text), 'Tables that every shard has whole; needs "across_shards"'),
  unique_ids: preset(is.flag, false, 'Give each shard AUTO_INCREMENT values that no other gives'),
});

const limits = {
  clients: preset(is.integer(1), 20000, 'Most client connections'),
  packet_size: preset(is.size('1GB'), '1GB', 'Largest command from a client'),
  login_size: preset(is.size('16MB'), '128KB', 'Largest login packet'),
  login_time: preset(is.duration, '10s', 'How long a client may take to log in'),
  prepared_statements: preset(is.integer(1), 16382, 'Most prepared statements per client'),
  saved_state: preset(is.size('4GB'), '64MB', 'Variables and prepared statement text, per client'),
  buffered_bytes: preset(is.size('64GB'), '64MB', 'Commands and replies in memory, for all clients together'),
  queued_bytes: preset(is.size('4GB'), '16MB', 'Commands that a client has sent ahead'),
  long_data: preset(is.size('4GB'), '1GB', 'Parameters that a client sends in pieces'),
  held_rows: preset(is.size('4GB'), '32MB', 'Groups and rows that one statement across shards may keep in memory'),
  statement_time: preset(is.durationOrOff, 'off', 'How long a statement may run'),
  idle_transaction: preset(is.durationOrOff, 'off', 'How long a transaction may sit idle'),
};

const clientTls = z.strictObject({
  required: preset(is.flag, false, 'Refuse clients that do not use TLS'),
  ...keyPair,
  ...sourced('client_ca', is.text, 'Clients must show a certificate that this authority signed; PEM'),
});

const admin = {
  listen: preset(is.listenAddress, '127.0.0.1:6090', 'host:port or the path of a socket'),
  ...sourced('token', is.secret, 'Needed for all but metrics and health on an address other than loopback'),
};

const transactions = {
  across_clusters: preset(is.choice('refuse', 'atomic'), 'refuse', 'What a second cluster in a transaction gets'),
  timeout: preset(is.duration, '60s', 'How long a transaction across clusters may stay open'),
  recovery_interval: preset(is.duration, '3s', 'Time between searches for commits that were left unfinished'),
};

const cache = z.strictObject({
  size: preset(is.size('4GB'), '64MB', 'Memory for results, all workers together'),
  max_result: preset(is.size('16MB'), '1MB', 'Largest result that is stored'),
});

const log = {
  level: preset(is.choice('debug', 'info', 'warn', 'error'), 'info', 'The least level that is written'),
  format: preset(is.choice('auto', 'json', 'text'), 'auto', '"auto" is text on a terminal and JSON elsewhere'),
  slow_query: preset(is.durationOrOff, '1s', 'Slower statements are logged, without their literals'),
};

const authMethod = is.choice('auto', 'mysql_native_password', 'caching_sha2_password');
const proxyNetworks = preset(is.list(is.network), [], 'Connections from here start with a PROXY protocol header');

export const fileSchema = z.strictObject({
  listen: preset(is.list(is.listenAddress, 1), '127.0.0.1:6033', 'Where clients connect: one address or a list'),
  admin: section(admin, 'The HTTP port: metrics, health and the status page'),
  monitor: section({ ...monitorLogin, ...monitorTiming }, 'How servers are checked'),
  users: preset(named(user), {}, 'Who may log in, by name; the same login is used on the servers'),
  server_accounts: optional(serverAccounts, 'Accounts that log in with the password that the servers know'),
  clusters: named(cluster).describe('A primary and its replicas, by name'),
  default_cluster: optional(is.text, 'The cluster where nothing else decides; needed with several'),
  read_consistency: preset(consistency, 'proxy', 'Which writes a read is sure to see'),
  transaction_reads: preset(transactionReads, 'primary', 'Where a transaction reads what it has not written'),
  cache: optional(cache, 'A cache of results that writes keep exact; off without this key'),
  ...replicaUse,
  hold: section(hold, 'While a cluster has no primary'),
  pool: section(pool, 'Connections to each server'),
  rules: preset(z.array(rule), [], 'Tried in order; the first match decides'),
  shards: preset(named(shardedSchema), {}, 'Sharded schemas, by name'),
  transactions: section(transactions, 'Transactions across clusters'),
  tls: optional(
    z.union([is.flag, clientTls]),
    'TLS for clients: true, false or a map; by default, if the primary has it',
  ),
  auth_method: preset(authMethod, 'auto', 'The login method that the greeting proposes'),
  proxy_protocol: section({ networks: proxyNetworks }, 'For a balancer in front of the proxy'),
  encryption_key_file: optional(is.text, 'The key for ENC(…) values, if not in SHUNT_KEY or SHUNT_KEY_FILE'),
  limits: section(limits, 'What one client may ask of the proxy'),
  log: section(log, 'The log'),
  workers: preset(is.workers, 1, 'Workers that serve clients; "auto" is one per core'),
  shutdown_timeout: preset(is.durationOrZero, '25s', 'How long transactions may go on after SIGTERM'),
});

/** The file with types and defaults, before overrides and secrets are resolved. */
export type ConfigFile = z.output<typeof fileSchema>;

/** A file that has passed every check, to the settings in force: overrides applied, secrets fetched. */
import { availableParallelism } from 'node:os';
import { formatAddress, parseListenAddress } from './address.js';
import { shardIndex } from './check-shards.js';
import type { ConfigFile } from './schema.js';
import type {
  Address,
  Login,
  ClientTls,
  ClusterSettings,
  ServerSettings,
  ServerTls,
  Settings,
  ShardedSchema,
  UserOptions,
  UserSettings,
} from './settings.js';
import type { Sources } from './sources.js';
import { loginsOf } from './users.js';

type Cluster = ConfigFile['clusters'][string];
type Server = Cluster['primary'];
type Options = Omit<NonNullable<ConfigFile['server_accounts']>, 'names'>;

function mapValues<T, U>(record: Record<string, T> | undefined, map: (value: T, name: string) => U): Record<string, U> {
  return Object.fromEntries(Object.entries(record ?? {}).map(([name, value]) => [name, map(value, name)]));
}

/** Without its undefined keys, so that it overrides nothing with them and equals its copy in a worker. */
function defined<T extends object | undefined>(object: T): T {
  return Object.fromEntries(Object.entries(object ?? {}).filter(([, value]) => value !== undefined)) as T;
}

class Resolver {
  private readonly userLimits: Pick<ServerSettings, 'user_limits' | 'account_limit'>;

  constructor(
    private readonly file: ConfigFile,
    private readonly sources: Sources,
  ) {
    const limits = Object.entries(mapValues(file.users, (user) => user.max_server_connections));
    const set = limits.filter(([, most]) => most > 0);
    const most = file.server_accounts?.max_server_connections;
    this.userLimits = {
      user_limits: set.length > 0 || most ? Object.fromEntries(set) : undefined,
      account_limit: most ? { most, except: Object.keys(file.users) } : undefined,
    };
  }

  settings(): Settings {
    const { file, sources } = this;
    const { server_accounts: accounts } = file;
    return defined({
      listen: file.listen.map((text) => this.address(text)),
      tls: this.clientTls(file.tls),
      proxy_protocol: file.proxy_protocol,
      auth_method: file.auth_method,
      admin: defined({ listen: this.address(file.admin.listen), token: sources.value(file.admin, 'token') }),
      workers: file.workers === 'auto' ? availableParallelism() : file.workers,
      users: mapValues(file.users, (user, name) => this.user(user, name)),
      server_accounts: accounts && { names: accounts.names, ...this.userOptions(accounts) },
      clusters: mapValues(file.clusters, (cluster, name) => this.cluster(cluster, name)),
      default_cluster: file.default_cluster ?? Object.keys(file.clusters)[0],
      rules: file.rules.map(defined),
      shards: mapValues(file.shards, shardedSchema),
      transactions: file.transactions,
      cache: file.cache,
      limits: file.limits,
      log: file.log,
      shutdown_timeout: file.shutdown_timeout,
    });
  }

  /** The schema has given every address its port. */
  private address(text: string): Address {
    const address = parseListenAddress(text);
    return 'path' in address ? { path: this.sources.locate(address.path) } : address;
  }

  private clientTls(tls: ConfigFile['tls']): ClientTls | false | undefined {
    if (typeof tls !== 'object') return tls && { required: false };
    const [cert, key, client_ca] = (['cert', 'key', 'client_ca'] as const).map((name) => this.sources.value(tls, name));
    return defined({ required: tls.required, cert, key, client_ca });
  }

  private user(user: ConfigFile['users'][string], name: string): UserSettings {
    return defined({
      name,
      password: this.sources.value(user, 'password') ?? '',
      previous_password: this.sources.value(user, 'previous_password'),
      ...this.userOptions(user, name),
    });
  }

  private userOptions(user: Options, name?: string): UserOptions {
    const { networks, max_connections, read_only, admin, cluster, route, cache } = user;
    return defined({
      logins: mapValues(user.logins, (login) =>
        defined({ user: login.user ?? name, password: this.sources.value(login, 'password') ?? '' }),
      ),
      networks,
      max_connections,
      statement_time: user.statement_time,
      idle_transaction: user.idle_transaction,
      read_only,
      admin,
      cluster,
      route,
      read_consistency: user.read_consistency ?? this.file.read_consistency,
      transaction_reads: this.transactionReads(user),
      cache,
    });
  }

  private transactionReads(user: Options): UserSettings['transaction_reads'] {
    return user.transaction_reads ?? this.file.transaction_reads;
  }

  private cluster(cluster: Cluster, name: string): ClusterSettings {
    const { file, sources } = this;
    const { user = '', interval, timeout, rise } = { ...file.monitor, ...defined(cluster.monitor) };
    const password = sources.value(cluster.monitor ?? {}, 'password') ?? sources.value(file.monitor, 'password') ?? '';
    const follow_binlog = cluster.follow_binlog ?? file.follow_binlog;
    const users = [...Object.values(file.users), file.server_accounts ?? []].flat();
    const splits = users.some((each) => this.transactionReads(each) === 'replicas');
    return {
      name,
      primary: this.server(cluster.primary, cluster),
      replicas: cluster.replicas.map((replica) => this.server(replica, cluster)),
      schemas: cluster.schemas,
      monitor: { user, password, interval, timeout, rise },
      ...defined({ stand_in: this.standIn(name) }),
      max_lag: cluster.max_lag ?? file.max_lag,
      fallback_to_primary: cluster.fallback_to_primary ?? file.fallback_to_primary,
      read_wait: cluster.read_wait ?? file.read_wait,
      no_gtid_window: cluster.no_gtid_window ?? file.no_gtid_window,
      write_tracking: cluster.write_tracking ?? file.write_tracking,
      follow_binlog,
      keeps_journal: follow_binlog || splits || file.cache !== undefined,
      hold: { ...file.hold, ...defined(cluster.hold) },
    };
  }

  private standIn(cluster: string): Login | undefined {
    const users = Object.entries(this.file.users);
    const [name, entry] =
      users.find(([, each]) => each.cluster === cluster || Object.hasOwn(each.logins ?? {}, cluster)) ??
      users.find(([, each]) => each.cluster === undefined) ??
      [];
    if (name === undefined || entry === undefined) return undefined;
    return loginsOf(this.user(entry, name), cluster)[0];
  }

  private server(server: Server, cluster: Cluster): ServerSettings {
    const address = this.address(server.address);
    return defined({
      name: formatAddress(address),
      address,
      weight: server.weight,
      drain: server.drain,
      group: server.group,
      trust: server.trust ?? cluster.trust ?? false,
      pool: { ...this.file.pool, ...defined(cluster.pool), ...defined(server.pool) },
      ...this.userLimits,
      tls: this.serverTls(server.tls, cluster.tls),
      public_key: this.sources.value(server, 'public_key') ?? this.sources.value(cluster, 'public_key'),
      fetch_public_key: server.fetch_public_key ?? cluster.fetch_public_key ?? false,
    });
  }

  /** A server's keys override its cluster's one by one, except that a certificate and its key go together. */
  private serverTls(own: Server['tls'], inherited: Server['tls']): ServerTls | undefined {
    if (!(own ?? inherited)) return undefined;
    const levels = [inherited, own].map((tls) => {
      if (typeof tls !== 'object') return {};
      const [ca, cert, key] = (['ca', 'cert', 'key'] as const).map((name) => this.sources.value(tls, name));
      return defined({ verify: tls.verify, ca, cert, key, server_name: tls.server_name });
    });
    return { verify: 'identity', ...levels[0], ...levels[1] };
  }
}

function shardedSchema(schema: ConfigFile['shards'][string], name: string): ShardedSchema {
  const shards = schema.clusters.map((shard) =>
    typeof shard === 'string'
      ? { cluster: shard, schema: name }
      : { cluster: shard.cluster, schema: shard.schema ?? name },
  );
  const clusters = shards.map((shard) => shard.cluster);
  const indexOf = (reference: string): number => shardIndex(reference, clusters);
  const { key, across_shards, copied = [], unique_ids } = schema;
  const unsharded = mapValues(schema.unsharded, indexOf);
  const common = { name, key, shards, unsharded, across_shards, copied, unique_ids };
  const { by, ranges = [], values } = schema;
  if (by === 'map') return { ...common, by, values: mapValues(values, indexOf) };
  if (by !== 'range') return { ...common, by };
  return { ...common, by, ranges: ranges.map(({ below, shard }) => defined({ below, shard: indexOf(shard) })) };
}

export function resolveSettings(file: ConfigFile, sources: Sources): Settings {
  return new Resolver(file, sources).settings();
}

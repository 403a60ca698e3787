/** The last step of a login: a server must accept the account and its schema, and gives the session's defaults. */
import { isUtf8 } from 'node:buffer';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { setVariables, useSchema } from '../backend/align.js';
import { aside } from '../backend/aside.js';
import type { Connection } from '../backend/connection.js';
import { type Defaults, prime } from '../backend/prime.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Server } from '../cluster/server.js';
import type { Target } from '../routing/route.js';
import { lexMode } from '../sql/mode.js';
import { Refusal, SqlError } from '../wire/errors.js';
import type { Context } from './context.js';
import { type Manner, profileOf } from './profiles.js';
import { pauseForRetry } from './statement/retry.js';

export interface Admitted {
  readonly cluster: string;
  readonly defaults: Defaults;
  readonly schema: string | undefined;
}

type Found = Pick<Admitted, 'defaults' | 'schema'>;

/** How long a server's "yes" stands for further logins of the same kind. */
const VALID_FOR = 1000;
/** How long a login waits for a full pool before it is checked on a connection outside it, one at a time. */
const PATIENCE = 500;
const ANY_MODE = lexMode({ sqlMode: '', charset: 'utf8mb4', mariadb: false, version: 0 });

export class Admissions {
  private readonly recent = new LRUCache<string, Promise<Admitted>>({ max: 10_000, ttl: VALID_FOR, ttlResolution: 0 });
  private readonly passed = new LRUCache<string, Found>({ max: 10_000 });
  private lastAside: Promise<unknown> = Promise.resolve();

  constructor(private readonly context: Context) {}

  clear(): void {
    this.recent.clear();
    this.passed.clear();
  }

  /** `schemaBytes` are in the client's character set. Rejects with the error for the client. */
  async admit(manner: Manner, schemaBytes: Buffer | undefined): Promise<Admitted> {
    const { router } = this.context;
    const bytes = schemaBytes?.length ? schemaBytes : undefined;
    const schema = bytes?.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
    const view = { user: manner.user, schema, mode: ANY_MODE, routeVariable: undefined, clusterVariable: undefined };
    const target = schema === undefined ? router.home(view) : router.schemaTarget(schema, view);
    const key = [profileOf(manner, target.cluster).key, target.cluster, bytes?.toString('latin1')].join('\0');
    let admitted = this.recent.get(key);
    if (admitted === undefined) {
      this.recent.set(key, (admitted = this.ask(manner, target, schema, bytes)));
      admitted.catch(() => this.recent.delete(key));
    }
    return admitted;
  }

  private async ask(manner: Manner, target: Target, schema: string | undefined, bytes?: Buffer): Promise<Admitted> {
    let cluster = this.context.cluster(target.cluster);
    // Without a schema, the client may well be on its way to another cluster.
    if (schema === undefined && !cluster.ready) cluster = this.context.clusters.all().find(isServing) ?? cluster;
    const renamed = target.schema !== undefined && target.schema !== schema;
    const name = renamed ? Buffer.from(target.schema) : bytes;
    for (const since = Date.now(); ;) {
      const usual = cluster.primary?.suspected ? undefined : cluster.primary;
      const server = usual ?? cluster.pickReplica(0, undefined) ?? (await cluster.awaitPrimary(since));
      try {
        const found = await this.check(server, manner, cluster.name, target.schema, name);
        return { cluster: cluster.name, defaults: found.defaults, schema: renamed ? schema : found.schema };
      } catch (error) {
        // A replica may not have the schema or the account yet.
        if (error instanceof SqlError && (server === cluster.primary || error instanceof Refusal)) throw error;
        if (error instanceof SqlError) await cluster.awaitPrimary(since).catch(() => Promise.reject(error));
        await pauseForRetry(cluster, server, since, error as Error);
      }
    }
  }

  private async check(
    { pool }: Server,
    manner: Manner,
    cluster: string,
    schema: string | undefined,
    name: Buffer | undefined,
  ): Promise<Found> {
    const profile = profileOf(manner, cluster);
    const known = pool.defaultsOf(profile);
    const key = [profile.key, cluster, name?.toString('latin1')].join('\0');
    // Open transactions may have every connection. A login that has passed before need not wait for them.
    const earlier = pool.exhausted ? this.passed.get(key) : undefined;
    if (earlier) return earlier;
    const acquiring = pool.acquire({ profile, schema, variables: known?.variables, readOnly: false, next: '' });
    const full = sleep(PATIENCE, undefined, { ref: false }).then(() => (pool.oldestWait > 0 ? undefined : acquiring));
    const connection = await Promise.race([acquiring, full]);
    if (connection === undefined) {
      // An admin must get in to see what holds the pool, and to kill it.
      acquiring.then(
        (late) => pool.release(late),
        () => undefined,
      );
      const turn = this.lastAside.then(() =>
        aside(pool.settings, profile, (own) => prime(own).then(() => this.pass(key, own, name))),
      );
      this.lastAside = turn.catch(() => undefined);
      return turn;
    }
    try {
      return await this.pass(key, connection, name);
    } finally {
      pool.release(connection);
    }
  }

  private async pass(key: string, connection: Connection, name: Buffer | undefined): Promise<Found> {
    const { defaults } = connection;
    if (name !== undefined) {
      await setVariables(connection, defaults.variables);
      await useSchema(connection, name);
    }
    const found = { defaults, schema: connection.schema };
    this.passed.set(key, found);
    return found;
  }
}

const isServing = (cluster: Cluster): boolean => cluster.primary !== undefined;

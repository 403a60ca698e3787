/** The last step of a login: a server must accept the account and its schema, and gives the session's defaults. */
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { UserSettings } from '../../../config/settings.js';
import { setVariables, useSchema } from '../../backend/align.js';
import type { Connection } from '../../backend/connection.js';
import type { Profile } from '../../backend/contracts.js';
import { unpooledQueue } from '../../backend/unpooled.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import type { Target } from '../../routing/route.js';
import { lexMode } from '../../sql/mode.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { decodeName } from '../../wire/handshake.js';
import { clusterRemoved } from '../client/refusals.js';
import { PAUSE } from '../execute/take.js';
import type { Context } from '../state/context.js';
import { type ClientOptions, profileOf } from '../state/profiles.js';
import type { Admitted } from '../state/session-state.js';
import { confirmElsewhere } from './confirm-elsewhere.js';
import { LoginHold } from './login-hold.js';

type Found = Pick<Admitted, 'defaults' | 'schema'>;

/** How long a server's "yes" stands for further logins of the same kind. */
const VALID_FOR = 1000;
/** How long a login waits for a full pool before it is checked on a connection outside it, one at a time. */
const PATIENCE = 500;
const ANY_MODE = lexMode({ sqlMode: '', charset: 'utf8mb4', mariadb: false, version: 0 });

export class Admissions {
  private readonly recent = new LRUCache<string, Promise<Admitted>>({ max: 10_000, ttl: VALID_FOR, ttlResolution: 0 });
  private readonly passed = new LRUCache<string, Found>({ max: 10_000 });
  private readonly unpooled = unpooledQueue();

  constructor(private readonly context: Context) {}

  /** `schemaBytes` are in the client's character set, and `since` is when it began to log in. Rejects with the error for the client. */
  async admit(options: ClientOptions, schemaBytes: Buffer | undefined, since = Date.now()): Promise<Admitted> {
    const bytes = schemaBytes?.length ? schemaBytes : undefined;
    const schema = bytes && decodeName(bytes);
    const target = this.targetOf(options.user, schema);
    const key = this.keyOf(profileOf(options, target.cluster), target.cluster, bytes);
    let admitted = this.recent.get(key);
    if (admitted === undefined) {
      this.recent.set(key, (admitted = this.ask(options, target, since, schema, bytes)));
      admitted.catch(() => this.recent.delete(key));
    }
    return admitted;
  }

  /** The cluster that `admit` will ask. */
  clusterFor(user: UserSettings, schemaBytes: Buffer | undefined): Cluster {
    try {
      return this.clusterOf(this.targetOf(user, schemaBytes && decodeName(schemaBytes)));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // Only a client that has proved its password hears of that.
      return this.clusterOf(this.targetOf(user, undefined));
    }
  }

  private targetOf(user: UserSettings, schema: string | undefined): Target {
    const { router } = this.context;
    const view = { user, schema, mode: ANY_MODE, routeVariable: undefined, clusterVariable: undefined };
    return schema === undefined ? router.home(view) : router.schemaTarget(schema, view);
  }

  private clusterOf(target: Target): Cluster {
    const cluster = this.context.clusters.get(target.cluster);
    if (cluster === undefined) throw clusterRemoved(target.cluster);
    return cluster;
  }

  private async ask(
    options: ClientOptions,
    target: Target,
    since: number,
    schema?: string,
    bytes?: Buffer,
  ): Promise<Admitted> {
    let cluster = this.clusterOf(target);
    // Without a schema, the client may well be on its way to another cluster.
    if (schema === undefined && !cluster.ready) cluster = this.context.clusters.all().find(isServing) ?? cluster;
    const renamed = target.schema !== undefined && target.schema !== schema;
    const name = renamed ? Buffer.from(target.schema) : bytes;
    const profile = profileOf(options, cluster.name);
    const hold = new LoginHold(cluster, since);
    for (;;) {
      const server = await hold.pickServer();
      try {
        const key = this.keyOf(profile, cluster.name, name);
        const found = await hold.awaitAnswer(server, this.vet(server, profile, key, target.schema, name));
        await confirmElsewhere(this.context.clusters, cluster, server, options);
        return { cluster: cluster.name, defaults: found.defaults, schema: renamed ? schema : found.schema };
      } catch (error) {
        // A replica may not have the schema or the account yet.
        if (error instanceof SqlError && (server === cluster.primary || error instanceof Refusal)) throw error;
        if (error instanceof SqlError) await hold.awaitPrimary().catch(() => Promise.reject(error));
        if (hold.over) throw error instanceof SqlError ? error : hold.failure(server, error as Error);
        await sleep(PAUSE);
      }
    }
  }

  /** A pooled connection shows what the session gets, but not that its login still works. */
  private async vet(server: Server, profile: Profile, key: string, schema?: string, name?: Buffer): Promise<Found> {
    server.verdicts.pardon(profile);
    const found = await this.check(server, profile, key, schema, name).catch(async (error: Error) => {
      if (!(error instanceof SqlError) || error.errno !== Errno.SCHEMA_DENIED) throw error;
      // The connection of an account that has been dropped has lost its schemas.
      server.verdicts.doubtLogin(profile);
      await server.confirmLogin(profile);
      throw error;
    });
    await server.confirmLogin(profile);
    return found;
  }

  private async check({ pool }: Server, profile: Profile, key: string, schema?: string, name?: Buffer): Promise<Found> {
    const variables = pool.defaultsOf(profile)?.variables;
    // Open transactions may have every connection. A login that has passed before need not wait for them.
    const earlier = pool.isExhausted(profile.owner) ? this.passed.get(key) : undefined;
    if (earlier) return earlier;
    const ticket = pool.queue({ profile, schema, variables, readOnly: false, nextTransactionSql: '' });
    const unlessFull = (): Promise<Connection> | undefined =>
      pool.isContested(profile) ? undefined : ticket.connection;
    const connection = await Promise.race([
      ticket.connection,
      sleep(PATIENCE, undefined, { ref: false }).then(unlessFull),
    ]);
    if (connection === undefined) {
      // An admin must get in to see what holds the pool, and to kill it.
      ticket.withdraw();
      return this.unpooled(pool.settings, profile, (own) => this.pass(key, own, name));
    }
    try {
      return await this.pass(key, connection, name);
    } finally {
      pool.release(connection);
    }
  }

  /** An answer holds until the catalogue or the file changes. */
  private keyOf(profile: Profile, cluster: string, schema: Buffer | undefined): string {
    return [this.context.epoch, profile.key, cluster, schema?.toString('latin1')].join('\0');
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

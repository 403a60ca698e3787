/** Chooses the cluster, and the shard, of a statement. */
import type { Settings, Shard } from '../../config/settings.js';
import { schemaNames } from '../sql/details.js';
import type { Facts, LexMode } from '../sql/facts.js';
import { isSystemSchema } from '../sql/findings.js';
import { quoteName } from '../sql/quote.js';
import { Claims } from './claims.js';
import { twoClusters } from './refusals.js';
import type { AcrossShards, ChosenShard, ClientView, Routable, Target, TextView } from './route.js';
import { Sharding } from './shards/sharding.js';

export const NO_RENAMES: Target['renames'] = [];

/** One target, or one for each shard: those that it is spread over, or else all that DDL must reach. */
export interface Places {
  readonly targets: readonly Target[];
  readonly across?: Pick<AcrossShards, 'schema' | 'spread'>;
}

export class Placement {
  private readonly claims: Claims;
  private readonly shardings: ReadonlyMap<string, Sharding>;

  constructor(private readonly settings: Settings) {
    this.claims = new Claims(Object.values(settings.clusters));
    this.shardings = new Map(Object.values(settings.shards).map((schema) => [schema.name, new Sharding(schema)]));
  }

  /** Where a client in `schema` is when a statement names nothing. `forced` is a cluster that was asked for. */
  home(schema: string | undefined, client: ClientView, forced: string | undefined): Target {
    const shard = schema === undefined ? undefined : this.shardings.get(schema)?.firstOn(forced);
    if (shard) return { ...shard, renames: NO_RENAMES };
    return { cluster: forced ?? this.clusterOf(schema, client), schema, renames: NO_RENAMES };
  }

  /** Throws a Refusal. */
  place(statement: Routable, client: ClientView, forced: string | undefined): Places {
    const { facts } = statement.shape;
    const used = usedSchemas(facts, client.schema);
    const shardings = this.shardings.size === 0 ? [] : used.flatMap((schema) => this.shardings.get(schema) ?? []);
    if (shardings.length === 0) return { targets: [this.target(statement, client, forced, used, [])] };

    const needs = shardings.map((sharding) => sharding.shardsFor(statement, client, forced));
    // One that is spread has the tables of no other schema.
    const leader = Math.max(
      needs.findIndex(({ spread }) => spread),
      0,
    );
    const { spread, shards: leading } = needs[leader];
    const targets = leading.map((_, i) => {
      const shards = needs.map(({ shards: list }, n) => shardings[n].chosen(list[i] ?? list[0]));
      return this.target(statement, client, forced, used, shards);
    });
    return spread ? { targets, across: { schema: shardings[leader].schema, spread } } : { targets };
  }

  /** Of the schemas that a cluster has, the names by which clients reach them there. */
  visibleSchemas(cluster: string, names: readonly string[], defaults: ReadonlySet<string>): string[] {
    const visible = names.flatMap((name) => {
      const logical = [...this.shardings.values()].filter((sharding) => sharding.hasShard(cluster, name));
      if (logical.length > 0) return logical.map((sharding) => sharding.name);
      if (this.shardings.has(name)) return [];
      const owner = this.claims.clusterOf(name);
      return isSystemSchema(name) || (owner === undefined ? defaults.has(cluster) : owner === cluster) ? name : [];
    });
    return [...new Set(visible)];
  }

  /** The cluster of a schema that a server lists, which may be a shard. */
  ownerOf(schema: string, client: ClientView, forced: string | undefined): string {
    for (const sharding of this.shardings.values()) {
      const shard = sharding.shardNamed(schema);
      if (shard) return shard.cluster;
    }
    return this.home(schema, client, forced).cluster;
  }

  private clusterOf(schema: string | undefined, client: ClientView): string {
    const claimed = schema === undefined || isSystemSchema(schema) ? undefined : this.claims.clusterOf(schema);
    return claimed ?? client.user.cluster ?? this.settings.default_cluster;
  }

  private target(
    statement: Routable,
    client: ClientView,
    forced: string | undefined,
    used: readonly string[],
    shards: readonly ChosenShard[],
  ): Target {
    let chosen: { schema: string; cluster: string } | undefined;
    for (const schema of used) {
      const cluster = shardIn(shards, schema)?.cluster ?? forced ?? this.clusterOf(schema, client);
      if (chosen && chosen.cluster !== cluster) throw twoClusters(chosen, { schema, cluster });
      chosen ??= { schema, cluster };
    }
    const cluster = chosen?.cluster ?? forced ?? this.home(client.schema, client, undefined).cluster;
    const { facts } = statement.shape;
    // The facts leave out what the query of a new view names.
    const renamed =
      (facts.changesCatalog && shards.length > 0) ||
      facts.schemas.some((name) => (shardIn(shards, name)?.schema ?? name) !== name);
    return {
      cluster,
      schema: this.schemaOn(cluster, client, facts.usesDefaultSchema, shards),
      renames: renamed ? renames(statement.sql(), client.mode, shards) : NO_RENAMES,
      ...(shards.length > 0 && { shards }),
    };
  }

  /** The client's schema may not exist on another cluster, so it goes along only if the statement needs it. */
  private schemaOn(
    cluster: string,
    client: ClientView,
    needed: boolean,
    shards: readonly ChosenShard[],
  ): string | undefined {
    const { schema } = client;
    if (schema === undefined) return undefined;
    const shard = shardIn(shards, schema) ?? this.shardings.get(schema)?.firstOn(cluster);
    if (shard) return shard.schema;
    if (needed || isSystemSchema(schema)) return schema;
    return !this.shardings.has(schema) && this.clusterOf(schema, client) === cluster ? schema : undefined;
  }
}

/** Every cluster has the system schemas, so they tie a statement to none. */
export function usedSchemas(facts: Facts, current: string | undefined): string[] {
  const used = facts.schemas.filter((schema) => !isSystemSchema(schema));
  // Text that is prepared or executed may name any table of the current schema.
  const dynamic =
    facts.kinds.includes('prepare') || facts.kinds.includes('execute') || facts.kinds.includes('compound');
  const usesCurrent = current !== undefined && (facts.usesDefaultSchema || (dynamic && used.length === 0));
  if (usesCurrent && !isSystemSchema(current) && !used.includes(current)) used.push(current);
  return used;
}

/** The target of a statement, for another text that names no other schemas. */
export const withRenames = (target: Target, sql: Buffer, mode: LexMode): Target =>
  target.renames.length === 0 ? target : { ...target, renames: renames(sql, mode, target.shards ?? []) };

/** The target of a text that uses no other schema, on a given shard. */
export function onShard(chosen: ChosenShard, sql: Buffer, { schema, mode }: TextView): Target {
  const shards = [chosen];
  const { cluster } = chosen.sharded.shards[chosen.index];
  return { cluster, schema: schema && shardIn(shards, schema)?.schema, renames: renames(sql, mode, shards), shards };
}

function shardIn(shards: readonly ChosenShard[], schema: string): Shard | undefined {
  const chosen = shards.find(({ sharded }) => sharded.name === schema);
  return chosen?.sharded.shards[chosen.index];
}

function renames(sql: Buffer, mode: LexMode, shards: readonly ChosenShard[]): Target['renames'] {
  return schemaNames(sql, mode).flatMap(({ name, start, end }) => {
    const schema = shardIn(shards, name)?.schema ?? name;
    return schema === name ? [] : { start, end, from: name, to: schema, sql: quoteName(schema, mode.charset) };
  });
}

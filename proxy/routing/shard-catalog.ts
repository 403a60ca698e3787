/** Which shards' entries in the catalogue stand for a sharded schema. Every shard has all but the `unsharded` tables. */
import type { Settings, ShardedSchema } from '../../config/settings.js';
import type { AskedNames } from '../sql/asked-names.js';
import { matchesLike } from '../sql/like.js';
import type { ChosenShard, Target } from './route.js';

/** What one shard lists for the schema: the `only` tables, or else all that it has `except` for some tables. */
export interface Share extends ChosenShard {
  readonly only: readonly string[] | undefined;
  readonly except: readonly string[];
}

export const ownName = ({ sharded, index }: ChosenShard): string => sharded.shards[index].schema;
export const clusterOfShard = ({ sharded, index }: ChosenShard): string => sharded.shards[index].cluster;

/** For a client that has asked for this very shard. */
export const wholeShare = (shard: ChosenShard): Share => ({ ...shard, only: undefined, except: [] });

/** That of `speaker`, and then one for each other shard that is the home of a table. */
export function sharesOf(speaker: ChosenShard): Share[] {
  const { sharded } = speaker;
  const away = Object.keys(sharded.unsharded).filter((table) => sharded.unsharded[table] !== speaker.index);
  const homes = [...new Set(away.map((table) => sharded.unsharded[table]))].map((index) => ({
    sharded,
    index,
    only: away.filter((table) => sharded.unsharded[table] === index),
    except: [],
  }));
  return [{ ...speaker, only: undefined, except: away }, ...homes];
}

export const hasTable = ({ only, except }: Share, table: string): boolean =>
  only ? only.includes(table) : !except.includes(table);

/** The shard that speaks for the schema to a statement that runs on `cluster`: one of that cluster's, if there is one. */
export function speakerFor(sharded: ShardedSchema, cluster: string, { shards }: Target): ChosenShard {
  const chosen = shards?.find((each) => each.sharded.name === sharded.name && clusterOfShard(each) === cluster);
  const first = sharded.shards.findIndex((shard) => shard.cluster === cluster);
  return chosen ?? { sharded, index: Math.max(0, first) };
}

/** Some servers compare these names in any case. */
export function isNamed({ names, patterns }: AskedNames, name: string): boolean {
  const lower = name.toLowerCase();
  return (
    names.some((each) => each.toLowerCase() === lower) ||
    patterns.some((pattern) => matchesLike(lower, pattern.toLowerCase()))
  );
}

export const isAsked = (asked: AskedNames, name: string): boolean => !asked.confined || isNamed(asked, name);

/** The sharded schemas that a query may list. Their names are case-sensitive. */
export const askedShardedSchemas = ({ shards }: Settings, asked: AskedNames): ShardedSchema[] =>
  Object.values(shards).filter(({ name }) => asked.names.includes(name) || isAsked({ ...asked, names: [] }, name));

/**
 * Whether a schema that a server lists is left out under that name. A shard is listed under its own only to a query that
 * names it, or has a pattern that fits it and not the sharded schema.
 */
export function isHidden({ shards }: Settings, { names, patterns }: AskedNames, schema: string): boolean {
  if (Object.hasOwn(shards, schema)) return true;
  const sharded = Object.values(shards).find((each) => each.shards.some((shard) => shard.schema === schema));
  if (sharded === undefined) return false;
  const narrow = patterns.filter((pattern) => !matchesLike(sharded.name.toLowerCase(), pattern.toLowerCase()));
  return !isNamed({ confined: true, names, patterns: narrow }, schema);
}

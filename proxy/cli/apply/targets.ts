/** From the command line to the places where a script runs. */
import { suggest } from '../../../config/faults.js';
import { matcher } from '../../../config/patterns.js';
import type { Settings } from '../../../config/settings.js';
import { DECISIONS } from '../../commit/decisions.js';
import type { ChosenShard } from '../../routing/route.js';
import { Router } from '../../routing/router.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Position } from '../../sql/script.js';
import { UsageError } from '../exit.js';

export interface Choice {
  cluster?: string[];
  schema?: string[];
  target?: string[];
}

export interface Target {
  readonly cluster: string;
  /** By its name on that cluster, or a pattern until the cluster has listed its schemas. Absent for the cluster itself. */
  readonly schema?: string;
  readonly shard?: ChosenShard;
  /** The statement to go on from. */
  readonly from?: Position;
}

const TARGET = /^([^/:]+)(?:\/(.+?))?(?::([1-9]\d*)(?:\.([1-9]\d*))?)?$/s;
const [OWN_SCHEMA] = DECISIONS.split('.');

const isPattern = (schema: string): boolean => schema.includes('*');

export const nameOf = ({ cluster, schema }: Target): string => (schema ? `${cluster}/${schema}` : cluster);

export const spell = ({ line, nth }: Position): string => (nth > 1 ? `${line}.${nth}` : `${line}`);

/** Whether some name matches both. */
function overlap(one: string, other: string): boolean {
  if (!isPattern(one) || !isPattern(other)) return matcher(one)(other) || matcher(other)(one);
  const [a, b] = [one.split('*'), other.split('*')];
  const [endA, endB] = [a[a.length - 1], b[b.length - 1]];
  return (a[0].startsWith(b[0]) || b[0].startsWith(a[0])) && (endA.endsWith(endB) || endB.endsWith(endA));
}

export class Targets {
  private readonly router: Router;
  private readonly shards: readonly (Target & { schema: string; shard: ChosenShard })[];

  constructor(private readonly settings: Settings) {
    this.router = new Router(settings);
    this.shards = Object.values(settings.shards).flatMap((sharded) =>
      sharded.shards.map((place, index) => ({ ...place, shard: { sharded, index } })),
    );
  }

  /** As far as the file tells. */
  choose({ cluster: clusters, schema: schemas, target: targets = [] }: Choice): Target[] {
    if (targets.length > 0 && (clusters ?? schemas))
      throw new UsageError('--target names a place exactly; give it without --cluster and --schema');
    if (targets.length > 0) return targets.map((text) => this.parse(text));
    if (!clusters && !schemas) throw new UsageError('say where the script runs, with --schema or --cluster');
    for (const name of clusters ?? []) this.requireCluster(name);
    return (
      schemas?.flatMap((schema) => this.placesOf(schema, clusters)) ?? clusters?.map((cluster) => ({ cluster })) ?? []
    );
  }

  /** A pattern's matches among the schemas that its cluster has. Any other target stands for itself. */
  expand(target: Target, listed: readonly string[]): Target[] {
    const { cluster, schema: pattern } = target;
    if (pattern === undefined || !isPattern(pattern)) return [target];
    return listed
      .filter(matcher(pattern))
      .filter((schema) => !isSystemSchema(schema) && schema !== OWN_SCHEMA && this.livesOn(cluster, schema))
      .map((schema) => ({ ...target, schema }));
  }

  private placesOf(schema: string, chosen: readonly string[] | undefined): Target[] {
    const { clusters, default_cluster } = this.settings;
    if (schema === '') throw new UsageError('--schema is empty; give a name or a pattern');
    const matches = matcher(schema);
    const shards = this.shards.filter((each) => matches(each.schema) || matches(each.shard.sharded.name));
    // No cluster claims the empty name, so it lives wherever unclaimed schemas do.
    const mayHave = (cluster: string): boolean =>
      isPattern(schema)
        ? this.livesOn(cluster, '') || clusters[cluster].schemas.some((claim) => overlap(claim, schema))
        : shards.length === 0 && this.livesOn(cluster, schema);
    let homes = Object.keys(clusters).filter(mayHave);
    // Users with a cluster of their own may each have an unclaimed schema of this name.
    if (!isPattern(schema) && !chosen && homes.length > 1) homes = [default_cluster];
    const all = [...shards, ...homes.map((cluster) => ({ cluster, schema }))];
    const kept = all.filter(({ cluster }) => chosen?.includes(cluster) ?? true);
    if (kept.length > 0) return kept;
    const owners = [...new Set(all.map(({ cluster }) => cluster))].join(', ');
    throw new UsageError(
      `the file puts ${schema} on ${owners}; leave out --cluster, or overrule the file with --target CLUSTER/SCHEMA`,
    );
  }

  /** Whether routing finds a schema of this name there, and not as a shard. */
  private livesOn(cluster: string, schema: string): boolean {
    return !this.shardAt(cluster, schema) && this.router.visibleSchemas(cluster, [schema]).length > 0;
  }

  private shardAt(cluster: string, schema: string | undefined): Target | undefined {
    return this.shards.find((each) => each.cluster === cluster && each.schema === schema);
  }

  private parse(text: string): Target {
    const parts: (string | undefined)[] = TARGET.exec(text) ?? [];
    const [, cluster, schema, line, nth = '1'] = parts;
    if (cluster === undefined) throw new UsageError('write --target as CLUSTER/SCHEMA, or CLUSTER/SCHEMA:LINE');
    this.requireCluster(cluster);
    const shard = this.shardAt(cluster, schema)?.shard;
    if (!shard && schema !== undefined && Object.hasOwn(this.settings.shards, schema)) {
      const names = this.shards.filter((each) => each.shard.sharded.name === schema).map(nameOf);
      throw new UsageError(`${cluster}/${schema} is no shard of ${schema}; choose from ${names.join(', ')}`);
    }
    return { cluster, schema, shard, from: line === undefined ? undefined : { line: Number(line), nth: Number(nth) } };
  }

  private requireCluster(name: string): void {
    const names = Object.keys(this.settings.clusters);
    if (!names.includes(name)) throw new UsageError(`the file has no cluster "${name}"; ${suggest(name, names)}`);
  }
}

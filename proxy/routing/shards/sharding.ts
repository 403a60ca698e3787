/** One sharded schema: which of its shards a statement needs. */
import { createHash } from 'node:crypto';
import type { Shard, ShardedSchema } from '../../../config/settings.js';
import { answered } from '../../sql/answers.js';
import { startsQuery } from '../../sql/ddl.js';
import type { Facts, Shape, StatementKind } from '../../sql/facts.js';
import type { Tokens } from '../../sql/tokens.js';
import { withShapeTokens } from '../../sql/values.js';
import { type ShardFault, shardRefusal } from '../refusals.js';
import type { ChosenShard, Routable, TextView } from '../route.js';
import { addBoundKeys, keysInText } from './given-keys.js';
import { shardOf } from './keys.js';
import { type KeyPlan, planKeys } from './plan.js';

/** They read no rows, and every shard has the same tables. */
const DESCRIBING_KINDS = new Set<StatementKind>(['show', 'use', 'explain']);
// prettier-ignore
const KEYED_KINDS = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete', 'set', 'do']);
const STORING_KINDS = new Set<StatementKind>(['insert', 'replace']);

export class Sharding {
  readonly name: string;
  /** Unqualified tables are this schema's only for a client that is in it. */
  private readonly plans = { inside: new WeakMap<Shape, KeyPlan>(), outside: new WeakMap<Shape, KeyPlan>() };
  private readonly questions: Record<'inside' | 'outside', string>;

  constructor(private readonly schema: ShardedSchema) {
    this.name = schema.name;
    const digest = createHash('sha256').update(JSON.stringify(schema)).digest('base64');
    this.questions = { inside: `keys inside ${digest}`, outside: `keys outside ${digest}` };
  }

  /** The first shard, or the first on a cluster. */
  firstOn(cluster: string | undefined): Shard | undefined {
    return this.schema.shards.find((shard) => cluster === undefined || shard.cluster === cluster);
  }

  /** The first shard that has this name on its cluster. */
  shardNamed(schema: string): Shard | undefined {
    return this.schema.shards.find((shard) => shard.schema === schema);
  }

  chosen(shard: Shard): ChosenShard {
    return { sharded: this.schema, index: this.schema.shards.indexOf(shard) };
  }

  hasShard(cluster: string, schema: string): boolean {
    return this.schema.shards.some((shard) => shard.cluster === cluster && shard.schema === schema);
  }

  /** One shard, or all that DDL must reach. `forced` is a cluster that was asked for. Throws a Refusal. */
  shardsFor(statement: Routable, client: TextView, forced: string | undefined): readonly Shard[] {
    const { shards } = this.schema;
    const { facts } = statement.shape;
    const hinted = statement.hints?.key;
    let allowed = hinted === undefined ? shards : [this.shardOf(hinted)];
    if (forced !== undefined) allowed = allowed.filter(({ cluster }) => cluster === forced);
    if (allowed.length === 0) this.refuse('wrong_shard');
    if (facts.kinds.length > 1 && facts.kinds.includes('use')) this.refuse('use_in_batch');
    const chosen = allowed.length === 1 && (hinted ?? forced) !== undefined;
    // A variable or a rule was not written for this statement, so it does not vouch for its keys.
    const vouched = chosen && (hinted ?? statement.hints?.cluster) !== undefined;

    const inside = client.schema === this.name;
    const tables = facts.tables.filter(({ schema }) => (schema === undefined ? inside : schema === this.name));
    const homes = tables.flatMap(({ name }) => this.homeOf(name) ?? []);
    const needed = new Set(homes);
    if (homes.length === 0 || homes.length < tables.length) {
      if (isDefinition(facts)) return chosen ? allowed : this.defining(statement, client, allowed, homes);
      if (facts.kinds.every((kind) => DESCRIBING_KINDS.has(kind))) return [this.describing(statement, client, allowed)];
      const fault = this.addKeyShards(needed, statement, client, tables.length > 0, vouched);
      const excused = facts.kinds.some((kind) => STORING_KINDS.has(kind)) ? vouched : chosen;
      if (fault !== undefined && (!excused || fault === 'key_changed')) this.refuse(fault);
    }
    // A stored function may use the rows of any key.
    if (facts.opaque && !chosen && KEYED_KINDS.has(facts.kind)) this.refuse('opaque');
    if (needed.size > 1) this.refuse('several_shards');
    const [shard = allowed[0]] = needed;
    return allowed.includes(shard) ? [shard] : this.refuse('wrong_shard');
  }

  private defining(
    statement: Routable,
    { mode }: TextView,
    allowed: readonly Shard[],
    homes: readonly Shard[],
  ): readonly Shard[] {
    if (homes.length > 0) this.refuse('several_shards');
    // It would fill each shard from that shard's rows, whatever their new keys.
    const mayFill = statement.shape.facts.foundRows !== 'kept';
    const sql = statement.sql();
    const fills = mayFill && answered(sql, 'fills a table', () => withShapeTokens(sql, mode, fillsNewTable));
    return fills ? this.refuse('opaque') : allowed;
  }

  /** EXPLAIN goes where its statement would, if that can be told. */
  private describing(statement: Routable, client: TextView, allowed: readonly Shard[]): Shard {
    const needed = new Set<Shard>();
    if (statement.shape.facts.kind === 'explain') this.addPlannedShards(needed, statement, client, false);
    return allowed.find((shard) => needed.has(shard)) ?? allowed[0];
  }

  private addKeyShards(
    needed: Set<Shard>,
    statement: Routable,
    client: TextView,
    hasTables: boolean,
    vouched: boolean,
  ): ShardFault | undefined {
    const { kind, kinds, opaque } = statement.shape.facts;
    if (!hasTables && !opaque && !kinds.includes('prepare')) return undefined;
    if (kinds.length > 1) return 'batch';
    if (!hasTables || !KEYED_KINDS.has(kind)) return 'opaque';
    return this.addPlannedShards(needed, statement, client, vouched);
  }

  /** Where a comment has `vouched` for a shard, only the keys of new rows count: those must not land on another shard's data. */
  private addPlannedShards(
    needed: Set<Shard>,
    statement: Routable,
    client: TextView,
    vouched: boolean,
  ): ShardFault | undefined {
    const sql = statement.sql();
    const given = answered(sql, this.questions[client.schema === this.name ? 'inside' : 'outside'], () =>
      keysInText(sql, client.mode, this.planFor(statement, client), this.schema),
    );
    const { stored, filters, assigned } = given;
    const bound = statement.parameters(new Set(stored.parameters.concat(filters.parameters)));
    if (bound !== 'unbound') addBoundKeys(given, bound ?? [[]], this.schema);
    for (const index of stored.shards) needed.add(this.schema.shards[index]);
    if (!vouched) for (const index of filters.shards) needed.add(this.schema.shards[index]);
    // Writing the key back unchanged, as ORMs do, is no change.
    if (assigned && (assigned.size > 1 || given.unsound)) return 'key_changed';
    return given.fault ?? (needed.size === 0 && bound !== 'unbound' ? 'no_key' : undefined);
  }

  private planFor(statement: Routable, client: TextView): KeyPlan {
    const inside = client.schema === this.name;
    const plans = inside ? this.plans.inside : this.plans.outside;
    let plan = plans.get(statement.shape);
    if (plan === undefined) {
      const isSharded = (schema: string | undefined, table: string): boolean =>
        (schema === undefined ? inside : schema === this.name) && this.homeOf(table) === undefined;
      const subject = { key: this.schema.key.toLowerCase(), isSharded };
      plan = withShapeTokens(statement.sql(), client.mode, (tokens) =>
        planKeys(tokens, statement.shape.facts, subject),
      );
      plans.set(statement.shape, plan);
    }
    return plan;
  }

  /** The shard of a table that is not sharded. */
  private homeOf(table: string): Shard | undefined {
    const { unsharded, shards } = this.schema;
    return Object.hasOwn(unsharded, table) ? shards[unsharded[table]] : undefined;
  }

  private shardOf(key: string): Shard {
    const index = shardOf(this.schema, key);
    return typeof index === 'number' ? this.schema.shards[index] : this.refuse(index);
  }

  private refuse(fault: ShardFault): never {
    throw shardRefusal(fault, this.schema);
  }
}

/** DDL, and GRANT or REVOKE on the schema. */
function isDefinition({ kinds, changesCatalog }: Facts): boolean {
  return kinds.every((kind) => kind === 'ddl' || (kind === 'other' && changesCatalog));
}

/** Whether one of the statements is CREATE TABLE … SELECT. */
function fillsNewTable(tokens: Tokens): boolean {
  let creating = false;
  for (let i = 0; i < tokens.count; i++) {
    const word = tokens.at(i);
    if (word === 'create') creating = tokens.at((i = tokens.skip(i + 1, 'or', 'replace', 'temporary'))) === 'table';
    else if (word === ';') creating = false;
    else if (creating && startsQuery(tokens, i)) return true;
  }
  return false;
}

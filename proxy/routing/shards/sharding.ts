/** One sharded schema: which of its shards a statement needs. */
import type { Shard, ShardedSchema } from '../../../config/settings.js';
import { decodeText } from '../../sql/charsets.js';
import { startsQuery } from '../../sql/ddl.js';
import type { Facts, LexMode, Shape, StatementKind } from '../../sql/facts.js';
import type { FoldedValue } from '../../sql/fold.js';
import { Token } from '../../sql/lexer.js';
import type { Tokens } from '../../sql/tokens.js';
import { unquote } from '../../sql/unquote.js';
import { eachRowValue, slotValues, withShapeTokens } from '../../sql/values.js';
import { type ShardFault, shardRefusal } from '../refusals.js';
import type { ClientView, ParameterValue, Routable } from '../route.js';
import { canonicalKey, integerKey, shardOf } from './keys.js';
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

  constructor(private readonly schema: ShardedSchema) {
    this.name = schema.name;
  }

  /** The first shard, or the first on a cluster. */
  firstOn(cluster: string | undefined): Shard | undefined {
    return this.schema.shards.find((shard) => cluster === undefined || shard.cluster === cluster);
  }

  /** The first shard that has this name on its cluster. */
  shardNamed(schema: string): Shard | undefined {
    return this.schema.shards.find((shard) => shard.schema === schema);
  }

  hasShard(cluster: string, schema: string): boolean {
    return this.schema.shards.some((shard) => shard.cluster === cluster && shard.schema === schema);
  }

  /** One shard, or all that DDL must reach. `forced` is a cluster that was asked for. Throws a Refusal. */
  shardsFor(statement: Routable, client: ClientView, forced: string | undefined): readonly Shard[] {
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
    { mode }: ClientView,
    allowed: readonly Shard[],
    homes: readonly Shard[],
  ): readonly Shard[] {
    if (homes.length > 0) this.refuse('several_shards');
    // It would fill each shard from that shard's rows, whatever their new keys.
    const mayFill = statement.shape.facts.foundRows !== 'kept';
    return mayFill && withShapeTokens(statement.sql(), mode, fillsNewTable) ? this.refuse('opaque') : allowed;
  }

  /** EXPLAIN goes where its statement would, if that can be told. */
  private describing(statement: Routable, client: ClientView, allowed: readonly Shard[]): Shard {
    const needed = new Set<Shard>();
    if (statement.shape.facts.kind === 'explain') this.addPlannedShards(needed, statement, client, false);
    return allowed.find((shard) => needed.has(shard)) ?? allowed[0];
  }

  private addKeyShards(
    needed: Set<Shard>,
    statement: Routable,
    client: ClientView,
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
    client: ClientView,
    vouched: boolean,
  ): ShardFault | undefined {
    const plan = this.planFor(statement, client);
    const { mode } = client;
    const bound = statement.parameters();
    let fault = plan.fault;
    const keys = new Set<string>();
    const add = (value: FoldedValue | undefined, counts: boolean): boolean => {
      if (value?.token === Token.PARAMETER && bound === 'unbound') return true;
      for (const key of value === undefined ? [undefined] : keysOf(value, sql, mode, bound)) {
        const index = typeof key === 'string' ? shardOf(this.schema, key) : value ? 'unusable_key' : 'key_not_plain';
        if (typeof index !== 'number') fault ??= index;
        else if (counts) needed.add(this.schema.shards[index]);
        if (plan.assigns) keys.add(canonicalKey(key ?? ''));
      }
      return needed.size < 2;
    };
    const sql = statement.sql();
    if (plan.column !== undefined) eachRowValue(sql, mode, plan.column, (value) => add(value, true));
    if (plan.stored.length > 0) for (const value of slotValues(sql, mode, plan.stored)) add(value, true);
    if (plan.filters.length > 0) for (const value of slotValues(sql, mode, plan.filters)) add(value, !vouched);
    // Writing the key back unchanged, as ORMs do, is no change.
    const changed = plan.assigns && (keys.size > 1 || plan.fault !== undefined);
    if (changed) return 'key_changed';
    return fault ?? (needed.size === 0 && bound !== 'unbound' ? 'no_key' : undefined);
  }

  private planFor(statement: Routable, client: ClientView): KeyPlan {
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

/** One key for a literal; for a parameter, one for each row that was bound. */
function keysOf(
  { token, start, end, negative, parameter }: FoldedValue,
  sql: Buffer,
  mode: LexMode,
  bound: ReturnType<Routable['parameters']>,
): ParameterValue[] {
  if (token === Token.NUMBER)
    return [integerKey((negative ? '-' : '') + sql.toString('latin1', start, end))?.toString()];
  if (negative) return [undefined];
  if (token === Token.STRING) return [decodeText(unquote(sql, start, end, mode), mode.charset)];
  return token === Token.PARAMETER && Array.isArray(bound) ? bound.map((row) => row[parameter]) : [undefined];
}

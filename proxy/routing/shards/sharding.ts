/** One sharded schema: which of its shards a statement needs. */
import { createHash } from 'node:crypto';
import type { Shard, ShardedSchema } from '../../../config/settings.js';
import { answered } from '../../sql/answers.js';
import { startsQuery } from '../../sql/ddl.js';
import { dynamicSql } from '../../sql/details.js';
import { isDynamic } from '../../sql/dynamic.js';
import type { Facts, Shape, StatementKind, TableName } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import type { Tokens } from '../../sql/tokens.js';
import { withShapeTokens } from '../../sql/values.js';
import { copiesWouldDiffer, notTied, type ShardFault, shardRefusal, type SpreadFault } from '../refusals.js';
import type { ChosenShard, Routable, Spread, TextView } from '../route.js';
import { addBoundKeys, type GivenKeys, keysInText } from './given-keys.js';
import { shardOf } from './keys.js';
import { lockedShards } from './locked-shards.js';
import { type KeyPlan, planKeys } from './plan.js';
import type { Subject } from './proof.js';
import type { TableKind } from './scope.js';

/** They read no rows, and every shard has the same tables. */
const DESCRIBING_KINDS = new Set<StatementKind>(['show', 'use', 'explain']);
// prettier-ignore
const KEYED_KINDS = new Set<StatementKind>(['select', 'insert', 'replace', 'update', 'delete', 'set', 'do']);
const STORING_KINDS = new Set<StatementKind>(['insert', 'replace']);
const CHANGING_KINDS = new Set<StatementKind>([...STORING_KINDS, 'update', 'delete']);
const WRITING_KINDS = new Set<StatementKind>([...CHANGING_KINDS, 'load', 'compound']);

/** Several shards without a `spread` each get the same definition. */
export interface NeededShards {
  readonly shards: readonly Shard[];
  readonly spread?: Spread;
}

export class Sharding {
  readonly name: string;
  /** Unqualified tables are this schema's only for a client that is in it. */
  private readonly plans = { inside: new WeakMap<Shape, KeyPlan>(), outside: new WeakMap<Shape, KeyPlan>() };
  private readonly questions: Record<'inside' | 'outside', string>;
  private readonly copied: ReadonlySet<string>;
  /** The copied and the unsharded tables, in lower case. */
  private readonly listed: ReadonlySet<string>;

  constructor(readonly schema: ShardedSchema) {
    this.copied = new Set(schema.copied);
    this.listed = new Set([...schema.copied, ...Object.keys(schema.unsharded)].map((name) => name.toLowerCase()));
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

  /** `forced` is a cluster that was asked for. Throws a Refusal. */
  shardsFor(statement: Routable, client: TextView, forced: string | undefined): NeededShards {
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
    const locked = allowed.length === shards.length ? lockedShards(this.schema, facts, tables.length) : undefined;
    if (locked) return { shards: locked };
    const homes = tables.flatMap(({ name }) => this.homeOf(name) ?? []);
    const copies = this.copied.size === 0 ? 0 : tables.filter(({ name }) => this.copied.has(name)).length;
    if (copies > 0 && this.writesCopy(statement, client)) return this.copying(statement, client, allowed);
    if (this.copied.size > 0 && isDynamic(facts)) this.guardDynamicSql(statement.sql(), client);
    const needed = new Set(homes);
    let fault: ShardFault | undefined;
    let given: GivenKeys | undefined;
    if (homes.length === 0 || homes.length < tables.length) {
      const maintains = facts.maintainsTables && facts.kinds.length === 1 && this.schema.across_shards;
      if (maintains || isDefinition(facts))
        return { shards: chosen ? allowed : this.defining(statement, client, allowed, homes) };
      if (facts.kinds.every((kind) => DESCRIBING_KINDS.has(kind)))
        return { shards: [this.describing(statement, client, allowed)] };
      const hasTables = tables.length > homes.length + copies;
      if (hasTables && facts.kinds.length === 1 && KEYED_KINDS.has(facts.kind)) {
        given = this.keysOf(statement, client);
        fault = faultOf(given);
        // Under a comment only the keys of new rows count: those must not land on another shard's data.
        for (const index of given.stored.shards) needed.add(shards[index]);
        if (!vouched) for (const index of given.filters.shards) needed.add(shards[index]);
      } else if (hasTables || facts.opaque || facts.kinds.includes('prepare'))
        fault = facts.kinds.length > 1 ? 'batch' : 'opaque';
      const excused = facts.kinds.some((kind) => STORING_KINDS.has(kind)) ? vouched : chosen;
      if (excused && fault !== 'key_changed') fault = undefined;
    }
    // A stored function may use the rows of any key.
    if (facts.opaque && !chosen && KEYED_KINDS.has(facts.kind))
      this.refuse(this.schema.across_shards ? 'opaque' : (fault ?? 'opaque'));
    if (needed.size > 1) fault ??= 'several_shards';
    if (fault !== undefined) return given ? this.spreading(facts, client, given, fault, allowed) : this.refuse(fault);
    const [shard = allowed[0]] = needed;
    return allowed.includes(shard) ? { shards: [shard] } : this.refuse('wrong_shard');
  }

  /** For a statement that `fault` keeps from one shard. */
  private spreading(
    facts: Facts,
    client: TextView,
    { verdict, stored, filters, assigned, empty }: GivenKeys,
    fault: ShardFault,
    allowed: readonly Shard[],
  ): NeededShards {
    const { schema } = this;
    if (verdict.fault ?? stored.fault ?? assigned) this.refuse(fault);
    const beside = facts.tables.some((table) => this.kindOf(table, client) === 'other');
    // A server that takes no notice of case would give its rows on each shard.
    const misspelt = facts.tables.some(
      (table) => this.listed.has(table.name.toLowerCase()) && this.kindOf(table, client) === 'sharded',
    );
    const spread: Spread | SpreadFault = beside ? 'other_tables' : misspelt ? 'letter_case' : verdict.spread;
    if (!schema.across_shards) throw shardRefusal(fault, schema, typeof spread !== 'string');
    if (typeof spread === 'string') throw filters.fault ? shardRefusal(filters.fault, schema) : notTied(spread, schema);
    const keys = spread.type === 'rows' ? stored : filters;
    const all = keys.fault !== undefined || (verdict.unconfined !== undefined && !empty);
    const shards = schema.shards.filter((_, index) => all || keys.shards.has(index));
    if (shards.some((shard) => !allowed.includes(shard))) this.refuse('wrong_shard');
    return shards.length > 1 ? { shards, spread } : { shards };
  }

  /** For a statement that names a copied table. Throws if it may write one in a form that cannot go to every shard. */
  private writesCopy(statement: Routable, client: TextView): boolean {
    const { kind, kinds } = statement.shape.facts;
    if (kinds.length === 1 && CHANGING_KINDS.has(kind)) return this.keysInText(statement, client).verdict.writesCopy;
    if (kinds.some((each) => WRITING_KINDS.has(each))) throw copiesWouldDiffer('form', this.schema);
    return false;
  }

  /** What a server prepares from a string runs on its shard alone. */
  private guardDynamicSql(sql: Buffer, client: TextView): void {
    const writes = answered(sql, `copies written dynamically, for ${this.questionOf(client)}`, () =>
      dynamicSql(sql, client.mode).some((text) => {
        if (text === undefined) return false;
        const { kinds, tables } = scan(text, 0, text.length, client.mode).shape.facts;
        return (
          kinds.some((kind) => WRITING_KINDS.has(kind)) &&
          tables.some((table) => this.kindOf(table, client) === 'copied')
        );
      }),
    );
    if (writes) throw copiesWouldDiffer('form', this.schema);
  }

  private copying(statement: Routable, client: TextView, allowed: readonly Shard[]): NeededShards {
    const { schema } = this;
    const { tables, opaque } = statement.shape.facts;
    const { spread } = this.keysInText(statement, client).verdict;
    if (tables.some((table) => this.kindOf(table, client) !== 'copied'))
      throw copiesWouldDiffer('other_tables', schema);
    if (allowed.length < schema.shards.length) throw copiesWouldDiffer('confined', schema);
    if (opaque || typeof spread === 'string') throw copiesWouldDiffer('form', schema);
    return allowed.length > 1 ? { shards: allowed, spread } : { shards: allowed };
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
    if (statement.shape.facts.kind !== 'explain') return allowed[0];
    const { stored, filters } = this.keysOf(statement, client);
    const needed = [...stored.shards, ...filters.shards].map((index) => this.schema.shards[index]);
    return allowed.find((shard) => needed.includes(shard)) ?? allowed[0];
  }

  /** With those that are bound. */
  private keysOf(statement: Routable, client: TextView): GivenKeys {
    const given = this.keysInText(statement, client);
    const { stored, filters } = given;
    if (stored.parameters.length + filters.parameters.length === 0) return given;
    const bound = statement.parameters(new Set(stored.parameters.concat(filters.parameters)));
    if (bound !== 'unbound') addBoundKeys(given, bound ?? [[]], this.schema);
    return given;
  }

  private keysInText(statement: Routable, client: TextView): GivenKeys {
    const sql = statement.sql();
    return answered(sql, this.questionOf(client), () =>
      keysInText(sql, client.mode, this.planFor(statement, client), this.schema),
    );
  }

  private questionOf({ schema }: TextView): string {
    return schema === this.name ? this.questions.inside : this.questions.outside;
  }

  private planFor(statement: Routable, client: TextView): KeyPlan {
    const plans = client.schema === this.name ? this.plans.inside : this.plans.outside;
    let plan = plans.get(statement.shape);
    if (plan === undefined) {
      const subject: Subject = {
        schema: this.name,
        key: this.schema.key.toLowerCase(),
        ordered: this.schema.by === 'range' && this.schema.across_shards,
        cteNamesIgnoreCase: client.mode.cteNamesIgnoreCase,
        kindOf: (schema, name) => this.kindOf({ schema, name }, client),
      };
      plan = withShapeTokens(statement.sql(), client.mode, (tokens) =>
        planKeys(tokens, statement.shape.facts, subject),
      );
      plans.set(statement.shape, plan);
    }
    return plan;
  }

  private kindOf({ schema, name }: TableName, client: TextView): TableKind {
    if ((schema ?? client.schema) !== this.name || this.homeOf(name) !== undefined) return 'other';
    return this.copied.has(name) ? 'copied' : 'sharded';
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

/** Why the keys do not confine the statement. */
function faultOf({ verdict, stored, filters, assigned, empty }: GivenKeys): ShardFault | undefined {
  const ofShape = verdict.fault ?? (empty ? undefined : verdict.unconfined);
  // Writing the key back unchanged, as ORMs do, is no change.
  if (assigned && (assigned.size > 1 || ofShape)) return 'key_changed';
  return ofShape ?? stored.fault ?? filters.fault;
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

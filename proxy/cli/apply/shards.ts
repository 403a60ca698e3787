/** Gives each shard its part of a statement, so that together they end up as one plain schema would. */
import type { Settings, ShardedSchema } from '../../../config/settings.js';
import { accountNamed } from '../../../config/users.js';
import { INCREMENT, OFFSET } from '../../backend/variables.js';
import type { AcrossShards, ClientView, Route, Target } from '../../routing/route.js';
import { Router } from '../../routing/router.js';
import { shareText } from '../../routing/shards/row-shares.js';
import { applyEdits } from '../../session/lease/rewrite.js';
import { addsRows, checkNewColumns, guardWriteText, notSplittable } from '../../session/plan/shard-writes.js';
import { firstIdOf } from '../../session/plan/unique-ids.js';
import { schemaNames } from '../../sql/details.js';
import type { Facts, LexMode, Scanned } from '../../sql/facts.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import { ScriptFault, type ScriptStatement } from '../../sql/script.js';
import { writeFormOf } from '../../sql/write-form.js';
import { Command } from '../../wire/constants.js';
import { KnownColumns } from './columns.js';
import { faultOnShards, isIdle, isOfSession, setsOwnVariables } from './shard-faults.js';

export interface Parts {
  /** What the shard with this index is sent, if anything. */
  of(index: number): Buffer | undefined;
  /** With `divided`, several have a share of its rows, so no one's counts or insert id are those of the whole. */
  readonly spread: 'whole' | 'divided' | 'copies';
  /** A SET that must be in force there. Copies all run at the given time, in seconds since 1970. */
  readonly setUp?: (index: number, timestamp: string) => string;
}

export class ShardSteps {
  private readonly router: Router;
  private readonly columns = new KnownColumns();
  private readonly all: readonly number[];

  constructor(
    private readonly settings: Settings,
    private readonly sharded: ShardedSchema,
  ) {
    // The rules and `across_shards` are for the proxy's clients.
    const shards = { [sharded.name]: { ...sharded, across_shards: true } };
    this.router = new Router({ ...settings, rules: [], shards });
    this.all = [...sharded.shards.keys()];
  }

  /** Throws a ScriptFault or a Refusal. */
  place(statement: ScriptStatement, scanned: Scanned): Parts {
    const { facts } = scanned.shape;
    const fault = faultOnShards(statement, facts, this.sharded);
    if (fault !== undefined) throw new ScriptFault(statement.at.line, fault);
    if (facts.kinds.includes('ddl') || facts.opaque) this.columns.follow(statement, facts);
    if (facts.kinds.includes('ddl')) checkNewColumns(statement.sql, statement.mode, facts, this.sharded);
    const parts = this.divide(statement, scanned);
    // The facts lack the schemas in a view's query.
    const mayName = facts.schemas.includes(this.sharded.name) || facts.kinds.includes('ddl');
    const of = (index: number): Buffer | undefined => {
      const sql = parts.of(index);
      return sql && mayName ? this.renamed(sql, statement.mode, index) : sql;
    };
    return { ...parts, of, setUp: this.setUp(facts, parts.spread) };
  }

  private divide(statement: ScriptStatement, scanned: Scanned): Parts {
    const { mode } = statement;
    const { facts } = scanned.shape;
    const holders = this.holders(facts);
    if (holders && scanned.hints === undefined) return sameOn(holders, statement.sql);
    const inserts = facts.kinds.length === 1 && addsRows(facts) && facts.tables.length > 0;
    const sql = inserts ? this.columns.complete(statement, facts.tables[0].name) : statement.sql;
    const completed = sql === statement.sql ? scanned : scan(sql, 0, sql.length, mode);
    const route = this.route(sql, completed, mode);
    switch (route.type) {
      case 'refused':
        throw route.refusal;
      case 'one':
        return sameOn(route.target.shards ? indexesOf([route.target]) : this.all, sql);
      case 'every_shard':
        return sameOn(indexesOf(route.targets), sql);
      case 'across_shards':
        return this.spread({ ...statement, sql }, completed, route);
    }
  }

  private spread({ sql, mode, at }: ScriptStatement, { shape }: Scanned, { spread, routes }: AcrossShards): Parts {
    const { sharded } = this;
    if (spread.type === 'read') throw new ScriptFault(at.line, `it reads several shards. Give the key ${sharded.key}.`);
    const form = writeFormOf(shape, sql, mode);
    const refusal = guardWriteText({ facts: shape.facts, command: Command.QUERY }, form, spread);
    if (refusal) throw refusal;
    if (form.limits) throw notSplittable('has a LIMIT', 'Leave that out, and name the rows by their keys');
    if (spread.type !== 'rows') {
      const parts = sameOn(indexesOf(routes.map(({ target }) => target)), sql);
      return { ...parts, spread: spread.type === 'copies' ? 'copies' : 'divided' };
    }
    const insert = { sql: () => sql, parameters: () => undefined, mode };
    const dealing = shareText(insert, sharded, { key: spread.column, id: undefined });
    let dealt = dealing.next();
    while (!dealt.done) dealt = dealing.next();
    const shares = dealt.value;
    return { of: (index) => shares.find((share) => share.index === index)?.sql, spread: 'divided' };
  }

  /** For a statement that needs no key: the shards that have all its tables. */
  private holders(facts: Facts): number[] | undefined {
    const { unsharded, copied } = this.sharded;
    const tables = facts.tables.map(({ name }) => name).filter((name) => !copied.includes(name));
    const homes = tables.map((name) => (Object.hasOwn(unsharded, name) ? unsharded[name] : undefined));
    // ANALYZE TABLE and its kin.
    const maintains = facts.kinds.length === 1 && facts.kind === 'other' && facts.tables.length > 0;
    const needsNoRows = isIdle(facts) || facts.kind === 'lock' || (maintains && !facts.changesAccounts);
    if (new Set(homes).size > 1 || !(needsNoRows || (isOfSession(facts) && tables.length === 0))) return undefined;
    const [home] = homes;
    return home === undefined ? [...this.all] : [home];
  }

  private route(sql: Buffer, scanned: Scanned, mode: LexMode): Route {
    const { users, server_accounts } = this.settings;
    const client: ClientView = {
      // Nothing of a user decides a shard.
      user: server_accounts ? accountNamed(server_accounts, '') : Object.values(users)[0],
      schema: this.sharded.name,
      mode,
      routeVariable: undefined,
      clusterVariable: undefined,
    };
    return this.router.route({ ...scanned, sql: () => sql, parameters: () => undefined }, client);
  }

  private renamed(sql: Buffer, mode: LexMode, index: number): Buffer {
    const { name, shards } = this.sharded;
    const own = quoteName(shards[index].schema, mode.charset);
    const edits = schemaNames(sql, mode).flatMap((found) => (found.name === name ? { ...found, sql: own } : []));
    return applyEdits(sql, edits);
  }

  private setUp(facts: Facts, spread: Parts['spread']): Parts['setUp'] {
    const { unique_ids, copied, unsharded, shards } = this.sharded;
    if (!setsOwnVariables(this.sharded) || isOfSession(facts)) return undefined;
    const set = (increment: string | number, offset: string | number, timestamp: string): string =>
      `SET ${INCREMENT} = ${increment}, ${OFFSET} = ${offset}, timestamp = ${timestamp}`;
    const table = facts.tables[0]?.name;
    // A new column is filled with ids or the time.
    if (spread === 'copies' || (facts.kind === 'ddl' && copied.includes(table)))
      return (_, timestamp) => set(1, 1, timestamp);
    const numbered = unique_ids && (facts.opaque || !Object.hasOwn(unsharded, table));
    return (index) =>
      numbered ? set(shards.length, firstIdOf(index, shards.length), 'DEFAULT') : set('DEFAULT', 'DEFAULT', 'DEFAULT');
  }
}

const sameOn = (indexes: readonly number[], sql: Buffer): Parts => ({
  of: (index) => (indexes.includes(index) ? sql : undefined),
  spread: 'whole',
});

const indexesOf = (targets: readonly Target[]): number[] =>
  targets.flatMap(({ shards = [] }) => shards.map(({ index }) => index));

/** A table of `information_schema` as one server that had every cluster's schemas, and sharded ones whole, would give it. */
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { matchesLike } from '../../sql/like.js';
import { isLoginDenied } from '../../backend/verdicts.js';
import { givenTo } from '../../routing/catalog.js';
import {
  askedShardedSchemas,
  clusterOfShard,
  isAsked,
  isHidden,
  isNamed,
  ownName,
  type Share,
  sharesOf,
  speakerFor,
  wholeShare,
} from '../../routing/shard-catalog.js';
import { shardOf } from '../../routing/shards/keys.js';
import { type AskedNames, askedNames } from '../../sql/asked-names.js';
import { isSystemSchema } from '../../sql/findings.js';
import { utf8List } from '../../sql/quote.js';
import type { CatalogTable } from '../../sql/system-tables.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import { columnName, type Row } from '../../wire/results.js';
import type { Execution } from '../execute/execution.js';
import { isSteered } from '../plan/stand-ins.js';
import type { Placement } from '../plan/types.js';
import { routeTo } from '../state/statement.js';
import { type DerivedTable, derivedTable, formOf, type Needed, selectSql } from './derived-table.js';
import { onPrimary, useNeutralSettings } from './on-primary.js';
import { ask } from './own-statements.js';
import { shardSelection, type SizedShare } from './shard-selection.js';
import { SIZE_COLUMNS, shardSizes } from './shard-sizes.js';

const MOST_ROWS = 20_000;

export const catalogTooLarge = (): Refusal =>
  new Refusal(
    'catalog_too_large',
    'the statement asks information_schema about several clusters, and their rows are too many to bring together. Ask about the schemas of one cluster at a time, or write /* shunt:cluster=NAME */.',
    UNSUPPORTED,
  );

export type Asked = Record<'schemas' | 'tables', AskedNames>;

/** Unlike the route, it has the values of the user variables, as migration scripts name their schema by one. */
export async function whatIsAsked(execution: Execution, { statement, session }: Placement): Promise<Asked> {
  const { facts, traits, mode, route } = statement;
  const sql = statement.sql();
  const stable = !traits.batch && !facts.opaque && !sql.includes(':=');
  const names = stable ? facts.variables.filter((name) => /^\w+$/.test(name)) : [];
  let values = new Map<string, string | null>();
  if (names.length > 0) {
    const cells = names.map((name) => `CAST(CONVERT(@${name} USING utf8mb4) AS BINARY)`);
    const own = routeTo(session.context.router.home(session.state), route.reason, true);
    const [row] = await ask(execution, session.ownStatement(`SELECT ${cells.join()} LIMIT 1`, own, true));
    values = new Map(names.map((name, i) => [name, row[i]?.toString() ?? null]));
  }
  const { schema } = statement;
  const given = givenTo(statement, values);
  return {
    schemas: askedNames('schemas', sql, mode, schema, given),
    tables: askedNames('tables', sql, mode, schema, given),
  };
}

/** Whether a schema that `claim` stands for may be among the patterns. It has `*` for any characters. */
function mayMatch({ patterns }: AskedNames, claim: string): boolean {
  const [fixed] = claim.toLowerCase().split('*');
  return patterns.some((pattern) => {
    if (!claim.includes('*')) return matchesLike(fixed, pattern.toLowerCase());
    const [start] = pattern.toLowerCase().split(/[%_\\]/);
    return fixed.startsWith(start) || start.startsWith(fixed);
  });
}

/** For the cluster of `plan`. Absent if the table there is right as it is. */
export async function catalogTable(
  execution: Execution,
  plan: Placement,
  table: CatalogTable,
  { schemas: asked, tables }: Asked,
  needed: Needed,
): Promise<DerivedTable | undefined> {
  const { state, context } = execution.session;
  const { router, settings } = context;
  const home = plan.cluster.name;
  const steered = context.severalClusters ? !plan.statement.route.catalog : isSteered(plan.statement, plan.session);
  const byName = table.hasTableName && tables.confined && tables.patterns.length === 0 && tables.names.length > 0;
  const shares = steered
    ? chosenShares(plan, asked)
    : await sharesFor(execution, plan, table, asked, byName ? tables.names : undefined, needed);
  if (steered && shares.length === 0) return undefined;

  const isSharded = (name: string): boolean => Object.hasOwn(settings.shards, name);
  const ownerOf = (schema: string): string => (isSystemSchema(schema) ? home : router.ownerOf(schema, state));
  const matters = (cluster: string): boolean =>
    !asked.confined ||
    asked.names.some((name) => !isSharded(name) && (steered || ownerOf(name) === cluster)) ||
    router.schemasOn(cluster, state).some((claim) => mayMatch(asked, claim));
  // A schema that has moved may have left a copy behind.
  const isShown = (schema: string, cluster: string): boolean =>
    steered ? !isSharded(schema) : ownerOf(schema) === cluster && !isHidden(settings, asked, schema);

  /** `whole` if they leave out nothing that the statement asks about, and change nothing. */
  const select = async (connection: Connection, cluster: string) => {
    const form = await formOf(connection, table.name);
    const columns = form.columns.map((column) => columnName(column).toLowerCase());
    const listed = matters(cluster) ? (await listSchemas(connection)).filter((name) => isAsked(asked, name)) : [];
    const shown = listed.filter((schema) => isShown(schema, cluster));
    const here = shares.filter((share) => clusterOfShard(share) === cluster);
    // A shard that is asked about by its own name too gives its rows twice.
    const twice = shown.filter((schema) => here.some((share) => ownName(share) === schema));
    const once = shown.filter((schema) => !twice.includes(schema));
    const selections = [shardSelection(table, columns, once, here)];
    if (twice.length > 0) selections.push(shardSelection(table, columns, twice, []));
    const narrowing = byName ? ` AND table_name IN (${utf8List(tables.names)})` : '';
    return {
      form,
      selections: selections.map((each) => ({ ...each, condition: each.condition + narrowing })),
      empty: shown.length + here.length === 0,
      whole: shown.length === listed.length && shares.length === 0,
    };
  };

  const parts: Answer[] = [];
  for (const { name: cluster } of steered ? [] : context.clusters.all()) {
    if (cluster === home || !(matters(cluster) || shares.some((share) => clusterOfShard(share) === cluster))) continue;
    await onPrimary(execution, cluster, async (connection) => {
      await useNeutralSettings(connection);
      const { form, selections, empty } = await select(connection, cluster);
      for (const each of empty ? [] : selections)
        parts.push(await connection.query(`${selectSql(form, each, needed)} LIMIT ${MOST_ROWS + 1}`));
    }).catch((error: Error) => {
      if (!isLoginDenied(error)) throw error;
    });
    if (parts.reduce((sum, { rows }) => sum + rows.length, 0) > MOST_ROWS) throw catalogTooLarge();
  }

  const { form, selections, whole } = await onPrimary(execution, home, (connection) => select(connection, home));
  const rows = parts.flatMap((part) => arrange(part, form.columns));
  return whole && rows.length === 0 ? undefined : derivedTable(form, selections, rows, needed);
}

async function listSchemas(connection: Connection): Promise<string[]> {
  await useNeutralSettings(connection);
  const { rows } = await connection.query('SELECT schema_name FROM information_schema.schemata');
  return rows.map(([name]) => name?.toString() ?? '');
}

/** A client that has chosen a cluster or a shard gets what is there, and that one shard under the schema's name. */
function chosenShares({ statement, session, cluster }: Placement, asked: AskedNames): Share[] {
  const { target } = statement.route;
  const key = statement.hints?.key;
  return Object.values(session.context.settings.shards)
    .filter(({ name }) => isNamed(asked, name) || target.shards?.some(({ sharded }) => sharded.name === name))
    .map((sharded) => {
      const index = key === undefined ? undefined : shardOf(sharded, key);
      return wholeShare(typeof index === 'number' ? { sharded, index } : speakerFor(sharded, cluster.name, target));
    })
    .filter((share) => clusterOfShard(share) === cluster.name && ownName(share) !== share.sharded.name);
}

/** `tables` are the only ones that it asks about, if it says. */
async function sharesFor(
  execution: Execution,
  { statement, session, cluster }: Placement,
  table: CatalogTable,
  asked: AskedNames,
  tables: readonly string[] | undefined,
  needed: Needed,
): Promise<SizedShare[]> {
  const readsSizes =
    table.name === 'information_schema.tables' && SIZE_COLUMNS.some((name) => needed?.has(name) ?? true);
  const isWanted = (name: string): boolean => tables?.some((each) => each.toLowerCase() === name.toLowerCase()) ?? true;
  const shares: SizedShare[] = [];
  for (const sharded of askedShardedSchemas(session.context.settings, asked)) {
    const [speaker, ...homes] = sharesOf(speakerFor(sharded, cluster.name, statement.route.target));
    shares.push(readsSizes ? { ...speaker, sizes: await shardSizes(execution, sharded, tables) } : speaker);
    if (table.tableColumn !== undefined) shares.push(...homes.filter(({ only }) => only?.some(isWanted)));
  }
  return shares;
}

/** Another version of the server has other columns. */
function arrange(part: Answer, columns: readonly Buffer[]): Row[] {
  const own = part.columns.map((column) => columnName(column).toLowerCase());
  const places = columns.map((column) => own.indexOf(columnName(column).toLowerCase()));
  return part.rows.map((row) => places.map((at) => row[at] ?? null));
}

/** A table of `information_schema` as one server that had every cluster's schemas would give it. */
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { matchesLike } from '../../sql/like.js';
import { isLoginDenied } from '../../backend/verdicts.js';
import { givenTo } from '../../routing/catalog.js';
import { type AskedNames, askedNames } from '../../sql/asked-names.js';
import { isSystemSchema } from '../../sql/findings.js';
import { utf8Literal } from '../../sql/quote.js';
import type { SystemTable } from '../../sql/system-tables.js';
import { Refusal } from '../../wire/errors.js';
import { columnName, type Row } from '../../wire/results.js';
import { UNSUPPORTED } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import type { Placement } from '../plan/types.js';
import { routeTo } from '../state/statement.js';
import { type DerivedTable, derivedTable } from './derived-table.js';
import { onPrimary, useNeutralSettings } from './on-primary.js';
import { ask } from './own-statements.js';

type CatalogTable = SystemTable & { type: 'catalog' };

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

/** Some servers compare these names in any case. */
function isAsked({ confined, names, patterns }: AskedNames, schema: string): boolean {
  const lower = schema.toLowerCase();
  const named = names.some((name) => name.toLowerCase() === lower);
  return !confined || named || patterns.some((pattern) => matchesLike(lower, pattern.toLowerCase()));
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

const listOf = (names: readonly string[]): string => names.map(utf8Literal).join(',');

/** For the cluster `home`. Absent if the table there is right as it is. */
export async function catalogTable(
  execution: Execution,
  home: string,
  table: CatalogTable,
  { schemas: asked, tables }: Asked,
  needed: ReadonlySet<string> | undefined,
): Promise<DerivedTable | undefined> {
  const { state, context } = execution.session;
  const { router } = context;
  const ownerOf = (schema: string): string => (isSystemSchema(schema) ? home : router.ownerOf(schema, state));
  const listSchemas = async (connection: Connection): Promise<string[]> => {
    await useNeutralSettings(connection);
    const { rows } = await connection.query('SELECT schema_name FROM information_schema.schemata');
    return rows.map(([name]) => name?.toString() ?? '').filter((name) => isAsked(asked, name));
  };
  const byName = table.hasTableName && tables.confined && tables.patterns.length === 0 && tables.names.length > 0;
  const conditionFor = (schemas: readonly string[]): string =>
    `${table.column} IN (${listOf(schemas)})${byName ? ` AND table_name IN (${listOf(tables.names)})` : ''}`;

  const matters = (cluster: string): boolean =>
    !asked.confined ||
    asked.names.some((name) => ownerOf(name) === cluster) ||
    router.schemasOn(cluster, state).some((claim) => mayMatch(asked, claim));
  const others = context.clusters.all().filter(({ name }) => name !== home && matters(name));
  const parts: Answer[] = [];
  for (const { name: cluster } of others) {
    await onPrimary(execution, cluster, async (connection) => {
      const schemas = (await listSchemas(connection)).filter((schema) => ownerOf(schema) === cluster);
      if (schemas.length === 0) return;
      const sql = `SELECT * FROM ${table.name} WHERE ${conditionFor(schemas)} LIMIT ${MOST_ROWS + 1}`;
      parts.push(await connection.query(sql));
    }).catch((error: Error) => {
      if (!isLoginDenied(error)) throw error;
    });
    if (parts.reduce((sum, { rows }) => sum + rows.length, 0) > MOST_ROWS) throw catalogTooLarge();
  }

  return onPrimary(execution, home, async (connection) => {
    const schemas = await listSchemas(connection);
    // A schema that has moved may have left a copy behind.
    const own = schemas.filter((schema) => ownerOf(schema) === home);
    if (own.length === schemas.length && parts.every(({ rows }) => rows.length === 0)) return undefined;
    const { columns } = await connection.query(`SELECT * FROM ${table.name} WHERE FALSE`);
    const rows = parts.flatMap((part) => arrange(part, columns));
    const condition = own.length > 0 ? conditionFor(own) : 'FALSE';
    return derivedTable(connection, table.name, condition, { columns, rows }, needed);
  });
}

/** Another version of the server has other columns. */
function arrange(part: Answer, columns: readonly Buffer[]): Row[] {
  const own = part.columns.map((column) => columnName(column).toLowerCase());
  const places = columns.map((column) => own.indexOf(columnName(column).toLowerCase()));
  return part.rows.map((row) => places.map((at) => row[at] ?? null));
}

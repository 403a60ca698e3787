/** A table of `information_schema` as one server that had every cluster's schemas would give it. */
import type { Answer } from '../../backend/collector.js';
import type { Connection } from '../../backend/connection.js';
import { isLoginDenied } from '../../backend/dial.js';
import type { AskedSchemas } from '../../sql/asked-schemas.js';
import { isSystemSchema } from '../../sql/findings.js';
import { textLiteral } from '../../sql/quote.js';
import type { SystemTable } from '../../sql/system-tables.js';
import { Refusal } from '../../wire/errors.js';
import { columnName, type Row } from '../../wire/results.js';
import { UNSUPPORTED } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { type DerivedTable, derivedTable } from './derived-table.js';
import { onPrimary, useNeutralSettings } from './on-primary.js';
import { matchesLike } from './schemas.js';

type CatalogTable = SystemTable & { type: 'catalog' };

const MOST_ROWS = 20_000;

export const catalogTooLarge = (): Refusal =>
  new Refusal(
    'catalog_too_large',
    'the statement asks information_schema about several clusters, and their rows are too many to bring together. Ask about the schemas of one cluster at a time, or write /* shunt:cluster=NAME */.',
    UNSUPPORTED,
  );

/** Some servers compare these names in any case. */
function isAsked({ confined, names, patterns }: AskedSchemas, schema: string): boolean {
  const lower = schema.toLowerCase();
  const named = names.some((name) => name.toLowerCase() === lower);
  return !confined || named || patterns.some((pattern) => matchesLike(lower, pattern.toLowerCase()));
}

const listOf = (schemas: readonly string[]): string =>
  schemas.map((name) => textLiteral(Buffer.from(name), 'utf8mb4')).join(',');

/** For the cluster `home`. Absent if the table there is right as it is. */
export async function catalogTable(
  execution: Execution,
  home: string,
  table: CatalogTable,
  asked: AskedSchemas,
  needed: ReadonlySet<string> | undefined,
): Promise<DerivedTable | undefined> {
  const { state, context } = execution.session;
  const ownerOf = (schema: string): string => (isSystemSchema(schema) ? home : context.router.ownerOf(schema, state));
  const listSchemas = async (connection: Connection): Promise<string[]> => {
    await useNeutralSettings(connection);
    const { rows } = await connection.query('SELECT schema_name FROM information_schema.schemata');
    return rows.map(([name]) => name?.toString() ?? '').filter((name) => isAsked(asked, name));
  };

  const named = asked.confined && asked.patterns.length === 0 ? new Set(asked.names.map(ownerOf)) : undefined;
  const others = context.clusters.all().filter(({ name }) => name !== home && (named?.has(name) ?? true));
  const parts: Answer[] = [];
  for (const { name: cluster } of others) {
    await onPrimary(execution, cluster, async (connection) => {
      const schemas = (await listSchemas(connection)).filter((schema) => ownerOf(schema) === cluster);
      if (schemas.length === 0) return;
      const sql = `SELECT * FROM ${table.name} WHERE ${table.column} IN (${listOf(schemas)}) LIMIT ${MOST_ROWS + 1}`;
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
    const condition = own.length > 0 ? `${table.column} IN (${listOf(own)})` : 'FALSE';
    return derivedTable(connection, table.name, condition, { columns, rows }, needed);
  });
}

/** Another version of the server has other columns. */
function arrange(part: Answer, columns: readonly Buffer[]): Row[] {
  const own = part.columns.map((column) => columnName(column).toLowerCase());
  const places = columns.map((column) => own.indexOf(columnName(column).toLowerCase()));
  return part.rows.map((row) => places.map((at) => row[at] ?? null));
}

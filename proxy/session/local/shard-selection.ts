/** SQL that reads a table of one server's `information_schema` with its shards under their schema's name. */
import type { ChosenShard } from '../../routing/route.js';
import { ownName, type Share } from '../../routing/shard-catalog.js';
import { textLiteral, utf8List, utf8Literal } from '../../sql/quote.js';
import { type CatalogTable, SCHEMA_COLUMNS } from '../../sql/system-tables.js';
import type { Selection } from './derived-table.js';
import type { Sizes } from './shard-sizes.js';

/** A share, with the sizes of the whole schema if the statement reads any. */
export type SizedShare = Share & { readonly sizes?: Sizes };

/** The rows of `shares`, and those of `schemas` as they are. `columns` are those of the table there, in lower case. */
export function shardSelection(
  table: CatalogTable,
  columns: readonly string[],
  schemas: readonly string[],
  shares: readonly SizedShare[],
): Selection {
  const conditions = shares.map((share) => `(${conditionOf(table, columns, share)})`);
  if (schemas.length > 0) conditions.push(`${table.column} IN (${utf8List(schemas)})`);
  const renamed = shares.filter((share) => ownName(share) !== share.sharded.name);
  return {
    condition: `(${conditions.join(' OR ') || 'FALSE'})`,
    cellOf(column) {
      if (SCHEMA_COLUMNS.has(column)) return schemaValue(column, renamed);
      return column === 'view_definition' ? renamed.reduce(withQualifier, column) : sizeValue(column, shares);
    },
  };
}

function conditionOf({ column, tableColumn }: CatalogTable, columns: readonly string[], share: Share): string {
  const own = utf8Literal(ownName(share));
  const tables = share.only ?? share.except;
  if (tableColumn === undefined || tables.length === 0) return `${column} = ${own}`;
  const test = `${share.only ? 'IN' : 'NOT IN'} (${utf8List(tables)})`;
  if (columns.includes(tableColumn)) return `${column} = ${own} AND ${tableColumn} ${test}`;
  // MySQL lists a check without its table.
  const checks = `SELECT constraint_name FROM information_schema.table_constraints
    WHERE table_schema = ${own} AND constraint_type = 'CHECK' AND table_name ${test}`;
  return `${column} = ${own} AND constraint_name IN (${checks})`;
}

/** The column in the ELSE gives the value its type and collation. Absent if nothing is renamed. */
export function schemaValue(column: string, shares: readonly ChosenShard[]): string | undefined {
  const cases = shares.map((share) => `WHEN ${utf8Literal(ownName(share))} THEN ${utf8Literal(share.sharded.name)}`);
  return cases.length > 0 ? `CASE ${column} ${cases.join(' ')} ELSE ${column} END` : undefined;
}

const qualifier = (schema: string): string => utf8Literal(`\`${schema.replaceAll('`', '``')}\`.`);

const withQualifier = (text: string, share: Share): string =>
  `REPLACE(${text}, ${qualifier(ownName(share))}, ${qualifier(share.sharded.name)})`;

function sizeValue(column: string, shares: readonly SizedShare[]): string | undefined {
  const cases = shares.flatMap((share) => {
    const tables = [...(share.sizes ?? [])].flatMap(([table, sizes]) =>
      sizes.has(column) ? `WHEN ${textLiteral(Buffer.from(table), 'binary')} THEN ${sizes.get(column)}` : [],
    );
    const size = `CASE CAST(table_name AS BINARY) ${tables.join(' ')} ELSE \`${column}\` END`;
    return tables.length > 0 ? `WHEN ${utf8Literal(ownName(share))} THEN ${size}` : [];
  });
  return cases.length > 0 ? `CAST(CASE table_schema ${cases.join(' ')} ELSE \`${column}\` END AS UNSIGNED)` : undefined;
}

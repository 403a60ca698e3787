/** The tables whose writes a server leaves out of its binary log, or a replica does not apply. Its position moves all the same. */
import { isSystemSchema } from '../sql/findings.js';
import type { Row } from './control.js';

export interface Filter {
  /** Such as `replicate_ignore_db = logs`. */
  readonly setting: string;
  /** It errs towards dropping where a name differs from the list's only in case, which some servers mind. */
  drops(schema: string, table: string): boolean;
}

/** Whether an item of a filter's list covers a table. */
type Test = (schema: string, table: string) => boolean;
type Reader = (item: string) => Test;

const ofSchema: Reader = (item) => (schema) => schema === item;
const ofTable: Reader = (item) => (schema, table) => `${schema}.${table}` === item;

const ofPattern: Reader = (item) => {
  const literal = (char: string): string => `\\u{${char.codePointAt(0)?.toString(16)}}`;
  const source = item.replace(/\\?./gsu, (part) =>
    part === '%' ? '.*' : part === '_' ? '.' : literal([...part].at(-1) ?? ''),
  );
  const pattern = new RegExp(`^${source}$`, 'su');
  return (schema, table) => pattern.test(`${schema}.${table}`);
};

const itemsOf = (row: Row, column: string): string[] => (row[column] ?? '').match(/[^,]+/g) ?? [];

const settingOf = (row: Row, columns: readonly string[]): string =>
  columns.flatMap((column) => (row[column] ? `${column.toLowerCase()} = ${row[column]}` : [])).join(', ');

/** All that none of the columns lists is dropped. */
function only(row: Row, readers: Record<string, Reader>): Filter[] {
  const tests = Object.entries(readers).flatMap(([column, read]) => itemsOf(row, column).map(read));
  const drops: Test = (schema, table) => !tests.some((test) => test(schema, table));
  return tests.length > 0 ? [{ setting: settingOf(row, Object.keys(readers)), drops }] : [];
}

/** Reads of system schemas stay on the primary anyway, and many a server leaves those out. */
function except(row: Row, column: string, read: Reader, items = itemsOf(row, column)): Filter[] {
  const tests = items
    .filter((item) => !isSystemSchema(item.split('.')[0].replaceAll('\\', '')))
    .map((item) => read(item.toLowerCase()));
  const drops: Test = (schema, table) => tests.some((test) => test(schema.toLowerCase(), table.toLowerCase()));
  return tests.length > 0 ? [{ setting: settingOf(row, [column]), drops }] : [];
}

/** From a row of SHOW MASTER STATUS. */
export const logFilters = (row: Row): Filter[] => [
  ...only(row, { Binlog_Do_DB: ofSchema }),
  ...except(row, 'Binlog_Ignore_DB', ofSchema),
];

/** From a row of SHOW REPLICA STATUS. Where a server's rules overlap, the one that drops wins here. */
export function channelFilters(row: Row): Filter[] {
  // MySQL lists `(from,to)` and MariaDB `from->to`. Neither schema is the same on both servers.
  const rewritten = (row.Replicate_Rewrite_DB ?? '').match(/(?:(?!->)[^,()>])+/g) ?? [];
  return [
    ...only(row, { Replicate_Do_DB: ofSchema }),
    ...except(row, 'Replicate_Ignore_DB', ofSchema),
    ...only(row, { Replicate_Do_Table: ofTable, Replicate_Wild_Do_Table: ofPattern }),
    ...except(row, 'Replicate_Ignore_Table', ofTable),
    ...except(row, 'Replicate_Wild_Ignore_Table', ofPattern),
    ...except(row, 'Replicate_Rewrite_DB', ofSchema, rewritten),
  ];
}

/** Who wrote a transaction, as the filters by origin see it. */
export interface Origin {
  readonly serverNumber: string;
  /** MariaDB's `gtid_domain_id`. */
  readonly domain: string | undefined;
}

/** From a row of SHOW REPLICA STATUS: gives the setting, if any, by which the replica skips all that a server writes. */
export function originFilter(row: Row): (origin: Origin) => string | undefined {
  const [servers, wanted, unwanted] = ['Ignore_Server_Ids', 'Do_Domain_Ids', 'Ignore_Domain_Ids'].map((name) =>
    itemsOf(row, `Replicate_${name}`).map((item) => item.trim()),
  );
  return ({ serverNumber, domain = '' }) => {
    if (servers.includes(serverNumber)) return 'IGNORE_SERVER_IDS';
    if (wanted.length > 0 && !wanted.includes(domain)) return 'DO_DOMAIN_IDS';
    return unwanted.includes(domain) ? 'IGNORE_DOMAIN_IDS' : undefined;
  };
}

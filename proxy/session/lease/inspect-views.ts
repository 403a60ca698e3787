/** Asks a server which of the names that a statement reads are views, and what those do. */
import type { TableName } from '../../sql/facts.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import { Errno, SqlError } from '../../wire/errors.js';
import type { Run } from './run.js';
import type { Routed } from '../state/statement.js';
import { keyOf, type Scope, userTables, type Verdict } from '../state/views.js';
import type { Lease } from './lease.js';
import { restoreState } from './restore.js';
import { applyEdits } from './rewrite.js';

type Known = 'plain' | 'opaque';

/** How long a change that did not come through this proxy can go unnoticed. */
const TABLE_TIME = 10_000;
const VIEW_TIME = 250;
const DEEPEST_VIEW = 8;
const NAME = String.raw`(?:\x60(?:[^\x60]|\x60\x60)*\x60|"(?:[^"]|"")*"|[^\s.]+)`;
const VIEW_HEAD = new RegExp(String.raw`^CREATE .*?VIEW (?:${NAME}\.)?${NAME} AS `, 's');
const MISSING: readonly number[] = [Errno.NO_SUCH_TABLE, Errno.UNKNOWN_SCHEMA];
/** The statement will fail by itself. */
const NOT_THERE: Verdict = { kind: 'plain', until: 0 };

/** The tables of a statement by the names that its server knows. */
export function tablesOf(statement: Routed, schema: string | undefined): TableName[] {
  const { renames } = statement.route.target;
  const sql = renames.length > 0 ? applyEdits(statement.sql(), renames) : undefined;
  return userTables((sql ? scan(sql, 0, sql.length, statement.mode).shape : statement).facts.tables, schema);
}

/** The lease is on the server that would run the statement. */
export async function inspectViews(lease: Lease, run: Run): Promise<Known> {
  const scope = { user: lease.owner.state.user.name, cluster: lease.cluster.name, schema: run.schema };
  await restoreState(lease, { ...run, runsCode: false });
  return lease.use(() => inspect(lease, tablesOf(run.statement, run.schema), scope, 0));
}

async function inspect(lease: Lease, tables: readonly TableName[], scope: Scope, depth: number): Promise<Known> {
  const { views } = lease.owner.context;
  const { epoch } = views;
  const distinct = new Map(tables.map((table) => [keyOf(table, scope), table]));
  const kinds = [...distinct.values()].map(async (table) => {
    const known = views.verdict([table], scope, performance.now());
    if (known.kind !== 'unknown') return known.kind;
    const verdict = await judge(lease, table, scope, depth);
    views.learn(table, scope, verdict, epoch);
    return verdict.kind;
  });
  // Every lookup must be over before the connection is used again.
  await Promise.allSettled(kinds);
  return (await Promise.all(kinds)).includes('opaque') ? 'opaque' : 'plain';
}

async function judge(lease: Lease, table: TableName, scope: Scope, depth: number): Promise<Verdict> {
  const { mode } = lease.owner.state;
  const schema = table.schema ?? scope.schema;
  if (schema === undefined) return NOT_THERE;
  let row: (Buffer | null)[];
  try {
    const name = [quoteName(schema, mode.charset), Buffer.from('.'), quoteName(table.name, mode.charset)];
    [row] = (await lease.connection.query(Buffer.concat([Buffer.from('SHOW CREATE TABLE '), ...name]))).rows;
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    // What the account may not look into may be anything.
    return MISSING.includes(error.errno) ? NOT_THERE : { kind: 'opaque', until: performance.now() + VIEW_TIME };
  }
  if (row.length === 2) return { kind: 'plain', until: performance.now() + TABLE_TIME };
  const text = row[1] ?? Buffer.alloc(0);
  const start = VIEW_HEAD.exec(text.toString('latin1'))?.[0].length ?? 0;
  const { primaryCause, reads, tables, convertsZones } = scan(text, start, text.length, mode).shape.facts;
  const simple = primaryCause === undefined && reads === 0 && !convertsZones && depth < DEEPEST_VIEW;
  const kind = simple ? await inspect(lease, tables, { ...scope, schema }, depth + 1) : 'opaque';
  return { kind, until: performance.now() + VIEW_TIME };
}

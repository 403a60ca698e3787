/** Gathers what must stand in for the tables and variables that a statement's server would give wrongly. */
import { readValues } from '../../backend/initialize.js';
import { serverVariables } from '../../sql/details.js';
import type { Span } from '../../sql/facts.js';
import { utf8Literal } from '../../sql/quote.js';
import { type SystemTable, systemTableUses } from '../../sql/system-tables.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import { ownValues } from '../execute/own-values.js';
import { distinguish } from '../lease/rewrite.js';
import type { Edit } from '../lease/run.js';
import { readLiterals } from '../lease/user-variables.js';
import { needsPrimaryVariables, needsStandIn } from '../plan/stand-ins.js';
import type { Placement } from '../plan/types.js';
import { Unsaved } from '../state/unsaved.js';
import { type Asked, catalogTable, catalogTooLarge, whatIsAsked } from './catalog.js';
import { type DerivedTable, derivedTable, formOf } from './derived-table.js';
import { onPrimary, onPrimaryAtOnce, useNeutralSettings } from './on-primary.js';
import { listProcesses, LONG_TEXT } from './process-list.js';

/** A statement up to the first size fits any server's `max_allowed_packet`. None may grow past the second. */
const SAFE_SIZE = 256 * 1024;
const LARGEST_SIZE = 15 * 1024 * 1024;

const processesTooLarge = (): Refusal =>
  new Refusal(
    'processes_too_large',
    "the clients and their statements do not fit the server's max_allowed_packet. Use SHOW FULL PROCESSLIST.",
    UNSUPPORTED,
  );

export async function gatherStandIns(execution: Execution, plan: Placement): Promise<Edit[]> {
  const variables = needsPrimaryVariables(plan) ? await primaryVariables(execution, plan) : [];
  return [...variables, ...(plan.statement.traits.mayNameSystemTables ? await systemTables(execution, plan) : [])];
}

async function primaryVariables(execution: Execution, { statement, session, cluster }: Placement): Promise<Edit[]> {
  const sql = statement.sql();
  const carried = (name: string): boolean => session.state.variableOn(cluster.name, name) !== undefined;
  const reads = serverVariables(sql, statement.mode).filter(({ scope, name }) => scope === 'global' || !carried(name));
  if (reads.length === 0) return [];
  const texts = reads.map(({ start, end }) => sql.toString('latin1', start, end));
  const distinct = [...new Set(texts)];
  const literals = await onPrimaryAtOnce(execution, cluster.name, (connection) => readLiterals(connection, distinct));
  return reads.flatMap(({ start, end }, i) => {
    const at = distinct.indexOf(texts[i]);
    // Like a variable, and unlike a user variable's literal, it yields to a column's collation.
    const literal = literals[at]?.replace(/ COLLATE `\w+`$/, '');
    return literal === undefined
      ? []
      : { start, end, sql: Buffer.from(distinguish(`coalesce(${literal})`, at)), isValue: true };
  });
}

async function systemTables(execution: Execution, plan: Placement): Promise<Edit[]> {
  const { statement } = plan;
  const { uses, qualifiers, columns } = systemTableUses(statement.sql(), statement.mode, statement.schema);
  const derived = new Map<SystemTable, DerivedTable>();
  let asked: Asked | undefined;
  for (const table of new Set(uses.map(({ table }) => table))) {
    if (!needsStandIn(table, plan)) continue;
    if (table.type === 'values') derived.set(table, await valuesTable(plan, table.name));
    if (table.type === 'processes') derived.set(table, await processTable(execution, plan, table.name, columns.names));
    if (table.type === 'catalog') {
      asked ??= await whatIsAsked(execution, plan);
      const standIn = await catalogTable(execution, plan, table, asked, columns.names);
      if (standIn) derived.set(table, standIn);
    }
  }

  const edits: Edit[] = [];
  const replace = ({ start, end }: Span, sql: string): unknown => edits.push({ start, end, sql: Buffer.from(sql) });
  // All uses of a table share its rows, as long as it is not known that they fit.
  const texts = new Map([...derived].map(([table, { sql }]) => [table, Buffer.from(sql)]));
  for (const { table, alias, start, end } of uses) {
    const sql = texts.get(table);
    if (sql) edits.push({ start, end, sql });
    if (sql && alias !== undefined) replace({ start: end, end }, ` AS \`${alias}\``);
  }
  for (const qualifier of qualifiers) if (derived.has(qualifier.table)) replace(qualifier, ' ');
  for (const { name, end } of columns.selected) {
    const [alias] = [...derived.values()].flatMap((standIn) => standIn.nameOf(name) ?? []);
    if (alias) replace({ start: end, end }, ` AS \`${alias}\``);
  }
  if (derived.size > 0 && !(await fits(execution, plan, edits)))
    throw [...derived.keys()].some(({ type }) => type === 'catalog') ? catalogTooLarge() : processesTooLarge();
  return edits;
}

/** A server closes the connection that sends it too large a packet. */
async function fits(execution: Execution, { statement, cluster }: Placement, edits: readonly Edit[]): Promise<boolean> {
  const size = edits.reduce((sum, { sql }) => sum + sql.length, statement.sql().length + 1024);
  if (size <= SAFE_SIZE) return true;
  const [most] = await onPrimary(execution, cluster.name, (on) => readValues(on, ['@@max_allowed_packet']));
  return size <= Math.min(Number(most), LARGEST_SIZE);
}

function processTable(
  execution: Execution,
  { session, cluster }: Placement,
  table: string,
  needed: ReadonlySet<string> | undefined,
): Promise<DerivedTable> {
  return onPrimary(execution, cluster.name, async (connection, server) => {
    await useNeutralSettings(connection);
    const site = { cluster: cluster.name, server };
    const list = await listProcesses(session, connection, site, `SELECT * FROM ${table}`, LONG_TEXT);
    // No row meets it, but the server reads the table, and so gives the warnings that it would give.
    const form = { ...(await formOf(connection, table)), columns: list.columns };
    return derivedTable(form, [{ condition: "COMMAND = 'none'" }], list.rows, needed);
  });
}

async function valuesTable({ statement, session, cluster }: Placement, table: string): Promise<DerivedTable> {
  await session.leases.saveAside(Unsaved.LAST_GTID);
  // An earlier statement of the batch may change any of the others.
  const own = [...ownValues(session, cluster.name)].filter(
    ([name]) => !statement.traits.batch || /^(ssl_|compression)/.test(name),
  );
  const cases = own.map(([name, value]) => `WHEN '${name}' THEN ${utf8Literal(value)}`);
  const value = `CASE LOWER(VARIABLE_NAME) ${cases.join(' ')} ELSE VARIABLE_VALUE END`;
  return {
    sql: `(SELECT VARIABLE_NAME, ${value} AS VARIABLE_VALUE FROM ${table})`,
    nameOf: (spelled) => (/^variable_(name|value)$/i.test(spelled) ? spelled : undefined),
  };
}

/** Gives a connection all that a statement may expect to find on it. */
import { align } from '../../backend/align.js';
import { setTrackers } from '../../backend/prime.js';
import { assignment } from '../../backend/variables.js';
import { Reads, type StatementKind, type TableName } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import { scan } from '../../sql/scan.js';
import { Refusal } from '../../wire/errors.js';
import { canRemake, NO_WARNINGS, remakeWarnings } from './diagnostics.js';
import type { Job } from '../statement/job.js';
import type { Lease } from './lease.js';
import { Left } from './left.js';
import { findStatement, prepareOn } from '../prepared/prepare.js';
import { conditionsMoved, UNSUPPORTED, valueLost } from '../refusals.js';
import { applyEdits, rewrite, substitutable } from './rewrite.js';
import { has } from '../statement/traits.js';
import { sendAhead, startReader } from '../transaction/transaction.js';
import { setUserVariables } from './user-variables.js';
import type { Scope } from '../statement/views.js';

/** What code behind a statement may read without the statement naming it. */
const SEEN_BY_CODE = Left.INSERT_ID | Left.VARIABLES;
/** Remaking a count costs the server a step per row. */
const MOST_ROWS_REMADE = 1000;
/** Items of GET DIAGNOSTICS that SHOW WARNINGS does not give, so that they cannot be remade. */
const SIGNALLED_ITEMS = /\b(constraint_\w+|(catalog|schema|table|column|cursor)_name|(sub)?class_origin)\b/i;
const READING = new Set<StatementKind>(['select', 'set', 'do']);
const TEN_ROWS = `(${Array.from({ length: 10 }, () => 'SELECT 1').join(' UNION ALL ')})`;

/** The statement reads a view that only the primary can serve. */
export class NeedsPrimary extends Error {}

export const scopeOf = (job: Job, cluster: string, schema: string | undefined): Scope => ({
  user: job.client.user.name,
  cluster,
  schema,
});

/** Bits of `Left` that the connection must have. */
export function needsOf({ facts, runsCode, traits, opaque }: Job): number {
  const warnings = opaque && !traits.clearsWarnings ? Left.WARNINGS : 0;
  const insertId = traits.setsInsertId || traits.listsSettings ? Left.INSERT_ID : 0;
  return facts.reads | warnings | (runsCode ? SEEN_BY_CODE : 0) | insertId;
}

/** Whether triggers, functions or views may run; `plain` is what is known of the names that it reads. */
export function runsCode({ facts, traits, opaque }: Job, plain: boolean | undefined): boolean {
  if (opaque) return true;
  // DDL fires no trigger, but CREATE TABLE … SELECT may read a view.
  if (facts.kind === 'ddl' && !traits.batch) return facts.foundRows !== 'kept';
  if (facts.usesTables && traits.mayWrite) return true;
  return facts.tables.length > 0 && facts.kind !== 'show' && plain !== true;
}

/** Whether the connection has the client's LAST_INSERT_ID() and user variables, as far as `needs` asks for them. */
export function hasValues({ client, connection, unsaved }: Lease, needs: number): boolean {
  const missing = needs & ~unsaved;
  if (missing & Left.INSERT_ID && connection.insertId !== client.insertId) return false;
  return !(missing & Left.VARIABLES) || connection.userVariables === client.userVariables;
}

/** Everything but the transaction and the counts: enough to prepare the statement. */
export async function restoreState(job: Job, lease: Lease): Promise<void> {
  const { client, facts } = job;
  const { connection, seat, cluster } = lease;
  if (seat.base === undefined) {
    seat.settle(
      cluster.primary?.pool.defaultsOf(seat.profile) ?? connection.defaults,
      client.defaults,
      client.variables,
    );
  }
  const needs = needsOf(job);
  for (const other of client.leases.all) {
    if (other === lease || (other.unsaved & needs) === 0) continue;
    if (other.unsaved & Left.UNNAMED_VARIABLES) for (const name of facts.variables) other.unread.variables.add(name);
    await other.saveAside(needs);
  }
  refuseIfLost(job, lease);
  const setup = lease.setup(job.schema);
  if (connection.suits(setup) && hasValues(lease, needs)) return;
  await lease.save(0);
  const missing = needs & ~lease.unsaved;
  const setsInsertId = (missing & Left.INSERT_ID) !== 0 && connection.insertId !== client.insertId;
  await align(connection, setup, setsInsertId ? [assignment('last_insert_id', client.insertId)] : []);
  if (setsInsertId) connection.insertId = client.insertId;
  if (missing & Left.VARIABLES) await setUserVariables(connection, client.userVariables);
}

export async function restore(job: Job, lease: Lease): Promise<void> {
  const { client, facts, traits } = job;
  // What the statement is about to replace need not be saved for it.
  const replaced = (traits.clearsWarnings ? Left.WARNINGS : 0) | (facts.foundRows === 'returned' ? Left.FOUND_ROWS : 0);
  if (!job.opaque && job.report === undefined) client.leases.supersede(replaced & ~facts.reads);
  job.runsCode = runsCode(job, await checkViews(job, lease));
  await restoreState(job, lease);
  if (job.opensReader) {
    await lease.save(0);
    lease.mayHoldXa = true;
  } else if (client.transaction && !lease.member && !lease.replica && !job.detached) {
    // A statement that fails to prepare has not begun the transaction.
    if (job.executes) await prepareIfMissing(job, lease);
    await client.transaction.open(lease, job);
  }
  if (job.opensReader && job.executes) await prepareIfMissing(job, lease);
  if (job.opensReader) sendAhead(lease, startReader(lease));
  await restoreLeftovers(job, lease);
}

async function checkViews(job: Job, lease: Lease): Promise<boolean | undefined> {
  const { client, traits, facts } = job;
  if (traits.mayWrite || !READING.has(facts.kind) || facts.tables.length === 0 || job.opaque) return undefined;
  const { views } = client.context;
  const scope = scopeOf(job, lease.seat.cluster, job.schema);
  const tables = tablesOf(job).filter(({ schema = job.schema }) => schema === undefined || !isSystemSchema(schema));
  let plain = views.known(tables, scope, performance.now())?.plain;
  // On a held connection the statement has nowhere else to go, and a temporary table may hide the name.
  if (plain === undefined && !lease.held && (lease.replica || client.transaction === undefined)) {
    job.runsCode = false;
    await restoreState(job, lease);
    await lease.save(0);
    plain = await views.inspect(lease.connection, tables, scope, client.mode);
  }
  if (plain !== false) return plain;
  job.opaque = true;
  if (lease.replica && !lease.member) throw new NeedsPrimary();
  return false;
}

function tablesOf(job: Job): readonly TableName[] {
  const { renames } = job.route.target;
  if (renames.length === 0) return job.facts.tables;
  const sql = applyEdits(job.sql(), renames);
  return scan(sql, 0, sql.length, job.view.mode).shape.facts.tables;
}

function refuseIfLost(job: Job, lease: Lease): void {
  const { client, facts, traits } = job;
  const lost = client.lost & facts.reads;
  if (lost & Left.INSERT_ID) throw valueLost('LAST_INSERT_ID()');
  if (lost & Left.FOUND_ROWS) throw valueLost('FOUND_ROWS()');
  if (lost & Left.WARNINGS) throw valueLost('the list of warnings');
  if (client.lost & Left.UNNAMED_VARIABLES && !facts.assignsVariables) {
    const name = facts.variables.find((each) => !client.userVariables.has(each));
    if (name !== undefined) throw valueLost('any value that a routine gave a user variable');
  }
  if (
    traits.readsSequences &&
    !has(facts, 'next_value') &&
    facts.tables.some(({ name }) => client.lostSequences?.has(name))
  ) {
    throw valueLost("the sequence's last value");
  }
  const other =
    facts.reads & Reads.VARIABLES &&
    client.leases.all.find((each) => each !== lease && each.knownPins?.has('user_variables'));
  if (other) {
    const message = `this client's user variables are too large, or oddly named, to leave ${other.server.name}. Set the large ones to NULL, or raise limits.saved_state.`;
    throw new Refusal('variables_pinned', message, UNSUPPORTED);
  }
}

async function prepareIfMissing(job: Job, lease: Lease): Promise<void> {
  if (findStatement(job, lease.connection) !== undefined) return;
  await prepareOn(job, lease);
  await restoreState(job, lease);
}

/** The last step: any statement of the proxy's own would undo it. */
async function restoreLeftovers(job: Job, lease: Lease): Promise<void> {
  const { client, facts } = job;
  const { connection } = lease;
  const { stamps } = connection;
  const absent = (): number =>
    (stamps.rowCount === client.stamps.rowCount ? 0 : Reads.ROW_COUNT) |
    (stamps.foundRows === client.stamps.foundRows ? 0 : Reads.FOUND_ROWS) |
    (stamps.warnings === client.stamps.warnings ? 0 : Reads.WARNINGS);
  const possible = substitutable(job);
  job.rewrite = rewrite(job, possible & Reads.CONNECTION_ID);
  const unprepared = job.executes && findStatement(job, connection) === undefined;
  if (!unprepared && !facts.namesTrackers && (absent() & (job.opaque ? ~0 : facts.reads)) === 0) return;

  const deliberate =
    Reads.WARNINGS | (client.foundRowsCalculated ? Reads.FOUND_ROWS : 0) | (client.rowCount > 0 ? Reads.ROW_COUNT : 0);
  const wanted = (facts.reads & ~possible) | (job.opaque ? deliberate : 0);
  if (!unprepared && !facts.namesTrackers && (absent() & (wanted | possible)) === 0) return;
  await lease.save(0);
  if (wanted & Reads.FOUND_ROWS) await client.leases.having(Left.FOUND_ROWS, lease)?.saveAside(0);
  job.rewrite = rewrite(job, possible);
  if (job.executes) await prepareIfMissing(job, lease);
  const steps: Promise<unknown>[] = [];
  if (facts.namesTrackers) {
    connection.soil();
    lease.unread.trackers = true;
    lease.unsaved |= Left.SETTINGS;
    const own = [...client.trackers.values].filter(([name]) => connection.dialect.trackers.has(name));
    steps.push(connection.query(setTrackers(new Map(own))));
  }
  steps.push(...remake(job, lease, wanted & (absent() | Reads.ROW_COUNT)));
  await Promise.all(steps);
}

/** Has the server produce the client's values again, for a statement that reads them where the proxy cannot put them. */
function remake({ client, facts, shape, traits }: Job, { connection }: Lease, values: number): Promise<unknown>[] {
  const steps: Promise<unknown>[] = [];
  const { rowCount, foundRows, warnings } = client;
  const attempt = (sql: string | undefined): void => {
    if (sql !== undefined) steps.push(connection.query(sql).catch(() => undefined));
  };
  if (values & Reads.WARNINGS) {
    const exact = canRemake(warnings) && !(warnings.count > 0 && SIGNALLED_ITEMS.test(shape.text));
    if (!exact && facts.kind === 'diagnostics' && /\bcondition\b|^show (warnings|errors)/i.test(shape.text))
      throw conditionsMoved();
    steps.push(
      remakeWarnings(connection, traits.clearsWarnings && !(facts.reads & Reads.WARNINGS) ? NO_WARNINGS : warnings),
    );
  }
  // Its derived table clears the warnings, which count for more where the statement asks for them.
  if (values & Reads.FOUND_ROWS && !(facts.reads & Reads.WARNINGS) && foundRows <= 100 * MOST_ROWS_REMADE) {
    const tables = Array.from(`${foundRows}`, (_, i) => `${TEN_ROWS} t${i}`).join(', ');
    attempt(`SELECT SQL_CALC_FOUND_ROWS 1 FROM (SELECT 1 FROM ${tables} LIMIT ${foundRows}) t LIMIT 0`);
  }
  if (values & Reads.ROW_COUNT && rowCount > 0 && rowCount <= MOST_ROWS_REMADE)
    attempt(connection.dialect.setRowCount(rowCount));
  return steps;
}

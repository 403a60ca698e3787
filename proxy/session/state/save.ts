/** Takes what a client has left on a connection into the client's own state, or pins the client where it cannot. */
import type { Connection } from '../../backend/connection.js';
import { readValues, roleOf, setTrackers } from '../../backend/prime.js';
import { reading, type Value } from '../../backend/variables.js';
import { Command } from '../../wire/constants.js';
import { Refusal, SqlError } from '../../wire/errors.js';
import { ascii } from '../../wire/results.js';
import { LIST_WARNINGS, warningsFrom } from './diagnostics.js';
import type { Lease } from './lease.js';
import { FRAGILE, Left } from './left.js';
import { applySettings, readLater } from './session-variables.js';
import { Trackers } from './trackers.js';
import { listVariables, readVariables } from './user-variables.js';

const COUNTERS = ['Com_create_temporary_table', 'Com_dealloc_sql', 'Com_prepare_sql'];

/** Expressions that are read in one SELECT, each with what to do with its value. */
class Readings {
  private readonly expressions: string[] = [];
  private readonly uses: ((value: Value) => void)[] = [];

  add(expression: string, use: (value: Value) => void): void {
    this.expressions.push(expression);
    this.uses.push(use);
  }

  async run(connection: Connection): Promise<void> {
    if (this.expressions.length === 0) return;
    const values = await readValues(connection, this.expressions);
    this.uses.forEach((use, i) => use(values[i]));
  }
}

/** Rejects only if the connection is lost. */
export async function save(lease: Lease, bits: number): Promise<void> {
  // The order of these calls is the order of their first statements, which share one write.
  const steps = [saveValues(lease, bits)];
  if (bits & Left.SETTINGS) steps.push(saveSettings(lease));
  if (bits & Left.VARIABLES) steps.push(saveVariables(lease));
  if (bits & Left.UNEXPLAINED) steps.push(lookForRoutineState(lease));
  if (bits & Left.LOCKS) steps.push(checkLocks(lease));
  const failure = (await Promise.allSettled(steps)).find((step) => step.status === 'rejected')?.reason as unknown;
  if (failure === undefined) {
    lease.knownPins?.set('unsaved_state', '', false);
    // Where the server cannot list variables, those without a known name stay in doubt.
    const stays =
      lease.unsaved & Left.UNNAMED_VARIABLES && bits & Left.VARIABLES ? Left.VARIABLES | Left.UNNAMED_VARIABLES : 0;
    lease.unsaved &= ~bits | stays;
    lease.urgent &= ~bits;
  } else if (!(failure instanceof SqlError)) {
    throw failure as Error;
  } else {
    lease.client.lost |= lease.unsaved & FRAGILE;
    lease.unsaved &= ~FRAGILE;
    if (bits & ~FRAGILE) lease.pins.set('unsaved_state');
  }
}

async function saveValues(lease: Lease, bits: number): Promise<void> {
  const { client, connection } = lease;
  const readings = new Readings();
  // A statement on another connection may replace a value while it is being read here.
  const current = (bit: number): boolean => (lease.unsaved & bit) !== 0;
  let count = 0;
  const listed = bits & Left.WARNINGS ? connection.query(LIST_WARNINGS) : undefined;
  if (listed) readings.add('@@warning_count', (value) => (count = Number(value)));
  if (bits & Left.FOUND_ROWS) {
    readings.add('FOUND_ROWS()', (value) => current(Left.FOUND_ROWS) && (client.foundRows = Number(value)));
  }
  if (bits & Left.INSERT_ID) {
    readings.add('LAST_INSERT_ID()', (value) => (client.insertId = connection.insertId = value ?? '0'));
  }
  if (bits & Left.ROLE) readings.add(connection.dialect.currentRole, (value) => takeRole(lease, roleOf(value)));
  if (bits & Left.UNSEEN_LOCKS) probeLocks(lease, readings);
  const [list] = await Promise.all([listed, readings.run(connection)]);
  if (list === undefined || !current(Left.WARNINGS)) return;
  if (!client.warningsRemade || count === 0) client.warnings = warningsFrom(list, count, client.warnings.sqlState);
  client.warningsRemade = false;
}

/** No server tells a session which named locks it has, except by releasing them. */
function probeLocks(lease: Lease, readings: Readings): void {
  const { client, connection } = lease;
  if (connection.dialect.releaseLocks === undefined) return connection.soil();
  readings.add(connection.dialect.releaseLocks, (count) => {
    if (count === '0' || client.ended) return;
    const message =
      'a routine or trigger left this client with a named lock, and its connection was needed for another client. ' +
      'Release the lock in the routine that takes it, or call GET_LOCK() in a statement.';
    client.host.terminate(new Refusal('lock_lost', message));
  });
}

async function saveSettings(lease: Lease): Promise<void> {
  const { client, connection, unread } = lease;
  const { dialect } = connection;
  if (connection.reported) await takeHeldBack(lease, connection.reported);
  const readings = new Readings();
  const values = new Map<string, Value | undefined>();
  for (const name of unread.settings) readings.add(reading(name), (value) => values.set(name, value));
  const trackers = new Map<string, string>();
  if (unread.trackers) {
    for (const name of dialect.trackers.keys())
      readings.add(`@@session.${name}`, (value) => trackers.set(name, value ?? ''));
  }
  if (unread.role) readings.add(dialect.currentRole, (value) => takeRole(lease, roleOf(value)));
  await readings.run(connection);
  // A clock that stands still from one statement to the next has been set.
  if (
    values.has('timestamp') &&
    (await readValues(connection, ['@@session.timestamp']))[0] !== values.get('timestamp')
  ) {
    values.set('timestamp', undefined);
  }
  if (unread.trackers) {
    client.trackers = new Trackers(trackers);
    await connection.query(setTrackers(dialect.trackers));
  }
  applySettings(lease, values);
  unread.settings.clear();
  unread.trackers = unread.role = false;
}

/** Collects the tracker's entries that an error kept back. */
async function takeHeldBack(lease: Lease, reported: NonNullable<Connection['reported']>): Promise<void> {
  const { connection } = lease;
  const { mariadb } = connection.dialect;
  // MariaDB sends them only along with a new one, which is itself a change.
  await (mariadb ? connection.query('SET @@session.session_track_schema = ON') : connection.command(Command.PING));
  connection.reported = undefined;
  reported.names.delete('session_track_schema');
  readLater(lease, reported.names);
  if (mariadb || !reported.changed || (lease.unsaved & Left.UNNAMED_VARIABLES) === 0) return;
  lease.unsaved |= Left.UNEXPLAINED;
  lease.unread.changed = true;
}

function takeRole({ client, seat, connection }: Lease, role: string): void {
  if (role === (seat.role ?? connection.defaults.role)) return;
  seat.role = role;
  client.renewProfiles();
  connection.profile = seat.profile;
}

async function saveVariables(lease: Lease): Promise<void> {
  const { client, connection, unread } = lease;
  let names = [...unread.variables];
  const stuck = lease.knownPins?.has('user_variables') ?? false;
  if (lease.unsaved & Left.UNNAMED_VARIABLES || stuck) {
    const listed = await listVariables(connection);
    names = listed ?? [...new Set([...names, ...client.userVariables.keys()])];
    if (listed) lease.unsaved &= ~Left.UNNAMED_VARIABLES;
    else doubtVariables(lease);
  }
  if (names.length === 0) return;
  connection.soil();
  const values = await readVariables(
    connection,
    names,
    client.userVariables,
    client.context.settings.limits.saved_state,
  );
  if (values === undefined || stuck) lease.pins.set('user_variables', '', values === undefined);
  if (values === undefined) return;
  client.setUserVariables((connection.userVariables = values));
  unread.variables.clear();
}

function doubtVariables(lease: Lease): void {
  lease.connection.soil();
  if (lease.unread.changed) lease.pins.set('routine_state');
}

/** A routine may have made a temporary table or prepared a statement. The server's counters show it. */
async function lookForRoutineState(lease: Lease): Promise<void> {
  const names = COUNTERS.map((name) => `'${name}'`).join(', ');
  const { rows } = await lease.connection.query(`SHOW SESSION STATUS WHERE Variable_name IN (${names})`);
  const counts = new Map(rows.map(([name, value]) => [ascii(name), Number(ascii(value))]));
  const [created = 0, deallocated = NaN, prepared = NaN] = COUNTERS.map((name) => counts.get(name));
  const { temporaryTablesCreated = 0, preparesLessDeallocates = 0 } = lease.knownPins ?? {};
  lease.connection.soil();
  // MySQL counts temporary tables with the others.
  const tables = counts.has(COUNTERS[0]) ? created > temporaryTablesCreated : await createdTables(lease);
  if (tables) lease.pins.set('routine_state');
  const statements = !(prepared - deallocated <= preparesLessDeallocates);
  if (statements || lease.knownPins) lease.pins.set('routine_state', 'statements', statements);
}

async function createdTables({ connection, knownPins }: Lease): Promise<boolean> {
  const { rows } = await connection.query("SHOW SESSION STATUS LIKE 'Com_create_table'");
  const { temporaryTablesCreated = 0, tablesCreated = 0 } = knownPins ?? {};
  return rows.length === 0 || Number(ascii(rows[0][1])) > temporaryTablesCreated + tablesCreated;
}

/** Asks which of the locks that statements have named are the connection's now. */
async function checkLocks(lease: Lease): Promise<void> {
  const { pins, unread, connection } = lease;
  const expressions = [...new Set([...pins.names('named_lock').filter(Boolean), ...unread.locks])];
  unread.locks.clear();
  if (expressions.length === 0) return;
  const cells = expressions.map(
    (sql) => `HEX(CONVERT(${sql} USING utf8mb4)) AS n, IS_USED_LOCK(${sql}) = CONNECTION_ID() AS h`,
  );
  try {
    const { rows } = await connection.query(Buffer.from(`SELECT ${cells.join(', ')} LIMIT 1`, 'latin1'));
    expressions.forEach((_, i) =>
      pins.set('named_lock', `_utf8mb4 X'${ascii(rows[0][2 * i])}'`, ascii(rows[0][2 * i + 1]) === '1'),
    );
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    pins.set('named_lock');
  }
}

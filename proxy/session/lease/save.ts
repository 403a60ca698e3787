/** Takes what a session has left on a connection into its own state, or pins it where it cannot. */
import type { Connection } from '../../backend/connection.js';
import { readValues, roleOf, setTrackers } from '../../backend/initialize.js';
import { reading, type Value } from '../../backend/variables.js';
import { Command } from '../../wire/constants.js';
import { Refusal, SqlError } from '../../wire/errors.js';
import { ascii, withExtendedMetadata } from '../../wire/results.js';
import { Trackers } from '../state/trackers.js';
import { ALL_VARIABLES, FRAGILE, Unsaved } from '../state/unsaved.js';
import { pinPrivileged } from './refused-state.js';
import { applySettings, readLater, suspectMisreported } from './session-variables.js';
import { type Holding, lacksMetadata } from './unsaved-state.js';
import { listVariables, readVariables } from './user-variables.js';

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
export async function save(lease: Holding, wanted: number): Promise<void> {
  if (!(await trySave(lease, wanted)) && wanted & ~FRAGILE) lease.unsaved.pin().set('unsaved_state');
}

/** For questions that are queued behind a client's statement. Their answers come once that has been learnt from. */
export async function saveAfterReply(lease: Holding, wanted: number): Promise<void> {
  const { connection, unsaved } = lease;
  await trySave(lease, wanted);
  connection.stamps.clear();
  // The statement has failed. What the trackers have kept back may yet show that a trigger changed something.
  if (connection.reported) unsaved.add(wanted & ALL_VARIABLES);
}

/** False if the server has refused to tell. Each step queues its first question before this returns. */
async function trySave(lease: Holding, wanted: number): Promise<boolean> {
  const { unsaved } = lease;
  const { profile } = lease.clusterState;
  const bits = wanted & Unsaved.SETTINGS ? wanted | (unsaved.bits & (Unsaved.ROLE | Unsaved.TRACKERS)) : wanted;
  // The order of these calls is the order of their first statements, which share one write.
  const values = saveValues(lease, bits);
  const settings = bits & Unsaved.SETTINGS ? saveSettings(lease, (bits & Unsaved.TRACKERS) !== 0) : [];
  const steps: unknown[] = [values, settings];
  if (bits & Unsaved.VARIABLES) steps.push(saveVariables(lease));
  if (bits & Unsaved.UNEXPLAINED) steps.push(lookForRoutineState(lease));
  if (bits & Unsaved.LOCKS) steps.push(checkLocks(lease));
  if (bits & (Unsaved.SETTINGS | Unsaved.ROLE)) {
    const doubtful = (read: string[]): string[] =>
      lease.clusterState.profile === profile ? read : [...lease.owner.state.variables.names()];
    steps.push(Promise.all([settings, values]).then(([read]) => pinPrivileged(lease, doubtful(read))));
  }
  const failure = (await Promise.allSettled(steps)).find((step) => step.status === 'rejected')?.reason as unknown;
  if (failure === undefined) {
    unsaved.pins?.set('unsaved_state', '', false);
    // Where the server cannot list variables, those without a known name stay in doubt.
    const unlisted = unsaved.bits & Unsaved.UNNAMED_VARIABLES && bits & Unsaved.VARIABLES;
    unsaved.clear(bits, unlisted ? ALL_VARIABLES : 0);
    return true;
  }
  if (!(failure instanceof SqlError)) throw failure as Error;
  lease.owner.state.diagnostics.lose(unsaved.bits & FRAGILE);
  unsaved.clear(FRAGILE);
  return false;
}

async function saveValues(lease: Holding, bits: number): Promise<void> {
  const { connection, unsaved } = lease;
  const { diagnostics } = lease.owner.state;
  const readings = new Readings();
  // A statement on another connection may replace a value while it is being read here.
  const current = (bit: number): boolean => (unsaved.bits & bit) !== 0;
  let count = 0;
  const listed = bits & Unsaved.WARNINGS ? connection.query('SHOW WARNINGS LIMIT 65535') : undefined;
  if (listed) readings.add('@@warning_count', (value) => (count = Number(value)));
  if (bits & Unsaved.FOUND_ROWS)
    readings.add('FOUND_ROWS()', (value) => current(Unsaved.FOUND_ROWS) && diagnostics.noteFoundRows(Number(value)));
  if (bits & Unsaved.INSERT_ID) {
    readings.add('LAST_INSERT_ID()', (value) => {
      if (!current(Unsaved.INSERT_ID)) return;
      diagnostics.saveInsertId(value ?? '0');
      connection.noteInsertId(diagnostics.insertId);
    });
  }
  if (bits & Unsaved.LAST_GTID) {
    // The connection's value is the session's only if it has changed.
    const before = connection.lastGtid;
    readings.add(connection.dialect.lastGtid ?? 'NULL', (value) => {
      if (value && value !== before) lease.clusterState.noteGtid(value);
      connection.note({ lastGtid: value ?? '' });
    });
  }
  if (bits & Unsaved.ROLE) readings.add(connection.dialect.currentRole, (value) => takeRole(lease, roleOf(value)));
  if (bits & Unsaved.UNSEEN_LOCKS) probeLocks(lease, readings);
  const [list] = await Promise.all([listed, readings.run(connection)]);
  if (!list || !current(Unsaved.WARNINGS)) return;
  const columns = lacksMetadata(lease) ? list.columns.map(withExtendedMetadata) : list.columns;
  diagnostics.saveWarnings({ ...list, columns }, count);
}

/** No server tells a session which named locks it has, except by releasing them. */
function probeLocks({ owner, connection }: Holding, readings: Readings): void {
  if (connection.dialect.releaseLocks === undefined) return connection.requireReset();
  readings.add(connection.dialect.releaseLocks, (count) => {
    if (count === '0' || owner.state.ended) return;
    const message =
      'a routine or trigger left this client with a named lock, and its connection was needed for another client. ' +
      'Release the lock in the routine that takes it, or call GET_LOCK() in a statement.';
    owner.client.disconnect(new Refusal('lock_lost', message));
  });
}

/** Resolves with the names of those that it has read. */
async function saveSettings(lease: Holding, withTrackers: boolean): Promise<string[]> {
  const { connection } = lease;
  const { dialect } = connection;
  const { settings, suspects } = lease.unsaved.names;
  if (connection.reported) await takeHeldBack(lease, connection.reported);
  const readings = new Readings();
  const values = new Map<string, Value | undefined>();
  for (const name of settings) readings.add(reading(name), (value) => values.set(name, value));
  for (const [name, usual] of suspects) {
    // One that is at its default, and was not set before, stays out of the session's state.
    const known = connection.variables.get(name) !== undefined;
    const expression = known ? reading(name) : `NULLIF(${reading(name)}, ${usual})`;
    readings.add(expression, (value) => value !== null && values.set(name, value));
  }
  const trackers = new Map<string, string>();
  for (const name of withTrackers ? dialect.trackers.keys() : [])
    readings.add(`@@session.${name}`, (value) => trackers.set(name, value ?? ''));
  await readings.run(connection);
  // A part of a write across shards runs at a time that is not the session's.
  const lent = connection.variables.get('timestamp') !== lease.clusterState.variables?.get('timestamp');
  if (lent) values.delete('timestamp');
  // A clock that stands still from one statement to the next has been set.
  const clock = values.get('timestamp');
  if (clock !== undefined && (await readValues(connection, ['@@session.timestamp']))[0] !== clock)
    values.set('timestamp', undefined);
  if (withTrackers) {
    lease.owner.state.set({ trackers: new Trackers(trackers) });
    await connection.query(setTrackers(dialect.trackers));
  }
  applySettings(lease, values);
  settings.clear();
  suspects.clear();
  return [...values.keys()];
}

/** Collects the tracker's entries that an error kept back. */
async function takeHeldBack(lease: Holding, reported: NonNullable<Connection['reported']>): Promise<void> {
  const { connection, unsaved } = lease;
  const { flushTrackers } = connection.dialect;
  const { lastGtid } = connection;
  await (flushTrackers ? connection.query(flushTrackers) : connection.command(Command.PING));
  if (connection.lastGtid !== lastGtid) lease.clusterState.noteGtid(connection.lastGtid);
  connection.note({ reported: undefined });
  reported.names.delete('session_track_schema');
  readLater(lease, reported.names);
  suspectMisreported(lease);
  if (flushTrackers || !reported.changed || (unsaved.bits & Unsaved.UNNAMED_VARIABLES) === 0) return;
  unsaved.add(Unsaved.UNEXPLAINED);
  unsaved.noteReportedChange();
}

function takeRole({ owner, clusterState, connection }: Holding, role: string): void {
  if (connection.dialect.dropsSchemaRights(role)) connection.renewSchema();
  if (role === (clusterState.profile.role ?? connection.defaults.role)) return;
  clusterState.setProfile(owner.state, role);
  connection.note({ profile: clusterState.profile });
}

async function saveVariables({ owner, connection, unsaved }: Holding): Promise<void> {
  const { state } = owner;
  const read = (names: string[], known: ReadonlyMap<string, string>): ReturnType<typeof readVariables> =>
    readVariables(connection, names, known, owner.context.settings.limits.saved_state);
  const stuck = unsaved.pins?.has('user_variables') ?? false;
  const lists = (unsaved.bits & Unsaved.UNNAMED_VARIABLES) !== 0 || stuck;
  const named = [...unsaved.names.variables];
  // Those that are sure to be on the list are read in one write with it.
  const first = lists ? [...connection.userVariables.keys()] : named;
  const [listed, some] = await Promise.all([
    lists ? listVariables(connection) : undefined,
    read(first, state.userVariables),
  ]);
  if (lists) connection.note({ listsVariables: listed !== undefined });
  if (listed) unsaved.clear(Unsaved.UNNAMED_VARIABLES);
  else if (lists) unsaved.noteVariables('unlisted');
  if (lists && !listed && unsaved.changeReported) unsaved.pin().set('routine_state');
  const rest = lists ? (listed ?? named).filter((name) => !connection.userVariables.has(name)) : [];
  if (first.length + rest.length === 0) return;
  unsaved.noteVariables('listed');
  // Should the rest not be read, the next save has no list to go by.
  for (const name of [...first, ...rest]) unsaved.names.variables.add(name);
  const userVariables = some && (await read(rest, some));
  if (userVariables === undefined || stuck) unsaved.pin().set('user_variables', '', userVariables === undefined);
  if (userVariables === undefined) return;
  connection.note({ userVariables });
  state.setUserVariables(userVariables);
  unsaved.names.variables.clear();
}

/** A routine may have made a temporary table or prepared a statement. The server's counters show it. */
async function lookForRoutineState({ connection, unsaved }: Holding): Promise<void> {
  const tables = connection.dialect.countsTemporaryTables ? 'Com_create_temporary_table' : 'Com_create_table';
  const counters = [tables, 'Com_dealloc_sql', 'Com_prepare_sql'];
  const { rows } = await connection.query(`SHOW SESSION STATUS WHERE Variable_name IN ('${counters.join("', '")}')`);
  const counts = new Map(rows.map(([name, value]) => [ascii(name), Number(ascii(value))]));
  const [created, deallocated, prepared] = counters.map((name) => counts.get(name) ?? NaN);
  const pins = unsaved.pin();
  if (!(created <= pins.temporaryTablesCreated + pins.tablesCreated)) pins.set('routine_state');
  pins.set('routine_state', 'statements', !(prepared - deallocated <= pins.preparesLessDeallocates));
}

/** Asks which of the locks that statements have named are the connection's now. */
async function checkLocks({ connection, unsaved }: Holding): Promise<void> {
  const pins = unsaved.pin();
  const expressions = [...new Set([...pins.names('named_lock').filter(Boolean), ...unsaved.names.locks])];
  unsaved.names.locks.clear();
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

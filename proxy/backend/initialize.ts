/** Makes a new or used connection fit for any client of its profile. */
import { Command } from '../wire/constants.js';
import { SqlError } from '../wire/errors.js';
import { ascii } from '../wire/results.js';
import { COMMIT } from './completion.js';
import { type Connection, NO_USER_VARIABLES } from './connection.js';
import type { Defaults } from './contracts.js';
import { changedAtLogin, onlySetsSettings } from './init-connect.js';
import { isRejection } from './rejection.js';
import { assignment, CARRIED, ISOLATION, isOn, reading, type Value, Variables } from './variables.js';

/** MySQL turns these off for DEFAULT, whatever their global value. */
const WRONG_DEFAULT = ['foreign_key_checks', 'unique_checks'];

/** The account no longer has a role that its session had made active. */
export class RoleRefused extends SqlError {}

/** Reads expressions as bytes, whatever the session's character sets and `sql_select_limit`. */
export async function readValues(connection: Connection, expressions: readonly string[]): Promise<Value[]> {
  const list = expressions.map((expression) => `CAST(${expression} AS BINARY) AS v`).join(', ');
  const { rows } = await connection.query(`SELECT ${list} LIMIT 1`);
  return rows[0].map((cell) => cell && ascii(cell));
}

export const setTrackers = (trackers: ReadonlyMap<string, string>): string =>
  `SET ${[...trackers].map(([name, value]) => assignment(name, value)).join(', ')}`;

/** For a connection that has just logged in. */
export async function initialize(connection: Connection): Promise<void> {
  connection.defaults = await setUp(connection);
}

/** `known` are the connection's defaults from before a reset. */
async function setUp(connection: Connection, known?: Defaults): Promise<Defaults & { schemaCollation: Value }> {
  const { dialect, profile } = connection;
  const trackers = [...dialect.trackers.keys()];
  const names = [
    ...CARRIED,
    ...WRONG_DEFAULT,
    ...trackers,
    dialect.isolation,
    dialect.readOnly,
    ...dialect.loginSettings,
    'net_write_timeout',
    'max_prepared_stmt_count',
    'init_connect',
    'sql_big_selects',
    'collation_database',
  ];
  const [values, , roles] = await Promise.all([
    readValues(connection, [...names.map((name) => `@@${name}`), dialect.currentRole, dialect.lastGtid ?? 'NULL']),
    connection.query(setTrackers(dialect.trackers)),
    // Without autocommit it opens a transaction, in which the trackers could not be set.
    known ? undefined : readValues(connection, [dialect.hasUntrackedRoles]),
  ]);
  const value = (name: string): Value => values[names.indexOf(name)];
  const autocommit = isOn(value('autocommit'));
  connection.variables = Variables.of([
    ...CARRIED.map((name) => [name, value(name)] as const),
    ['autocommit', autocommit ? '1' : '0'],
    [ISOLATION, value(dialect.isolation)],
  ]);
  connection.readOnly = isOn(value(dialect.readOnly));
  const role = roleOf(values[names.length]);
  connection.lastGtid = values[names.length + 1] ?? '';
  if (profile.role !== undefined) await setRole(connection, profile.role);

  const lost = known ? dialect.loginSettings.filter((name) => value(name) !== known.atLogin.get(name)) : [];
  if (lost.length > 0)
    await connection.query(`SET ${lost.map((name) => assignment(name, known?.atLogin.get(name))).join(', ')}`);
  const script = value('init_connect') ?? '';
  const initial = known || script === '' ? [] : await initialSettings(connection, isOn(value('sql_big_selects')));
  if (!known && !autocommit) await connection.query(COMMIT);
  const atLogin = [...WRONG_DEFAULT, ...dialect.loginSettings];
  return {
    dialect,
    variables: connection.variables,
    atLogin: Variables.of([...atLogin.map((name) => [name, value(name)] as const), ...initial]),
    resettable: initial.length === 0 && onlySetsSettings(script),
    readOnly: connection.readOnly,
    trackers: new Map(trackers.map((name) => [name, value(name) ?? ''])),
    role,
    hasUntrackedRoles: known?.hasUntrackedRoles ?? roles?.[0] === '1',
    status: connection.status,
    writeTimeout: Number(value('net_write_timeout')),
    schemaCollation: value('collation_database'),
    statementLimit: Number(value('max_prepared_stmt_count')),
  };
}

export async function setRole(connection: Connection, role: string): Promise<void> {
  await connection.query(connection.dialect.setRole(role)).catch((error: Error) => {
    throw isRejection(error) ? new RoleRefused(error.errno, error.sqlState, error.message) : error;
  });
  if (connection.dialect.dropsSchemaRights(role)) connection.renewSchema();
}

/** What `init_connect` has set, but for the settings that each client is given anyway. */
async function initialSettings(connection: Connection, bigSelects: boolean): Promise<[string, Value][]> {
  const given = (name: string): boolean =>
    CARRIED.includes(name) || /^(tx|transaction)_(isolation|read_only)$/.test(name);
  const names = (await changedAtLogin(connection, bigSelects ? 'ON' : 'OFF')).filter((name) => !given(name));
  if (names.length === 0) return [];
  const values = await readValues(connection, names.map(reading));
  return names.map((name, i) => [name, values[i]]);
}

export const roleOf = (value: Value): string => Buffer.from(value ?? '', 'latin1').toString();

/** Clears all that a client left. False if something outlived the reset, or went with it that a new session has. */
export async function reset(connection: Connection): Promise<boolean> {
  connection.statements.forget();
  const [before, , { role, schemaCollation }] = await Promise.all([
    readValues(connection, ['@@collation_database']).catch(() => []),
    connection.command(Command.RESET_CONNECTION),
    setUp(connection, connection.defaults),
  ]);
  noteReset(connection);
  connection.cleanup = 'none';
  // It stays in its schema, with the server's character set in place of that schema's.
  if (schemaCollation !== before.at(0)) connection.renewSchema();
  const { defaults, profile } = connection;
  return defaults.resettable && !connection.inTransaction && (profile.role !== undefined || role === defaults.role);
}

/**
 * Queues a reset that is due. Unlike `reset` it takes every setting for unknown, so that the next client's can be queued
 * at once. It never rejects: if anything is amiss, it closes the connection.
 */
export async function catchUpOnReset(connection: Connection): Promise<void> {
  const { dialect, defaults, profile } = connection;
  const atLogin = dialect.loginSettings.map((name) => assignment(name, defaults.atLogin.get(name)));
  const answers = Promise.all([
    connection.command(Command.RESET_CONNECTION),
    connection.query([setTrackers(dialect.trackers), ...atLogin].join(', ')),
    readValues(connection, [dialect.currentRole, dialect.lastGtid ?? 'NULL']),
    profile.role === undefined ? undefined : connection.query(dialect.setRole(profile.role)),
  ]);
  noteReset(connection);
  connection.statements.forget();
  connection.note({ variables: Variables.NONE, readOnly: undefined });
  connection.renewSchema();
  try {
    const [, , [role, lastGtid]] = await answers;
    connection.lastGtid = lastGtid ?? '';
    if (profile.role === undefined && roleOf(role) !== defaults.role) connection.close();
  } catch {
    connection.close();
  }
}

function noteReset(connection: Connection): void {
  connection.reported = undefined;
  connection.nextTransactionSql = '';
  connection.noteTransactionState('');
  connection.insertId = '0';
  connection.userVariables = NO_USER_VARIABLES;
  connection.cancelReset();
  connection.trustedEpoch = undefined;
  connection.keepsVariableTypes = false;
}

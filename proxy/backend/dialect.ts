/** How MySQL and MariaDB differ on a session's connection. */
import type { LexMode } from '../sql/facts.js';
import { lexMode } from '../sql/mode.js';
import { SqlError } from '../wire/errors.js';
import { type Change, Tracked } from '../wire/ok.js';

export interface Dialect {
  /** The server's names for `transaction_isolation` and `transaction_read_only`. */
  readonly isolation: string;
  readonly readOnly: string;
  /** The tracker variables, with the values that the proxy needs. */
  readonly trackers: ReadonlyMap<string, string>;
  /** Settings whose change the tracker may report under another's name, each with an expression for its default. */
  readonly misreported: ReadonlyMap<string, string>;
  /** Lists the session's user variables by name; NULL names none. An error or no row means that it cannot tell. */
  readonly listVariables: string;
  /** Whether a statement that opens no table leaves the warnings alone. */
  readonly keepsWarnings: boolean;
  /** Whether the tracker still reports LOCK TABLES after DDL, which does not release the locks. */
  readonly tracksLocksPastDdl: boolean;
  /** Whether a prepared statement keeps the type of a number or time bound to it, and casts later strings to that. */
  readonly keepsParameterTypes: boolean;
  /** Whether a branch survives a crash as soon as XA PREPARE has answered. */
  readonly preparesDurably: boolean;
  /** Whether BEGIN inside a transaction gives the new one its isolation level and access mode. */
  readonly beginInherits: boolean;
  /** Whether `Com_create_temporary_table` exists, or temporary tables count with the others. */
  readonly countsTemporaryTables: boolean;
  /** Whether the status flags show ANSI_QUOTES. */
  readonly flagsAnsiQuotes: boolean;
  /** A change of state that brings out the tracker's entries which an error kept back. Absent if any OK does. */
  readonly flushTrackers: string | undefined;
  /** Whether a tracker reports every change of role, whatever the account's grants. */
  readonly tracksRoles: boolean;
  /** Settings that a login can take from the account or the handshake, and the limits on a session's idle time. */
  readonly loginSettings: readonly string[];
  /** What a server sends before it closes an idle connection. */
  readonly idleGoodbye: SqlError | undefined;
  /** Whether a table in a schema that does not exist is reported as a missing table, or as a missing schema. */
  readonly blamesTableForSchema: boolean;
  /** Each lets an account kill other users' connections. */
  readonly killPrivileges: readonly string[];
  /** Followed by a thread's id, a statement that gives its plan. */
  readonly explainThread: string;
  /** Each lets an account see that a table has triggers. */
  readonly triggerPrivileges: readonly string[];
  /** Whether it has the privilege SYSTEM_USER, and `partial_revokes`. */
  readonly hasSystemUsers: boolean;
  /** Whether an account's host such as `10.0.0.0/8` may match a client. */
  readonly matchesCidr: boolean;
  /** An expression for the GTID of the session's last commit. */
  readonly lastGtid: string | undefined;
  /** Takes back a `SET insert_id` that no row has used. Absent if only a reset does. */
  readonly clearInsertId: string | undefined;
  /** The longest message that SIGNAL takes. */
  readonly signalLength: number;
  /** An expression for the active roles. */
  readonly currentRole: string;
  /** An expression that is 1 if a routine could change the session's roles without a tracker saying so. */
  readonly hasUntrackedRoles: string;
  /** An expression that releases the session's named locks and counts them. */
  readonly releaseLocks: string | undefined;
  /** Whether failed logins can lock an account, given MariaDB's `max_password_errors`. */
  locksAccounts(mostErrors: string | undefined): boolean;
  lexMode(sqlMode: string, charset: string): LexMode;
  /** The statement that activates what `currentRole` gave. */
  setRole(role: string): string;
  /** Whether activating that also takes the account's own rights in the current schema, until it is entered again. */
  dropsSchemaRights(role: string): boolean;
  /** What is left of those roles once `setRole` has been refused with this message. */
  remainingRoles(role: string, message: string): string;
  /** A statement after which ROW_COUNT() is `count`. */
  setRowCount(count: number): string | undefined;
  gtidOf(change: Change): string | undefined;
}

const TRACKERS: [string, string][] = [
  ['session_track_system_variables', '*'],
  ['session_track_schema', 'ON'],
  ['session_track_state_change', 'ON'],
  ['session_track_transaction_info', 'CHARACTERISTICS'],
];

/**
 * From MariaDB 11.1, variables that share their storage share one entry of the tracker, under the name that it met first.
 * Those that are named here come first: `last_gtid` for the clock and the ids, and `autocommit` for the switches.
 */
const FIRST_NAMES: [string, string] = [
  'session_track_system_variables',
  'last_gtid,autocommit,character_set_connection,*',
];
const MISREPORTED = new Map<string, string>([
  ...[
    'check_constraint_checks',
    'explicit_defaults_for_timestamp',
    'foreign_key_checks',
    'profiling',
    'sql_auto_is_null',
    'sql_big_selects',
    'sql_buffer_result',
    'sql_if_exists',
    'sql_log_off',
    'sql_notes',
    'sql_quote_show_create',
    'sql_safe_updates',
    'sql_warnings',
    'system_versioning_insert_history',
    'unique_checks',
  ].map((name) => [name, `@@global.${name}`] as const),
  ...['insert_id', 'skip_parallel_replication', 'skip_replication'].map((name) => [name, '0'] as const),
]);

/** Drivers know it by its number, and connect again. */
const INACTIVE = new SqlError(
  4031,
  'HY000',
  'The client was disconnected by the server because of inactivity. See wait_timeout and interactive_timeout for configuring this behavior.',
);
const ROLE = /`(?:[^`]|``)*`@`(?:[^`]|``)*`/g;

const transactionNames = (modern: boolean): Pick<Dialect, 'isolation' | 'readOnly'> =>
  modern
    ? { isolation: 'transaction_isolation', readOnly: 'transaction_read_only' }
    : { isolation: 'tx_isolation', readOnly: 'tx_read_only' };

/** `version` is 101119 for 10.11.19. */
const mariadb = (version: number): Dialect => ({
  ...transactionNames(version >= 110100),
  trackers: new Map(version >= 110100 ? [...TRACKERS, FIRST_NAMES] : TRACKERS),
  misreported: version >= 110100 ? MISREPORTED : new Map(),
  listVariables: 'SELECT CAST(variable_name AS BINARY) FROM information_schema.user_variables UNION ALL SELECT NULL',
  keepsWarnings: true,
  tracksLocksPastDdl: true,
  keepsParameterTypes: false,
  preparesDurably: true,
  beginInherits: false,
  countsTemporaryTables: true,
  flagsAnsiQuotes: true,
  clearInsertId: 'SET @@session.insert_id = 0',
  flushTrackers: 'SET @@session.session_track_schema = ON',
  tracksRoles: true,
  loginSettings: [
    'wait_timeout',
    'max_statement_time',
    ...['', 'readonly_', 'write_'].map((kind) => `idle_${kind}transaction_timeout`),
  ],
  idleGoodbye: undefined,
  blamesTableForSchema: true,
  killPrivileges: ['CONNECTION ADMIN', ...(version < 110000 ? ['SUPER'] : [])],
  explainThread: 'SHOW EXPLAIN FOR',
  triggerPrivileges: ['TRIGGER', ...(version >= 101100 ? ['INSERT', 'UPDATE', 'DELETE'] : [])],
  hasSystemUsers: false,
  // Not seen up to 11.8. To overlook such an account is the worse mistake.
  matchesCidr: version >= 120000,
  lastGtid: '@@last_gtid',
  signalLength: 512,
  currentRole: 'CURRENT_ROLE()',
  hasUntrackedRoles: '0',
  releaseLocks: version >= 100502 ? 'RELEASE_ALL_LOCKS()' : undefined,
  locksAccounts: (mostErrors) => Number(mostErrors) < 2 ** 32 - 1,
  lexMode: (sqlMode, charset) => lexMode({ sqlMode, charset, mariadb: true, version }),
  setRole: (role) => (role === '' ? 'SET ROLE NONE' : `SET ROLE \`${role.replaceAll('`', '``')}\``),
  dropsSchemaRights: () => false,
  remainingRoles: () => '',
  // A compound statement reports the sum of its parts' counts.
  setRowCount: (count) =>
    `BEGIN NOT ATOMIC DECLARE x INT; FOR i IN 1..${count} DO SELECT 1 INTO x LIMIT 1; END FOR; END`,
  gtidOf: (change) => (change.name === 'last_gtid' && change.value !== '' ? change.value : undefined),
});

const mysql = (version: number): Dialect => ({
  ...transactionNames(version >= 50720),
  trackers: new Map([...TRACKERS, ['session_track_gtids', 'OWN_GTID']]),
  misreported: new Map(),
  listVariables:
    'SELECT CAST(variable_name AS BINARY) FROM performance_schema.user_variables_by_thread ' +
    'RIGHT JOIN performance_schema.threads USING (thread_id) WHERE processlist_id = CONNECTION_ID()',
  keepsWarnings: false,
  tracksLocksPastDdl: false,
  keepsParameterTypes: version >= 80000,
  // Seen on 5.7. Later versions get the same care, since the cost of a wrong guess is half a transaction.
  preparesDurably: false,
  beginInherits: true,
  countsTemporaryTables: false,
  flagsAnsiQuotes: false,
  clearInsertId: undefined,
  flushTrackers: undefined,
  tracksRoles: false,
  loginSettings: ['wait_timeout'],
  idleGoodbye: version >= 80024 ? INACTIVE : undefined,
  blamesTableForSchema: version < 80000,
  killPrivileges: ['CONNECTION_ADMIN', 'SUPER'],
  explainThread: 'EXPLAIN FOR CONNECTION',
  triggerPrivileges: ['TRIGGER'],
  hasSystemUsers: version >= 80016,
  matchesCidr: version >= 80023,
  lastGtid: undefined,
  signalLength: 128,
  currentRole: version >= 80000 ? 'CURRENT_ROLE()' : 'NULL',
  hasUntrackedRoles:
    version >= 80019 ? 'EXISTS (SELECT 1 FROM information_schema.applicable_roles)' : `${Number(version >= 80000)}`,
  releaseLocks: 'RELEASE_ALL_LOCKS()',
  locksAccounts: () => version >= 80019,
  lexMode: (sqlMode, charset) => lexMode({ sqlMode, charset, mariadb: false, version }),
  setRole: (role) => `SET ROLE ${role}`,
  // Seen on 8.0.33, and not on 8.4.2.
  dropsSchemaRights: (role) => role === 'NONE' && version < 80402,
  remainingRoles(role, message) {
    const roles = role.match(ROLE) ?? [];
    const left = roles.filter((each) => !message.includes(each));
    return (left.length < roles.length && left.join(',')) || 'NONE';
  },
  setRowCount: () => undefined,
  gtidOf: (change) => (change.type === Tracked.GTIDS && change.value !== '' ? change.value : undefined),
});

const known = new Map<string, Dialect>();

/** `greeting` is the version as the server sends it. */
export function dialectOf(greeting: string): Dialect {
  let dialect = known.get(greeting);
  if (dialect === undefined) {
    const [major = 0, minor = 0, patch = 0] = (greeting.replace(/^5\.5\.5-/, '').match(/\d+/g) ?? []).map(Number);
    dialect = (greeting.includes('MariaDB') ? mariadb : mysql)(major * 10000 + minor * 100 + patch);
    known.set(greeting, dialect);
  }
  return dialect;
}

import { inspect } from 'node:util';
import t from 'tap';
import { situation, summary } from './support.js';

const READ = 'SELECT a FROM t WHERE id = 1';
const WRITE = 'UPDATE t SET a = 1';
const EU_READ = 'SELECT a FROM billing.t';
const EU_WRITE = 'UPDATE billing.t SET a = 1';
const DDL = 'ALTER TABLE t ADD b INT';

const behind = { mark: 6 };
const noReplicas = { unfit: ['r1', 'r2'] };
const noFallback = { file: { fallback_to_primary: false } };
const noPrimary = { primary: null };
const several = { several: true };
const atomic = { several: true, file: { transactions: { across_clusters: 'atomic' } } };
const manual = { variables: { autocommit: '0' } };
const level = (read_consistency) => ({ user: { read_consistency } });
const isolation = (transaction_isolation) => ({ variables: { transaction_isolation } });
const rule = (match, action) => ({ file: { rules: [{ match, ...action }] } });
const after = (history) => ({ history });
const holding = (server, what) => ({ leases: { [server]: what } });
const pinned = (pin) => holding('main', { pin });
const open = (on, rest) => ({ transaction: { on, ...rest } });
const readOnly = (on, rest) => open(on, { access: 'read_only', ...rest });
const reading = readOnly(['r1'], { snapshot: 'replica' });

const everyRow = [];

/** A row is the parts of a situation, a statement, and the summary of its plan. */
function table(name, rows) {
  const cases = rows.map((row) => [Object.assign({}, ...row.slice(0, -2)), ...row.slice(-2)]);
  everyRow.push(...cases);
  t.test(name, async (t) => {
    for (const [given, sql, expected] of cases) {
      const label = inspect(given, { depth: 5, compact: true, breakLength: Infinity });
      t.equal(summary(situation(given).plan(sql)), expected, `${sql} with ${label}`);
    }
  });
}

table('only a proven read goes to a replica', [
  [READ, 'r1 read'],
  [`${READ}; ${READ}`, 'r1 read'],
  ['SELECT @@server_id', 'r1 read'],
  [WRITE, 'main write'],
  ['CALL p()', 'main write'],
  [`${READ} FOR UPDATE`, 'main locking_read'],
  ["SELECT GET_LOCK('k', 0)", 'main lock_function'],
  ['SELECT f(1)', 'main stored_function'],
  ['SELECT @@version', 'main system_variable'],
  ['SHOW TABLES', 'main show'],
  [`${READ}; ${WRITE}`, 'main batch'],
  ['FROBNICATE', 'main not_understood'],
  [isolation('READ-UNCOMMITTED'), READ, 'main setting'],
]);

const zoned = (zones) => ({ zones });
const CONVERTS = (zone) => `SELECT CONVERT_TZ(a, '+00:00', ${zone}) FROM t`;

table('a read goes only where its time zones have the rules of the primary', [
  [zoned({ r1: { SYSTEM: 'other' } }), READ, 'r2 read'],
  [zoned({ main: { SYSTEM: 'other' } }), READ, 'main time_zone'],
  [zoned({ main: { SYSTEM: 'other' } }), { variables: { time_zone: '+01:00' } }, READ, 'r1 read'],
  [zoned({ r1: { MET: '' } }), { variables: { time_zone: 'MET' } }, READ, 'r2 read'],
  [zoned({ r1: { MET: '' } }), CONVERTS("'MET'"), 'r2 read'],
  [zoned({ r1: { MET: '' } }), reading, CONVERTS("'MET'"), 'main time_zone'],
  [zoned({ r1: { UTC: '' } }), READ, 'r1 read'],
  [zoned({ r1: { UTC: '' } }), readOnly([]), READ, 'r2 read_only_transaction opens reader'],
  [CONVERTS('b'), 'main time_zone'],
  [CONVERTS("'Unasked/Zone'"), 'ask about SYSTEM Unasked/Zone'],
  [after({ zonesAsked: true }), CONVERTS("'Unasked/Zone'"), 'main time_zone'],
]);

const FILTER = { setting: 'replicate_do_table = shop.u', drops: (schema, name) => `${schema}.${name}` !== 'shop.u' };
const filtered = (...names) => ({
  gaps: Object.fromEntries(names.map((name) => [name, { losses: [{ server: name, filter: FILTER }] }])),
});
const allFiltered = filtered('r1', 'r2');

table('a read goes only to a replica that gets the writes to its tables', [
  [filtered('r1'), READ, 'r2 read'],
  [filtered('r1'), { mark: 6, reached: { r1: 6 } }, READ, 'wait for replica at 6'],
  [allFiltered, READ, 'main not_replicated'],
  [allFiltered, level('none'), READ, 'main not_replicated'],
  [allFiltered, noFallback, READ, 'main not_replicated'],
  [allFiltered, 'SELECT a FROM u JOIN t', 'main not_replicated'],
  [allFiltered, 'SELECT a FROM u', 'r1 read'],
  [allFiltered, 'SELECT 1', 'r1 read'],
  [allFiltered, '/* shunt:replica */ SELECT 1 FROM mysql.user', 'r1 hint'],
  [filtered('r1'), readOnly([]), 'SELECT a FROM u', 'r2 read_only_transaction opens reader'],
  [allFiltered, reading, READ, 'main not_replicated'],
]);

const CATALOG = 'SELECT 1 FROM information_schema.tables WHERE';

table('what its server would give wrongly is gathered first, once', [
  ['SELECT id FROM information_schema.processlist', 'gather, then main system_schema'],
  [after({ standIns: [] }), 'SELECT id FROM information_schema.processlist', 'main system_schema'],
  ['/* shunt:replica */ SELECT id FROM information_schema.processlist', 'r1 hint'],
  ['SELECT 1 FROM information_schema.processlist, information_schema.innodb_trx', 'main system_schema'],
  ['SHOW FULL PROCESSLIST', 'local show_processlist'],
  [reading, 'SELECT @@read_only, a FROM t', 'gather, then r1 read_only_transaction held'],
  [`${CATALOG} TRUE`, 'main system_schema'],
  [several, `${CATALOG} table_schema = 'billing'`, 'eu system_schema'],
  [several, `${CATALOG} table_schema = 'funds_0'`, 'main system_schema'],
  [several, `${CATALOG} table_schema IN ('billing', 'shop')`, 'gather, then main system_schema'],
  [several, open(['main']), `${CATALOG} table_schema = 'billing'`, 'gather, then main system_schema held'],
]);

table('a comment beats a variable, a rule and the user, but moves no write and lifts no denial', [
  [`/* shunt:primary */ ${READ}`, 'main hint'],
  ['/* shunt:replica */ SHOW TABLES', 'r1 hint'],
  [`/* shunt:replica */ ${WRITE}`, 'main write'],
  [`/* shunt:sideways */ ${READ}`, 'refuse unknown_hint'],
  [{ userVariables: { shunt_route: 'primary' } }, READ, 'main variable'],
  [{ userVariables: { shunt_route: 'primary' } }, `/* shunt:replica */ ${READ}`, 'r1 hint'],
  [{ user: { route: 'primary' } }, READ, 'main user'],
  [rule({ table: 't' }, { route: 'primary' }), READ, 'main rule'],
  [rule({ table: 't' }, { route: 'primary' }), `/* shunt:replica */ ${READ}`, 'r1 hint'],
  [rule({ kind: 'ddl' }, { deny: 'No.' }), `/* shunt:primary */ ${DDL}`, 'refuse denied'],
]);

table('a replica serves a read only if it has the writes that the level asks for', [
  [level('none'), behind, { wrote: 6 }, READ, 'r1 read'],
  [level('session'), behind, READ, 'r1 read'],
  [level('session'), behind, { wrote: 5 }, READ, 'r1 read'],
  [level('session'), { mark: 7, wrote: 6 }, READ, 'wait for replica at 6'],
  [level('session'), { mark: 7, wrote: 6, reached: { r2: 6 } }, READ, 'r2 read'],
  [behind, READ, 'wait for replica at 6'],
  [behind, { reached: { r2: 6 } }, READ, 'r2 read'],
  [behind, `/* shunt:replica */ ${READ}`, 'wait for replica at 6'],
  [behind, 'SELECT 1', 'r1 read'],
  [level('cluster'), READ, 'wait for replica at current'],
]);

table('a read avoids unfit and suspected replicas, and waits where none is ready', [
  [{ unfit: ['r1'] }, READ, 'r2 read'],
  [{ suspected: ['r1'] }, READ, 'r2 read'],
  [{ suspected: ['r1', 'r2'] }, READ, 'wait for replica at 5'],
  [noReplicas, READ, 'wait for replica at 5'],
  [{ members: ['main'] }, READ, 'main no_replica'],
  [{ members: ['main'] }, noFallback, after({ found: 'no_replica' }), READ, 'refuse no_replica'],
]);

table('after a wait a read goes to the replica that came, or to the primary if the file allows it', [
  [level('cluster'), after({ found: 'r2' }), READ, 'r2 read'],
  [level('cluster'), after({ found: 'replica_behind' }), READ, 'main replica_behind'],
  // A write that came during the wait does not send it back to wait.
  [{ mark: 7, reached: { r2: 6 } }, after({ found: 'r2' }), READ, 'r2 read'],
  [behind, after({ found: 'replica_behind' }), READ, 'main replica_behind'],
  [behind, noFallback, after({ found: 'replica_behind' }), READ, 'main replica_behind'],
  [noReplicas, after({ found: 'no_replica' }), READ, 'main no_replica'],
  [noReplicas, noFallback, after({ found: 'no_replica' }), READ, 'refuse no_replica'],
  [noReplicas, noFallback, WRITE, 'main write'],
  [after({ found: 'no_replica' }), READ, 'r1 read'],
]);

table('without a primary, replicas serve what they can and the rest is held', [
  [noPrimary, READ, 'r1 read'],
  [noPrimary, WRITE, 'wait for primary'],
  [noPrimary, `/* shunt:primary */ ${READ}`, 'wait for primary'],
  [noPrimary, 'SET NAMES utf8mb4', 'r1 setting'],
  [noPrimary, 'SET GLOBAL max_connections = 9', 'wait for primary'],
  [noPrimary, noReplicas, 'SET NAMES utf8mb4', 'wait for primary'],
  [noPrimary, open([]), 'SET NAMES utf8mb4', 'wait for primary'],
  [noPrimary, behind, after({ found: 'replica_behind' }), READ, 'wait for any_server'],
  [noPrimary, noReplicas, after({ found: 'no_replica' }), READ, 'wait for any_server'],
  [noPrimary, noReplicas, after({ found: 'no_replica', overdue: true }), READ, 'wait for primary'],
  [noPrimary, several, EU_WRITE, 'eu write'],
  [{ suspected: ['main'] }, WRITE, 'wait for primary'],
]);

table('a primary keeps its transactions and pins until another server has taken over', [
  [{ suspected: ['main'] }, open(['main']), WRITE, 'main write held'],
  [noPrimary, open(['main']), WRITE, 'main write held'],
  [{ primary: 'r1' }, WRITE, 'r1 as primary write'],
  [{ primary: 'r1' }, open(['main']), WRITE, 'disconnect primary_changed'],
  [{ primary: 'r1' }, open(['main']), 'COMMIT', 'disconnect primary_changed'],
  [{ primary: 'r1' }, pinned('temporary_table'), READ, 'disconnect primary_changed'],
  // Another worker may be writing to it already.
  [noPrimary, { appointed: 'r1' }, pinned('temporary_table'), READ, 'disconnect primary_changed'],
  [noPrimary, { appointed: 'r1' }, open(['main']), READ, 'disconnect primary_changed'],
]);

table('a name is looked up before a replica reads it, and an opaque view runs on the primary', [
  ['SELECT a FROM unseen', 'r1 read inspects'],
  ['SELECT 1 FROM t JOIN unseen', 'r1 read inspects'],
  [after({ inspected: 'r2', footprint: { opaque: false } }), 'SELECT a FROM unseen', 'r2 read'],
  [after({ inspected: 'r2', footprint: { opaque: true } }), 'SELECT a FROM unseen', 'main view'],
  ['SELECT a FROM opaque_view', 'main view'],
  ['SELECT 1 FROM t JOIN opaque_view', 'main view'],
  ['/* shunt:replica */ SELECT a FROM opaque_view', 'main view'],
  ['UPDATE unseen SET a = 1', 'main write'],
  [pinned('temporary_table'), 'SELECT a FROM unseen', 'main pinned held'],
]);

const rowWritten = { mark: 7, floor: 5, written: { t: [1] } };
const BY_KEY = (id) => `SELECT a FROM t WHERE id = ${id}`;

table('a read waits only for the writes that could change its answer', [
  [rowWritten, BY_KEY(2), 'r1 read'],
  [rowWritten, BY_KEY(1), 'wait for replica at 7'],
  [rowWritten, READ, 'wait for replica at 7'],
  [rowWritten, { written: { t: true } }, BY_KEY(2), 'wait for replica at 7'],
  [rowWritten, { written: { u: true } }, READ, 'r1 read'],
  [rowWritten, { floor: 6 }, BY_KEY(2), 'wait for replica at 6'],
  [rowWritten, { file: { write_tracking: 'cluster' } }, BY_KEY(2), 'wait for replica at 7'],
  [rowWritten, level('session'), { wrote: 7 }, BY_KEY(2), 'r1 read'],
  [rowWritten, level('cluster'), BY_KEY(2), 'wait for replica at current'],
  [rowWritten, '/* shunt:replica */ SHOW TABLES', 'wait for replica at 7'],
  // Its later reads share the snapshot, and may be of any table.
  [rowWritten, { transaction: { access: 'read_only' } }, BY_KEY(2), 'wait for replica at 7'],
  // A replica that is behind describes the table, and serves it only if that shows it may.
  [rowWritten, 'SELECT a FROM unseen', 'r1 read inspects'],
  [rowWritten, after({ inspected: 'r1' }), 'SELECT a FROM unseen', 'wait for replica at 7'],
  [rowWritten, { floor: 6 }, 'SELECT a FROM unseen', 'wait for replica at 7'],
]);

const committing = { pending: { t: [1] } };

table('a session that may have seen a commit before its OK reads nowhere that may lack it', [
  [committing, BY_KEY(1), 'r1 read'],
  [committing, { readOn: ['r2'] }, BY_KEY(1), 'r2 read'],
  [committing, { readOn: ['r2'] }, BY_KEY(2), 'r1 read'],
  [committing, { readOn: ['r2'], stuck: true }, BY_KEY(2), 'r2 read'],
  [committing, { readOn: ['r2'], unfit: ['r2'] }, BY_KEY(1), 'wait for a commit'],
  [committing, { readOn: ['main'] }, READ, 'wait for a commit'],
  [committing, { readOn: ['r1', 'r2'] }, READ, 'wait for a commit'],
  [committing, { readOn: ['main'], stuck: true }, READ, 'wait for replica at current'],
  [committing, { readOn: ['main'], stuck: true }, after({ found: 'r2' }), READ, 'r2 read'],
  [committing, { readOn: ['r1'] }, open([]), READ, 'wait for a commit'],
  [committing, { readOn: ['r1'], stuck: true }, open([]), READ, 'main transaction'],
  [committing, { readOn: ['main'] }, open([]), READ, 'main transaction'],
  [committing, { readOn: ['main'] }, level('session'), READ, 'r1 read'],
]);

table('a read of session variables needs the primary only for those that are not carried', [
  ['SELECT @@sql_mode, @@session.time_zone', 'r1 read'],
  [behind, 'SELECT @@sql_mode', 'r1 read'],
  [behind, 'SELECT @@sql_mode FROM t', 'wait for replica at 6'],
  ['SELECT @@global.sql_mode', 'main system_variable'],
  ['SELECT @@sql_mode, @@max_sort_length', 'main system_variable'],
  [{ variables: { max_sort_length: '100' } }, 'SELECT @@sql_mode, @@max_sort_length', 'r1 read'],
  ['SELECT @@sql_mode FROM mysql.user', 'main system_variable'],
]);

table('a read that was just explained runs where its plan came from', [
  [{ explained: READ }, READ, 'main explained'],
  [{ explained: READ }, 'SELECT b FROM t', 'r1 read'],
  [{ explained: READ }, `/* shunt:replica */ ${READ}`, 'r1 hint'],
]);

const insertId = holding('main', { unsaved: 'INSERT_ID' });
table('a statement that asks what the last one left goes to the connection that has it', [
  [insertId, 'SELECT LAST_INSERT_ID()', 'main last_statement held'],
  [insertId, 'SELECT a FROM t WHERE id = LAST_INSERT_ID()', 'main last_statement own'],
  [insertId, several, { schema: 'billing' }, 'SELECT LAST_INSERT_ID()', 'main last_statement held'],
  [insertId, READ, 'r1 read'],
  [insertId, WRITE, 'main write own'],
  ['SELECT LAST_INSERT_ID()', 'r1 read'],
  [holding('r2', { unsaved: 'FOUND_ROWS' }), 'SELECT FOUND_ROWS()', 'r2 last_statement held'],
  [holding('main', { unsaved: 'INSERT_ID', saving: true }), 'SELECT LAST_INSERT_ID()', 'save main'],
  [holding('main', { saving: true }), WRITE, 'save main'],
]);

table('SHOW WARNINGS is answered by whoever has the warnings', [
  [holding('r2', { unsaved: 'WARNINGS' }), 'SHOW WARNINGS', 'r2 last_statement held'],
  [holding('r2', { unsaved: 'WARNINGS', inStep: false }), 'SHOW WARNINGS', 'save r2'],
  [{ savedWarning: true }, 'SHOW WARNINGS', 'local show_warnings'],
  [{ savedWarning: true }, holding('main', { unsaved: 'WARNINGS' }), 'SHOW WARNINGS', 'main last_statement held'],
]);

table('a pin takes all statements on its cluster, and a cursor steers none to the primary', [
  ...['temporary_table', 'table_lock', 'named_lock', 'text_prepare'].map((pin) => [
    pinned(pin),
    READ,
    'main pinned held',
  ]),
  [pinned('temporary_table'), `/* shunt:replica */ ${READ}`, 'main pinned held'],
  [pinned('temporary_table'), WRITE, 'main write held'],
  [pinned('temporary_table'), readOnly([]), READ, 'main pinned held'],
  [pinned('temporary_table'), several, EU_READ, 'eu1 read'],
  [holding('eu', { pin: 'table_lock' }), several, 'UNLOCK TABLES', 'eu write held'],
  [holding('main', { cursor: true }), READ, 'r1 read'],
  // A client never waits for a second replica's connection while it holds one.
  [holding('r2', { cursor: true }), READ, 'r2 read held'],
  [holding('r2', { cursor: true }), behind, { reached: { r1: 6 } }, READ, 'r1 read'],
]);

table('a transaction that may write runs on one connection of the primary', [
  [open([]), READ, 'main transaction'],
  [open([]), WRITE, 'main write'],
  [open(['main']), READ, 'main transaction held'],
  [open(['main']), `/* shunt:replica */ ${READ}`, 'main transaction held'],
  [open(['main']), WRITE, 'main write held'],
  [manual, READ, 'main transaction'],
  [{ next: 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;' }, READ, 'main transaction'],
]);

table('a read-only transaction starts on a replica that has the writes, if its isolation level allows', [
  [readOnly([]), READ, 'r1 read_only_transaction opens reader'],
  [readOnly([]), isolation('READ-COMMITTED'), READ, 'r1 read_only_transaction opens reader'],
  [manual, { next: 'SET TRANSACTION READ ONLY;' }, READ, 'r1 read_only_transaction opens reader'],
  [manual, { user: { read_only: true } }, READ, 'r1 read_only_transaction opens reader'],
  [readOnly([]), isolation('SERIALIZABLE'), READ, 'main transaction'],
  [readOnly([]), isolation('READ-UNCOMMITTED'), READ, 'main transaction'],
  [readOnly([]), behind, READ, 'wait for replica at 6'],
  [readOnly([]), behind, after({ found: 'replica_behind' }), READ, 'main transaction'],
  [readOnly([]), noReplicas, noFallback, after({ found: 'no_replica' }), READ, 'refuse no_replica'],
  [readOnly([]), 'SELECT a FROM opaque_view', 'main transaction'],
  [readOnly(['main']), READ, 'r1 read_only_transaction opens reader'],
  [readOnly(['main']), { exhausted: ['r1'] }, READ, 'main transaction held'],
  [readOnly(['main'], { snapshot: 'primary' }), READ, 'main transaction held'],
]);

const readCommitted = { ...reading, ...isolation('READ-COMMITTED'), ...behind };
table('a reader keeps its snapshot, and is left only if it is behind for a new one', [
  [reading, READ, 'r1 read_only_transaction held'],
  [reading, behind, READ, 'r1 read_only_transaction held'],
  [reading, 'SELECT f(a) FROM t', 'r1 read_only_transaction held'],
  [reading, 'SELECT a FROM opaque_view', 'r1 read_only_transaction held'],
  [reading, pinned('named_lock'), READ, 'r1 read_only_transaction held'],
  [readOnly(['r1', 'main'], { snapshot: 'replica' }), READ, 'r1 read_only_transaction held'],
  [readOnly(['r1', 'main'], { snapshot: 'replica' }), 'SHOW TABLES', 'main show held'],
  [readOnly(['r1']), behind, READ, 'wait for replica at 6'],
  [readCommitted, READ, 'wait for replica at 6'],
  [readCommitted, after({ found: 'r1' }), READ, 'r1 read_only_transaction held'],
  [readCommitted, after({ found: 'r2' }), READ, 'leave r1, then r2 read_only_transaction opens reader'],
  [readCommitted, after({ found: 'replica_behind' }), READ, 'leave r1, then main transaction'],
]);

table('a read that needs the primary is refused once that has newer rows than the snapshot', [
  [reading, 'EXECUTE s', 'main write'],
  [reading, behind, 'EXECUTE s', 'refuse second_snapshot'],
  [reading, behind, 'SELECT 1 FROM t JOIN mysql.user', 'refuse second_snapshot'],
  [reading, behind, `SET @a = 1; ${READ}`, 'refuse second_snapshot'],
  [reading, behind, pinned('named_lock'), 'SELECT f(1)', 'refuse second_snapshot'],
  [reading, behind, `/* shunt:primary */ ${READ}`, 'main hint'],
  [reading, behind, 'SELECT 1 FROM mysql.user', 'main system_schema'],
  [readCommitted, 'EXECUTE s', 'main write'],
]);

table('a transaction binds to a cluster when a statement needs one, and is refused a second', [
  [several, EU_READ, 'eu1 read'],
  [several, 'SELECT 1 FROM t JOIN billing.t', 'refuse two_clusters'],
  [several, { removed: 'eu' }, EU_READ, 'refuse cluster_removed'],
  [several, open([]), EU_WRITE, 'eu write'],
  [several, open(['eu']), 'SELECT 1', 'eu transaction held'],
  [several, open(['eu']), '/* shunt:cluster=main */ COMMIT', 'eu transaction held'],
  [several, open(['eu']), "SELECT GET_LOCK('k', 0)", 'main lock_function'],
  [several, open(['main']), EU_WRITE, 'refuse second_cluster'],
  [several, open(['main']), EU_READ, 'refuse second_cluster'],
  [several, reading, EU_READ, 'refuse second_cluster'],
  [several, open(['main'], { movable: true }), EU_WRITE, 'leave main, then eu write'],
  [several, readOnly(['r1'], { movable: true }), EU_READ, 'leave r1, then eu1 read_only_transaction opens reader'],
]);

const across = { ...atomic, ...open(['main', 'eu']) };
table('an atomic transaction takes a second cluster, and then nothing may commit a part of it', [
  [atomic, open(['main']), EU_WRITE, 'eu write'],
  [atomic, open(['main']), DDL, 'main write held'],
  [atomic, open(['main']), 'DROP TABLE billing.t', 'refuse implicit_commit'],
  [atomic, open(['main'], { consistentSnapshot: true }), EU_READ, 'refuse second_cluster'],
  [atomic, open(['main']), pinned('table_lock'), EU_WRITE, 'refuse second_cluster'],
  [atomic, open(['main']), holding('main', { xa: 'own' }), EU_WRITE, 'refuse second_cluster'],
  [across, WRITE, 'main write held'],
  [across, EU_READ, 'eu transaction held'],
  [across, 'COMMIT', 'local commit'],
  [across, 'ROLLBACK', 'local rollback'],
  [across, 'BEGIN', 'refuse implicit_commit'],
  [across, DDL, 'refuse implicit_commit'],
  [across, `${WRITE}; COMMIT`, 'refuse implicit_commit'],
  [across, 'SET autocommit = 1', 'refuse implicit_commit'],
  [across, 'SET autocommit = 0', 'main setting held'],
  [across, 'CALL p()', 'refuse implicit_commit'],
  [across, 'CALL billing.p()', 'eu write held'],
  [atomic, open(['main', 'eu'], { savepoint: 's' }), 'CALL billing.p()', 'refuse implicit_commit'],
]);

table('the proxy answers what no server needs to know', [
  ['BEGIN', 'local begin'],
  [noPrimary, 'START TRANSACTION READ ONLY', 'local begin'],
  ['START TRANSACTION WITH CONSISTENT SNAPSHOT', 'main transaction'],
  [pinned('table_lock'), 'BEGIN', 'main transaction held'],
  [open(['main']), 'BEGIN', 'commit, then local begin'],
  [reading, 'START TRANSACTION WITH CONSISTENT SNAPSHOT', 'commit, then main transaction'],
  ['COMMIT', 'local commit'],
  [open([]), 'ROLLBACK', 'local rollback'],
  [reading, 'COMMIT', 'local commit'],
  [open(['main']), 'COMMIT', 'main transaction held'],
  [open(['main']), 'SAVEPOINT s', 'main transaction held'],
  [across, 'SAVEPOINT s', 'local savepoint'],
  [several, 'USE funds', 'local use'],
  [several, 'USE billing', 'eu setting'],
  [several, open(['main']), 'USE billing', 'eu setting'],
  ['SHOW DATABASES', 'main show'],
  [several, 'SHOW DATABASES', 'local show_databases'],
  [several, '/* shunt:cluster=eu */ SHOW DATABASES', 'eu show'],
  [`EXPLAIN ROUTE ${WRITE}`, 'local explain_route'],
  ['KILL 7', 'local kill'],
  ['SELECT 1; KILL 7', 'refuse kill_form'],
  ["PREPARE s FROM 'KILL 7'", 'refuse kill_form'],
]);

const sharded = { ...several, schema: 'funds' };
table('DDL goes to every shard, and anything else to the shard of its key', [
  [sharded, DDL, 'each main.funds_0 eu.funds'],
  [sharded, `/* shunt:cluster=eu */ ${DDL}`, 'eu write'],
  [sharded, 'SELECT a FROM t WHERE uid = 4', 'r1 read'],
  [sharded, `${WRITE} WHERE uid = 5`, 'eu write'],
  [sharded, READ, 'refuse shard_no_key'],
]);

const reporter = { user: { read_only: true } };
table('a read_only user is refused what could lift the setting, and the server refuses its writes', [
  [reporter, READ, 'r1 read'],
  [reporter, WRITE, 'main write'],
  [reporter, "PREPARE s FROM 'SELECT 1'", 'main setting'],
  [reporter, `SET tx_read_only = 0; ${WRITE}`, 'refuse read_only_user'],
  [reporter, `SET STATEMENT tx_read_only = 0 FOR ${WRITE}`, 'refuse read_only_user'],
  [reporter, `CALL p(); ${WRITE}`, 'refuse read_only_user'],
  [reporter, `BEGIN NOT ATOMIC ${WRITE}; END`, 'refuse read_only_user'],
  [reporter, 'PREPARE s FROM @text', 'refuse read_only_user'],
  [reporter, 'SET GLOBAL read_only = 0', 'refuse read_only_user'],
  [reporter, sharded, 'GRANT ALL ON funds.* TO app', 'refuse read_only_user'],
]);

const prepare = { command: 'STMT_PREPARE' };
const execute = { command: 'STMT_EXECUTE' };
table('an execute goes where its text would, and a prepare starts nothing', [
  [execute, READ, 'r1 read'],
  [execute, WRITE, 'main write'],
  [execute, `/* shunt:primary */ ${READ}`, 'main hint'],
  [execute, behind, READ, 'wait for replica at 6'],
  [execute, 'SELECT a FROM opaque_view', 'main view'],
  [execute, open(['main']), READ, 'main transaction held'],
  [execute, readOnly([]), READ, 'r1 read_only_transaction opens reader'],
  [prepare, READ, 'r1 read'],
  [prepare, WRITE, 'main write'],
  [prepare, reading, READ, 'r1 read_only_transaction held'],
  [prepare, readOnly([]), READ, 'main transaction'],
  [prepare, several, open(['main']), EU_WRITE, 'eu write'],
  [prepare, { file: { limits: { saved_state: '1KB' } } }, `SELECT '${'x'.repeat(1024)}'`, 'refuse too_many_statements'],
]);

/** A rule sends the reads of `t` to a group, of which r2 is the only member. */
const grouped = (file) => ({
  groups: { r2: 'reports' },
  file: {
    clusters: { main: { primary: 'main:1', replicas: ['r1:1', { address: 'r2:1', group: 'reports' }] } },
    rules: [{ match: { table: 't' }, group: 'reports' }],
    ...file,
  },
});
table("a group's replicas serve the reads that a rule sends them, and no others", [
  [grouped(), READ, 'r2 rule'],
  [grouped(), WRITE, 'main write'],
  [grouped(), 'SELECT 1', 'r1 read'],
  [grouped(), { unfit: ['r1'] }, 'SELECT 1', 'wait for replica at 0'],
  [grouped(), { reached: { r2: 4 } }, READ, 'wait for replica at 5'],
  [grouped(), { unfit: ['r2'] }, after({ found: 'no_replica' }), READ, 'main no_replica'],
  [grouped(noFallback.file), { unfit: ['r2'] }, after({ found: 'no_replica' }), READ, 'refuse no_replica'],
]);

const SPLIT = { transaction_reads: 'replicas' };
const split = { user: SPLIT };
const committed = { ...split, ...isolation('READ-COMMITTED') };
const wroteRow = holding('main', { wrote: { t: [1] } });
const writing = open(['main'], { snapshot: 'primary' });
const OTHER_ROW = 'SELECT a FROM t WHERE id = 2';

table('under READ COMMITTED, a transaction that splits reads as in autocommit', [
  [committed, open([]), READ, 'r1 read standalone'],
  [committed, readOnly([]), READ, 'r1 read standalone'],
  [split, { variables: { autocommit: '0', transaction_isolation: 'READ-COMMITTED' } }, READ, 'r1 read standalone'],
  [committed, open([]), behind, after({ found: 'replica_behind' }), READ, 'main replica_behind standalone'],
  [committed, open([]), `/* shunt:primary */ ${READ}`, 'main hint standalone'],
  [committed, open([]), `${READ} FOR UPDATE`, 'main locking_read'],
  [committed, open([]), 'SELECT * FROM opaque_view', 'main transaction'],
  [committed, open([]), 'SELECT @@autocommit', 'main transaction'],
  [committed, open([]), 'SAVEPOINT s', 'local savepoint'],
  [committed, open([]), 'ROLLBACK TO s', 'main transaction'],
  [committed, open([], { savepoint: 's' }), 'ROLLBACK TO S', 'local rollback_to'],
  [committed, wroteRow, writing, READ, 'main transaction held'],
  [committed, wroteRow, writing, 'SELECT a FROM t', 'main transaction held'],
  [committed, wroteRow, writing, OTHER_ROW, 'r1 read standalone'],
  [committed, wroteRow, writing, behind, OTHER_ROW, 'main transaction held'],
  [committed, wroteRow, writing, { exhausted: ['r1'] }, OTHER_ROW, 'main transaction held'],
  [committed, wroteRow, writing, { user: { ...SPLIT, read_consistency: 'none' } }, OTHER_ROW, 'main transaction held'],
  [committed, holding('main', { pin: 'temporary_table' }), writing, READ, 'main transaction held'],
  [committed, several, wroteRow, writing, EU_READ, 'eu1 read standalone'],
]);

const snapshotted = open(['r1'], { snapshot: 'replica' });
const moved = open(['r1', 'main'], { snapshot: 'replica' });
const lost = open(['r1'], { snapshot: 'replica', lost: true });

table('under REPEATABLE READ, it reads in one snapshot what it has not written', [
  [split, manual, READ, 'r1 read opens reader'],
  [split, manual, 'SELECT 1', 'r1 read standalone'],
  [split, open([]), behind, READ, 'wait for replica at 6'],
  [split, snapshotted, behind, READ, 'r1 read held'],
  [split, snapshotted, 'SELECT a INTO @a FROM t', 'r1 read held'],
  [split, snapshotted, 'SELECT a INTO @a FROM t LOCK IN SHARE MODE', 'main into'],
  [split, snapshotted, WRITE, 'main write'],
  [split, snapshotted, 'SELECT f(a) FROM t', 'main stored_function second'],
  [split, snapshotted, behind, 'SELECT a FROM myisam', 'main transaction second'],
  [split, snapshotted, { primary: 'r1' }, WRITE, 'r1 as primary write'],
  [split, snapshotted, { primary: 'r1', exhausted: ['r1'] }, WRITE, 'leave r1, then r1 as primary write held'],
  [split, wroteRow, moved, OTHER_ROW, 'r1 read held'],
  [split, wroteRow, moved, READ, 'main transaction held second'],
  [split, wroteRow, writing, 'SELECT a FROM u', 'main transaction held'],
  [split, lost, READ, 'main transaction unchanged'],
  [split, snapshotted, after({ primaryOnly: 'replica_failed' }), READ, 'main transaction unchanged'],
  [split, snapshotted, CONVERTS('b'), 'main time_zone unchanged'],
  [split, snapshotted, `/* shunt:primary */ ${READ}`, 'main hint second'],
  [split, lost, WRITE, 'main write'],
  [split, lost, after({ outdated: true }), READ, 'roll back, and refuse snapshot_lost'],
  [split, isolation('SERIALIZABLE'), open([]), READ, 'main transaction'],
  [split, open([], { consistentSnapshot: true }), READ, 'main transaction'],
  [split, { checksSnapshots: true }, open([]), READ, 'main transaction'],
  [split, { variables: { innodb_snapshot_isolation: 'ON' } }, open([]), READ, 'main transaction'],
]);

const followed = { ...level('cluster'), file: { follow_binlog: true }, mark: 6, floor: 5, journal: { t: true } };
table('with a journal, a read at level cluster needs only the marks of its tables', [
  [followed, READ, 'catch up'],
  [followed, after({ caughtUp: true }), READ, 'wait for replica at 6'],
  [followed, after({ caughtUp: true }), 'SELECT a FROM u', 'r1 read'],
  [followed, after({ caughtUp: false }), READ, 'wait for replica at current'],
]);

const onlyR1 = { unfit: ['r2'] };
table('after a failure a read goes elsewhere if there is anywhere else', [
  [after({ avoid: 'r1' }), READ, 'r2 read'],
  [onlyR1, after({ avoid: 'r1' }), READ, 'wait for replica at 5'],
  [onlyR1, after({ avoid: 'r1', found: 'r1' }), READ, 'main replica_failed'],
  [onlyR1, noFallback, after({ avoid: 'r1', found: 'r1' }), READ, 'r1 read'],
  [onlyR1, noPrimary, after({ avoid: 'r1', found: 'r1' }), READ, 'r1 read'],
  [after({ primaryOnly: 'replica_failed' }), READ, 'main replica_failed'],
  [after({ primaryOnly: 'hidden_write' }), `/* shunt:replica */ ${READ}`, 'main hidden_write'],
  [after({ primaryOnly: 'hidden_write' }), noPrimary, READ, 'wait for primary'],
]);

t.test("planning changes neither its own result, nor the session, its leases or the replicas' turn", async (t) => {
  const changing = everyRow.filter(([given, sql]) => {
    const { plan, dump } = situation(given);
    const before = dump();
    return summary(plan(sql)) !== summary(plan(sql)) || dump() !== before;
  });
  t.strictSame(changing, []);
});

import t from 'tap';
import { Reads } from '../../dist/proxy/sql/facts.js';
import { factsOf, modeOf, MYSQL_8 } from './support.js';

/** Each case is a statement and some of its facts. */
function check(name, cases) {
  t.test(name, async (t) => {
    for (const [sql, wanted, mode] of cases) {
      const facts = factsOf(sql, mode);
      t.strictSame(Object.fromEntries(Object.keys(wanted).map((key) => [key, facts[key]])), wanted, sql);
    }
  });
}

const table = (name, schema) => ({ schema, name });

check(
  'each statement has its kind',
  Object.entries({
    'ROLLBACK WORK TO s': 'savepoint',
    'RELEASE SAVEPOINT s': 'savepoint',
    'START TRANSACTION READ ONLY': 'begin',
    'START SLAVE': 'other',
    'BEGIN NOT ATOMIC SELECT 1; END': 'compound',
    'l: LOOP LEAVE l; END LOOP': 'compound',
    'DROP PREPARE p': 'deallocate',
    'SHOW COUNT(*) WARNINGS': 'diagnostics',
    'GET DIAGNOSTICS @n = NUMBER': 'diagnostics',
    'SET STATEMENT max_statement_time = 1 FOR UPDATE t SET a = 1': 'update',
    'EXPLAIN UPDATE t SET a = 1': 'explain',
    'ANALYZE FORMAT=JSON DELETE FROM t': 'delete',
    'ANALYZE TABLE t': 'other',
    'EXPLAIN ROUTE SELECT 1': 'shunt',
    'EXPLAIN route': 'explain',
    'SHOW SHUNT POOLS': 'shunt',
    '/* only this */ ;': 'empty',
  }).map(([sql, kind]) => [sql, { kinds: [kind] }]),
);

check('a semicolon inside a program does not end it, and its body adds no facts', [
  [
    `CREATE PROCEDURE p(begin INT) BEGIN DECLARE CONTINUE HANDLER FOR NOT FOUND BEGIN END; SET @a = begin;
     IF x THEN BEGIN CREATE TEMPORARY TABLE x (a INT); END; END IF; SELECT CASE WHEN 1 THEN 2 END; END; USE d`,
    { kinds: ['ddl', 'use'], variables: [], effects: [], schemas: ['d'] },
  ],
  [
    'CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW IF x THEN SET @a = 1; SET @b = 1; END IF; SET @c = 1',
    { kinds: ['ddl', 'set'], variables: ['c'] },
  ],
  ['CREATE FUNCTION f() RETURNS INT RETURN CASE WHEN 1 THEN REPEAT(1, 2) END; COMMIT', { kinds: ['ddl', 'commit'] }],
  ['BEGIN; SELECT 1; COMMIT', { kinds: ['begin', 'select', 'commit'], foundRows: 'hidden' }],
  ['BEGIN NULL; END', { kinds: ['compound'] }, modeOf({ sqlMode: 'ORACLE' })],
]);

check('schemas are those named, and the default one is used only where none is', [
  ['SELECT * FROM a.t JOIN b.t ON c.t.x', { schemas: ['a', 'b', 'c'], usesDefaultSchema: false }],
  ['SELECT a.f(), g()', { schemas: ['a'], usesDefaultSchema: true }],
  ['CALL a.p(1)', { schemas: ['a'], usesDefaultSchema: false, opaque: true }],
  ['SHOW TABLES', { schemas: [], usesDefaultSchema: true }],
  ["SHOW TABLE STATUS FROM a LIKE 'x'", { schemas: ['a'], usesDefaultSchema: false }],
  ['CREATE DATABASE IF NOT EXISTS a', { schemas: ['a'], changesCatalog: true }],
  ['ALTER DATABASE CHARSET utf8', { schemas: [], usesDefaultSchema: true }],
  ["GRANT SELECT ON a.* TO bob@'%'", { schemas: ['a'], changesCatalog: true, variables: [], usesTables: false }],
  ['SELECT 1', { schemas: [], usesDefaultSchema: false, usesTables: false }],
  ['SELECT * FROM (SELECT 1) x', { usesDefaultSchema: false, usesTables: true }],
]);

check('FOUND_ROWS is known only where it is the number of rows returned', [
  ['SELECT a FROM t LIMIT 5', { foundRows: 'returned' }],
  ['SELECT a FROM t LIMIT 5, 5', { foundRows: 'hidden' }],
  ['(SELECT a FROM t LIMIT 5, 5)', { foundRows: 'hidden' }],
  ['SELECT a FROM t LIMIT 5 OFFSET 5', { foundRows: 'hidden' }],
  ['SELECT SQL_CALC_FOUND_ROWS a FROM t', { foundRows: 'hidden' }],
  ['INSERT INTO t SELECT 1', { foundRows: 'hidden' }],
  ['VALUES (1), (2)', { foundRows: 'hidden' }],
  ['UPDATE t, u SET a = 1', { foundRows: 'hidden' }],
  ['DELETE t FROM t', { foundRows: 'hidden' }],
  ['DELETE FROM t', { foundRows: 'kept' }],
  ['INSERT INTO t VALUES (1)', { foundRows: 'kept' }],
  ['SHOW WARNINGS', { foundRows: 'kept', reads: Reads.WARNINGS, primaryCause: undefined }],
]);

check('what a statement asks of its connection is noted', [
  ['SELECT 1 + last_insert_id( ), @@session.error_count', { reads: Reads.INSERT_ID | Reads.WARNINGS }],
  ['INSERT INTO t VALUES (ROW_COUNT(), `connection_id`())', { reads: Reads.ROW_COUNT | Reads.CONNECTION_ID }],
  ["SELECT @A, @'b c', @`a`, @x.y", { variables: ['a', 'b c', 'x.y'], assignsVariables: false }],
  ['CALL p(@a)', { variables: ['a'], assignsVariables: true }],
  ["LOAD DATA INFILE 'f' INTO TABLE t (@a)", { variables: ['a'], assignsVariables: true, opaque: false }],
  ['SELECT SLEEP(1)', { mayStall: true, primaryCause: undefined }],
]);

check('SET lists the session variables that it assigns', [
  ["SET NAMES utf8 COLLATE utf8_bin, @@Time_Zone := 'x', @a = f(1, 2)", { settings: ['names', 'time_zone'] }],
  [
    'SET GLOBAL a = 1, b = 2, SESSION c = 3',
    { settings: ['c'], effects: [{ type: 'set_global' }, { type: 'set_global' }] },
  ],
  ['SET @@global.a = 1, b = 2, @@local . `c` = 3', { settings: ['b', 'c'] }],
  ['SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY', { settings: ['tx_isolation', 'tx_read_only'] }],
  ['SET SESSION TRANSACTION READ ONLY', { settings: ['transaction_read_only'] }, MYSQL_8],
  ['SET TRANSACTION READ ONLY', { settings: [], liftsReadOnly: false }],
  ['SET STATEMENT sql_mode = 0 FOR SELECT 1', { kind: 'select', settings: [] }],
  ['SET session_track_schema = 0', { namesTrackers: true }],
  ['SELECT @@session_track_schema', { namesTrackers: true }],
  ['SET RESOURCE GROUP g', { effects: [{ type: 'set_resource_group' }], settings: [] }],
  ['SET resource = 1', { effects: [], settings: ['resource'] }],
  ['SET ROLE r', { effects: [{ type: 'set_role' }], settings: [] }],
  ["SET PASSWORD = PASSWORD('x')", { settings: [], commitsImplicitly: true }],
]);

check(
  'every way to leave a read-only session is seen',
  [
    'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ WRITE',
    'SET TRANSACTION ISOLATION LEVEL READ COMMITTED, READ WRITE',
    'SET @a = 1, @@session.`TX_READ_ONLY` = 0',
    "SET @@session.'tx_read_only' = 0",
    'SET STATEMENT transaction_read_only = 0 FOR DELETE FROM t',
    'SELECT 1; /*!SET tx_read_only = 0*/',
    'BEGIN NOT ATOMIC SET @@tx_read_only = 0; END',
    "SET sql_mode = 'NO_BACKSLASH_ESCAPES'; SELECT '\\'; SET tx_read_only = 0; -- '",
  ].map((sql) => [sql, { liftsReadOnly: true }]),
);

check('a batch that changes the mode is trusted while its quotes do not depend on it', [
  ["SET NAMES gbk; SELECT 'a'", { opaque: false, liftsReadOnly: false }],
  ["SET NAMES gbk; SELECT 'a\\n'", { opaque: true }],
]);

check('state that cannot move is reported as effects', [
  ['CREATE OR REPLACE TEMPORARY TABLE d.t (a INT)', { effects: [{ type: 'create_temporary', table: table('t', 'd') }], commitsImplicitly: false }],
  ['DROP TABLE IF EXISTS a, b', { effects: ['a', 'b'].map((name) => ({ type: 'drop_table', table: table(name) })), commitsImplicitly: true }],
  ['ALTER TABLE a RENAME COLUMN x TO y, RENAME TO b', { effects: [{ type: 'rename_table', table: table('a'), to: table('b') }] }],
  ['RENAME TABLE a TO d.b', { effects: [{ type: 'rename_table', table: table('a'), to: table('b', 'd') }] }],
  ["PREPARE `P` FROM 'x'; DEALLOCATE PREPARE p", { effects: ['prepare', 'deallocate'].map((type) => ({ type, name: 'p' })) }],
  ['HANDLER d.t OPEN AS H; HANDLER h CLOSE', { effects: ['open_handler', 'close_handler'].map((type) => ({ type, name: 'h' })) }],
  ['FLUSH TABLES t WITH READ LOCK; UNLOCK TABLES', { effects: [{ type: 'lock_tables' }, { type: 'unlock_tables' }] }],
  ['BACKUP STAGE START; BACKUP STAGE END', { effects: [{ type: 'lock_backup' }, { type: 'unlock_backup' }] }],
  ["DO GET_LOCK('a', 0), RELEASE_ALL_LOCKS()", { effects: [{ type: 'get_lock' }, { type: 'release_all_locks' }] }],
  ['INSERT INTO t VALUES (NEXTVAL(s))', { effects: [{ type: 'next_value' }] }],
  ["IF x THEN DO RELEASE_LOCK('a'); END IF", { effects: [], opaque: true }],
]); // prettier-ignore

check('a clause keyword in the list of columns does not hide the tables', [
  ['SELECT PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY a) OVER () FROM t', { tables: [table('t')] }],
  ['SELECT NTH_VALUE(a, 2) FROM FIRST OVER (ORDER BY a) FROM t', { tables: [table('t')] }, MYSQL_8],
  ['SELECT VALUES(a), COUNT(*) FROM first WHERE a', { tables: [table('first')] }],
]);

check('an XPath may read a user variable', [["SELECT ExtractValue(x, '/a[$@i]') FROM t", { reads: Reads.VARIABLES }]]);

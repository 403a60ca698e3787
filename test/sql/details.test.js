import t from 'tap';
import { controlOf, dynamicSql, hasSetVarHint, lockNames, valueCalls } from '../../dist/proxy/sql/details.js';
import { MARIADB, scanned } from './support.js';

const control = (sql) => controlOf(scanned(sql).shape, Buffer.from(sql), MARIADB);
const cut = (sql, { start, end }) => sql.slice(start, end);

t.test('the statements that the proxy acts on are read in full', async (t) => {
  for (const [sql, wanted] of [
    ['begin work;', { type: 'begin', access: undefined, snapshot: false }],
    ['START TRANSACTION /*!40100 WITH CONSISTENT SNAPSHOT */, READ ONLY', { type: 'begin', access: 'read_only', snapshot: true }],
    ['COMMIT', { type: 'commit', chain: undefined, release: undefined }],
    ['ROLLBACK WORK AND NO CHAIN RELEASE', { type: 'rollback', chain: false, release: true }],
    ['SAVEPOINT `a``b`', { type: 'savepoint', name: 'a`b' }],
    ['ROLLBACK TO savepoint', { type: 'rollback_to', name: 'savepoint' }],
    ['RELEASE SAVEPOINT s', { type: 'release_savepoint', name: 's' }],
    ['USE `a b`', { type: 'use', schema: 'a b' }],
    ['KILL USER bob', { type: 'kill', query: false, target: undefined }],
    ['KILL QUERY ID 4', { type: 'kill', query: true, target: undefined }],
    ['SHOW WARNINGS', { type: 'show_warnings', errorsOnly: false, offset: 0, limit: Infinity }],
    ['SHOW ERRORS LIMIT 2, 3', { type: 'show_warnings', errorsOnly: true, offset: 2, limit: 3 }],
    ["SHOW SCHEMAS LIKE 'a\\_''%'", { type: 'show_databases', like: "a\\_'%" }],
    ["SET NAMES utf8, @@session.autocommit = 'OFF'", { type: 'set_autocommit', value: false }],
    ['SET autocommit = 1 - 1', { type: 'set_autocommit', value: undefined }],
    ['SET autocommit = 0, @@autocommit = OFF', { type: 'set_autocommit', value: false }],
    ['SET autocommit = 0, @autocommit = 1, GLOBAL autocommit = 1', { type: 'set_autocommit', value: false }],
    ['SET autocommit = 1, autocommit = 0', { type: 'set_autocommit', value: undefined }],
    ['SET autocommit = @a, autocommit = 0', { type: 'set_autocommit', value: undefined }],
    ["SET @@session.'autocommit' = 1, autocommit = 0", { type: 'set_autocommit', value: undefined }],
    [`SET autocommit = 1, ${'@a = 1, '.repeat(400)}autocommit = 0`, { type: 'set_autocommit', value: undefined }],
    ['SHOW SHUNT Pools', { type: 'show_shunt', subject: 'pools' }],
  ]) {
    t.strictSame(control(sql), wanted, sql);
  } // prettier-ignore
});

t.test('a batch, or a statement that the server would refuse, is left to the server', async (t) => {
  for (const sql of [
    'BEGIN; COMMIT',
    'BEGIN now',
    'START TRANSACTION READ ONLY, READ WRITE',
    'COMMIT AND CHAIN RELEASE',
    'USE a b',
    'SHOW WARNINGS LIMIT x',
    'SET GLOBAL autocommit = 0',
  ]) {
    t.equal(control(sql), undefined, sql);
  }
});

t.test('KILL and EXPLAIN ROUTE point at their operands', async (t) => {
  for (const sql of ['KILL HARD QUERY 1 + @a;', 'SET STATEMENT a = 1 FOR KILL CONNECTION 1 + @a']) {
    t.equal(cut(sql, control(sql).target), '1 + @a');
  }
  const sql = 'EXPLAIN ROUTE /* shunt:primary */ SELECT 1';
  t.equal(cut(sql, control(sql).statement), ' /* shunt:primary */ SELECT 1');
});

t.test('value calls are those that ask about what came before', async (t) => {
  const calls = (sql) => valueCalls(Buffer.from(sql), MARIADB).map((call) => cut(sql, call));
  t.same(calls("SELECT 'ROW_COUNT()', Row_Count( ), d.found_rows(), `connection_id`()"), [
    'Row_Count( )',
    '`connection_id`()',
  ]);
  t.same(calls('DO 1; SELECT ROW_COUNT(), FOUND_ROWS(); SELECT found_rows(), CONNECTION_ID()'), [
    'FOUND_ROWS()',
    'CONNECTION_ID()',
  ]);
  t.same(calls('CREATE TABLE t (a INT DEFAULT connection_id()) SELECT CONNECTION_ID()'), ['CONNECTION_ID()']);
  t.same(calls('CREATE VIEW v AS SELECT CONNECTION_ID()'), []);
  t.same(calls('BEGIN NOT ATOMIC SELECT ROW_COUNT(); END'), []);
});

t.test("a lock's name is given only if asking again gives the same name", async (t) => {
  const names = (sql) =>
    lockNames(Buffer.from(sql), MARIADB).map(({ type, sql, index }) => sql?.toString() ?? index ?? type);
  t.same(names("SELECT GET_LOCK(CONCAT('a', /* x */ @b, DATABASE()), 0), ?, GET_LOCK(?, 0)"), [
    "CONCAT('a', @b, DATABASE())",
    1,
  ]);
  for (const name of ['name', 'UUID()', 'f()', '(SELECT 1)', "CONCAT(?, 'a')", '@a := 1', 'CURRENT_TIMESTAMP']) {
    t.same(names(`SELECT GET_LOCK(${name}, 0) FROM t`), ['unknown'], name);
  }
});

t.test('dynamic SQL is given where it is a literal', async (t) => {
  const sql =
    "PREPARE a FROM 'SELECT ' '\\'x\\''; PREPARE b FROM @q; EXECUTE IMMEDIATE \"DO ?\" USING 1; EXECUTE IMMEDIATE 'a' || 'b'";
  t.same(
    dynamicSql(Buffer.from(sql), MARIADB).map((text) => text?.toString()),
    ["SELECT 'x'", undefined, 'DO ?', undefined],
  );
});

t.test('SET_VAR counts only in an optimizer hint comment', async (t) => {
  for (const [sql, wanted] of [
    ['SELECT /*+ SET_VAR(sort_buffer_size = 16M) */ 1', true],
    ['SELECT /*+ BKA(t) set_var\n(a = 1) */ (SELECT /*+ BKA(u) */ 1)', true],
    [`SELECT ${'a, '.repeat(1000)}(SELECT /*+SET_VAR(a = 1)*/ 1)`, true],
    ["SELECT '/*+ SET_VAR(a = 1) */'", false],
    ['SELECT /* SET_VAR(a = 1) */ 1', false],
    ['SELECT 1 -- /*+ SET_VAR(a = 1) */', false],
    ['SELECT /*+ BKA(t) */ set_var(1)', false],
    ['SELECT /*+ QB_NAME(set_var) */ 1', false],
    ['SELECT /*+ SET_VAR(a = 1)', false],
  ]) {
    t.equal(hasSetVarHint(Buffer.from(sql), MARIADB), wanted, sql.slice(-60));
  }
});

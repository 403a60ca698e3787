// The facts that a session acts on: true of a statement wherever it stands, and never of a look-alike.
import t from 'tap';
import { factsOf, MARIADB, modeOf, MYSQL_8 } from './support.js';

const COLUMNS = Array.from({ length: 300 }, (_, i) => `column_${i}`).join(', ');
const LONG = `SELECT ${COLUMNS}`;

// prettier-ignore
const FLAGS = {
  changesAccounts: [
    ['GRANT r TO u', 'REVOKE SELECT ON *.* FROM app', 'FLUSH PRIVILEGES', 'FLUSH LOCAL LOGS, PRIVILEGES',
      "SET PASSWORD = 'x'", "SET @a = 1, PASSWORD FOR u@h = 'x'", 'SET DEFAULT ROLE r', 'SET @a = 1, DEFAULT ROLE r',
      'CREATE OR REPLACE USER u', 'ALTER USER u ACCOUNT LOCK', 'DROP ROLE r', 'RENAME USER a TO b',
      'SET STATEMENT a = 1 FOR DROP USER u', 'BEGIN NOT ATOMIC DO 1; DROP USER u; END',
      'IF CASE WHEN a THEN flush END THEN GRANT r TO u; END IF', 'IF a THEN SET STATEMENT a = 1 FOR FLUSH HOSTS; END IF',
      'BEGIN NOT ATOMIC DECLARE EXIT HANDLER FOR oops FLUSH PRIVILEGES; DO 1; END'],
    ['FLUSH TABLES', 'SELECT 1 AS flush', 'SET ROLE r', 'CREATE TABLE user (role INT)', 'ALTER TABLE t DROP user',
      "UPDATE u SET password = 'x'", "CREATE SERVER s FOREIGN DATA WRAPPER mysql OPTIONS (USER 'u')", 'SHOW CREATE USER u',
      'CREATE PROCEDURE p() BEGIN DO 1; GRANT r TO u; END',
      "BEGIN NOT ATOMIC UPDATE u SET password = 'x'; ALTER TABLE t DROP user; FLUSH TABLES; END"],
  ],
  hasFrom: [
    ['SELECT 1 FROM DUAL', 'SELECT * FROM.`t`', 'TABLE t', 'SELECT EXTRACT(DAY FROM NOW())', `${LONG} FROM t`],
    ['SELECT 1 AS `from`', 'SELECT from.a, t.from', "SELECT 'from', @table, from_days(1) /* FROM t */"],
  ],
  boundToServer: [
    ['SET TRANSACTION READ ONLY', 'SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE', 'SET tx_read_only = 1',
      "SET @@session.transaction_isolation = 'x'", 'SET insert_id = 1', 'SET @a = @@server_id', 'SET @a = @@GLOBAL.READ_ONLY',
      'SET @a = CONNECTION_ID()', `SET @a = CONCAT(${COLUMNS}), @b = LAST_INSERT_ID()`],
    ['SET NAMES utf8', 'SET @user_id = 1, @transaction = @read_only', 'SET @a = (SELECT 1 AS user_id)', 'SELECT @@server_id'],
  ],
  readsLastValue: [
    ['SELECT LASTVAL(s)', 'INSERT INTO t VALUES (PREVIOUS VALUE FOR s)', `${LONG}, LASTVAL(s)`],
    ['SELECT NEXTVAL(s) AS lastval', 'SELECT NEXT VALUE FOR s', 'SELECT s.currval, previous value FROM s'],
  ],
  listsSettings: [
    ['SHOW VARIABLES', "SHOW LOCAL VARIABLES LIKE 'a'", 'SHOW SESSION VARIABLES', 'SELECT * FROM session_variables',
      'TABLE performance_schema.`session_variables`', `${LONG} FROM INFORMATION_SCHEMA.SYSTEM_VARIABLES`],
    ['SHOW GLOBAL VARIABLES', 'SELECT 1 AS session_variables', 'SELECT * FROM app.system_variables'],
  ],
  decidesXa: [
    ["XA PREPARE 'x'", "XA COMMIT 'x' ONE PHASE", "XA ROLLBACK 'x'", "BEGIN NOT ATOMIC XA COMMIT 'x'; END"],
    ["XA START 'x'", "XA END 'x'", 'XA RECOVER', 'COMMIT', 'SELECT xa commit FROM t'],
  ],
  resetsCounters: [
    ['FLUSH STATUS', 'FLUSH NO_WRITE_TO_BINLOG HOSTS, STATUS', 'IF a THEN FLUSH STATUS; END IF'],
    ['FLUSH TABLES status', 'FLUSH HOSTS; SHOW STATUS', 'SELECT flush status'],
  ],
  seesThreadIds: [
    ["SELECT IS_USED_LOCK('k')", `${LONG}, \`is_used_lock\` ('k')`, 'SHOW FULL PROCESSLIST',
      `${LONG} FROM t JOIN INFORMATION_SCHEMA.INNODB_TRX`, 'TABLE information_schema.metadata_lock_info',
      'TABLE performance_schema.threads', 'TABLE sys.session', 'TABLE sys.x$processlist'],
    ['SELECT CONNECTION_ID() AS processlist_id', 'SELECT is_used_lock, innodb_trx FROM t processlist',
      "SELECT app.is_used_lock('k')", 'TABLE information_schema.processlist',
      'TABLE performance_schema.processlist', 'TABLE session', 'SELECT @@performance_schema'],
  ],
  readsServerVariables: [
    ['SELECT @@read_only', 'SET @a = @@global.port + @@sql_mode'],
    ['SELECT @@server_id, @@last_gtid, @@warning_count, @@in_transaction', 'SET @@sql_mode = 1'],
  ],
  convertsZones: [["SELECT CONVERT_TZ(a, 'UTC', 'MET')"], ['SELECT convert_tz FROM t', 'SELECT app.convert_tz(1)']],
  needsSchema: [['SELECT DATABASE() FROM t', 'SHOW TABLES', 'CALL p()'], ['SELECT DATABASE(), SCHEMA() FROM app.t']],
  createsTable: [
    ['CREATE TABLE t (a INT)', 'CREATE OR REPLACE TABLE t LIKE u', 'CREATE TABLE IF NOT EXISTS temporary SELECT 1'],
    ['CREATE TEMPORARY TABLE t (a INT)', 'CREATE SEQUENCE s', 'ALTER TABLE t ADD a INT', 'SHOW CREATE TABLE t'],
  ],
  consistentSnapshot: [
    ['START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT', 'START TRANSACTION /*!40100 WITH CONSISTENT SNAPSHOT */'],
    ['START TRANSACTION', 'BEGIN; SELECT consistent snapshot FROM t'],
  ],
};

for (const [name, [holds, lacks]] of Object.entries(FLAGS)) {
  t.test(`${name} is the same alone and far into a batch`, async (t) => {
    for (const sql of [...holds, ...lacks]) {
      const found = [sql, `${LONG}; ${sql}; DO 1`].map((text) => factsOf(text)[name]);
      t.strictSame(found, Array(2).fill(holds.includes(sql)), sql.replace(COLUMNS, '…'));
    }
  });
}

t.test("in Oracle's grammar, currval reads the last value", async (t) => {
  const mode = modeOf({ sqlMode: 'ORACLE' });
  t.equal(factsOf('SELECT app.s.currval', mode).readsLastValue, true);
  t.equal(factsOf('SELECT s.nextval', mode).readsLastValue, false);
});

t.test('readsConditions tells whether SHOW WARNINGS has all that is asked for', async (t) => {
  for (const [sql, wanted] of [
    ['SHOW WARNINGS LIMIT 1', 'listed'],
    [`${LONG}; SHOW ERRORS`, 'listed'],
    ['GET DIAGNOSTICS CONDITION 1 @table_name = MESSAGE_TEXT', 'listed'],
    ['GET CURRENT DIAGNOSTICS CONDITION @n @a = MYSQL_ERRNO, @b = TABLE_NAME', 'signalled'],
    [`GET DIAGNOSTICS CONDITION 1 ${'@a = MYSQL_ERRNO, '.repeat(200)}@b = constraint_schema`, 'signalled'],
    ['GET DIAGNOSTICS CONDITION 1 @a = CLASS_ORIGIN; SHOW WARNINGS', 'signalled'],
    ['SHOW COUNT(*) WARNINGS', 'none'],
    ['GET DIAGNOSTICS @condition = NUMBER', 'none'],
    ['SELECT @@warning_count AS table_name', 'none'],
  ]) {
    t.equal(factsOf(sql).readsConditions, wanted, sql.slice(-70));
  }
});

t.test('a query and its EXPLAIN have one hash, which covers all of the query', async (t) => {
  for (const mode of [MARIADB, MYSQL_8]) {
    const hash = (sql) => factsOf(sql, mode).queryHash;
    const queries = [
      'SELECT a FROM t WHERE id IN (1)',
      '(SELECT 1) UNION (SELECT a)',
      `${LONG} FROM t`,
      `${LONG} FROM u`,
    ];
    t.equal(new Set([0, ...queries.map(hash)]).size, queries.length + 1);
    for (const prefix of ['EXPLAIN', 'DESC /* c */', 'EXPLAIN FORMAT=JSON', 'ANALYZE', 'EXPLAIN ANALYZE']) {
      const explained = queries.map((sql) => hash(`${prefix} ${sql.replace('(1)', '(2, -3)')};`));
      t.strictSame(explained, queries.map(hash), prefix);
    }
    for (const sql of ['SELECT 1; SELECT 1', 'EXPLAIN t', 'EXPLAIN DELETE FROM t', 'INSERT INTO t SELECT 1', ''])
      t.equal(hash(sql), 0, sql);
  }
});

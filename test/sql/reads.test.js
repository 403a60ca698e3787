import t from 'tap';
import { bytes, causeOf, factsOf, MARIADB, modeOf, MYSQL_5, MYSQL_8, tablesOf } from './support.js';

t.test('reads are proven however they are spelled', async (t) => {
  for (const sql of [
    'select 1',
    '/* app=web */\n\tSELECT @@server_id, @@hostname, @@global.port FROM t LIMIT 1;',
    '-- note\n# more\nSELECT 1',
    '((SELECT 1)) UNION ALL (SELECT 2) EXCEPT (SELECT 3)',
    'WITH RECURSIVE c (n) AS (SELECT 1 UNION SELECT n + 1 FROM c WHERE n < 5) SELECT * FROM c',
    'VALUES (1, 2), (3, 4)',
    "SELECT COUNT(*), NOW(), CONCAT ('a', 'b'), `abs`(1) FROM t FORCE INDEX FOR ORDER BY (PRIMARY)",
    "SELECT 'x for update; delete @a', `into`, t.update, t.for FROM t",
    'SELECT RANK() OVER (PARTITION BY (a) ORDER BY b), SUM(a) OVER w FROM t WINDOW w AS (ORDER BY a)',
    'SELECT PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY a) OVER () FROM t',
    "SELECT * FROM JSON_TABLE('[]', '$[*]' COLUMNS (a VARCHAR(9) PATH '$', NESTED PATH '$' COLUMNS (b DATETIME(6) PATH '$'))) j",
    "SELECT CAST(a AS DECIMAL(5, 2)), CONVERT(a, CHAR(3)) FROM t PARTITION (p0) WHERE MATCH (a) AGAINST ('x')",
    'SELECT * FROM t WHERE a > ANY (SELECT 1) AND ROW(a, b) IN ((1, 2)) AND NOT EXISTS (SELECT 1) ORDER BY a LIMIT 1',
    'SELECT @a, LAST_INSERT_ID(), FOUND_ROWS(), @@warning_count, @@identity',
    'SELECT * FROM t FOR SYSTEM_TIME ALL',
    'SELECT 1; SELECT 2',
  ]) {
    t.equal(causeOf(sql), undefined, sql);
  }
});

t.test('everything else has its cause', async (t) => {
  const causes = {
    write: ['INSERT INTO t VALUES (1)', 'WITH c AS (SELECT 1) DELETE FROM t', 'ANALYZE UPDATE t SET a = 1', 'DO 1'],
    locking_read: [
      'SELECT * FROM t\nfor/**/update skip locked',
      'SELECT * FROM t LOCK IN SHARE MODE',
      'SELECT (SELECT a FROM t FOR SHARE)',
      'SELECT * FROM t WHERE a = 1e0FOR UPDATE',
      'SELECT * FROM t WHERE a = 1.FOR UPDATE',
      'SELECT * FROM t WHERE a = \\NFOR UPDATE',
      'SELECT 1 --1 FOR UPDATE',
      'SELECT @@version FROM mysql.user FOR UPDATE',
    ],
    into: ['SELECT 1 INTO @a', "SELECT * FROM t INTO OUTFILE 'f'"],
    assignment: ['SELECT @a:=1', 'SELECT @`a b` := 1', 'SET @a = 1'],
    lock_function: ["SELECT GET_LOCK('a', 0)", "SELECT `is_free_lock` ('a')"],
    sequence: ['SELECT NEXT VALUE FOR s', 'SELECT PREVIOUS VALUE FOR s', 'SELECT SETVAL(s, 1)'],
    stored_function: [
      'SELECT bump()',
      'SELECT app.abs(1)',
      'SELECT app . abs (1)',
      'SELECT `left`(1, 2)',
      'SELECT count (a) FROM t',
      'SELECT sum/**/(a) FROM t',
      'SELECT status(1)',
      'SELECT 1a(1)',
      'SHOW TABLES WHERE bump()',
      'EXPLAIN SELECT bump()',
    ],
    system_variable: ['SELECT @@version', 'SELECT @@session.`time_zone`', "SELECT @@session.'port'"],
    system_schema: ['SELECT * FROM INFORMATION_SCHEMA.tables', 'SELECT 1 FROM t, `mysql`.user'],
    server_function: ['SELECT LAST_INSERT_ID(4)', 'SELECT UUID_SHORT()', "SELECT LOAD_FILE('f')"],
    show: ['SHOW TABLES'],
    explain: ['EXPLAIN SELECT 1', 'DESC t', 'ANALYZE SELECT 1'],
    setting: ['SET NAMES utf8', 'USE app', 'SET STATEMENT max_statement_time = 1 FOR SELECT @@version'],
    transaction: ['BEGIN', 'SET TRANSACTION READ ONLY', "XA START 'a'"],
    batch: ['SELECT 1; DELETE FROM t', 'SHOW TABLES; SELECT 1'],
    not_understood: ['SELEKT 1', '', "SELECT 'open", 'SELECT 1 /* open', 'SELECT /*! 1', '(DELETE FROM t)'],
  };
  for (const [cause, statements] of Object.entries(causes)) {
    for (const sql of statements) t.equal(causeOf(sql), cause, sql);
  }
});

t.test('a function is built in only where the server has it', async (t) => {
  const builtIn = (name) => [MARIADB, MYSQL_5, MYSQL_8].map((mode) => !factsOf(`SELECT ${name}(a)`, mode).opaque);
  t.same(builtIn('NVL'), [true, false, false]);
  t.same(builtIn('UUID_TO_BIN'), [false, false, true]);
  t.same(builtIn('AsText'), [true, true, false]);
  t.same(builtIn('RANK'), [true, false, true]);
  t.same(builtIn('MD5'), [true, true, true]);
  t.ok(factsOf('SELECT MD5(a)', modeOf({ mariadb: false, version: 90600 })).opaque);
  t.same(builtIn('TO_VECTOR'), [false, false, false]);
  t.notOk(factsOf('SELECT TO_VECTOR(a)', modeOf({ mariadb: false, version: 90600 })).opaque);
});

t.test('dollar signs quote on the servers where they do', async (t) => {
  const statements = (sql) => [MARIADB, MYSQL_5, MYSQL_8].map((mode) => factsOf(sql, mode).kinds.length);
  const define = 'CREATE PROCEDURE p() LANGUAGE JAVASCRIPT AS';
  t.same(statements(`${define} $$ // it's $$; DO 1`), [1, 1, 2]);
  t.same(statements(`${define} $js$ a; $$; $j$js$; DO 1`), [4, 4, 2]);
  t.same(statements('SELECT $a, b$c$, t.$d$ FROM t; DO 1'), [2, 2, 2]);
  t.equal(causeOf('SELECT $a$ FROM t', MYSQL_8), 'not_understood');
});

t.test('EXPLAIN for another schema is read to its end', async (t) => {
  const facts = factsOf('EXPLAIN ANALYZE FOR SCHEMA other SELECT @a FROM t', MYSQL_8);
  t.match(facts, { kind: 'explain', opaque: true, schemas: ['other'], variables: ['a'] });
});

t.test('an executable comment is SQL on the servers that run it', async (t) => {
  const locks = (comment) =>
    [MARIADB, MYSQL_5, MYSQL_8].map((mode) => causeOf(`SELECT 1 ${comment}`, mode) !== undefined);
  t.same(locks('/*! FOR UPDATE */'), [true, true, true]);
  t.same(locks('/*!50000FOR*/ /*!40000 UPDATE*/'), [true, true, true]);
  t.same(locks('/*!50700 FOR UPDATE */'), [false, true, true]);
  t.same(locks('/*!80000 FOR UPDATE */'), [false, false, true]);
  t.same(locks('/*M!100100 FOR UPDATE */'), [true, false, false]);
  t.same(locks('/*!99999 /* nested */ FOR UPDATE */'), [false, false, false]);
  t.same(locks('/* /* not nested */ FOR UPDATE'), [true, true, true]);
});

t.test('a quote ends where the mode and the character set end it', async (t) => {
  const backslash = "SELECT 'a\\' FOR UPDATE -- '";
  t.equal(causeOf(backslash), undefined);
  t.equal(causeOf(backslash, modeOf({ sqlMode: 'NO_BACKSLASH_ESCAPES' })), 'locking_read');
  const double = 'SELECT "a\\" FOR UPDATE -- "';
  t.equal(causeOf(double), undefined);
  t.equal(causeOf(double, modeOf({ sqlMode: 'ANSI' })), 'locking_read');
  t.equal(causeOf("SELECT [a'] FOR UPDATE -- '", modeOf({ sqlMode: 'MSSQL' })), 'locking_read');
  for (const charset of ['gbk', 'gb18030', 'big5', 'sjis', 'cp932']) {
    t.equal(causeOf(bytes("SELECT '\xe0\\' FOR UPDATE -- '"), modeOf({ charset })), 'locking_read', charset);
    t.equal(causeOf(bytes('SELECT `\xe0`` FOR UPDATE -- `'), modeOf({ charset })), 'locking_read', charset);
  }
  t.equal(causeOf(bytes("SELECT '\xe0\\' FOR UPDATE -- '"), modeOf({ charset: 'latin1' })), undefined);
  t.equal(causeOf(bytes('SELECT 1 FOR\xa0UPDATE'), modeOf({ charset: 'latin1' })), 'locking_read');
  t.equal(causeOf('SELECT s.nextval', modeOf({ sqlMode: 'ORACLE' })), 'sequence');
});

t.test('tables are found in every place, and nothing else is taken for one', async (t) => {
  for (const [sql, tables] of [
    ['SELECT * FROM a x, d.b AS y JOIN (c, `e``f`) ON f(a, b) LEFT JOIN g USING (k), h', 'a d.b c e`f g h'],
    ['SELECT EXTRACT(DAY FROM d), TRIM(x FROM y) FROM a USE INDEX FOR JOIN (i), b GROUP BY c, d', 'a b'],
    ['SELECT STRAIGHT_JOIN x, (SELECT y FROM a) FROM (SELECT 1 FROM b) q STRAIGHT_JOIN c', 'a b c'],
    ['WITH a AS (SELECT * FROM a), c (x) AS (SELECT * FROM b) SELECT * FROM c, d.c', 'a b d.c'],
    ['SELECT * FROM (WITH c AS (SELECT 1) SELECT * FROM c) x, c', 'c'],
    ['SELECT * FROM { OJ a LEFT JOIN b ON x }', 'a b'],
    ['SELECT 1 FROM DUAL', ''],
    ['INSERT IGNORE a (x) SELECT y FROM b ON DUPLICATE KEY UPDATE x = 1, z = 2', 'a b'],
    ['UPDATE LOW_PRIORITY a, b SET x = 1, y = (SELECT 1 FROM c)', 'a b c'],
    ['DELETE x FROM a x JOIN b USING (k)', 'a b'],
    ['DELETE FROM x USING a x, b', 'a b'],
    ['DELETE FROM a RETURNING x, y', 'a'],
    ["LOAD DATA INFILE 'f' INTO TABLE d.a CHARACTER SET utf8 (x, @y) SET z = 1", 'd.a'],
    ['CREATE TABLE a (x INT REFERENCES b (x), KEY k (x)) AS SELECT * FROM c', 'a b c'],
    ['CREATE TABLE a LIKE d.b', 'a d.b'],
    ['CREATE DEFINER = user@host VIEW v AS SELECT f() FROM b', 'v'],
    ['CREATE UNIQUE INDEX i USING BTREE ON a (x)', 'a'],
    ['LOCK TABLES a READ, d.b AS x WRITE', 'a d.b'],
    ['SHOW FULL COLUMNS FROM a IN d', 'd.a'],
    ['OPTIMIZE LOCAL TABLE a, b', 'a b'],
    ['TRUNCATE a', 'a'],
  ]) {
    t.equal(tablesOf(sql).join(' '), tables, sql);
  }
});

t.test("names are decoded from the client's character set", async (t) => {
  t.same(tablesOf('SELECT * FROM café.`表`'), ['café.表']);
  t.same(tablesOf(bytes('SELECT * FROM caf\xe9\x80'), modeOf({ charset: 'latin1' })), ['café€']);
  t.same(tablesOf(bytes('SELECT * FROM \x95\\'), modeOf({ charset: 'sjis' })), ['表']);
  t.same(tablesOf('SELECT * FROM "a b"', modeOf({ sqlMode: 'ANSI_QUOTES' })), ['a b']);
});

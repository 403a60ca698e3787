import t from 'tap';
import { causeOf, modeOf, scanned, tablesOf, textOf } from './support.js';

t.test('statements that differ in literals, lists, comments and spacing share one shape', async (t) => {
  for (const [text, ...statements] of [
    ['SELECT c FROM t WHERE id = ?', "SELECT c FROM t WHERE id='a'", 'SELECT  c /* x */ FROM t\nWHERE id = -1.5e3;'],
    ['SELECT ? IN (?)', 'SELECT 1 IN (1)', "SELECT ? IN ( 0x1F, NULL,-2, x'00', _binary 'b', \"c\" )"],
    [
      'INSERT INTO t VALUES (?, NOW(), ?)',
      'INSERT INTO t VALUES (1, NOW(), 2)',
      "INSERT INTO t VALUES (1, 2, NOW(), DEFAULT),(N'a', NOW(), TRUE), (?, NOW(), ?)",
    ],
  ]) {
    t.equal(textOf(statements[0]), text);
    t.equal(scanned(statements[0]), scanned(statements[1]), 'a hit makes no new object');
  }
});

t.test('one text in two modes is two shapes', async (t) => {
  t.not(scanned('SELECT 1').shape, scanned('SELECT 1', modeOf({ charset: 'gbk' })).shape);
  t.equal(modeOf({ sqlMode: 'ANSI_QUOTES,STRICT_ALL_TABLES' }), modeOf({ sqlMode: 'ansi_quotes' }));
});

t.test("a shape's text holds no literal and no password, and is bounded", async (t) => {
  for (const sql of [
    'SELECT "secret", \'secret\' /* secret */ -- secret',
    "SELECT 'secret",
    "CREATE USER 'secret'@'secret' IDENTIFIED BY 'secret'",
    'ALTER USER a IDENTIFIED BY secret',
    'SET PASSWORD = `secret`',
    "CHANGE MASTER TO MASTER_PASSWORD = 'secret'",
    "SET sql_mode = 'NO_BACKSLASH_ESCAPES'; SELECT '\\', 'secret'",
  ]) {
    t.notMatch(textOf(sql), 'secret', sql);
  }
  t.ok(textOf(`SELECT ${'a + '.repeat(9000)}1`).length < 2100);
});

t.test('a shape in use outlives any number of one-off shapes, and none is mistaken for another', async (t) => {
  const hot = 'SELECT hot FROM t';
  const [, { shape }] = [scanned(hot), scanned(hot), scanned(hot)];
  let wrong = 0;
  for (let n = 0; n < 40_000; n++) if (tablesOf(`SELECT 1 FROM t${n}`)[0] !== `t${n}`) wrong++;
  t.equal(wrong, 0);
  t.equal(scanned(hot).shape, shape);
  const [, second, third] = [1, 2, 3].map((n) => scanned(`SELECT late FROM t WHERE a = ${n}`).shape);
  t.equal(second, third, 'a full cache still takes a shape that comes again');
});

t.test('the end of a huge or deeply nested statement is still read', async (t) => {
  t.equal(causeOf(`SELECT ${'a + '.repeat(200_000)}1 FOR UPDATE`), 'locking_read');
  t.equal(causeOf(`SELECT ${'('.repeat(30_000)}f()${')'.repeat(30_000)}`), 'stored_function');
  t.equal(causeOf(`SELECT ${'('.repeat(300_000)}1${')'.repeat(300_000)}`), 'not_understood');
  t.equal(textOf(`INSERT INTO t VALUES ${"(1, 'a'), ".repeat(100_000)}(1, 'a')`), 'INSERT INTO t VALUES (?)');
});

t.test('a text with millions of parts is refused, and the next one is read', async (t) => {
  t.throws(() => scanned(`${';'.repeat(2_000_001)}DO 1`), {
    code: 'too_complex',
    message: /several smaller statements/,
  });
  t.equal(causeOf('SELECT next FROM t'), undefined);
});

t.test('hints are read from comments, and from nowhere else', async (t) => {
  for (const [sql, hints] of [
    ['/* shunt:primary */ SELECT 1', { route: 'primary' }],
    ['SELECT /*SHUNT:Replica*/ 1', { route: 'replica' }],
    ['SELECT 1 -- shunt:cluster=Eu', { cluster: 'Eu' }],
    ["/* shunt:key='a b', shunt:primary */ SELECT 1 /* shunt:replica */", { key: 'a b', route: 'primary' }],
    ['/* shunt:primry */ SELECT 1', { unknown: 'primry' }],
    ['/* shunt:cluster= */ SELECT 1', { unknown: 'cluster' }],
    ['/* shunt:key=1 */ /* shunt:key=2 */ SELECT 1', { key: '2', ambiguous: true }],
    ['/* shunt:cluster=a */ SELECT 1; SELECT 2', { cluster: 'a', ambiguous: true }],
    ['/* shunt:cluster=a */ SELECT 1; /* shunt:cluster=a */ SELECT 2', { cluster: 'a' }],
    ["SELECT '/* shunt:primary */' /* see shunt:primary */", undefined],
  ]) {
    t.strictSame(scanned(sql).hints, hints, sql);
  }
});

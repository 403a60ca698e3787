import t from 'tap';
import { askedNames } from '../../dist/proxy/sql/asked-names.js';
import { readTrigger, readView } from '../../dist/proxy/sql/definitions.js';
import { lockNames } from '../../dist/proxy/sql/details.js';
import { keysInSlots } from '../../dist/proxy/sql/keys.js';
import { matchesLike } from '../../dist/proxy/sql/like.js';
import { writesOfShape } from '../../dist/proxy/sql/writes.js';
import { factsOf, MARIADB, scanned, tablesOf } from './support.js';

const list = (count, item, separator = ',') => Array.from({ length: count }, (_, i) => item(i)).join(separator);

t.test('a text past a bound is refused with its cause, and the next one is read', async (t) => {
  for (const [sql, message] of [
    [`SELECT 1 FROM ${list(100_001, (i) => `t${i}`)}`, /100000 tables/],
    [`SET ${list(300, (i) => `@${'v'.repeat(15_000)}${i} = 1`)}`, /4 MB of their names/],
    [`SELECT ${'('.repeat(1_000_001)}`, /parentheses more than 1000000 deep/],
    [`SELECT 1 FROM ${'é'.repeat(8001)}`, /name.* of more than 16000 bytes/],
    [`SET a = ${'@@a .'.repeat(2000)}b`, /chained too deeply/],
  ]) {
    t.throws(() => scanned(sql), { code: 'too_complex', errno: 1153, message });
    t.strictSame(tablesOf('SELECT 1 FROM next'), ['next']);
  }
});

t.test('a table counts once, however often it is named', async (t) => {
  t.strictSame(tablesOf(`SELECT 1 FROM ${'a, b, '.repeat(60_000)}c`), ['a', 'b', 'c']);
  t.equal(factsOf('UPDATE t, t u SET t.a = 1').foundRows, 'hidden', 'but two mentions still make a join');
});

t.test('of many effects that name nothing, the last of each type stands, in its place', async (t) => {
  const calls = "DO GET_LOCK('a', 0); DO RELEASE_ALL_LOCKS(); ".repeat(50);
  t.strictSame(
    factsOf(`PREPARE s FROM @a; ${calls} PREPARE s FROM @a; DO GET_LOCK('a', 0)`).effects.map(({ type }) => type),
    ['prepare', 'release_all_locks', 'prepare', 'get_lock'],
  );
});

t.test('a question that is too much work gets its safe answer', async (t) => {
  const nested = Buffer.from(`SELECT GET_LOCK(${'('.repeat(300)}'a'${')'.repeat(300)}, 0)`);
  t.strictSame(lockNames(nested, MARIADB), [{ type: 'unknown' }]);

  const patterns = list(100, (i) => `table_schema LIKE 'a${i}%'`, ' OR ');
  const catalog = Buffer.from(`SELECT 1 FROM information_schema.tables WHERE ${patterns}`);
  t.match(
    askedNames('schemas', catalog, MARIADB, 'app', () => undefined),
    { confined: false },
  );

  const batch = list(300, () => 'INSERT INTO t (a) SELECT a FROM u', ';');
  t.strictSame(
    writesOfShape(scanned(batch).shape, Buffer.from(batch), MARIADB).map(({ table, rows }) => [table.name, rows.type]),
    [
      ['t', 'any'],
      ['u', 'any'],
    ],
  );
});

t.test('the more tables a statement has, the shorter it must be for its keys to be read', async (t) => {
  const statement = { mode: MARIADB, sql: () => Buffer.from(`DO 7 /*${' '.repeat(10_000)}*/`) };
  t.strictSame(keysInSlots(statement, [3], 20), [7]);
  t.equal(keysInSlots(statement, [3], 30), undefined);
});

t.test('a trigger of many statements is read, and a huge view or trigger is taken to run anything', async (t) => {
  const trigger = (body) => readTrigger(`CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW BEGIN ${body} END`, MARIADB);
  t.equal(trigger('UPDATE u SET a = 1 WHERE id = 2; '.repeat(300)).writes.length, 300);
  const huge = `'${'x'.repeat(1 << 20)}'`;
  t.equal(trigger(`SET @a = ${huge};`), undefined);
  t.match(readView(`CREATE VIEW v AS SELECT ${huge}`, MARIADB), { opaque: true });
});

t.test('a run of percent signs matches like one', async (t) => {
  t.ok(matchesLike('abc', 'a%%%c'));
  t.notOk(matchesLike('abc', 'a%%\\%c'));
});

// What one client sets or binds on a pooled connection must not reach the next.
import t from 'tap';
import {
  connect,
  connectToWorker,
  fileFor,
  MAIN_FLAVORS,
  rows,
  startCluster,
  startProxy,
  value,
  WORKERS,
} from '../support/index.js';

const SCHEMA = `
  CREATE TABLE t (id BIGINT PRIMARY KEY, u BIGINT UNSIGNED, m DECIMAL(30, 10), d DATE, at DATETIME(6), s VARCHAR(40));
  INSERT INTO t VALUES (1, 1, 1.5, '2020-01-01', '2020-01-01 10:00:00', '9'), (2, 2, 2, NULL, NULL, '100')`;
const NUMBERS = [
  '8',
  '-8',
  '1.5',
  '1e0',
  '',
  'x',
  '9223372036854775807',
  '9223372036854775808',
  '99999999999999999999',
];
const TIMES = ['2020-01-02', '2020-01-01 10:00:00', '2020-01-01 10:00:00.5', '10:00:00', '20200102', '20200102100000'];
// Strings that differ only in their digits, and that the server types differently.
const LOOKALIKE_NUMBERS = ['-8', '-0', '1e2', '1e90', '1e308', '1e400'];
const LOOKALIKE_TIMES = [
  ['2020-02-29 10:00:00', '2021-02-29 10:00:00', '2020-13-01 10:00:00', '2020-01-01 25:00:00', '2020-01-01 10:61:00'],
  ['2020-01-01 10:00:00-01:00', '2020-01-01 10:00:00-00:00', '2020-01-01 10:00:00-15:00'],
  ['20200102100000', '20200102990000', '20200230100000'],
  ['00:00:00.0000000', '23:59:59.9999999'],
];
const BOUND = [
  ['SELECT COALESCE(?, id) FROM t', LOOKALIKE_NUMBERS],
  ['SELECT COALESCE(?, m) FROM t', LOOKALIKE_NUMBERS],
  ['SELECT COALESCE(?, CAST(d AS YEAR)) FROM t', ['-0.5', '-0.0']],
  ...LOOKALIKE_TIMES.map((values) => ['SELECT COALESCE(?, d) FROM t', values]),
  ['SELECT CONCAT(id + ?) FROM t', NUMBERS],
  ['SELECT CONCAT(u + ?) FROM t', NUMBERS],
  ['SELECT CONCAT(m * ?) FROM t', NUMBERS],
  ['SELECT COALESCE(?, id) FROM t', NUMBERS],
  ['SELECT ?', [...NUMBERS, ...TIMES]],
  ['SELECT CONCAT(DATE_ADD(?, INTERVAL 1 DAY))', TIMES],
  ['SELECT COALESCE(?, d) FROM t', TIMES],
  ['SELECT COALESCE(?, at) FROM t', TIMES],
  ["SELECT ADDTIME(?, '01:00:00')", TIMES],
];
const EXACT = { supportBigNumbers: true, bigNumberStrings: true };
const outcome = (work) => work.catch((error) => error.errno);

/** Another value than `now` that the variable may take. */
function otherThan(now) {
  if (now === 'ON' || now === 'OFF') return now === 'ON' ? 'OFF' : 'ON';
  return /^\d{1,15}$/.test(now) ? Number(now) * 2 + 1 : undefined;
}

for (const flavor of MAIN_FLAVORS) {
  await t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup: SCHEMA });
    const { primary } = cluster;
    const narrow = (t) => startProxy(t, fileFor(cluster, { pool: { max: 1 } }));
    const shared = await narrow(t);

    await t.test('each switch and number that a client sets is undone for the next', async (t) => {
      const other = await connect(t, shared);
      const settings = async () =>
        (await rows(other, 'SHOW SESSION VARIABLES')).filter(
          ({ Variable_name: name }) => !/^(timestamp|statement_id|pseudo_thread_id|rand_seed\d)$/.test(name),
        );
      const before = await settings();
      const changed = [];
      const leaked = [];
      for (const { Variable_name: name, Value: now } of before) {
        if (otherThan(now) === undefined || name.startsWith('session_track_')) continue;
        const client = await connect(t, shared);
        const done = await client.query(`SET SESSION ${name} = ${otherThan(now)}`).catch(() => undefined);
        await client.end();
        if (!done) continue;
        changed.push(name);
        const [after] = await rows(other, `SHOW SESSION VARIABLES WHERE Variable_name = '${name}'`);
        if (after.Value !== now) leaked.push(name);
      }
      t.ok(changed.length > 50 && changed.includes('foreign_key_checks'), `${changed.length} were changed`);
      t.strictSame(leaked, []);
      t.strictSame(await settings(), before);
    });

    if (flavor === 'mysql-8.4') {
      await t.test('a bound string means what it would to a statement that has never run', async (t) => {
        const [direct, proxied] = [await connect(t, primary, EXACT), await connect(t, shared, EXACT)];
        const afresh = async (connection, sql, bound) => {
          const result = await outcome(rows(connection, sql, [bound]));
          connection.unprepare(sql);
          return [bound, result];
        };
        for (const [sql, values] of BOUND) {
          const [expected, seen] = [[], []];
          for (const earlier of values) {
            for (const bound of values) {
              const text = `${sql} /* ${earlier} ${bound} */`;
              expected.push(await afresh(direct, text, bound));
              await afresh(proxied, text, earlier);
              seen.push(await afresh(proxied, text, bound));
            }
          }
          t.strictSame(seen, expected, sql);
        }
      });
    }

    await t.test('strings of one form share a copy of their statement', async (t) => {
      const client = await connect(t, shared);
      const find = (id, s) => rows(client, 'SELECT s FROM t WHERE id = ? OR s = ?', [id, s]);
      await find('1', 'a');
      const before = await primary.status('Com_stmt_prepare');
      await find('123456', '1.5');
      await find('22', '2020-01-01');
      t.equal(await primary.status('Com_stmt_prepare'), before);
    });

    await t.test('so do the numbers and times that applications bind as strings', async (t) => {
      const client = await connect(t, shared);
      for (const [column, first, second] of [
        ['id', '-1', '-20'],
        ['id', '1234567890123456789', '2234567890123456780'],
        ['m', '0.5', '1234.56'],
        ['d', '2020-02-29', '1999-12-31'],
        ['d', '20200229', '19991231'],
        ['at', '2020-02-29 00:00:00', '1999-12-31 23:59:59'],
        ['at', '2020-02-29T00:00:00.123+01:00', '2031-12-31T23:59:59.000+05:30'],
        ['at', '20200229000000', '19991231235959'],
        ['TIME(at)', '00:00:00', '23:59:59'],
      ]) {
        const find = (bound) => rows(client, `SELECT s FROM t WHERE ${column} = ?`, [bound]);
        await find(first);
        const before = await primary.status('Com_stmt_prepare');
        await find(second);
        t.equal(await primary.status('Com_stmt_prepare'), before, second);
      }
    });

    await t.test('a server whose sessions begin without autocommit can be used', async (t) => {
      t.teardown(() => primary.query('SET GLOBAL autocommit = 1'));
      await primary.query('SET GLOBAL autocommit = 0');
      const client = await connect(t, await narrow(t));
      await client.query('DELETE FROM t');
      await client.query('ROLLBACK');
      t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 2);
    });

    await t.test('every client has what init_connect sets', async (t) => {
      t.teardown(() => primary.query("SET GLOBAL init_connect = ''"));
      const read = (client) =>
        rows(client, 'SELECT @@sql_safe_updates, @@lock_wait_timeout, @@sql_select_limit, @@sql_big_selects, @t');
      for (const script of [
        'SET sql_safe_updates = 1, lock_wait_timeout = 7',
        'SET @t = 5',
        'SET sql_select_limit = 3',
        'SET max_join_size = 100',
      ]) {
        await primary.query(`SET GLOBAL init_connect = '${script}'`);
        const expected = await read(await connect(t, primary));
        const proxy = await narrow(t);
        const [a, b] = [await connect(t, proxy), await connect(t, proxy)];
        await a.query('SET lock_wait_timeout = 9, sql_select_limit = 4');
        t.strictSame(await read(b), expected, `${script}: after a setting`);
        await a.query('SET @t = 6');
        t.strictSame(await read(b), expected, `${script}: after a user variable`);
        t.equal(await value(a, 'SELECT @t + @@lock_wait_timeout'), 15);
      }
    });

    await t.test('an init_connect that only sets the character set costs no new connections', async (t) => {
      t.teardown(() => primary.query("SET GLOBAL init_connect = ''"));
      await primary.query("SET GLOBAL init_connect = 'SET NAMES latin1; SET collation_connection = latin1_bin'");
      const proxy = await narrow(t);
      // Moving the pool's one slot between workers costs a login, so it is brought to the one that has both clients.
      const [a, b] = [await connectToWorker(t, proxy, 0, WORKERS), await connectToWorker(t, proxy, 0, WORKERS)];
      await b.query('SELECT 1');
      const threads = "SELECT MAX(id) AS id FROM information_schema.processlist WHERE user = 'app'";
      const before = await primary.query(threads);
      await a.query('SET @t = 6');
      t.equal(await value(b, 'SELECT @@collation_connection'), 'latin1_bin');
      t.strictSame(await primary.query(threads), before);
    });
  });
}

// The cache against real servers: what it answers, and that none of it is stale or another's.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { allUp } from '../cli/serve-support.js';
import { READS, SCHEMA as TRACKED, WRITES } from '../cluster/tracking-schema.js';
import { runs } from '../sql/support.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const schemaOn = (flavor) => `${TRACKED};
  CREATE TABLE t (id INT PRIMARY KEY, v INT, s TEXT); INSERT INTO t VALUES (1, 1, 'é'), (2, 2, 'x'), (3, 3, 'x');
  CREATE VIEW dice AS SELECT id, RAND() AS r FROM t;
  CREATE TABLE clock (id INT, at DATETIME(6) ${flavor === 'mariadb' ? 'AS (NOW(6)) VIRTUAL' : ''});
  CREATE FUNCTION unit() RETURNS INT DETERMINISTIC RETURN 1;
  CREATE TABLE other.t SELECT 1 AS id, 100 AS v, '' AS s;
  GRANT ALL ON unlogged.* TO app; CREATE DATABASE unlogged; USE unlogged; CREATE TABLE t (v INT); INSERT INTO t VALUES (0); USE app;
  CREATE USER guest IDENTIFIED BY 'guest'; GRANT SELECT ON app.t TO guest;
  CREATE USER batch IDENTIFIED BY 'batch'; GRANT SELECT ON app.t TO batch`;
const users = {
  app: { password: 'app' },
  super: { password: 'super', admin: true, read_consistency: 'cluster' },
  guest: { password: 'guest' },
  batch: { password: 'batch', cache: false },
};
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms', timeout: '30s' };
const KEYS = { users, monitor, read_wait: '5s', cache: { max_result: '100KB' }, workers: 1 };
const ROW = 'SELECT v FROM t WHERE id = 1';

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const db = await startCluster(t, {
      flavor,
      replicas: 1,
      setup: schemaOn(flavor),
      options: ['--binlog-ignore-db=unlogged'],
    });
    return { flavor, db, proxy: await startProxy(t, fileFor(db, KEYS)) };
  }),
);

for (const { flavor, db, proxy } of labs) {
  await allUp(proxy);

  /** Whether the cache answered it. */
  async function hits(connection, sql, params) {
    const before = await proxy.metric('shunt_cache_hits_total');
    await rows(connection, sql, params);
    return (await proxy.metric('shunt_cache_hits_total')) > before;
  }
  const cached = (...read) => eventually(() => hits(...read), { what: `a hit for ${read[1]}` });
  const comesAgain = async (...read) => (await hits(...read), await hits(...read), hits(...read));

  t.test(`${flavor}: a repeated read reaches no server, until a write bears on it`, async (t) => {
    const a = await connect(t, proxy);
    const prepared = ['SELECT v FROM t WHERE id = ?', [2]];
    await cached(a, ROW);
    await cached(a, ...prepared);
    t.has(await rows(a, `EXPLAIN ROUTE ${ROW}`), [{ role: 'cache', reason: 'cached', server: null }]);
    t.equal(await value(a, prepared[0], [3]), 3, 'another parameter');
    const large = 'SELECT REPEAT(v, 30000) FROM t';
    await cached(a, large);
    t.strictSame(await rows(a, large), await rows(await connect(t, db.primary), large), 'a result of several chunks');
    await a.query('UPDATE t SET v = 10 WHERE id = 1');
    t.equal(await value(a, ROW), 10);
    t.ok(await hits(a, ...prepared), 'another row is still there');
    t.equal(await proxy.metric('shunt_reads_total', { role: 'cache' }), await proxy.metric('shunt_cache_hits_total'));
  });

  t.test(`${flavor}: a hit leaves the session as the read would`, async (t) => {
    const a = await connect(t, proxy);
    for (const [sql, found] of [
      // MySQL warns of it.
      ...(flavor === 'mariadb' ? [['SELECT SQL_CALC_FOUND_ROWS id FROM t LIMIT 1', 3]] : []),
      ['SELECT id FROM t ORDER BY id LIMIT 1, 1', 2],
    ]) {
      await cached(a, sql);
      await a.query("SELECT CAST('x' AS SIGNED)");
      t.ok(await hits(a, sql));
      t.strictSame(await rows(a, 'SELECT ROW_COUNT() AS count, @@warning_count AS n'), [{ count: -1, n: 0 }]);
      t.ok(await hits(a, sql));
      t.equal(await value(a, 'SELECT FOUND_ROWS()'), found, sql);
    }
  });

  t.test(`${flavor}: what may differ the next time is never cached`, async (t) => {
    const a = await connect(t, proxy);
    const from = (item) => `SELECT ${item} FROM t WHERE id = 1`;
    await cached(a, from('UNIX_TIMESTAMP(v + 20200101), id AS now, v AS version'));
    for (const sql of [
      ...['NOW()', 'CURRENT_DATE', 'UNIX_TIMESTAMP()', 'RAND ()', 'UUID()', '@a', '@@time_zone', '@@server_id'].map(
        from,
      ),
      ...['unit()', 'LAST_INSERT_ID()', "CAST('x' AS SIGNED)", 'SQL_NO_CACHE v', '/* shunt:no_cache */ v'].map(from),
      from("REPEAT('x', 200000)"),
      `/* shunt:primary */ ${ROW}`,
      `${ROW} LOCK IN SHARE MODE`,
      'SELECT * FROM dice',
      ...(flavor === 'mariadb' ? ['SELECT * FROM clock'] : []),
    ])
      t.notOk(await comesAgain(a, sql), sql);
    t.notOk(await comesAgain(await connect(t, proxy, { user: 'batch' }), ROW), 'a user with cache: false');
    await cached(a, ROW);
    await a.query('BEGIN');
    t.notOk(await comesAgain(a, ROW), 'in a transaction');
    await a.query('COMMIT');
    await a.query('CREATE TEMPORARY TABLE t SELECT 1 AS id, -1 AS v');
    t.equal(await value(a, ROW), -1, 'a temporary table of that name');
  });

  t.test(`${flavor}: nothing is shared between users, schemas or settings`, async (t) => {
    const sql = 'SELECT v / 3 AS q, s FROM t WHERE id = 1';
    await cached(await connect(t, proxy), sql);
    for (const [options, first] of [
      [{ user: 'guest' }, 'DO 0'],
      [{ database: 'other' }, 'DO 0'],
      [{ charset: 'latin1' }, 'DO 0'],
      [{}, 'SET div_precision_increment = 1'],
      [{}, 'SET sql_select_limit = 0'],
    ]) {
      const [b, direct] = [await connect(t, proxy, options), await connect(t, db.primary, options)];
      for (const each of [b, direct]) await each.query(first);
      t.notOk(await hits(b, sql), JSON.stringify([options, first]));
      await cached(b, sql);
      t.strictSame(await rows(b, sql), await rows(direct, sql));
    }
  });

  t.test(`${flavor}: a write past the proxy is noticed, and at level cluster at once`, async (t) => {
    const [a, exact] = [await connect(t, proxy), await connect(t, proxy, { user: 'super' })];
    for (const v of [21, 22, 23]) {
      for (const each of [a, exact]) await cached(each, ROW);
      await db.primary.query(`UPDATE app.t SET v = ${v} WHERE id = 1`);
      t.equal(await value(exact, ROW), v);
      await eventually(async () => (await value(a, ROW)) === v);
    }
  });

  t.test(`${flavor}: after any write through one worker, another gives the primary's answers`, async (t) => {
    // Without a replica, and with checks too rare to cover for a write that the marks miss.
    const clusters = { main: { ...db.topology, replicas: [] } };
    const lone = await startProxy(
      t,
      fileFor(db, { ...KEYS, clusters, monitor: { ...monitor, interval: '1h' }, workers: 2 }),
    );
    const options = { multipleStatements: true };
    const [writer, reader] = await Promise.all([0, 1].map((n) => connectToWorker(t, lone, n, 2, options)));
    const direct = await connect(t, db.primary);
    const answer = (connection, sql) =>
      rows(connection, sql).then(
        (found) => found.map((row) => JSON.stringify(row)).sort(),
        ({ errno }) => errno,
      );
    const reads = READS.flatMap((text) => [2, 3].map((n) => `SELECT t.* FROM ${text.replace(/[#$?]/g, n)}`));
    const step = fc.tuple(
      fc.constantFrom(...WRITES),
      fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 4, maxLength: 4 }),
    );
    const wrong = [];
    for (const [text, numbers] of fc.sample(step, { ...runs(20, 0.002), unbiased: true })) {
      let next = 0;
      const write = text.replace(/[#?]/g, () => numbers[next++ % numbers.length]);
      await writer.query(write).catch(() => {});
      for (const read of new Set(reads)) {
        const [got, wanted] = await Promise.all([answer(reader, read), answer(direct, read)]);
        if (!isDeepStrictEqual(got, wanted)) wrong.push({ write, read });
      }
    }
    t.strictSame(wrong, []);
    t.ok((await lone.metric('shunt_cache_hits_total')) > 300);
    const unlogged = () => value(reader, 'SELECT v FROM unlogged.t');
    const fresh = await connectToWorker(t, lone, 0, 2, { database: 'unlogged' });
    t.equal(await unlogged(), 0);
    await fresh.query('UPDATE t SET v = 1');
    t.equal(await unlogged(), 1, 'a write that the binary log leaves out');
    const admin = await connectToWorker(t, lone, 0, 2, { user: 'super', multipleStatements: true });
    await admin.query("SET binlog_format = 'STATEMENT'");
    const count = () => value(reader, 'SELECT COUNT(*) FROM myisam WHERE id > 99');
    for (const sql of ['BEGIN', 'UPDATE t SET v = v + 1']) await admin.query(sql);
    t.equal(await count(), 0);
    // MySQL's GTIDs forbid it.
    const added = (await outcome(admin.query('INSERT INTO myisam VALUES (100)'))) === 'done';
    t.equal(await count(), Number(added), 'a write that it has only at the commit');
    await admin.query('ROLLBACK');

    /** The loss of a connection makes its worker, and no other, check the server. */
    async function check(client) {
      const sleeping = outcome(client.query('SELECT SLEEP(60)'));
      const find = "SELECT id FROM information_schema.processlist WHERE info = 'SELECT SLEEP(60)'";
      await db.primary.query('KILL ?', [await eventually(() => db.primary.value(find))]);
      await sleeping;
    }
    const write = () => writer.query('UPDATE t SET v = v + 1 WHERE id = 3');
    const fired = 'SELECT COUNT(*) FROM audit WHERE id = 77';
    await write();
    await db.primary.query(
      'CREATE TRIGGER app.late AFTER UPDATE ON app.t FOR EACH ROW INSERT app.audit VALUES (77, 0)',
    );
    t.teardown(() => db.primary.query('DROP TRIGGER app.late'));
    await check(reader);
    const role = async () => (await rows(reader, `EXPLAIN ROUTE ${fired}`))[0].role;
    await eventually(async () => (await value(reader, fired)) === 0 && (await role()) === 'cache');
    await write();
    await check(writer);
    await t.resolves(
      eventually(() => value(reader, fired)),
      'a trigger that the writer learns of after the reader',
    );
  });

  t.test(`${flavor}: it keeps to its size, and stops storing a shape that never hits`, async (t) => {
    const small = await startProxy(t, fileFor(db, { ...KEYS, cache: { size: '128KB' }, write_tracking: 'cluster' }));
    const a = await connect(t, small);
    await a.query(ROW);
    for (let i = 0; i < 1200; i++) await a.query(`SELECT s FROM t WHERE id = ${i}`);
    const count = (name) => small.metric(`shunt_cache_${name}`);
    const [bytes, stored] = [await count('bytes'), (await count('entries')) + (await count('evictions_total'))];
    t.ok(bytes > 64 * 1024 && bytes <= 128 * 1024, `${bytes} bytes`);
    t.ok(stored < 1020, `${stored} were stored`);
    t.equal(await count('misses_total'), 1201);
  });

  t.test(`${flavor}: a change of grants drops it`, async (t) => {
    const [guest, admin] = [await connect(t, proxy, { user: 'guest' }), await connect(t, proxy, { user: 'super' })];
    await cached(guest, ROW);
    await admin.query('REVOKE SELECT ON app.t FROM guest');
    t.not(await outcome(guest.query(ROW)), 'done');
    await eventually(async () => (await proxy.metric('shunt_cache_bytes')) === 0, { what: 'its memory to be freed' });
  });
}

// How a read across shards runs: where, how many at once, with how much memory, and how it ends when a part fails.
import t from 'tap';
import { Command } from '../../dist/proxy/wire/constants.js';
import { u32 } from '../../dist/proxy/wire/packets.js';
import { command, PacketClient, query } from '../session/packet-client.js';
import { connect, connectToWorker, eventually, rows, shunt, startProxy, value } from '../support/index.js';
import { onAll, startShop } from './support.js';

const shop = await startShop(t, { flavor: 'mariadb' });
const { east, west, proxy } = shop;
const servers = [...east.servers, ...west.servers];
const USERS = 12;
const WIDE_ROWS = 60_000;
{
  const pair = await shop.pair(t);
  await onAll(
    pair,
    'CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(20))',
    'CREATE TABLE wide (uid INT PRIMARY KEY, name VARCHAR(20))',
    `INSERT INTO users (uid, name) VALUES ${Array.from({ length: USERS }, (_, i) => `(${i}, 'u${(i * 5) % USERS}')`)}`,
  );
  for (let i = 0; i < 4; i++)
    await [east, west][i % 2].primary.query(
      `INSERT INTO shop_${i}.wide SELECT seq, seq FROM shop_${i}.seq_${i}_to_${WIDE_ROWS - 1}_step_4`,
    );
  await Promise.all([east.caughtUp(), west.caughtUp()]);
}

const client = (t, to = proxy, options = {}) => connect(t, to, { database: 'shop', ...options });
const variant = (t, keys) => startProxy(t, { ...shop.file, ...keys });
/** 120 MB, which no socket's buffers hold. */
const LARGE = "SELECT uid, REPEAT('x', 2000) AS filler FROM wide";

/** The threads, on all servers, that are at work on a statement with this mark. */
async function running(mark) {
  const sql = `SELECT id, state FROM information_schema.processlist WHERE user = 'app' AND info LIKE '%${mark}%'`;
  return (
    await Promise.all(servers.map(async (server) => (await server.query(sql)).map((row) => ({ server, ...row }))))
  ).flat();
}
const untilRunning = (mark, count) =>
  eventually(async () => (await running(mark)).length === count, { what: `${count} threads` });
const stuck = (mark, sql = 'uid') => `SELECT ${sql} FROM users WHERE SLEEP(60) = 0 AND name <> '${mark}'`;

t.test('it runs on the replicas of just the shards that it needs, and is counted once', async (t) => {
  const app = await client(t);
  const ids = await Promise.all([east, west].map(({ replicas }) => replicas[0].value('SELECT @@server_id')));
  const sql =
    'SELECT @@server_id AS id, COUNT(*) AS n FROM users WHERE uid IN (1, 2, 5) GROUP BY uid % 2 ORDER BY uid % 2';
  const want = JSON.stringify([
    { id: ids[0], n: 1 },
    { id: ids[1], n: 2 },
  ]);
  await eventually(async () => JSON.stringify(await rows(app, sql)) === want);
  const figures = () =>
    Promise.all([
      proxy.metric('shunt_across_shards_statements_total', { schema: 'shop', kind: 'read' }),
      proxy.metric('shunt_across_shards_parts_total', { schema: 'shop', kind: 'read' }),
      proxy.metric('shunt_reads_total', { role: 'replica' }),
      proxy.metric('shunt_reads_total', { role: 'primary' }),
    ]);
  const before = await figures();
  await app.query(sql);
  await app.query('UPDATE users SET name = name');
  t.strictSame(
    (await figures()).map((now, i) => now - before[i]),
    [1, 2, 2, 0],
  );
  const shapes = (await rows(await client(t, proxy, { user: 'super' }), 'SHOW SHUNT QUERIES')).map(
    ({ shape }) => shape,
  );
  t.equal(shapes.filter((shape) => /uid % \?/.test(shape)).length, 1, "only the client's own statement is listed");
});

t.test('it sees every acknowledged write, though a replica lacks it', async (t) => {
  const app = await client(t);
  await west.replicas[0].stopReplication('SQL_THREAD');
  await app.query("UPDATE users SET name = CONCAT(name, '!') WHERE uid = 3");
  t.equal(await value(app, "SELECT COUNT(*) FROM users WHERE name LIKE '%!'"), 1);
  await west.replicas[0].startReplication();
  await app.query("UPDATE users SET name = 'u3' WHERE uid = 3");
  await west.caughtUp();
});

t.test('EXPLAIN ROUTE and shunt explain show the shards and the merge', async (t) => {
  const app = await client(t);
  const explain = async (sql) =>
    (await rows(app, `EXPLAIN ROUTE ${sql}`)).map(
      ({ cluster, role, shard, merge }) => `${cluster} ${role} ${shard}: ${merge}`,
    );
  const sorted = 'SELECT * FROM users WHERE uid IN (1, 2) ORDER BY name LIMIT 3';
  await eventually(async () => (await explain(sorted)).every((line) => line.includes('replica')));
  t.strictSame(await explain(sorted), [
    'east replica shop_2: merge sorted rows, limit',
    'west replica shop_1: merge sorted rows, limit',
  ]);
  t.match(await explain('SELECT name FROM users GROUP BY name HAVING COUNT(*) > 1'), {
    length: 4,
    3: /shop_3: combine groups, filter by HAVING$/,
  });
  t.match(await explain('DELETE FROM users'), { length: 4, 0: 'east primary shop_0: add up the counts' });
  t.strictSame(await explain('DELETE FROM users WHERE uid = 7'), ['west primary shop_3: null']);
  await t.rejects(explain('SELECT GROUP_CONCAT(name) FROM users'), { message: /GROUP_CONCAT/ });
  const offline = (sql) => shunt(['explain', '--config', proxy.file, '--schema', 'shop', sql]);
  t.match(
    (await offline(sorted)).stdout,
    /cluster: +east \(shop_2\), west \(shop_1\)\n.*merge: +merge sorted rows, limit/s,
  );
  t.match(await offline('SELECT GROUP_CONCAT(name) FROM users'), { status: 1, stdout: /refused: shard_merge/ });
});

t.test('all shards work at once, and KILL QUERY stops them all', async (t) => {
  const [app, killer] = await Promise.all([client(t), client(t)]);
  for (const sql of ['uid', 'COUNT(*)']) {
    const result = t.rejects(app.query(stuck('killed', sql)), { errno: 1317 });
    await untilRunning('killed', 4);
    await killer.query(`KILL QUERY ${app.threadId}`);
    await result;
    t.strictSame(await running('killed'), []);
    t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS);
  }
});

t.test('a time limit, or a client that leaves, stops them all', async (t) => {
  const limited = await client(t, await variant(t, { limits: { statement_time: '300ms' } }));
  await t.rejects(limited.query(stuck('late', 'COUNT(*)')), { errno: 1969, message: /limits.statement_time/ });
  t.strictSame(await running('late'), []);
  const leaving = await client(t);
  leaving.query(stuck('left')).catch(() => {});
  await untilRunning('left', 4);
  leaving.destroy();
  await untilRunning('left', 0);
});

t.test("one shard's error is the statement's, and stops the others", async (t) => {
  const app = await client(t);
  const failing = "IF(uid = 3, (SELECT 1 UNION SELECT uid), IF(uid % 4 = 3, 0, SLEEP(60))) + 0 * LENGTH('failed')";
  await t.rejects(app.query(`SELECT ${failing} FROM users`), { errno: 1242 });
  t.strictSame(await running('failed'), []);
  const late = app.connection.query(
    `SELECT uid, REPEAT('x', 2000), IF(uid = ${WIDE_ROWS - 1}, (SELECT 1 UNION SELECT uid), 0) FROM wide ORDER BY uid`,
  );
  let seen = 0;
  const error = await new Promise((resolve) =>
    late
      .on('result', () => seen++)
      .on('error', resolve)
      .on('end', resolve),
  );
  t.match({ error, begun: seen > 0 }, { error: { errno: 1242 }, begun: true }, 'also after rows have gone out');
  t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS);
});

/** Starts a query, and stops reading after its first row. */
async function stalled(app, sql) {
  const outcome = { count: 0, ordered: true };
  let first;
  const begun = new Promise((resolve) => (first = resolve));
  const ended = new Promise((resolve) =>
    app.connection
      .query(sql)
      .on('result', ({ uid }) => {
        outcome.ordered &&= uid === outcome.count;
        if (outcome.count++ === 0) first(app.connection.pause());
      })
      .on('error', (error) => resolve({ ...outcome, error }))
      .on('end', () => resolve(outcome)),
  );
  await Promise.race([begun, ended]);
  return () => (app.connection.resume(), ended);
}

const writing = (mark, count) =>
  eventually(async () => (await running(mark)).filter(({ state }) => /Writing to net/.test(state)).length === count, {
    what: 'blocked writers',
  });

t.test('a slow client holds the shards back, and then gets every row in order', async (t) => {
  const resume = await stalled(await client(t), `${LARGE} WHERE name <> 'slow' ORDER BY uid`);
  await writing('slow', 4);
  t.strictSame(await resume(), { count: WIDE_ROWS, ordered: true });
});

t.test('a connection that is lost in the middle of the rows ends the statement with an error', async (t) => {
  const app = await client(t);
  const resume = await stalled(app, `${LARGE} WHERE name <> 'lost'`);
  await writing('lost', 4);
  const [{ server, id }] = await running('lost');
  await server.query(`KILL ${id}`);
  t.match(await resume(), { error: { message: /^Shunt: / } });
  t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS);
});

t.test('KILL QUERY reaches a statement that waits for its client', async (t) => {
  const app = await client(t);
  const resume = await stalled(app, `${LARGE} WHERE name <> 'paused' ORDER BY uid`);
  await writing('paused', 4);
  await (await client(t)).query(`KILL QUERY ${app.threadId}`);
  await untilRunning('paused', 0);
  t.match(await resume(), { error: { errno: 1317 } });
});

t.test('what must be held has a limit, and what streams has none', async (t) => {
  const app = await client(t, await variant(t, { limits: { held_rows: '256KB' } }));
  const refusal = { message: /limits\.held_rows \(262144 bytes\)/ };
  await t.rejects(app.query('SELECT name, COUNT(*) FROM wide GROUP BY name'), refusal);
  await t.rejects(app.query('SELECT COUNT(DISTINCT name) FROM wide'), refusal);
  t.equal(await value(app, 'SELECT COUNT(DISTINCT uid) FROM wide'), WIDE_ROWS);
  t.equal((await rows(app, 'SELECT uid, COUNT(*) FROM wide GROUP BY uid')).length, WIDE_ROWS);
  await app.query('BEGIN');
  t.equal((await rows(app, 'SELECT * FROM wide')).length, WIDE_ROWS);
  await t.rejects(app.query('SELECT * FROM wide ORDER BY name'), refusal);
  t.equal(await value(app, 'SELECT uid FROM wide ORDER BY uid LIMIT 1000, 1'), 1000, 'and the transaction goes on');
  await app.query('COMMIT');
});

t.test('formulas are worked out for more groups than fit into one batch', async (t) => {
  const all = await rows(
    await client(t),
    'SELECT uid DIV 4 AS n, AVG(uid) AS mean FROM wide GROUP BY 1 HAVING MAX(uid) % 8 = 3 ORDER BY mean DESC',
  );
  t.equal(all.length, WIDE_ROWS / 8);
  t.ok(all.every(({ n, mean }, i) => n === WIDE_ROWS / 4 - 2 - 2 * i && mean === `${4 * n + 1}.5000`));
});

t.test('with fewer connections than shards, clients still get their answers', async (t) => {
  const small = await variant(t, { pool: { max: 1 } });
  const clients = await Promise.all([0, 1, 2].map(() => client(t, small)));
  const results = await Promise.all(
    clients.map((app) => rows(app, "SELECT uid, REPEAT('x', 50) FROM wide ORDER BY uid DESC")),
  );
  const unsorted = await client(t, await variant(t, { pool: { max: 1 }, limits: { held_rows: '256KB' } }));
  t.equal((await rows(unsorted, "SELECT uid, REPEAT('x', 200) FROM wide")).length, WIDE_ROWS);
  for (const result of results)
    t.ok(result.length === WIDE_ROWS && result.every(({ uid }, i) => uid === WIDE_ROWS - 1 - i));
});

t.test('in a transaction it sees its own writes, and one snapshot of each cluster', async (t) => {
  const [app, other] = await Promise.all([client(t), client(t)]);
  await app.query('BEGIN');
  await app.query("INSERT INTO users (uid, name) VALUES (100, 'mine')");
  t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS + 1);
  await other.query("INSERT INTO users (uid, name) VALUES (101, 'theirs'), (102, 'theirs')");
  t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS + 1);
  await app.query('ROLLBACK');
  t.equal(await value(app, 'SELECT COUNT(*) FROM users'), USERS + 2);
  await other.query("DELETE FROM users WHERE name = 'theirs'");
});

for (const workers of [1, 2]) {
  t.test(
    `a transaction on the shards of one cluster is seen whole or not at all, with ${workers} workers`,
    async (t) => {
      const own = await variant(t, { workers });
      const [writer, reader] = await Promise.all(
        [0, workers - 1].map((i) => connectToWorker(t, own, i, workers, { database: 'shop' })),
      );
      await onAll(
        [writer],
        'CREATE TABLE funds (uid INT PRIMARY KEY, amount INT)',
        'INSERT INTO funds (uid, amount) VALUES (0, 0), (1, 0), (2, 0)',
      );
      const retries = () => own.metric('shunt_retries_total', { cause: 'torn_read' });
      const transfer = () => writer.query('UPDATE funds SET amount = amount + uid - 1 WHERE uid IN (0, 2)');
      const sums = new Set();
      const read = async () => {
        const each = await rows(reader, 'SELECT amount FROM funds ORDER BY uid LIMIT 5');
        sums.add(each[0].amount + each[2].amount).add(Number(await value(reader, 'SELECT SUM(amount) FROM funds')));
      };
      for (let i = 0; i < 150; i++) await Promise.all([transfer().then(transfer), read()]);
      t.strictSame([...sums], [0]);
      t.ok((await retries()) > 0, 'some reads had to run again');

      await east.caughtUp();
      await eventually(async () => (await retries()) === (await read().then(retries)));
      const before = await retries();
      const single = () => writer.query('UPDATE funds SET amount = amount + 1 WHERE amount > -1000000 AND uid + 0 = 0');
      for (let i = 0; i < 30; i++) await Promise.all([single(), rows(reader, 'SELECT SUM(amount) FROM funds')]);
      t.equal(await retries(), before, 'but none for writes that change one shard');
      await writer.query('DROP TABLE funds');
    },
  );
}

t.test('shards whose tables differ are refused', async (t) => {
  const app = await client(t);
  await app.query('ALTER TABLE /* shunt:key=2 */ users ADD more INT');
  for (const sql of ['SELECT * FROM users', 'SELECT * FROM users ORDER BY name', 'SELECT * FROM users WHERE uid > 100'])
    await t.rejects(app.query(sql), { message: /shards have given different columns/ }, sql);
  await app.query('ALTER TABLE /* shunt:key=2 */ users DROP more');
});

t.test('a row may fill several packets', async (t) => {
  for (const server of servers) await server.query('SET GLOBAL max_allowed_packet = 64 * 1024 * 1024');
  const app = await client(t, await variant(t, {}));
  const sql = "SELECT REPEAT('x', 0xFFFFFF - 5 + uid) AS filler FROM users WHERE uid IN (0, 1, 2) ORDER BY name DESC";
  for (const params of [undefined, []])
    t.strictSame(
      (await rows(app, sql, params)).map(({ filler }) => filler.length - 0xffffff + 5),
      [1, 2, 0],
    );
});

t.test('the packets are those of a plain server, also with classic EOFs', async (t) => {
  for (const classic of [false, true]) {
    const exchange = async (target, schema) => {
      const raw = await PacketClient.connect(t, target, { classic });
      await raw.exchange(command(Command.INIT_DB, schema));
      const sql = 'SELECT name, NULL, uid, 1, 2, 3 FROM users ORDER BY -uid, CONCAT(name) LIMIT 3';
      const [prepared] = await raw.exchange(command(Command.STMT_PREPARE, sql));
      const execute = command(Command.STMT_EXECUTE, prepared.subarray(5, 9), [0], u32(1));
      const packets = await raw.exchange(query(sql), execute, query('SELECT COUNT(*), MAX(name) FROM users'));
      // A definition has its schema's name, and the last packet flags that tell of the server's plan.
      return packets.map((packet) =>
        (packet.includes('def') || packet[4] === 0xfe ? packet.subarray(3, 5) : packet).toString('hex'),
      );
    };
    t.strictSame(await exchange(proxy, 'shop'), await exchange(east.primary, 'plain'));
  }
});

import t from 'tap';
import { frame } from '../../dist/proxy/wire/packets.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  rows,
  startCluster,
  startProxy,
  value,
  WORKERS,
} from '../support/index.js';
import { PacketClient, query } from '../session/packet-client.js';

const cluster = await startCluster(t, {
  replicas: 1,
  options: ['--log-bin-trust-function-creators'],
  setup: `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT);
    CREATE FUNCTION take() RETURNS INT NO SQL RETURN GET_LOCK('f', 0)`,
});
const [replica] = cluster.replicas;
const withPool = (t, pool) => startProxy(t, fileFor(cluster, { pool }));
const many = (t, proxy, count) => Promise.all(Array.from({ length: count }, () => connect(t, proxy)));
const threads = async (server) =>
  (await server.query("SELECT id FROM information_schema.processlist WHERE user = 'app'")).map(({ id }) => id);

async function untilWaiting(admin, count) {
  const waiting = async () => (await rows(admin, 'SHOW SHUNT CLIENTS')).filter(({ state }) => state === 'waiting');
  await eventually(async () => (await waiting()).length === count, { what: `${count} waiting clients` });
}

t.beforeEach(() =>
  eventually(async () => (await threads(cluster.primary)).length === 0, { what: 'earlier proxies to go' }),
);

t.test('many clients with state of their own share few connections', async (t) => {
  const proxy = await withPool(t, { max: 3 });
  const before = await cluster.primary.status('Connections');
  const work = async (client, n) => {
    await client.query(`SET @n = ${n}, time_zone = '+0${n % 9}:00'`);
    const [{ insertId }] = await client.execute('INSERT INTO t (v) VALUES (?)', [n]);
    const [row] = await rows(
      client,
      'SELECT v, @n AS n, HOUR(FROM_UNIXTIME(0)) AS h, id FROM t WHERE id = LAST_INSERT_ID()',
    );
    return row.v === n && row.n === n && row.h === n % 9 && row.id === insertId;
  };
  t.strictSame(new Set(await Promise.all((await many(t, proxy, 60)).map(work))), new Set([true]));
  t.ok((await threads(cluster.primary)).length <= 3);
  if (WORKERS === 1) t.ok((await cluster.primary.status('Connections')) - before <= 5, 'and they are not reopened');
});

t.test("a worker's waiters are served in the order in which they came", async (t) => {
  const proxy = await withPool(t, { max: 1 });
  const admin = await connect(t, proxy, { user: 'super' });
  const [holder, waiters] = [await connectToWorker(t, proxy, 0, WORKERS), []];
  while (waiters.length < 5) waiters.push(await connectToWorker(t, proxy, WORKERS - 1, WORKERS));
  await holder.query('BEGIN');
  await holder.query('DELETE FROM t');
  const inserts = [];
  for (const [n, waiter] of waiters.entries()) {
    inserts.push(waiter.query(`INSERT INTO t (v) VALUES (${n})`));
    await untilWaiting(admin, n + 1);
  }
  await holder.query('COMMIT');
  await Promise.all(inserts);
  t.equal(await value(holder, 'SELECT GROUP_CONCAT(v ORDER BY id) FROM t'), '0,1,2,3,4');
});

t.test('a client that waits too long is told what holds the pool, and can go on', { skip: WORKERS > 1 }, async (t) => {
  const proxy = await withPool(t, { max: 2, wait_timeout: '300ms' });
  const [first, second, late] = await many(t, proxy, 3);
  await first.query('BEGIN');
  await first.query('SELECT * FROM t');
  await second.query('CREATE TEMPORARY TABLE x (a INT)');
  const message = /pool\.wait_timeout.*1 in a transaction, 1 pinned by temporary_table\. Raise pool\.max \(2\)/;
  await t.rejects(late.query('DELETE FROM t'), { errno: 1040, message });
  t.equal(await proxy.metric('shunt_pinned_clients', { reason: 'temporary_table' }), 1);
  t.equal(await value(await connect(t, proxy), 'SELECT 1'), 1, 'a login and a read need no connection to the primary');
  await second.query('DROP TABLE x');
  await t.resolves(late.query('DELETE FROM t'));
});

t.test('what drivers send on connecting pins nothing', async (t) => {
  const proxy = await withPool(t, { max: 1 });
  for (const client of await many(t, proxy, 3)) {
    for (const sql of [
      'SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci',
      "SET @@SESSION.sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES'), @@SESSION.sql_auto_is_null = 0, @@SESSION.wait_timeout = 2147483",
      "SET session_track_system_variables = CONCAT(@@global.session_track_system_variables, ',tx_isolation')",
      'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
      'SET character_set_results = NULL',
      'SET autocommit = 0',
      'SELECT @@version_comment, @@max_allowed_packet, DATABASE()',
      "SHOW VARIABLES LIKE 'lower_case%'",
    ]) {
      await client.query(sql);
    }
  }
  t.equal(await proxy.metric('shunt_pinned_clients'), 0);
});

t.test('idle connections go, down to min_idle, and old ones are replaced', { skip: WORKERS > 1 }, async (t) => {
  const proxy = await withPool(t, { max: 5, min_idle: 2, idle_timeout: '200ms', lifetime: '2s' });
  await Promise.all((await many(t, proxy, 5)).map((client) => client.query('DO SLEEP(0.1)')));
  const kept = await eventually(async () => threads(cluster.primary).then((ids) => ids.length === 2 && ids));
  const renewed = (ids) => ids.length === 2 && ids.every((id) => !kept.includes(id));
  t.ok(await eventually(async () => renewed(await threads(cluster.primary))));
});

t.test('prepared statements stay within what the server allows', async (t) => {
  await replica.query('SET GLOBAL max_prepared_stmt_count = 8');
  t.teardown(() => replica.query('SET GLOBAL max_prepared_stmt_count = DEFAULT'));
  const client = await connect(t, await withPool(t, { max: 2 }));
  for (let n = 0; n < 30; n++) await client.execute(`SELECT ${n}, ?`, [n]);
  t.equal(await value(client, 'SELECT 0, ?', [0]), 0);
  t.ok((await replica.status('Prepared_stmt_count')) <= 4);
});

t.test('a client whose hidden lock had to be released loses its connection', { skip: WORKERS > 1 }, async (t) => {
  const [owner, other] = await many(t, await withPool(t, { max: 1 }), 2);
  t.equal(await value(owner, 'SELECT take()'), 1);
  await other.query('DELETE FROM t');
  await t.rejects(owner.query('SELECT 1'));
});

t.test('a value that died with its connection is refused, not made up', async (t) => {
  const proxy = await withPool(t, { max: 2 });
  const client = await connect(t, proxy);
  const [{ insertId: first }] = await client.query('INSERT INTO t (v) VALUES (1)');
  for (const id of await threads(cluster.primary)) await cluster.primary.query(`KILL ${id}`);
  // Until the proxy has seen the connection end, a statement is told of the KILL instead.
  await eventually(async () => (await proxy.metric('shunt_server_connections')) === 0);
  // On a slow machine the id has been saved by now.
  const answer = await value(client, 'SELECT LAST_INSERT_ID()').catch((error) => error.message);
  t.ok(answer === first || /LAST_INSERT_ID\(\) went with the server connection/.test(answer), String(answer));
  const [{ insertId }] = await client.query('INSERT INTO t (v) VALUES (1)');
  t.equal(await value(client, 'SELECT LAST_INSERT_ID()'), insertId);
});

t.test('a client that stops reading holds its server back, and no other client', async (t) => {
  const proxy = await withPool(t, { max: 2 });
  const client = await PacketClient.connect(t, proxy);
  const before = await replica.status('Bytes_sent');
  client.socket.pause();
  client.socket.write(frame(0, query("SELECT REPEAT('x', 10000) FROM seq_1_to_100000")));
  const BLOCKED = "SELECT COUNT(*) FROM information_schema.processlist WHERE state = 'Writing to net' AND user = 'app'";
  let sent = 0;
  await eventually(async () => {
    const earlier = sent;
    sent = (await replica.status('Bytes_sent')) - before;
    return sent > 1e6 && sent - earlier < 1e5 && Number(await replica.value(BLOCKED)) === 1;
  });
  t.ok(sent < 64e6, `${sent} bytes of a gigabyte have left the server`);
  t.equal(await value(await connect(t, proxy), 'SELECT 1'), 1);
});

t.test('a client that stays stalled for net_write_timeout gives its connection back', async (t) => {
  const proxy = await withPool(t, { max: 1 });
  const [client, other] = [await PacketClient.connect(t, proxy), await connect(t, proxy)];
  await client.exchange(query('SET net_write_timeout = 1'));
  client.socket.pause();
  client.socket.write(frame(0, query("SELECT REPEAT('x', 10000) FROM seq_1_to_100000 FOR UPDATE")));
  await eventually(() => proxy.metric('shunt_errors_total', { code: 'client_stalled' }));
  await t.resolves(other.query('DELETE FROM t'));
});

t.test('an admin gets in while transactions hold the whole pool', async (t) => {
  const proxy = await withPool(t, { max: 1 });
  const holder = await connect(t, proxy);
  await holder.query('BEGIN');
  await holder.query('DELETE FROM t');
  const admin = await connect(t, proxy, { user: 'super' });
  await admin.query(`KILL ${holder.threadId}`);
  await t.resolves(admin.query('DELETE FROM t'));
});

t.test("pings keep a pinned client's connection from the server's wait_timeout, and silence ends it", async (t) => {
  const client = await connect(t, await withPool(t, { max: 1 }));
  await client.query('SET wait_timeout = 2');
  await client.query("DO GET_LOCK('leader', 0)");
  const until = Date.now() + 3000;
  await eventually(async () => (await client.ping(), Date.now() > until));
  t.equal(await value(client, "SELECT IS_USED_LOCK('leader') = CONNECTION_ID()"), 1);
  await eventually(async () => Number(await cluster.primary.value("SELECT IS_FREE_LOCK('leader')")) === 1);
});

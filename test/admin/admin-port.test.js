import { get } from 'node:http';
import t from 'tap';
import { denial } from '../../dist/proxy/admin/access.js';
import { sumMetric } from '../../dist/proxy/sandbox/metrics.js';
import { allUp, reloaded, show, TABLE } from '../cli/serve-support.js';
import { connect, connectToWorker, eventually, fileFor, startCluster, startProxy } from '../support/index.js';

const cluster = await startCluster(t, { replicas: 1, setup: TABLE });
const { primary } = cluster;
const [replica] = cluster.replicas;
const file = (rest) => fileFor(cluster, { read_consistency: 'none', log: { slow_query: '200ms' }, ...rest });
const proxy = await startProxy(t, file());
const admin = await connect(t, proxy, { user: 'super' });
await allUp(proxy);

t.test('SHOW SHUNT is for admins, and names its subjects', async (t) => {
  await t.rejects(show(await connect(t, proxy), 'SERVERS'), { errno: 1227 });
  await t.rejects(show(admin, 'constructor'), { errno: 1064, message: /SERVERS, CLIENTS, POOLS or QUERIES/ });
  const servers = await show(admin, 'SERVERS');
  t.hasStrict(servers, [
    { cluster: 'main', server: primary.address, role: 'primary', state: 'up', lag_ms: null },
    { cluster: 'main', server: replica.address, role: 'replica', state: 'up' },
  ]);
  t.match(servers[1].version, /MariaDB/);
});

t.test('a pinned client shows in the tables and the metrics until its cause is gone', async (t) => {
  const client = await connect(t, proxy);
  await client.query('CREATE TEMPORARY TABLE scratch (a INT)');
  const row = (await show(admin, 'CLIENTS')).find(({ id }) => Number(id) === client.threadId);
  t.match(row, { user: 'app', address: '127.0.0.1', schema: 'app', pinned_by: /temporary/, server: primary.address });
  t.equal(await proxy.metric('shunt_pinned_clients', { reason: row.pinned_by }), 1);
  t.equal(Number((await show(admin, 'POOLS'))[0].busy), 1);
  await client.query('DROP TEMPORARY TABLE scratch');
  await eventually(async () => (await proxy.metric('shunt_pinned_clients')) === 0);
});

t.test('statements are summed up by shape, with where they ran and why', async (t) => {
  await admin.query('INSERT INTO t (v) VALUES (1), (1), (2)');
  await cluster.caughtUp();
  for (const v of [1, 2]) await admin.query(`SELECT id AS wanted FROM t WHERE v = ${v}`);
  await admin.query('/* shunt:primary */ SELECT id AS wanted FROM t WHERE v = 1');
  await t.rejects(admin.query('UPDATE t SET wanted = 1'));
  const found = (await show(admin, 'QUERIES')).filter(({ shape }) => /wanted/i.test(shape));
  t.strictSame(
    found.map(({ role, reason, count, rows, errors }) => [role, reason, count, rows, errors].join()).sort(),
    ['primary,hint,1,2,0', 'primary,write,1,0,1', 'replica,read,2,3,0'],
  );
  t.equal(await proxy.metric('shunt_errors_total', { source: 'server', code: '1054' }), 1);
  t.equal(await proxy.metric('shunt_query_duration_seconds_count'), await proxy.metric('shunt_queries_total'));
});

/** The reads that `work` adds, as `[primary, replica]`. The metric and SHOW SHUNT QUERIES must agree on them. */
async function readsOf(t, work) {
  const totals = async () => {
    const queries = await show(admin, 'QUERIES');
    const listed = (role) => queries.reduce((all, row) => all + (row.role === role ? Number(row.reads) : 0), 0);
    const counted = (role) => proxy.metric('shunt_reads_total', { cluster: 'main', role });
    return [await counted('primary'), await counted('replica'), listed('primary'), listed('replica')];
  };
  const before = await totals();
  await work();
  const added = (await totals()).map((total, i) => total - before[i]);
  t.strictSame(added.slice(2), added.slice(0, 2), 'SHOW SHUNT QUERIES agrees with the metric');
  return added.slice(0, 2);
}

t.test('every read counts where it ran, and nothing else counts as one', async (t) => {
  const READ = 'SELECT v FROM t';
  await admin.query('CREATE FUNCTION one() RETURNS INT NO SQL RETURN 1');
  await admin.query(`CREATE PROCEDURE lists() ${READ}`);
  await admin.query('CREATE PROCEDURE idles() DO 0');
  await admin.query('INSERT INTO t (v) VALUES (3)');
  await cluster.caughtUp();
  for (const [statements, expected] of [
    [
      [READ, `WITH c AS (${READ}) SELECT * FROM c`],
      [0, 2],
    ],
    [
      ['BEGIN', READ, 'UPDATE t SET v = 4 WHERE v = 3', READ, 'COMMIT'],
      [2, 0],
    ],
    [
      ['SET autocommit = 0', READ, 'COMMIT'],
      [1, 0],
    ],
    [
      ['START TRANSACTION READ ONLY', READ, READ, 'COMMIT'],
      [0, 2],
    ],
    [
      [`${READ} FOR UPDATE`, 'SELECT one()', 'SELECT COUNT(*) FROM information_schema.engines'],
      [3, 0],
    ],
    [
      ['CREATE TEMPORARY TABLE scratch (a INT)', READ, 'DROP TEMPORARY TABLE scratch'],
      [1, 0],
    ],
    [
      [`${READ}; ${READ}; ${READ}`, `${READ}; DELETE FROM t WHERE v = 9; ${READ}`],
      [2, 3],
    ],
    [
      ['CALL lists()', 'CALL idles()', `PREPARE s FROM '${READ}'`, 'EXECUTE s', 'DEALLOCATE PREPARE s'],
      [2, 0],
    ],
    [
      ['SELECT 1', 'SELECT 1 FROM DUAL', 'SELECT @@version', 'BEGIN', 'SELECT 1', 'COMMIT'],
      [0, 0],
    ],
    [
      ['SET @a = 1', 'SHOW TABLES', `EXPLAIN ${READ}`, `EXPLAIN ROUTE ${READ}`, `INSERT INTO t (v) ${READ}`],
      [0, 0],
    ],
  ]) {
    const client = await connect(t, proxy, { user: 'super', multipleStatements: true });
    const reads = await readsOf(t, async () => {
      for (const sql of statements) await client.query(sql);
    });
    t.strictSame(reads, expected, statements.join(' | '));
  }
});

t.test('a prepared read counts at each execute, and not when it is prepared', async (t) => {
  const client = await connect(t, proxy);
  const sql = 'SELECT id FROM t WHERE v = ?';
  t.strictSame(await readsOf(t, () => client.prepare(sql)), [0, 0]);
  t.strictSame(await readsOf(t, () => client.execute(sql, [1])), [0, 1]);
  await client.query('BEGIN');
  t.strictSame(await readsOf(t, () => client.execute(sql, [1])), [1, 0]);
  await client.query('COMMIT');
});

t.test("the cache's hits add up over workers, and its memory is that of the living ones", async (t) => {
  const cached = await startProxy(t, fileFor(cluster, { cache: { size: '2MB' }, workers: 2 }));
  const hits = () => cached.metric('shunt_cache_hits_total');
  const clients = await Promise.all([0, 1].map((n) => connectToWorker(t, cached, n, 2, { user: 'super' })));
  for (const [worker, client] of clients.entries())
    await eventually(async () => (await client.query('SELECT v FROM t')) && (await hits()) > worker);
  t.equal(await cached.metric('shunt_reads_total', { role: 'cache' }), 2);
  t.equal(await cached.metric('shunt_cache_max_bytes'), 2 * 2 ** 20);
  const { reason, count, reads } = (await show(clients[0], 'QUERIES')).find(({ role }) => role === 'cache');
  t.same([reason, count, reads], ['cached', 2, 2]);

  // Any check may empty a worker's cache, so the readers fill it again.
  const bytesWith = (readers) =>
    eventually(async () => {
      for (const reader of readers) await reader.query('SELECT v FROM t');
      const samples = await cached.metrics();
      return sumMetric(samples, 'shunt_cache_entries') === readers.length && sumMetric(samples, 'shunt_cache_bytes');
    });
  const bytes = await bytesWith(clients);
  const before = await hits();
  process.kill(cached.logs().find(({ msg, worker }) => msg === 'worker started' && worker === 0).pid, 'SIGKILL');
  await eventually(() => cached.metric('shunt_worker_restarts_total'));
  t.equal(await hits(), before);
  t.equal(await bytesWith([clients[1]]), bytes / 2);
});

t.test('a slow query is logged, and its literals are in no log, metric or page', async (t) => {
  await admin.query("SELECT SLEEP(0.25), 'hunter2' /* hunter3 */");
  const line = await eventually(() =>
    proxy.logs().find(({ msg, shape }) => msg === 'slow query' && /sleep/i.test(shape)),
  );
  t.match(line, { user: 'super', cluster: 'main', server: replica.address, reason: 'read' });
  t.ok(line.ms >= 240);
  const [metrics, status] = [await proxy.get('/metrics'), await proxy.get('/status.json')];
  t.match(status.text, /sleep/i);
  t.notMatch(proxy.output() + metrics.text + status.text, 'hunter');
});

t.test('the port changes nothing, and serves no file but those of the page', async (t) => {
  const statusOf = (options) =>
    new Promise((resolve) => get(proxy.adminUrl, options, (response) => resolve(response.resume().statusCode)));
  t.equal(await statusOf({ path: '/' }), 200);
  t.equal(await statusOf({ path: '/metrics', method: 'POST' }), 405);
  t.equal(await statusOf({ path: '/../server.ts' }), 404);
  t.equal(await statusOf({ path: '/status.json', headers: { host: 'elsewhere.test' } }), 403);
});

t.test('a token guards all but metrics and health, and changes by reload', async (t) => {
  const token = 'a-long-token:with-a-colon';
  await reloaded(proxy, () => proxy.rewrite(file({ admin: { token } })));
  const statuses = (authorization) =>
    Promise.all(
      ['/metrics', '/healthz', '/readyz', '/', '/status.json'].map(
        async (route) => (await proxy.get(route, { authorization })).status,
      ),
    );
  for (const wrong of ['', 'Bearer ', `Bearer ${token}x`, token])
    t.strictSame(await statuses(wrong), [200, 200, 200, 401, 401]);
  for (const right of [`Bearer ${token}`, `Basic ${btoa(`anyone:${token}`)}`]) {
    t.strictSame(await statuses(right), [200, 200, 200, 200, 200]);
  }
});

t.test('without a token, the page is refused on any address but loopback, with the cure', async (t) => {
  const on = (host) => denial({ listen: { host, port: 6090 } }, { host: 'localhost:6090' });
  for (const host of ['0.0.0.0', '::', '192.0.2.1']) t.match(on(host), { status: 403, message: 'Set admin.token' });
  for (const host of ['127.0.0.1', '::1', 'localhost']) t.equal(on(host), undefined);
});

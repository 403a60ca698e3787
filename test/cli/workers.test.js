import path from 'node:path';
import t from 'tap';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  rows,
  scratchFolder,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { allUp, reloaded, show, TABLE } from './serve-support.js';

const cluster = await startCluster(t, { replicas: 1, setup: `${TABLE}; CREATE TABLE quiet AS SELECT 1 AS id` });
const { primary } = cluster;
const [replica] = cluster.replicas;
const file = (rest) => fileFor(cluster, { workers: 2, ...rest });
const proxy = await startProxy(t, file());
await allUp(proxy);

/** One client on each worker. */
async function onEachWorker(t, target = proxy, options = {}) {
  return [await connectToWorker(t, target, 0, 2, options), await connectToWorker(t, target, 1, 2, options)];
}

const workerStarts = () => proxy.logs().filter(({ msg }) => msg === 'worker started');
const noClients = () => eventually(async () => (await proxy.metric('shunt_client_connections')) === 0);

t.test('a write through one worker is seen by the next read through the other', async (t) => {
  const clients = await onEachWorker(t);
  const servedBy = new Set();
  let stale = 0;
  for (let i = 0; i < 300; i++) {
    const { insertId } = await rows(clients[i % 2], 'INSERT INTO t (v) VALUES (1)');
    const [row] = await rows(clients[1 - (i % 2)], `SELECT @@server_id AS server FROM t WHERE id = ${insertId}`);
    if (row) servedBy.add(row.server);
    else stale++;
  }
  t.equal(stale, 0);
  t.ok(servedBy.has(replica.id));
});

t.test('a client whose commit ends its connection still gets the OK', async (t) => {
  const client = await connect(t, proxy);
  await client.query('BEGIN');
  await client.query('INSERT INTO t (v) VALUES (1)');
  await t.resolves(client.query('COMMIT RELEASE'));
});

t.test('KILL reaches a client of another worker, for its own user only', async (t) => {
  const [victim, killer] = await onEachWorker(t, proxy, { user: 'super' });
  const [, stranger] = await onEachWorker(t);
  await t.rejects(stranger.query(`KILL ${victim.threadId}`), { errno: 1095 });
  await t.rejects(killer.query(`KILL ${victim.threadId + 2000}`), { errno: 1094 });

  const interrupted = t.rejects(victim.query('/* shunt:primary */ SELECT 1 FROM t WHERE SLEEP(30)'), { errno: 1317 });
  await eventually(() => primary.value("SELECT id FROM information_schema.PROCESSLIST WHERE state = 'User sleep'"));
  await killer.query(`KILL QUERY ${victim.threadId}`);
  await interrupted;
  await killer.query(`KILL ${victim.threadId}`);
  await t.rejects(victim.query('SELECT 1'));
});

t.test('metrics and SHOW SHUNT cover all workers, and a change is logged once', async (t) => {
  await noClients();
  const clients = await onEachWorker(t, proxy, { user: 'super' });
  const before = await proxy.metric('shunt_queries_total', { reason: 'hint' });
  for (const client of clients) await client.query('/* shunt:primary */ SELECT 7 AS seven');
  t.equal(await proxy.metric('shunt_queries_total', { reason: 'hint' }), before + 2);
  t.match(
    (await show(clients[0], 'QUERIES')).filter(({ shape }) => /seven/i.test(shape)),
    [{ count: 2 }],
  );
  const reads = await proxy.metric('shunt_reads_total', { role: 'primary' });
  for (const client of clients) await client.query('SELECT v AS eight FROM t LIMIT 1 FOR UPDATE');
  t.equal(await proxy.metric('shunt_reads_total', { role: 'primary' }), reads + 2);
  t.match(
    (await show(clients[0], 'QUERIES')).filter(({ shape }) => /eight/i.test(shape)),
    [{ reads: 2 }],
  );
  const listed = (await show(clients[0], 'CLIENTS')).map(({ id }) => Number(id));
  t.ok(clients.every(({ threadId }) => listed.includes(threadId)));
  t.equal(proxy.logs().filter(({ msg }) => msg === 'cluster has a primary').length, 1);
});

t.test("a reload reaches all workers, and a user's limit counts all their clients", async (t) => {
  await noClients();
  await reloaded(proxy, () => proxy.rewrite(file({ users: { app: { password: 'app', max_connections: 3 } } })));
  const clients = [await connect(t, proxy), await connect(t, proxy), await connect(t, proxy)];
  for (let i = 0; i < 2; i++) await t.rejects(connect(t, proxy), { errno: 1226 });
  await clients[0].end();
  await eventually(() => connect(t, proxy));
});

t.test('a pool of one serves both workers and never has a second connection', async (t) => {
  await noClients();
  await reloaded(proxy, () => proxy.rewrite(file({ pool: { max: 1 } })));
  await eventually(async () => (await proxy.metric('shunt_server_connections', { server: primary.address })) <= 1);
  const clients = [...(await onEachWorker(t)), ...(await onEachWorker(t))];
  let open = 0;
  let mostOpen = 0;
  await Promise.all(
    clients.map(async (client) => {
      for (let i = 0; i < 15; i++) {
        await client.query('BEGIN');
        await client.query('INSERT INTO t (v) VALUES (2)');
        mostOpen = Math.max(mostOpen, ++open);
        await client.query('DO SLEEP(0.002)');
        open--;
        await client.query('COMMIT');
      }
    }),
  );
  t.equal(mostOpen, 1);
  t.equal(Number(await primary.value('SELECT COUNT(*) FROM app.t WHERE v = 2')), 60);
});

t.test('one worker can use the whole pool', async (t) => {
  await reloaded(proxy, () => proxy.rewrite(file({ pool: { max: 4, wait_timeout: '1s' } })));
  const pairs = [];
  for (let i = 0; i < 4; i++) pairs.push(await onEachWorker(t));
  for (const [client] of pairs) {
    await client.query('BEGIN');
    await client.query('INSERT INTO t (v) VALUES (3)');
  }
  const [holder, outsider] = pairs[0];
  await t.rejects(outsider.query('INSERT INTO t (v) VALUES (3)'), { message: /pool/ });
  await holder.query('COMMIT');
  await t.resolves(outsider.query('INSERT INTO t (v) VALUES (3)'));
});

t.test('a dead worker is replaced, no counter falls, and the new one knows which writes it missed', async (t) => {
  await reloaded(proxy, () => proxy.rewrite(file({ max_lag: '1h' })));
  const [doomed, survivor] = await onEachWorker(t);
  const servedBy = (client) => value(client, 'SELECT @@server_id FROM quiet');
  await eventually(async () => (await servedBy(survivor)) === replica.id);
  await replica.query('FLUSH TABLES WITH READ LOCK');
  await doomed.query('INSERT INTO t (v) VALUES (4)');
  const queries = await proxy.metric('shunt_queries_total');
  process.kill(workerStarts().find(({ worker }) => worker === 0).pid, 'SIGKILL');
  await survivor.query('INSERT INTO t (v) VALUES (4)');
  await t.rejects(doomed.query('SELECT 1'));

  await eventually(() => workerStarts().length === 3);
  const [fresh] = await onEachWorker(t);
  t.equal(await value(fresh, 'SELECT COUNT(*) FROM t WHERE v = 4'), 2);
  await eventually(async () => (await servedBy(fresh)) === replica.id, {
    what: 'a read of another table on the replica',
  });
  t.ok((await proxy.metric('shunt_queries_total')) > queries);
  t.equal(await proxy.metric('shunt_worker_restarts_total'), 1);
  await replica.query('UNLOCK TABLES');
});

t.test('workers share a Unix socket, and end with a supervisor that is killed', async (t) => {
  const socketPath = path.join(scratchFolder('socket'), 'shunt.sock');
  const other = await startProxy(t, file({ listen: socketPath }));
  const clients = await onEachWorker(t, other, { socketPath });
  await other.kill();
  for (const client of clients)
    await eventually(() =>
      client.ping().then(
        () => false,
        () => true,
      ),
    );
  await other.start();
  t.equal(await value(await connect(t, other, { socketPath }), 'SELECT 1'), 1);
});

t.test('SIGTERM to every process lets a transaction finish', async (t) => {
  const [, writer] = await onEachWorker(t);
  await writer.query('BEGIN');
  await writer.query('INSERT INTO t (v) VALUES (5)');
  for (const { pid } of new Map(workerStarts().map((line) => [line.worker, line])).values()) process.kill(pid);
  const status = proxy.stop();
  await eventually(async () => (await proxy.get('/readyz')).status === 503);
  await writer.query('COMMIT');
  t.equal(await status, 0);
});

t.test('a worker that saw nothing of a change of primary follows it, and so does its replacement', async (t) => {
  // With checks this rare, only a worker whose write is refused looks at the servers.
  const other = await startProxy(t, file({ monitor: { user: 'monitor', password: 'monitor', interval: '10m' } }));
  const write = (client) => client.query('INSERT INTO t (v) VALUES (6)');
  const [witness, absent] = await onEachWorker(t, other);
  await cluster.demote();
  await replica.unfollow();
  await replica.setReadOnly(false);
  await witness.query('BEGIN');
  await write(witness);
  // The former primary is writable again before the other worker has a reason to look at it.
  await primary.setReadOnly(false);
  await witness.query('COMMIT');
  await write(absent);

  process.kill(other.logs().find(({ msg, worker }) => msg === 'worker started' && worker === 1).pid, 'SIGKILL');
  await t.rejects(absent.ping());
  await write(await connectToWorker(t, other, 1, 2));
  const written = (server) => server.value('SELECT COUNT(*) FROM app.t WHERE v = 6');
  t.strictSame([await written(primary), await written(replica)], [0, 3]);
  t.equal(await other.metric('shunt_primary_changes_total'), 1);
});

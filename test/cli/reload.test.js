import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { startLoad } from '../cluster/load.js';
import { connect, eventually, fileFor, freePort, shunt, startCluster, startProxy, value } from '../support/index.js';
import { reloaded, TABLE } from './serve-support.js';

const cluster = await startCluster(t, { setup: TABLE });
const { primary } = cluster;
const [first, second] = cluster.replicas;
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms' };
const withReplicas = (replicas, rest) =>
  fileFor(cluster, { monitor, clusters: { main: { primary: primary.address, replicas } }, ...rest });
const linesOf = (proxy, message) => proxy.logs().filter(({ msg }) => msg.startsWith(message));

t.test('a replica is swapped after a broken save, and no client sees an error', async (t) => {
  await primary.query('TRUNCATE app.t');
  const proxy = await startProxy(t, withReplicas([first.address]));
  const readers = [];
  const load = await startLoad(t, proxy, async (connection) => {
    await connection.query('INSERT INTO t (v) VALUES (1)');
    readers.push(await value(connection, 'SELECT @@server_id'));
  });
  // The primary may step in for a replica that is behind.
  const latest = () => new Set(readers.slice(-100).filter((id) => id !== primary.id));
  const settlesOn = ({ id }) => eventually(() => latest().size === 1 && latest().has(id));
  await settlesOn(first);

  await reloaded(proxy, () => proxy.rewrite(withReplicas([second.address], { poool: {} })), 'rejected');
  t.match(linesOf(proxy, 'reload rejected'), [{ level: 'error', faults: /shunt\.yaml:\d+.*poool.*pool/ }]);
  t.equal(await proxy.metric('shunt_last_reload_successful'), 0);
  await reloaded(proxy, () => fs.rmSync(proxy.file), 'rejected');
  t.notOk(readers.includes(second.id), 'the old settings stay');

  proxy.rewrite(withReplicas([second.address]));
  await settlesOn(second);
  t.strictSame((await load.stop()).errors, []);
  t.equal(Number(await primary.value('SELECT COUNT(*) FROM app.t')), readers.length);
  t.equal(await proxy.metric('shunt_last_reload_successful'), 1);
  const left = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE user IN ('app', 'monitor')";
  await eventually(async () => Number(await first.value(left)) === 0);
});

t.test('every way of saving the file, and SIGHUP, reloads it', async (t) => {
  const proxy = await startProxy(t, withReplicas([], { pool: { max: 10 } }));
  const text = fs.readFileSync(proxy.file, 'utf8');
  const withMax = (max) => text.replace('max: 10', `max: ${max}`);
  const inFolder = (...names) => path.join(proxy.folder, ...names);
  const link = (target, name) => {
    fs.symlinkSync(target, inFolder('link'));
    fs.renameSync(inFolder('link'), inFolder(name));
  };
  const publish = (max) => {
    fs.mkdirSync(inFolder(`v${max}`));
    fs.writeFileSync(inFolder(`v${max}`, 'shunt.yaml'), withMax(max));
    link(`v${max}`, '..data');
  };
  const saves = {
    'in place': (max) => fs.writeFileSync(proxy.file, withMax(max)),
    'by a rename': (max) => proxy.rewrite(withMax(max)),
    'as a new symlink': (max) => (publish(max), link('..data/shunt.yaml', 'shunt.yaml')),
    'as Kubernetes swaps a ConfigMap': publish,
  };
  for (const [index, [how, save]] of Object.entries(saves).entries()) {
    await reloaded(proxy, () => save(20 + index));
    t.equal(await proxy.metric('shunt_pool_max_connections'), 20 + index, how);
  }
  await reloaded(proxy, () => proxy.child.kill('SIGHUP'));
  t.equal(linesOf(proxy, 'settings reloaded').at(-1).trigger, 'SIGHUP');
});

t.test('a change that needs a restart says so, and the rest of the file applies', async (t) => {
  const proxy = await startProxy(t, withReplicas([]));
  const users = { app: { password: 'app' } };
  await reloaded(proxy, async () => proxy.rewrite(withReplicas([], { users, listen: await freePort(), workers: 3 })));
  t.match(linesOf(proxy, 'changed settings need a restart'), [{ settings: 'listen, workers' }]);
  t.equal(await proxy.metric('shunt_restart_needed'), 1);
  await t.rejects(connect(t, proxy, { user: 'super' }), { errno: 1045 });
  t.equal(await value(await connect(t, proxy), 'SELECT 1'), 1);

  await reloaded(proxy, () => proxy.rewrite(withReplicas([])));
  t.equal(await proxy.metric('shunt_restart_needed'), 0);
});

t.test('a drained or removed replica finishes its transaction and gets no new work', async (t) => {
  for (const after of [[{ address: first.address, drain: true }, second.address], [second.address]]) {
    await cluster.caughtUp();
    const proxy = await startProxy(t, withReplicas([first.address], { read_consistency: 'none' }));
    const [reader, other] = [await connect(t, proxy), await connect(t, proxy)];
    await eventually(async () => (await value(other, 'SELECT @@server_id')) === first.id);
    await reader.query('START TRANSACTION READ ONLY');
    t.equal(await value(reader, 'SELECT @@server_id FROM (SELECT COUNT(*) FROM t) n'), first.id);

    await reloaded(proxy, () => proxy.rewrite(withReplicas(after, { read_consistency: 'none' })));
    for (let i = 0; i < 10; i++) t.not(await value(other, 'SELECT @@server_id'), first.id);
    t.equal(await value(reader, 'SELECT @@server_id'), first.id);
    await reader.query('COMMIT');
    t.not(await value(reader, 'SELECT @@server_id'), first.id);
    await proxy.kill();
  }
});

t.test('SIGTERM fails /readyz, lets a transaction commit, and exits 0', async (t) => {
  const proxy = await startProxy(t, withReplicas([first.address]));
  const [writer] = [await connect(t, proxy), await connect(t, proxy)];
  await writer.query('BEGIN');
  await writer.query('INSERT INTO t (v) VALUES (42)');
  const status = proxy.stop();
  await eventually(async () => (await proxy.get('/readyz')).status === 503);
  t.equal((await proxy.get('/healthz')).status, 200);
  await writer.query('INSERT INTO t (v) VALUES (42)');
  await writer.query('COMMIT');
  t.equal(await status, 0);
  t.equal(Number(await primary.value('SELECT COUNT(*) FROM app.t WHERE v = 42')), 2);
});

t.test('a transaction that outlasts shutdown_timeout is rolled back', async (t) => {
  const proxy = await startProxy(t, withReplicas([], { shutdown_timeout: '200ms' }));
  const writer = await connect(t, proxy);
  await writer.query('BEGIN');
  await writer.query('INSERT INTO t (v) VALUES (43)');
  t.equal(await proxy.stop(), 0);
  await t.rejects(writer.query('COMMIT'));
  t.equal(Number(await primary.value('SELECT COUNT(*) FROM app.t WHERE v = 43 FOR UPDATE')), 0);
});

t.test('a fault that nothing catches is logged and counted, and clients carry on', async (t) => {
  const faulty = "data:text/javascript,process.on('SIGUSR2', () => { throw new Error('planted'); })";
  const proxy = await startProxy(t, withReplicas([]), { nodeFlags: ['--import', faulty] });
  const client = await connect(t, proxy);
  await client.query('BEGIN');
  proxy.child.kill('SIGUSR2');
  await eventually(() => proxy.metric('shunt_errors_total', { code: 'internal' }));
  t.match(linesOf(proxy, 'internal error'), [{ err: { message: 'planted' } }]);
  await t.resolves(client.query('COMMIT'));
});

t.test('with every server down the proxy starts, is not ready, and stops cleanly', async (t) => {
  const file = fileFor({ topology: { primary: `127.0.0.1:${await freePort()}` } });
  const proxy = await startProxy(t, file, { wait: 'healthy' });
  await eventually(() => proxy.metric('shunt_server_state', { state: 'down' }));
  t.equal((await proxy.get('/readyz')).status, 503);
  t.equal(await proxy.metric('shunt_cluster_has_primary'), 0);

  const taken = {
    'admin.listen': { listen: await freePort(), admin: { listen: proxy.adminPort } },
    '`listen`': { listen: proxy.port, admin: { listen: await freePort() } },
  };
  for (const [key, ports] of Object.entries(taken)) {
    const rival = path.join(proxy.folder, 'rival.yaml');
    fs.writeFileSync(rival, JSON.stringify({ ...file, monitor, ...ports, workers: 2 }));
    const { status, stderr } = await shunt(['serve', '--config', rival]);
    t.strictSame([status, stderr.includes(`change ${key}`)], [1, true], `a second proxy names ${key} and exits 1`);
  }
  t.equal(await proxy.stop(), 0);
});

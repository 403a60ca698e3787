import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { RawClient } from '../session/login/raw-client.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  freePort,
  rows,
  scratchFolder,
  shunt,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { heldPorts, holdSocket, keepDoing, logged, startBeside, visit } from './restart-support.js';

const [cluster, other] = await Promise.all([
  startCluster(t, {
    replicas: 1,
    setup: 'CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0), (2, 0)',
  }),
  startCluster(t, { replicas: 0, schema: 'billing', setup: 'CREATE TABLE t (id INT PRIMARY KEY)' }),
]);
const [replica] = cluster.replicas;

/** With checks this rare, no monitor finds the other process's writes. */
const monitor = { user: 'monitor', password: 'monitor', interval: '10m' };
const file = (rest) =>
  fileFor(cluster, { max_lag: '1h', monitor, limits: { login_time: '5m' }, shutdown_timeout: '5m', ...rest });

let version = 0;
const write = (client, id) => client.query(`UPDATE t SET v = ${++version} WHERE id = ${id}`).then(() => version);
const read = (client, id) => value(client, `SELECT v FROM t WHERE id = ${id}`);
const onReplica = (client) =>
  eventually(async () => (await value(client, 'SELECT @@server_id FROM t LIMIT 1')) === replica.id);

async function stallReplica(t) {
  await cluster.caughtUp();
  await replica.query('FLUSH TABLES WITH READ LOCK');
  t.teardown(() => replica.query('UNLOCK TABLES'));
}

/** A transaction that keeps its process draining. */
async function openTransaction(t, target) {
  const client = await connect(t, target);
  await client.query('BEGIN');
  return { client, written: await write(client, 2) };
}

/** `admin` is a client of the other process. */
const connectElsewhere = (t, target, admin) =>
  eventually(async () => {
    const client = await connect(t, target);
    const beside = (await rows(admin, 'SHOW SHUNT CLIENTS')).some(({ id }) => Number(id) === client.threadId);
    return beside ? client.destroy() : client;
  });

for (const workers of [1, 2]) {
  t.test(`with ${workers} worker(s), a restart refuses nobody and loses no write from sight`, async (t) => {
    const ports = await heldPorts(t);
    const content = file({ workers, cache: { size: '8MB' } });
    const old = await startProxy(t, content, ports);
    const onOld = await connect(t, old, { user: 'super' });
    await onReplica(onOld);
    await stallReplica(t);
    const transaction = await openTransaction(t, old);
    const halfway = await RawClient.greeted(t, old);
    const visitors = keepDoing(t, () => visit(t, ports));
    const checks = keepDoing(t, async () => {
      const { status } = await old.get('/readyz', { connection: 'close' });
      if (status !== 200) throw new Error(`/readyz gave ${status}`);
    });

    const successor = await startBeside(t, content, ports);
    const onNew = await connectElsewhere(t, ports, onOld);
    for (const [writer, reader, name] of [
      [onNew, onOld, 'the old process sees a write through the new'],
      [onOld, onNew, 'the new process sees a write through the old'],
    ]) {
      await read(reader, 1);
      const written = await write(writer, 1);
      t.equal(await read(reader, 1), written, name);
    }

    const status = old.stop();
    await logged(old, /^stopping/);
    halfway.write(halfway.response());
    await halfway.reply();
    t.strictSame([await halfway.query('SELECT 1'), await halfway.query('SELECT 2')], [['1'], ['2']], 'a login ends');
    await visit(t, ports);
    t.ok(old.running, 'clients are served while the old process drains');
    await read(onNew, 2);
    await transaction.client.query('COMMIT');
    t.equal(await read(onNew, 2), transaction.written, 'its last commit is seen');
    t.equal(await status, 0);
    await logged(successor, /alone again/);
    t.equal(await read(onNew, 2), transaction.written, 'also once it has gone');
    t.strictSame([await visitors.stop(), await checks.stop()], [[], []]);
  });
}

t.test("a killed process's last write is seen, and reads then stop asking the primary", async (t) => {
  const ports = await heldPorts(t);
  const old = await startProxy(t, file({ workers: 1 }), ports);
  const onOld = await connect(t, old, { user: 'super' });
  const successor = await startBeside(t, file({ workers: 1 }), ports);
  const onNew = await connectElsewhere(t, ports, onOld);
  await onReplica(onNew);
  await stallReplica(t);
  const written = await write(onOld, 1);
  await old.kill();
  await logged(successor, /alone again/);
  t.equal(await read(onNew, 1), written);

  await replica.query('UNLOCK TABLES');
  await onReplica(onNew);
  const before = await cluster.primary.status('Com_select');
  for (let i = 0; i < 20; i++) await read(onNew, 1);
  t.ok((await cluster.primary.status('Com_select')) - before < 10);
});

t.test('a worker that is replaced while the old process drains knows of that process too', async (t) => {
  const ports = await heldPorts(t);
  const old = await startProxy(t, file({ workers: 1 }), ports);
  await stallReplica(t);
  const transaction = await openTransaction(t, old);
  const successor = await startBeside(t, file({ workers: 2 }), ports);
  const status = old.stop();
  await logged(old, /^stopping/);
  const starts = () => successor.logs().filter(({ msg }) => msg === 'worker started');
  process.kill(starts()[0].pid, 'SIGKILL');
  await eventually(() => starts().length === 3);
  const fresh = await connectToWorker(t, successor, 0, 2);
  await onReplica(fresh);
  await transaction.client.query('COMMIT');
  t.equal(await read(fresh, 2), transaction.written);
  t.equal(await status, 0);
});

t.test('clients that wait for a worker are served, although workers die and the proxy stops', async (t) => {
  const proxy = await startProxy(t, file({ workers: 2 }));
  const [first, second] = proxy.logs().flatMap(({ msg, pid }) => (msg === 'worker started' ? pid : []));
  const descriptors = () => fs.readdirSync(`/proc/${proxy.child.pid}/fd`).length;
  const before = descriptors();
  for (const pid of [first, second]) process.kill(pid, 'SIGSTOP');
  const visits = Promise.all(Array.from({ length: 10 }, () => visit(t, proxy)));
  await eventually(() => descriptors() >= before + 10, { what: 'the supervisor to accept them' });
  const status = proxy.stop();
  await logged(proxy, /^stopping/);
  process.kill(first, 'SIGKILL');
  process.kill(second, 'SIGCONT');
  await t.resolves(visits);
  t.equal(await status, 0);
});

t.test('a worker that hangs does not hold a shutdown for the whole of its silence', async (t) => {
  const proxy = await startProxy(t, file({ workers: 2, shutdown_timeout: 0 }));
  const { pid } = proxy.logs().find(({ msg }) => msg === 'worker started');
  process.kill(pid, 'SIGSTOP');
  t.equal(await proxy.stop(), 0);
  const errors = proxy.logs().flatMap(({ level, msg }) => (level === 'error' ? msg : []));
  t.strictSame(errors, ['the workers have not stopped within shutdown_timeout; ending them']);
  t.throws(() => process.kill(pid, 0), { code: 'ESRCH' });
});

t.test('passed sockets of every kind are matched to the file, and keep clients while no process runs', async (t) => {
  const [port, v6Port] = [await freePort(), await freePort()];
  const socketPath = path.join(scratchFolder('passed'), 'shunt.sock');
  const v6 = holdSocket(t, { host: '::1', port: v6Port });
  const descriptors = [
    holdSocket(t, { path: socketPath }),
    holdSocket(t, { host: '127.0.0.1', port }),
    v6 ?? [],
  ].flat();
  const listen = [`localhost:${port}`, socketPath, ...(v6 ? [`[0:0::1]:${v6Port}`] : [])];
  const ways = [{}, { socketPath }, ...(v6 ? [{ host: '::1', port: v6Port }] : [])];
  const proxy = await startProxy(t, file({ listen }), { port, descriptors });
  t.equal(await proxy.stop(), 0);
  const clients = Promise.all(ways.map((way) => connect(t, proxy, { ...way, connectTimeout: 60_000 })));
  await proxy.start();
  for (const client of await clients) t.equal(await value(client, 'SELECT 1'), 1);
});

t.test('a passed socket that is not in the file, or does not listen, is named with the cure', async (t) => {
  const ports = await heldPorts(t);
  const failure = async (options) => {
    const proxy = await startProxy(t, file({ workers: 1 }), { ...options, wait: 'nothing' });
    await eventually(() => !proxy.running);
    t.equal(proxy.child.exitCode, 2);
    return proxy.output();
  };
  t.match(await failure({ descriptors: ports.descriptors }), `socket on 127.0.0.1:${ports.port}, but \`listen\``);
  const plainFile = fs.openSync(import.meta.filename);
  t.teardown(() => fs.closeSync(plainFile));
  t.match(await failure({ descriptors: [plainFile] }), /descriptor 3 of LISTEN_FDS is not a listening socket/);
});

t.test('without passed sockets, a successor takes both ports from a process that drains', async (t) => {
  const old = await startProxy(t, file());
  await stallReplica(t);
  const transaction = await openTransaction(t, old);
  const status = old.stop();
  await eventually(() => visit(t, old).catch(({ code }) => code === 'ECONNREFUSED'));
  const successor = await startProxy(t, file(), { port: old.port, adminPort: old.adminPort });
  const client = await connect(t, successor);
  await onReplica(client);
  await transaction.client.query('COMMIT');
  t.equal(await read(client, 2), transaction.written);
  t.equal(await status, 0);
});

t.test("the successor's recovery leaves the old process's commits across clusters whole", async (t) => {
  const ports = await heldPorts(t);
  const content = file({
    workers: 1,
    clusters: { main: cluster.topology, billing: { ...other.topology, schemas: ['billing'] } },
    default_cluster: 'main',
    transactions: { across_clusters: 'atomic', recovery_interval: '100ms' },
  });
  const old = await startProxy(t, content, ports);
  const { stdout: setup } = await shunt(['setup', '--config', old.file]);
  for (const { primary } of [cluster, other]) await primary.query(setup);
  const client = await connect(t, old);
  for (const sql of ['BEGIN', 'INSERT INTO app.t VALUES (7, 7)', 'INSERT INTO billing.t VALUES (7)'])
    await client.query(sql);
  await startBeside(t, content, ports);
  const status = old.stop();

  // The anchor cannot commit, so the other cluster's branch stays prepared while both processes look at it.
  await cluster.primary.query('BACKUP STAGE START; BACKUP STAGE BLOCK_COMMIT');
  const committed = client.query('COMMIT');
  await eventually(async () => (await other.primary.query('XA RECOVER')).length === 1);
  const looks = await other.primary.status('Com_xa_recover');
  await eventually(async () => (await other.primary.status('Com_xa_recover')) > looks + 12);
  await cluster.primary.query('BACKUP STAGE END');
  await committed;
  t.equal(await status, 0);
  const reader = await connect(t, ports);
  for (const schema of ['app', 'billing']) t.equal(await value(reader, `SELECT id FROM ${schema}.t WHERE id = 7`), 7);
});

// limits.buffered_bytes, with real clients and a real server.
import fs from 'node:fs';
import { Readable } from 'node:stream';
import t from 'tap';
import { frame, u16 } from '../../dist/proxy/wire/packets.js';
import { RawClient } from '../session/login/raw-client.js';
import { createAuthority } from '../support/certificates.js';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const setup = `SET GLOBAL max_allowed_packet = ${256 * MB}, local_infile = 1;
  CREATE TABLE app.t (id INT PRIMARY KEY, v INT); INSERT INTO app.t VALUES (1, 0); CREATE TABLE app.loaded (line TEXT)`;
const cluster = await startCluster(t, { replicas: 0, setup });
const file = (buffered_bytes) => fileFor(cluster, { workers: 1, limits: { buffered_bytes } });
const proxy = await startProxy(t, file('1MB'));
const direct = await connect(t, cluster.primary, { user: 'super' });

const text = (size) => `'${'x'.repeat(size)}'`;
const lengthOf = (connection, size) => value(connection, `SELECT LENGTH(${text(size)}) AS n`);
const several = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

const waitingForLock = () =>
  value(direct, "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE STATE = 'User lock'");

/** A large statement that has the overdraft until `release` is called. It keeps other large ones out for 4 s. */
async function hog(t, target = proxy) {
  await rows(direct, "DO GET_LOCK('hog', 10)");
  const sql = `DO GET_LOCK('hog', 100), RELEASE_LOCK('hog'), ${text(2 * MB)}`;
  const running = rows(await connect(t, target), sql);
  await eventually(waitingForLock);
  return () => Promise.all([rows(direct, "DO RELEASE_LOCK('hog')"), running]);
}

/** Resolves once the proxy has been through its loop a few times, with whether `promise` is still open. */
async function isHeldBack(t, promise, target = proxy) {
  const other = await connect(t, target);
  return Promise.race([promise.then(() => false), rows(other, 'DO SLEEP(0.3)').then(() => true)]);
}

async function impatientClient(t) {
  const client = await RawClient.loggedIn(t, proxy);
  await client.query('SET net_read_timeout = 1');
  return client;
}

async function prepare(client, sql) {
  const id = (await client.command(`\x16${sql}`)).subarray(1, 5);
  for (let definitions = 0; definitions < 2; definitions++) await client.reply();
  return id;
}

/** With a ping after each piece, so that no piece is sent ahead. */
async function sendLongData(client, id, size, piece) {
  for (let sent = 0; sent < size; sent += piece) {
    client.send('\x18', id, u16(0), 'x'.repeat(piece));
    await client.command('\x0e');
  }
}

t.test('commands of several packets, each larger than the limit, all arrive whole', async (t) => {
  const sizes = [17 * MB, 70 * MB, 16 * MB - 24, 3 * MB];
  const lengths = await several(4, async (i) => lengthOf(await connect(t, proxy), sizes[i]));
  t.strictSame(lengths, sizes);
});

t.test('a large sender waits for room, and small statements do not', async (t) => {
  const release = await hog(t);
  const sql = `SELECT LENGTH(${text(2 * MB)}) * GET_LOCK('hog', 100) * RELEASE_LOCK('hog') AS n`;
  const large = several(20, async () => value(await connect(t, proxy), sql));
  await eventually(async () => (await proxy.metric('shunt_paused_clients')) >= 18);
  const buffered = await proxy.metric('shunt_buffered_bytes');
  t.ok(buffered > 2 * MB && buffered < 9 * MB, `${buffered} bytes are buffered`);
  t.equal(await lengthOf(await connect(t, proxy), 30 * KB), 30 * KB);
  const client = await RawClient.loggedIn(t, proxy);
  client.socket.write(Buffer.concat(Array(2000).fill(frame(0, Buffer.from('\x03DO "sent ahead, all at once"')))));
  for (let i = 0; i < 2000; i++) await ((client.sequence = 1), client.reply());
  await release();
  t.strictSame(await large, Array(20).fill(2 * MB));
  await eventually(async () => (await proxy.metric('shunt_buffered_bytes')) === 0);
});

t.test('large statements get past one that runs on', async (t) => {
  const release = await hog(t);
  const lengths = await several(5, async () => lengthOf(await connect(t, proxy), 3 * MB));
  t.strictSame(lengths, Array(5).fill(3 * MB));
  t.equal(await waitingForLock(), 1);
  await release();
});

t.test('a transaction can send a large statement while large statements wait for its lock', async (t) => {
  const holder = await connect(t, proxy);
  await rows(holder, 'BEGIN');
  await rows(holder, 'UPDATE t SET v = 0');
  const update = `UPDATE t SET v = v + SIGN(LENGTH(${text(2 * MB)}))`;
  const others = several(3, async () => rows(await connect(t, proxy), update));
  const blocked = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE INFO LIKE 'UPDATE t SET v = v%'";
  await eventually(() => value(direct, blocked));
  for (let i = 0; i < 2; i++) await rows(holder, update);
  await rows(holder, 'COMMIT');
  await others;
  t.equal(await value(holder, 'SELECT v FROM t'), 5);
});

t.test(
  'long data waits for room, and that of several clients passes though each has more than the limit',
  async (t) => {
    const release = await hog(t);
    const lengths = several(3, async () => {
      const client = await RawClient.loggedIn(t, proxy);
      const id = await prepare(client, 'SELECT CAST(LENGTH(?) AS CHAR)');
      await sendLongData(client, id, 1500 * KB, 30 * KB);
      await client.command('\x17', id, '\0\x01\0\0\0\0\x01\xfc\0');
      await client.reply();
      return (await client.reply()).toString('latin1', 3);
    });
    for (let i = 0; i < 2; i++) t.ok(await isHeldBack(t, lengths));
    await release();
    t.strictSame(await lengths, Array(3).fill(`${1500 * KB}`));
  },
);

t.test('a file larger than the limit is uploaded while another client has the overdraft', async (t) => {
  const release = await hog(t);
  const pieces = Array(10).fill(Buffer.from(`${'x'.repeat(1023)}\n`.repeat(1024)));
  const sql = "LOAD DATA LOCAL INFILE 'lines' INTO TABLE loaded";
  const result = await rows(await connect(t, proxy), { sql, infileStreamFactory: () => Readable.from(pieces) });
  t.equal(result.affectedRows, 10 * 1024);
  await release();
});

const STALLS = {
  'stops within a command': (client) => client.socket.write(frame(0, Buffer.alloc(15 * MB, 3)).subarray(0, 12 * MB)),
  'never executes its long data': async (client) =>
    sendLongData(client, await prepare(client, 'SELECT ?'), 12 * MB, MB),
};
for (const [how, stall] of Object.entries(STALLS)) {
  t.test(`a client that ${how} is told why it is closed, and the next sender goes on`, async (t) => {
    const client = await impatientClient(t);
    await stall(client);
    await eventually(() => client.socket.writableLength === 0);
    t.equal(await lengthOf(await connect(t, proxy), 2 * MB), 2 * MB);
    client.sequence = 1;
    await t.rejects(client.reply(), { errno: 1159, message: /limits\.buffered_bytes.*raise the limit/ });
  });
}

t.test('a client that pauses in reading a result is not held to its net_read_timeout', async (t) => {
  const own = await startProxy(t, file('1KB'));
  const client = await RawClient.loggedIn(t, own);
  await client.query('SET net_read_timeout = 1');
  client.socket.pause();
  client.send('\x03', `SELECT REPEAT('x', ${MB}) FROM app.seq_1_to_50`);
  await eventually(async () => (await own.metric('shunt_buffered_bytes')) > KB);
  await rows(await connect(t, own), 'DO SLEEP(1.6)');
  t.ok((await own.metric('shunt_buffered_bytes')) > KB, 'its reply still waits');
  t.notOk(await own.metric('shunt_errors_total', { code: 'client_stalled' }));
});

for (const how of ['leaves', 'is killed']) {
  t.test(`a client that ${how} within a command gives its room back`, async (t) => {
    const before = await proxy.metric('shunt_errors_total', { code: 'client_stalled' });
    const clients = await several(2, () => RawClient.loggedIn(t, proxy));
    for (const client of clients) STALLS['stops within a command'](client);
    await eventually(() => clients.some(({ socket }) => socket.writableLength === 0));
    const other = await connect(t, proxy);
    for (const { socket, greeting } of clients) {
      if (how === 'leaves') socket.destroy();
      else await rows(other, `KILL ${greeting.id}`);
    }
    t.equal(await lengthOf(other, 2 * MB), 2 * MB);
    t.equal(await proxy.metric('shunt_errors_total', { code: 'client_stalled' }), before);
    await eventually(async () => (await proxy.metric('shunt_buffered_bytes')) === 0);
  });
}

t.test('a waiting client whose connection is reset is gone before its turn', async (t) => {
  const release = await hog(t);
  const [client, other] = [await RawClient.loggedIn(t, proxy), await connect(t, proxy)];
  const listed = async () => (await rows(other, 'SHOW PROCESSLIST')).some(({ Id }) => Id === client.greeting.id);
  client.send('\x03', `DO ${text(2 * MB)}`);
  t.ok(await isHeldBack(t, client.reply()));
  t.ok(await listed());
  client.socket.resetAndDestroy();
  await eventually(async () => !(await listed()));
  await release();
});

t.test('a transaction that waits for room is not idle, and a reload that raises the limit lets it in', async (t) => {
  const limited = (buffered_bytes) => ({ ...file(), limits: { buffered_bytes, idle_transaction: '500ms' } });
  const own = await startProxy(t, limited('1MB'));
  const release = await hog(t, own);
  const connection = await connect(t, own);
  await rows(connection, 'BEGIN');
  const length = lengthOf(connection, 2 * MB);
  for (let i = 0; i < 3; i++) t.ok(await isHeldBack(t, length, own));
  own.rewrite(limited('100MB'));
  t.equal(await length, 2 * MB);
  await release();
});

t.test('commands that the proxy answers itself leave turns for other clients', async (t) => {
  const [flooder, other] = await several(2, () => RawClient.loggedIn(t, proxy));
  const [count, ping, okSize] = [6000, frame(0, Buffer.of(0x0e)), 11];
  const deliver = ({ socket }, bytes) => new Promise((resolve) => socket.write(bytes, resolve));
  // The proxy finds both in one turn of its loop.
  proxy.child.kill('SIGSTOP');
  await deliver(flooder, Buffer.concat(Array(count).fill(ping)));
  await deliver(other, frame(0, Buffer.from(`\x03KILL ${flooder.greeting.id}`)));
  proxy.child.kill('SIGCONT');
  const answered = (await flooder.rest()).length / okSize;
  t.ok(answered < count, `${answered} were answered before the KILL`);
});

function peakMegabytes(pid) {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
  const own = Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
  return children.reduce((sum, child) => sum + peakMegabytes(child), own);
}

const skip = process.platform !== 'linux' && 'it reads /proc';
t.test('sixteen clients that send 30 MB each over TLS to two workers take less than 512 MB', { skip }, async (t) => {
  const { certFile, keyFile } = await (await createAuthority()).issue();
  const own = await startProxy(t, fileFor(cluster, { workers: 2, tls: { cert_file: certFile, key_file: keyFile } }));
  const clients = await several(16, () => connect(t, own, { ssl: { rejectUnauthorized: false } }));
  const sql = `SELECT LENGTH(${text(30 * MB)}) AS n`;
  t.strictSame(await several(16, (i) => value(clients[i], sql)), Array(16).fill(30 * MB));
  const peak = Math.round(peakMegabytes(own.child.pid));
  t.ok(peak < 512, `${peak} MB`);
});

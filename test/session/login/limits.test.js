// Past a limit comes an error that names the setting, and a bystander carries on.
import t from 'tap';
import { frame, u16 } from '../../../dist/proxy/wire/packets.js';
import { connect, eventually, fileFor, startCluster, startProxy, value } from '../../support/index.js';
import { RawClient, refusalLogged } from './raw-client.js';

const cluster = await startCluster(t, { replicas: 0 });
const limits = {
  login_size: '4KB',
  packet_size: '256KB',
  prepared_statements: 3,
  saved_state: '64KB',
  queued_bytes: '512KB',
  long_data: '300KB',
};
const proxy = await startProxy(t, fileFor(cluster, { limits }));
const bystander = await connect(t, proxy);
t.afterEach(async () => {
  if ((await value(bystander, 'SELECT 1')) !== 1) throw new Error('the bystander got a wrong answer');
});

const filler = (size) => 'x'.repeat(size);

t.test('a login that is too large is refused on its header alone', async (t) => {
  const client = await RawClient.greeted(t, proxy);
  client.socket.write(Buffer.of(0, 0, 1, client.sequence++));
  await t.rejects(client.reply(), { errno: 1153, message: /limits\.login_size/ });
  t.ok(await refusalLogged(proxy, { cause: 'login_size' }));
  await t.resolves(connect(t, proxy, { connectAttributes: { note: filler(3000) } }));
  await t.rejects((await RawClient.loggedIn(t, proxy)).command('\x11', filler(5000), '\0\0\0'), /limits\.login_size/);
});

t.test('a login that takes too long is ended, however busy it keeps the line', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { limits: { login_time: '500ms' } }));
  const settled = await eventually(() => connect(t, proxy));
  const client = await RawClient.greeted(t, proxy);
  client.socket.write(Buffer.of(0, 16, 0, client.sequence++));
  const drip = setInterval(() => client.socket.writable && client.socket.write('x'), 20);
  t.teardown(() => clearInterval(drip));
  await t.rejects(client.reply(), /limits\.login_time/);
  t.ok(await refusalLogged(proxy, { cause: 'login_time' }));
  t.equal(await value(settled, 'SELECT 1'), 1, 'a client that has logged in may idle');
});

t.test('one client too many is refused until another leaves', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { limits: { clients: 3 } }));
  const [first] = [await connect(t, proxy), await connect(t, proxy), await connect(t, proxy, { user: 'super' })];
  await t.rejects(connect(t, proxy), { errno: 1040, message: /^Shunt: Too many connections; limits\.clients is 3$/ });
  t.equal(await proxy.metric('shunt_logins_refused_total', { cause: 'clients' }), 1);
  await first.end();
  t.ok(await eventually(() => connect(t, proxy)));
});

t.test('a command may be as large as the limit', async (t) => {
  const connection = await connect(t, proxy);
  const ofSize = (size) => `SELECT LENGTH('${filler(size - "\x03SELECT LENGTH('')".length)}')`;
  t.ok(await value(connection, ofSize(256 * 1024)));
  await t.rejects(connection.query(ofSize(256 * 1024 + 1)), { errno: 1153, message: /limits\.packet_size/ });
});

t.test('closing a prepared statement makes room for another', async (t) => {
  const connection = await connect(t, proxy);
  const [first] = await Promise.all([1, 2, 3].map((n) => connection.prepare(`SELECT ${n}`)));
  await t.rejects(connection.prepare('SELECT 4'), { errno: 1461, message: /limits\.prepared_statements/ });
  await first.close();
  t.equal(await value(connection, 'SELECT 4', []), 4);
});

t.test('the text of prepared statements counts as saved state', async (t) => {
  const connection = await connect(t, proxy);
  await connection.prepare(`SELECT '${filler(40_000)}' AS a`);
  await t.rejects(connection.prepare(`SELECT '${filler(40_000)}' AS b`), /limits\.saved_state/);
});

t.test('variables beyond the saved state stay on the server, and are never lost', async (t) => {
  const connection = await connect(t, proxy);
  for (const name of ['a', 'b', 'c']) await connection.query(`SET @${name} = '${filler(40_000)}'`);
  t.equal(await value(connection, 'SELECT LENGTH(CONCAT(@a, @b, @c))'), 120_000);
  t.equal(await proxy.metric('shunt_pinned_clients', { reason: 'user_variables' }), 1);
});

t.test('long data beyond the limit fails its execution', async (t) => {
  const client = await RawClient.loggedIn(t, proxy);
  const id = (await client.command('\x16DO ?')).subarray(1, 5);
  await client.reply();
  const execute = (pieces) => {
    for (let i = 0; i < pieces; i++) client.send('\x18', id, u16(0), filler(100 * 1024));
    return client.command('\x17', id, '\0\x01\0\0\0\0\x01\xfc\0');
  };
  t.equal((await execute(2))[0], 0);
  t.equal((await execute(2))[0], 0, 'an execution starts the count again');
  await t.rejects(execute(4), /limits\.long_data/);
});

t.test('commands sent far ahead wait their turn, and are answered in order', async (t) => {
  const client = await RawClient.loggedIn(t, proxy);
  const query = (sql) => frame(0, Buffer.from(`\x03${sql}`));
  const ahead = Array.from({ length: 40 }, (_, i) => query(`SELECT ${i}, LENGTH('${filler(50_000)}')`));
  client.socket.write(Buffer.concat([query('DO SLEEP(0.2)'), ...ahead]));
  const next = () => ((client.sequence = 1), client.result());
  await next();
  const answers = [];
  while (answers.length < ahead.length) answers.push(Number((await next())[0]));
  t.strictSame(answers, [...ahead.keys()]);
});

import t from 'tap';
import { CACHING_SHA2, encryptPassword, NATIVE } from '../../../dist/proxy/wire/auth.js';
import { Capability, MariaCapability } from '../../../dist/proxy/wire/constants.js';
import { parseAuthSwitch } from '../../../dist/proxy/wire/handshake.js';
import { frame } from '../../../dist/proxy/wire/packets.js';
import { connect, fileFor, freePort, noMysql, startCluster, startProxy, value, WORKERS } from '../../support/index.js';
import { proxyV1 } from '../../wire/proxy-headers.js';
import { listening, RawClient, refusalLogged, TERMS } from './raw-client.js';

const cluster = await startCluster(t, {
  replicas: 0,
  setup: "CREATE USER guest, 'jörg' IDENTIFIED BY 'pässword', absent IDENTIFIED BY 'absent'",
});
const users = {
  app: { password: 'app' },
  super: { password: 'super' },
  guest: { password: '' },
  jörg: { password: 'pässword' },
};
// Each case comes from an address of its own, so that its failures slow no other.
const proxy = await startProxy(t, fileFor(cluster, { users, proxy_protocol: { networks: ['127.0.0.1'] } }));
let addresses = 0;
const newAddress = () => `192.0.2.${++addresses}`;

const greeted = (t, address = newAddress()) => RawClient.greeted(t, proxy, proxyV1(address));
const loggedIn = (t, login, address = newAddress()) =>
  RawClient.loggedIn(t, proxy, { header: proxyV1(address), ...login });
const driver = (t, target, options) => connect(t, target, { allowPublicKeyRetrieval: true, ...options });

const denied = (user, address, usedPassword = 'YES') => ({
  errno: 1045,
  sqlState: '28000',
  message: new RegExp(`^Access denied for user '${user}'@'${address}' \\(using password: ${usedPassword}\\)$`),
});

t.test("the greeting is the server's, less what cannot be relayed", async (t) => {
  const real = (await RawClient.greeted(t, cluster.primary)).greeting;
  const [{ greeting }, second] = [await greeted(t), await greeted(t)];
  const { version, collation, status, authMethod } = real;
  t.hasStrict(greeting, { version, collation, status, authMethod });
  t.equal(greeting.capabilities & ~(real.capabilities | Capability.ZSTD), 0);
  t.equal(greeting.capabilities & (Capability.MYSQL | Capability.SSL), 0);
  t.ok(greeting.capabilities & Capability.DEPRECATE_EOF && greeting.capabilities & Capability.SESSION_TRACK);
  t.equal(greeting.mariaCapabilities, MariaCapability.BULK_OPERATIONS | MariaCapability.EXTENDED_METADATA);
  t.strictNotSame(greeting.nonce, second.greeting.nonce);
  t.not(greeting.id, second.greeting.id);
});

t.test('an unknown user and a wrong password get the same packets, and only the log tells them apart', async (t) => {
  for (const [user, cause] of [
    ['app', 'wrong_password'],
    ['absent', 'unknown_user'],
    ['root', 'unknown_user'],
    ['constructor', 'unknown_user'],
    ['', 'unknown_user'],
  ]) {
    const address = newAddress();
    await t.rejects(loggedIn(t, { user, password: 'absent' }, address), denied(user, address));
    await t.rejects(loggedIn(t, { user, password: '' }, address), denied(user, address, 'NO'));
    const client = await greeted(t, address);
    client.write(client.response({ user, password: 'absent', method: CACHING_SHA2 }));
    t.strictSame(await client.reply(), Buffer.of(1, 4));
    t.ok(await refusalLogged(proxy, { address, user, cause }));
  }
});

t.test('an empty password, and a name and password beyond ASCII, are accepted as they are', async (t) => {
  t.strictSame(await (await loggedIn(t, { user: 'guest', password: '' })).query('SELECT CURRENT_USER()'), ['guest@%']);
  await t.rejects(loggedIn(t, { user: 'guest', password: 'any' }), { errno: 1045 });
  const client = await loggedIn(t, { user: 'jörg', password: 'pässword' });
  t.strictSame(await client.query('SELECT CURRENT_USER()'), [Buffer.from('jörg@%').toString('latin1')]);
});

t.test('a recorded login is of no use on another connection', async (t) => {
  const [first, second] = [await greeted(t), await greeted(t)];
  second.write(first.response());
  await t.rejects(second.reply(), { errno: 1045 });
});

t.test('a client with another method is switched', async (t) => {
  const client = await greeted(t);
  client.write(client.response({ method: 'mysql_clear_password', token: Buffer.from('app\0') }));
  const { authMethod, nonce } = parseAuthSwitch(await client.reply());
  t.equal(authMethod, NATIVE);
  client.write(client.token('app', NATIVE, nonce));
  t.equal((await client.reply())[0], 0);
});

t.test('caching_sha2_password is fast from a cold start', async (t) => {
  const client = await greeted(t);
  client.write(client.response({ method: CACHING_SHA2 }));
  t.strictSame(await client.reply(), Buffer.of(1, 3));
  t.equal((await client.reply())[0], 0);
});

t.test('its full exchange takes the password by RSA, and never in clear over plain TCP', async (t) => {
  async function full(answer) {
    const client = await greeted(t);
    client.write(client.response({ method: CACHING_SHA2, token: Buffer.alloc(32, 1) }));
    t.strictSame(await client.reply(), Buffer.of(1, 4));
    client.write(await answer(client));
    return (await client.reply())[0];
  }
  const byRsa = (password) => async (client) => {
    client.write(Buffer.of(2));
    return encryptPassword(password, client.greeting.nonce, (await client.reply()).toString('latin1', 1));
  };
  t.equal(await full(byRsa('app')), 0);
  await t.rejects(full(byRsa('ap')), { errno: 1045 });
  await t.rejects(
    full(() => Buffer.from('app\0')),
    { errno: 1045 },
  );
});

t.test('a command sent along with the login is answered after it, and never if it fails', async (t) => {
  async function hasty(password, sql) {
    const client = await greeted(t);
    client.socket.write(Buffer.concat([frame(1, client.response({ password })), frame(0, Buffer.from(`\x03${sql}`))]));
    client.sequence = 2;
    return client;
  }
  const welcome = await hasty('app', 'SELECT 7');
  await welcome.reply();
  welcome.sequence = 1;
  t.strictSame(await welcome.result(), ['7']);
  const refused = await hasty('wrong', 'CREATE TABLE app.hasty (a INT)');
  await t.rejects(refused.reply(), { errno: 1045 });
  t.equal((await refused.rest()).length, 0);
  t.strictSame(await cluster.primary.query("SHOW TABLES FROM app LIKE 'hasty'"), []);
});

t.test('a response that is cut short, or of an ancient client, is a bad handshake', async (t) => {
  for (const spoil of [
    (whole) => whole.subarray(0, 20),
    (whole) => whole.subarray(0, 40),
    (whole) => whole.fill(0, 0, 2),
  ]) {
    const client = await greeted(t);
    client.write(spoil(client.response()));
    await t.rejects(client.reply(), { errno: 1043, sqlState: '08S01', message: /^Bad handshake$/ });
  }
});

t.test('after repeated failures even the first answer to a guess is held back', async (t) => {
  const address = newAddress();
  const guess = () => loggedIn(t, { password: 'guess' }, address).catch(() => {});
  await Promise.all(Array.from({ length: 5 * WORKERS + 1 }, guess));
  const client = await greeted(t, address);
  const start = performance.now();
  client.write(client.response({ method: CACHING_SHA2 }));
  t.strictSame(await client.reply(), Buffer.of(1, 3));
  t.ok(performance.now() - start >= 45);
});

t.test("COM_CHANGE_USER demands the new user's password, and a failure leaves the client who it was", async (t) => {
  const address = newAddress();
  const client = await loggedIn(t, {}, address);
  async function change(user, password) {
    const request = await client.command(`\x11${user}\0\x14`, client.token(password || 'x'), `\0\x2d\0${NATIVE}\0`);
    client.write(client.token(password, NATIVE, parseAuthSwitch(request).nonce));
    await client.reply();
  }
  await t.rejects(change('super', ''), denied('super', address, 'NO'));
  await t.rejects(change('x'.repeat(600), 'x'), denied('x{128}', address));
  t.strictSame(await client.query('SELECT CURRENT_USER()'), ['app@%']);
  await change('super', 'super');
  t.strictSame(await client.query('SELECT CURRENT_USER()'), ['super@%']);
});

t.test('a client that knows of no methods changes user in one step', async (t) => {
  const client = await loggedIn(t, { capabilities: TERMS.capabilities & ~Capability.PLUGIN_AUTH });
  await client.command('\x11super\0\x14', client.token('super'), '\0');
  t.strictSame(await client.query('SELECT CURRENT_USER()'), ['super@%']);
});

t.test(
  'in front of caching_sha2_password servers, the proxy proposes that method and uses it on both sides',
  { skip: noMysql },
  async (t) => {
    const { topology } = await startCluster(t, { flavor: 'mysql-8.4', replicas: 0 });
    const proxy = await startProxy(t, { users, clusters: { main: topology } });
    t.equal((await RawClient.greeted(t, proxy)).greeting.authMethod, CACHING_SHA2);
    const connection = await driver(t, proxy);
    t.equal(await value(connection, 'SELECT CURRENT_USER()'), 'app@%');
    await connection.changeUser({ user: 'super', password: 'super' });
    t.equal(await value(connection, 'SELECT CURRENT_USER()'), 'super@%');
    await t.rejects(connection.changeUser({ user: 'app', password: 'wrong' }), { errno: 1045 });
  },
);

t.test('with every server down, a client is greeted its password is checked, and it is soon told why', async (t) => {
  const clusters = { main: { primary: `127.0.0.1:${await freePort()}` } };
  const file = { users, clusters, hold: { timeout: '1m' }, limits: { login_time: '2s' } };
  const proxy = await startProxy(t, file, { wait: 'nothing' });
  await listening(proxy);
  await Promise.all([
    t.rejects(driver(t, proxy, { password: 'wrong' }), { errno: 1045 }),
    t.rejects(driver(t, proxy), { errno: 1105, message: /has no primary: 127\.0\.0\.1:\d+ is down .*ECONNREFUSED/ }),
  ]);
});

import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { parseSettings } from '../../dist/config/load.js';
import { dial } from '../../dist/proxy/backend/dial.js';
import { LoginStream } from '../../dist/proxy/backend/login-stream.js';
import { logIn } from '../../dist/proxy/wire/auth-client.js';
import { CACHING_SHA2, HashedPassword, NATIVE } from '../../dist/proxy/wire/auth.js';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { Refusal, SqlError } from '../../dist/proxy/wire/errors.js';
import { authSwitchPayload, greetingPayload } from '../../dist/proxy/wire/handshake.js';
import { frame } from '../../dist/proxy/wire/packets.js';
import { columnDefinition, textRow } from '../../dist/proxy/wire/results.js';
import { parseRow } from '../../dist/proxy/wire/results.js';
import { RawClient, TERMS } from '../session/login/raw-client.js';
import { createAuthority } from '../support/certificates.js';
import { freePort, noMysql, startServer } from '../support/index.js';

const [authority, stranger] = await Promise.all([createAuthority(), createAuthority('Another authority')]);
const [valid, expired] = await Promise.all([authority.issue(), authority.issue({ expired: true })]);
const server = await startServer(t, { tls: { cert: valid.cert, key: valid.key, ca: authority.cert } });
await server.query(`
  CREATE USER app IDENTIFIED BY 'app', nobody;
  CREATE USER certified IDENTIFIED BY 'certified' REQUIRE X509`);

const ca = authority.cert;

/** Dials the server that `entry` describes, as it would be written in the file. */
async function open(t, entry, { user = 'app', passwords = [user], ...profile } = {}) {
  const file = { monitor: { user: 'm', password: 'm' }, users: { u: { password: 'u' } } };
  const { primary } = parseSettings(JSON.stringify({ ...file, clusters: { main: { primary: entry } } })).clusters.main;
  const logins = passwords.map((password) => ({ user, password }));
  const dialed = await dial(primary, { logins, capabilities: 0, mariaCapabilities: 0, collation: 45, ...profile });
  t.teardown(() => dialed.socket.destroy());
  return dialed;
}

/** The one row of a query, read with the layout of DEPRECATE_EOF. */
async function ask({ socket }, sql) {
  const stream = new LoginStream(socket, 65536);
  stream.write(Buffer.from(`\x03${sql}`));
  const [columns] = await stream.read();
  for (let i = 0; i < columns; i++) await stream.read();
  return parseRow(await stream.read()).map((cell) => cell?.toString());
}

const CIPHER = "SELECT VARIABLE_VALUE FROM information_schema.SESSION_STATUS WHERE VARIABLE_NAME = 'Ssl_cipher'";

/** A listener that says `bytes` and no more. `heard` resolves with all that its first visitor sent. */
async function startMute(t, bytes) {
  const listener = net.createServer((socket) => socket.on('error', () => {}).write(bytes));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  const heard = once(listener, 'connection').then(async ([socket]) => Buffer.concat(await socket.toArray()));
  return { address: `127.0.0.1:${listener.address().port}`, heard };
}

const greeting = (fields) =>
  greetingPayload({
    version: '8.4.0',
    id: 1,
    nonce: Buffer.alloc(20, 'n'),
    capabilities: 0x1ffffff,
    mariaCapabilities: 0,
    collation: 255,
    status: 2,
    authMethod: 'mysql_native_password',
    ...fields,
  });

t.test('a login reports who the server is, and carries the collation and flags of the profile', async (t) => {
  const dialed = await open(t, server.address, { collation: 28, capabilities: Capability.IGNORE_SPACE });
  const sql = 'SELECT CONNECTION_ID(), @@version, @@collation_connection, @@sql_mode, DATABASE()';
  const [id, version, collation, mode, schema] = await ask(dialed, sql);
  t.equal(dialed.threadId, Number(id));
  t.equal(dialed.identity.version.replace('5.5.5-', ''), version);
  t.equal(collation, 'gbk_chinese_ci');
  t.match(mode, 'IGNORE_SPACE');
  t.equal(schema, undefined);
});

t.test('a Unix socket and an empty password work', async (t) => {
  t.strictSame(await ask(await open(t, server.socket), 'SELECT CURRENT_USER()'), ['app@%']);
  t.strictSame(await ask(await open(t, server.address, { user: 'nobody', passwords: [''] }), 'SELECT 1'), ['1']);
});

t.test('during a rotation the previous password is tried after the new one', async (t) => {
  t.strictSame(await ask(await open(t, server.address, { passwords: ['new', 'app'] }), 'SELECT 1'), ['1']);
  await t.rejects(open(t, server.address, { passwords: ['new', 'old'] }), { errno: 1045, sqlState: '28000' });
});

t.test("a server that is down, silent or full is told apart from the proxy's own refusals", async (t) => {
  await t.rejects(open(t, `127.0.0.1:${await freePort()}`), { code: 'ECONNREFUSED' });
  const silent = { address: (await startMute(t, '')).address, pool: { connect_timeout: '100ms' } };
  await t.rejects(open(t, silent), { code: 'ETIMEDOUT', message: /pool\.connect_timeout/ });
  const full = await startMute(t, frame(0, Buffer.from('\xff\x10\x04Too many connections', 'latin1')));
  const error = await open(t, full.address).catch((error) => error);
  t.ok(error instanceof SqlError && !(error instanceof Refusal));
  t.match(error, { errno: 1040, message: /^Too many connections$/ });
});

t.test('a server that cannot track session state is refused', async (t) => {
  const old = await startMute(t, frame(0, greeting({ version: '5.6.51', capabilities: 0x7fffff })));
  await t.rejects(open(t, old.address), { code: 'server_too_old', message: /5\.6\.51/ });
});

t.test('a server that asks for the password in clear does not get it', async (t) => {
  const request = frame(2, Buffer.from('\xfemysql_clear_password\0', 'latin1'));
  const { address, heard } = await startMute(t, Buffer.concat([frame(0, greeting()), request]));
  const refusal = { code: 'server_auth_method', message: /mysql_clear_password/ };
  await t.rejects(open(t, address, { passwords: ['hunter2'] }), refusal);
  t.notOk((await heard).includes('hunter2'));
});

t.test('TLS verifies the chain and the name unless told otherwise', async (t) => {
  const { address } = server;
  for (const tls of [
    { ca },
    { ca, server_name: 'localhost' },
    { ca, server_name: 'db.example', verify: 'ca' },
    { verify: 'none' },
  ]) {
    t.match(await ask(await open(t, { address, tls }), CIPHER), [/AES|CHACHA/]);
  }
  for (const [tls, message] of [
    [true, /self-signed|unable to verify/],
    [{ ca: stranger.cert }, /self-signed|unable to verify/],
    [{ ca: stranger.cert, verify: 'ca' }, /self-signed|unable to verify/],
    [{ ca, server_name: 'db.example' }, /db\.example.* is not in the cert/],
    [{ ca, server_name: '10.0.0.1' }, /10\.0\.0\.1 is not in the cert/],
  ]) {
    await t.rejects(open(t, { address, tls }), { code: 'server_tls', message });
  }
});

t.test('an expired certificate is refused before any login is sent', async (t) => {
  const stale = await startServer(t, { tls: { cert: expired.cert, key: expired.key } });
  await stale.query("CREATE USER app IDENTIFIED BY 'another'");
  const { address } = stale;
  await t.rejects(open(t, { address, tls: { ca } }), { code: 'server_tls', message: /expired/ });
  await t.rejects(open(t, { address, tls: { verify: 'none' } }), { errno: 1045 });
  t.equal(await stale.status('Access_denied_errors'), 1, 'the server saw the second login alone');
});

t.test("the proxy's own certificate is shown to a server that wants one", async (t) => {
  const { address } = server;
  await t.rejects(open(t, { address, tls: { ca } }, { user: 'certified' }), { errno: 1045 });
  await t.resolves(open(t, { address, tls: { ca, cert: valid.cert, key: valid.key } }, { user: 'certified' }));
});

t.test('TLS never falls back to plain text', async (t) => {
  const plain = await startMute(t, frame(0, greeting({ capabilities: 0x1ffffff & ~Capability.SSL })));
  await t.rejects(open(t, { address: plain.address, tls: { verify: 'none' } }), /does not offer TLS/);
  t.equal((await plain.heard).length, 0);
});

t.test('an OK sent ahead of the TLS handshake is not taken for the answer to the login', async (t) => {
  const early = await startMute(t, Buffer.concat([frame(0, greeting()), frame(3, Buffer.of(0, 0, 0, 2, 0, 0, 0))]));
  await t.rejects(open(t, { address: early.address, tls: { verify: 'none' } }), /ahead of the TLS handshake/);
});

t.test('a switch of method is answered with its own nonce', async (t) => {
  const nonce = Buffer.from('another twenty bytes');
  const replies = [frame(2, authSwitchPayload(CACHING_SHA2, nonce)), frame(4, Buffer.of(0, 0, 0, 2, 0, 0, 0))];
  const identity = [Buffer.of(1), columnDefinition('v'), textRow(['mute']), Buffer.of(0xfe, 0, 0, 2, 0, 0, 0)];
  replies.push(...identity.map((payload, i) => frame(i + 1, payload)));
  const { address, heard } = await startMute(t, Buffer.concat([frame(0, greeting()), ...replies]));
  (await open(t, address)).socket.end();
  t.ok((await heard).includes(new HashedPassword('app').token(CACHING_SHA2, nonce)));
});

t.test('on MySQL 8.4', { skip: noMysql }, async (t) => {
  const tls = { cert: valid.cert, key: valid.key };
  const mysql = await startServer(t, { flavor: 'mysql-8.4', tls, options: ['--mysql-native-password=ON'] });
  await mysql.query(`
    CREATE USER app IDENTIFIED BY 'app', nobody, native IDENTIFIED WITH mysql_native_password BY 'native',
      hashed IDENTIFIED WITH sha256_password BY 'hashed'`);
  const [{ Value: publicKey }] = await mysql.query("SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'");
  const { address } = mysql;
  const who = async (...login) => (await ask(await open(...login), 'SELECT CURRENT_USER()'))[0];
  // It empties the server's cache of passwords.
  t.beforeEach(() => mysql.query('FLUSH PRIVILEGES'));

  for (const [way, entry] of Object.entries({
    'over TLS': { address, tls: { ca } },
    'over a Unix socket': mysql.socket,
    'with a pinned key': { address, public_key: publicKey },
    'with a fetched key': { address, fetch_public_key: true },
  })) {
    await t.test(`caching_sha2_password works ${way}: in full from a cold start, then fast`, async (t) => {
      await t.rejects(open(t, address), { code: 'server_needs_secure_login', message: /fetch_public_key/ });
      t.equal(await who(t, entry), 'app@%');
      t.equal(await who(t, address), 'app@%', 'the fast way needs no key');
      await t.rejects(open(t, entry, { passwords: ['wrong'] }), { errno: 1045 });
    });
  }

  await t.test("a pinned key is used, and the server's is not fetched in its place", async (t) => {
    const other = generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey.export({ type: 'spki', format: 'pem' });
    await t.rejects(open(t, { address, public_key: other, fetch_public_key: true }), { errno: 1045 });
  });

  await t.test('a cached previous password works without a key', async (t) => {
    await open(t, mysql.socket);
    t.equal(await who(t, address, { passwords: ['new', 'app'] }), 'app@%');
  });

  await t.test('an empty password needs no key, nor does an account of the older method', async (t) => {
    t.equal(await who(t, address, { user: 'nobody', passwords: [''] }), 'nobody@%');
    t.equal(await who(t, address, { user: 'native' }), 'native@%');
  });

  await t.test('sha256_password works over TLS and by RSA, and never in clear', async (t) => {
    for (const entry of [{ tls: { ca } }, { fetch_public_key: true }]) {
      t.equal(await who(t, { address, ...entry }, { user: 'hashed' }), 'hashed@%');
    }
    await t.rejects(open(t, address, { user: 'hashed' }), { code: 'server_needs_secure_login' });
  });

  await t.test('a login that begins with the older method is switched, in full and then fast', async (t) => {
    for (const key of [publicKey, undefined]) {
      const client = await RawClient.greeted(t, mysql);
      const credentials = { user: 'app', password: 'app', transport: 'tcp', publicKey: key };
      await logIn(client, { ...client.greeting, authMethod: NATIVE }, TERMS, credentials);
      t.strictSame(await client.query('SELECT CURRENT_USER()'), ['app@%']);
    }
  });
});

import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import t from 'tap';
import { CACHING_SHA2 } from '../../../dist/proxy/wire/auth.js';
import { frame } from '../../../dist/proxy/wire/packets.js';
import { createAuthority } from '../../support/certificates.js';
import * as support from '../../support/index.js';
import { proxyV1, proxyV2 } from '../../wire/proxy-headers.js';
import { listening, RawClient, refusalLogged, TLS_REQUEST } from './raw-client.js';

const { connect, eventually, fileFor, freePort, rows, scratchFolder, startCluster, startProxy, value } = support;

const [authority, stranger] = await Promise.all([createAuthority(), createAuthority('Another authority')]);
const [valid, renewed, expired, foreign] = await Promise.all([
  authority.issue(),
  authority.issue(),
  authority.issue({ expired: true }),
  stranger.issue(),
]);
const pair = ({ cert, key }) => ({ cert, key });
const ca = authority.cert;
const cluster = await startCluster(t, { replicas: 0, tls: pair(valid) });

const ACCOUNT = 'SELECT CURRENT_USER()';

async function secured(t, proxy, header) {
  const client = await RawClient.greeted(t, proxy, header);
  client.write(TLS_REQUEST);
  await client.secure(async (socket) => {
    const secure = tls.connect({ socket, ca, servername: 'localhost' });
    return (await once(secure, 'secureConnect'), secure);
  });
  return client;
}

t.test('with optional TLS', async (t) => {
  const folder = scratchFolder('tls');
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => path.join(folder, name));
  const install = ({ cert, key }) => (fs.writeFileSync(certFile, cert), fs.writeFileSync(keyFile, key));
  install(valid);
  const proxy = await startProxy(t, fileFor(cluster, { tls: { cert_file: certFile, key_file: keyFile } }));

  await t.test('clients come with it or without, and large results pass', async (t) => {
    t.equal(await value(await connect(t, proxy), ACCOUNT), 'app@%');
    t.equal((await value(await connect(t, proxy, { ssl: { ca } }), "SELECT REPEAT('x', 3000000)")).length, 3_000_000);
  });

  await t.test('the full caching_sha2_password exchange takes the password as it is', async (t) => {
    const client = await secured(t, proxy);
    client.write(client.response({ method: CACHING_SHA2, token: Buffer.alloc(32, 1) }));
    t.strictSame(await client.reply(), Buffer.of(1, 4));
    client.write(Buffer.from('app\0'));
    t.equal((await client.reply())[0], 0);
  });

  await t.test('a login sent in plain text behind the TLS request is never read', async (t) => {
    const client = await RawClient.greeted(t, proxy);
    const [login, query] = [frame(2, client.response()), frame(0, Buffer.from('\x03CREATE TABLE app.early (a INT)'))];
    client.socket.write(Buffer.concat([frame(1, TLS_REQUEST), login, query]));
    t.not((await client.rest())[4], 0, 'the connection ends without an OK');
    t.ok(await refusalLogged(proxy, { cause: 'tls_handshake' }));
    t.strictSame(await cluster.primary.query("SHOW TABLES FROM app LIKE 'early'"), []);
  });

  await t.test('a TLS handshake that begins in the same segment as the request goes through', async (t) => {
    const { socket } = (await RawClient.greeted(t, proxy)).release();
    const ahead = [frame(1, TLS_REQUEST)];
    const write = (chunk, _, done) => socket.write(Buffer.concat([...ahead.splice(0), chunk]), done);
    const joined = new Duplex({ read() {}, write });
    socket.on('data', (chunk) => joined.push(chunk)).resume();
    await t.resolves(once(tls.connect({ socket: joined, ca, servername: 'localhost' }), 'secureConnect'));
  });

  await t.test('a renewed certificate is served without a restart, and open connections stay', async (t) => {
    const before = await connect(t, proxy, { ssl: { ca } });
    async function served() {
      const { socket } = await secured(t, proxy);
      const { serialNumber } = socket.getPeerX509Certificate();
      socket.destroy();
      return serialNumber;
    }
    t.equal(await served(), new X509Certificate(valid.cert).serialNumber);
    install(renewed);
    t.ok(await eventually(async () => (await served()) === new X509Certificate(renewed.cert).serialNumber));
    t.equal(await value(before, ACCOUNT), 'app@%');
  });
});

t.test('required TLS refuses plain TCP, but not the Unix socket', async (t) => {
  const [port, socketPath] = [await freePort(), path.join(scratchFolder('unix'), 'shunt.sock')];
  const file = fileFor(cluster, { listen: [`127.0.0.1:${port}`, socketPath], tls: { ...pair(valid), required: true } });
  const proxy = await startProxy(t, file, { port });
  await t.rejects(connect(t, proxy), { errno: 3159, message: /without TLS/ });
  t.ok(await refusalLogged(proxy, { cause: 'tls_required' }));
  for (const options of [{ ssl: { ca } }, { socketPath }, { socketPath, ssl: { ca } }]) {
    t.equal(await value(await connect(t, proxy, options), ACCOUNT), 'app@%');
  }
  await t.rejects(connect(t, proxy, { socketPath, password: 'wrong' }), /'app'@'localhost'/);
  t.equal(await proxy.stop(), 0);
  t.notOk(fs.existsSync(socketPath), 'the socket file goes with the proxy');
});

t.test("the status variables describe the client's own TLS, and not that of a pooled connection", async (t) => {
  const client = await connect(t, await startProxy(t, fileFor(cluster, { tls: pair(valid) })), { ssl: { ca } });
  const { stream } = client.connection;
  const expected = [stream.getCipher().name, stream.getProtocol()];
  const where = "WHERE Variable_name IN ('Ssl_cipher', 'Ssl_version')";
  for (const sql of [`SHOW STATUS ${where}`, `SELECT * FROM information_schema.session_status ${where} ORDER BY 1`]) {
    for (const params of [undefined, []])
      t.strictSame(
        (await rows(client, sql, params)).map((row) => Object.values(row)[1]),
        expected,
        sql,
      );
  }
});

t.test('with an authority for clients, a client needs a certificate from it as well as its password', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { tls: { ...pair(valid), client_ca: ca } }));
  const showing = (certificate, options) => connect(t, proxy, { ssl: { ca, ...pair(certificate) }, ...options });
  t.equal(await value(await showing(valid), ACCOUNT), 'app@%');
  await t.rejects(showing(valid, { password: 'wrong' }), /Access denied/);
  await t.rejects(connect(t, proxy), { errno: 3159 });
  for (const [certificate, detail] of [
    [{}, 'none was shown'],
    [expired, 'CERT_HAS_EXPIRED'],
    [foreign, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'],
  ]) {
    await t.rejects(showing(certificate), { errno: 1045, message: detail });
    t.ok(await refusalLogged(proxy, { cause: 'client_certificate', detail }));
  }
});

t.test(
  'a server is reached over verified TLS, and one with the wrong name is not, with the cause logged',
  async (t) => {
    const fileWith = (more) => fileFor(cluster, { clusters: { main: { ...cluster.topology, tls: { ca, ...more } } } });
    const proxy = await startProxy(t, fileWith());
    // In a batch, the rows are those of the server's own connection.
    const client = await connect(t, proxy, { multipleStatements: true });
    t.match((await rows(client, "SHOW STATUS LIKE 'Ssl_version'; DO 0"))[0], [{ Value: /^TLSv1\.[23]$/ }]);
    t.match(await rows(client, "SHOW STATUS LIKE 'Ssl_version'"), [{ Value: /^$/ }], 'the client itself has no TLS');

    const misnamed = { ...fileWith({ server_name: 'db.example' }), hold: { timeout: '100ms' } };
    const refusing = await startProxy(t, misnamed, { wait: 'nothing' });
    await listening(refusing);
    await t.rejects(
      connect(t, refusing).then((connection) => value(connection, ACCOUNT)),
      /Shunt: /,
    );
    t.ok(await eventually(() => /db\.example.* is not in the cert's altnames/.test(refusing.output())));
  },
);

t.test('behind a balancer', async (t) => {
  const users = { app: { password: 'app', networks: ['192.0.2.0/24', '2001:db8::/32'] }, super: { password: 'super' } };
  const fileWith = (networks) => fileFor(cluster, { users, tls: pair(valid), proxy_protocol: { networks } });
  const proxy = await startProxy(t, fileWith(['127.0.0.0/8']));
  const ipv6 = (start) => Buffer.from(start.padEnd(31, '0') + '7', 'hex');

  await t.test('the address in a header of either version is the one that is checked and logged', async (t) => {
    const extension = Buffer.of(4, 0, 2, 0, 0);
    for (const header of [
      proxyV1('192.0.2.7'),
      proxyV1('2001:DB8:0::7'),
      proxyV1('::ffff:192.0.2.7'),
      proxyV2([192, 0, 2, 7], extension),
      proxyV2(ipv6('20010db8')),
    ]) {
      t.strictSame(await (await RawClient.loggedIn(t, proxy, { header })).query(ACCOUNT), ['app@%']);
    }
    for (const [header, address] of [
      [proxyV1('198.51.100.7'), '198.51.100.7'],
      [proxyV2([198, 51, 100, 8]), '198.51.100.8'],
      [proxyV2(ipv6('fd00')), 'fd00::7'],
      [proxyV2(), '127.0.0.1'],
      ['PROXY UNKNOWN\r\n', '127.0.0.1'],
    ]) {
      await t.rejects(RawClient.loggedIn(t, proxy, { header }), { errno: 1045, message: `'app'@'${address}'` });
      t.ok(await refusalLogged(proxy, { cause: 'network', address }));
    }
  });

  await t.test('TLS follows the header', async (t) => {
    const client = await secured(t, proxy, proxyV2([192, 0, 2, 7]));
    client.write(client.response());
    t.equal((await client.reply())[0], 0);
  });

  await t.test('a header that is missing or malformed is refused', async (t) => {
    await t.rejects(connect(t, proxy, { user: 'super' }), /does not start with a PROXY .*proxy_protocol\.networks/);
    for (const header of ['PROXY TCP4 192.0.2.7 ::1 1 2\r\n', 'PROXY TCP4 192.0.2.7 127.0.0.1 1\r\n']) {
      await t.rejects(RawClient.loggedIn(t, proxy, { header }), /malformed/);
    }
  });

  await t.test('a header from any other address is refused, not believed', async (t) => {
    proxy.rewrite(fileWith(['10.0.0.0/8']));
    await eventually(() => connect(t, proxy, { user: 'super' }));
    for (const header of [proxyV1('192.0.2.7'), proxyV2([192, 0, 2, 7])]) {
      await t.rejects(RawClient.loggedIn(t, proxy, { header }), /may not send a PROXY header/);
    }
  });
});

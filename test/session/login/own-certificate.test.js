import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import tls from 'node:tls';
import t from 'tap';
import { NATIVE } from '../../../dist/proxy/wire/auth.js';
import { Capability } from '../../../dist/proxy/wire/constants.js';
import { parseAuthSwitch } from '../../../dist/proxy/wire/handshake.js';
import { createAuthority } from '../../support/certificates.js';
import { connect, eventually, fileFor, rows, startCluster, startProxy } from '../../support/index.js';
import { RawClient, TLS_REQUEST } from './raw-client.js';

const { cert, key } = await (await createAuthority()).issue();
const [plain, secure] = await Promise.all([
  startCluster(t, { replicas: 0 }),
  startCluster(t, { replicas: 0, tls: { cert, key } }),
]);
const ANY_CERTIFICATE = { ssl: { rejectUnauthorized: false } };

t.test('TLS is offered where the primary offers it, unless the file says', async (t) => {
  const offers = async (proxy) => ((await RawClient.greeted(t, proxy)).greeting.capabilities & Capability.SSL) !== 0;
  for (const [cluster, setting] of [
    [plain, true],
    [secure, false],
  ]) {
    const proxy = await startProxy(t, fileFor(cluster));
    t.equal(await offers(proxy), !setting);
    proxy.rewrite(fileFor(cluster, { tls: setting }));
    await eventually(() => proxy.logs().some(({ msg }) => msg === 'settings reloaded'));
    t.equal(await offers(proxy), setting);
  }
});

t.test('it can be required without a certificate in the file, also of clients that all come first', async (t) => {
  const proxy = await startProxy(t, fileFor(plain, { tls: { required: true } }));
  const clients = await Promise.all(Array.from({ length: 8 }, () => connect(t, proxy, ANY_CERTIFICATE)));
  t.match(await rows(clients[7], "SHOW STATUS LIKE 'Ssl_version'"), [{ Value: /^TLSv1/ }]);
  await t.rejects(connect(t, proxy), { errno: 3159 });
});

t.test(
  "the OK of a login and of a change of user ties the certificate to the password, as MariaDB's does",
  async (t) => {
    const client = await RawClient.greeted(t, await startProxy(t, fileFor(secure)));
    client.write(TLS_REQUEST);
    await client.secure(async (socket) => {
      const wrapped = tls.connect({ socket, rejectUnauthorized: false });
      return (await once(wrapped, 'secureConnect'), wrapped);
    });
    const { raw, validFrom, validTo } = new X509Certificate(client.socket.getPeerCertificate().raw);
    t.ok(new Date(validFrom) < Date.now() - 3_600_000 && new Date(validTo) > Date.now() + 5 * 365 * 86_400_000);
    const digest = (name, ...parts) => parts.reduce((hash, part) => hash.update(part), createHash(name)).digest();
    const proofOf = (password) =>
      digest('sha256', digest('sha1', digest('sha1', password)), client.greeting.nonce, digest('sha256', raw));
    const infoOf = (password) => `\x41\x01${proofOf(password).toString('hex').toUpperCase()}`;

    client.write(client.response());
    t.equal((await client.reply()).toString('latin1', 7), infoOf('app'));
    const request = await client.command('\x11super\0\x14', client.token('super'), `\0\x2d\0${NATIVE}\0`);
    client.write(client.token('super', NATIVE, parseAuthSwitch(request).nonce));
    t.equal((await client.reply()).toString('latin1', 7), infoOf('super'));
  },
);

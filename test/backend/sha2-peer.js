// Stands in for MySQL 8.4, which cannot be installed here. It plays that server's caching_sha2_password exchange,
// with arithmetic of its own, and then passes the connection on to a real server.
import { constants, createHash, generateKeyPairSync, privateDecrypt } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { TLSSocket } from 'node:tls';
import { LoginStream } from '../../dist/proxy/backend/login-stream.js';
import { logIn } from '../../dist/proxy/wire/auth-client.js';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { SqlError } from '../../dist/proxy/wire/errors.js';
import * as handshake from '../../dist/proxy/wire/handshake.js';
import { errorPayload } from '../../dist/proxy/wire/packets.js';
import { scratchFolder } from '../support/index.js';

const SHA2 = 'caching_sha2_password';
const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
const xor = (bytes, mask) => bytes.map((byte, i) => byte ^ mask[i % mask.length]);
const pem = (type) => ({ type, format: 'pem' });

export const { publicKey, privateKey } = generateKeyPairSync('rsa', {
  modulusLength: 2048,
  publicKeyEncoding: pem('spki'),
  privateKeyEncoding: pem('pkcs8'),
});

/**
 * An account's password is its name. `peer.steps` records each login's way, and `peer.cache` holds the accounts that
 * may log in fast. With `greetsWith`, the greeting proposes another method and the account's own comes by a switch.
 */
export async function startSha2Peer(t, server, { tls, greetsWith = SHA2, unix = false } = {}) {
  const peer = { steps: [], cache: new Map() };
  const sockets = new Set();

  async function receivePassword(client, nonce, secure) {
    client.write(Buffer.of(1, 4));
    let answer = await client.read();
    if (secure) return (peer.steps.push('clear'), answer);
    if (answer.equals(Buffer.of(2))) {
      peer.steps.push('key');
      client.write(Buffer.from(`\x01${publicKey}`));
      answer = await client.read();
    }
    peer.steps.push('rsa');
    return xor(privateDecrypt({ key: privateKey, padding: constants.RSA_PKCS1_OAEP_PADDING }, answer), nonce);
  }

  async function verify(client, user, token, nonce, secure) {
    const cached = peer.cache.get(user);
    if (cached && sha256(xor(token, sha256(cached, nonce))).equals(cached)) {
      peer.steps.push('fast');
      client.write(Buffer.of(1, 3));
      return true;
    }
    if ((await receivePassword(client, nonce, secure)).toString() !== `${user}\0`) return false;
    peer.cache.set(user, sha256(sha256(Buffer.from(user))));
    return true;
  }

  async function serve(client, upstream) {
    const greeting = handshake.parseGreeting(await upstream.read());
    const capabilities = (greeting.capabilities & ~Capability.SSL) | (tls ? Capability.SSL : 0);
    client.write(handshake.greetingPayload({ ...greeting, capabilities, authMethod: greetsWith }));
    let payload = await client.read();
    if (handshake.isTlsRequest(payload)) {
      await client.secure(async (plain) => new TLSSocket(plain, { isServer: true, cert: tls.cert, key: tls.key }));
      payload = await client.read();
    }
    const response = handshake.parseResponse(payload);
    const user = response.user.toString();
    let { token } = response;
    let { nonce } = greeting;
    if (response.authMethod !== SHA2) {
      peer.steps.push('switch');
      nonce = Buffer.from('another twenty bytes');
      client.write(handshake.authSwitchPayload(SHA2, nonce));
      token = await client.read();
    }
    if (!(await verify(client, user, token, nonce, unix || client.socket.encrypted))) {
      client.write(errorPayload(new SqlError(1045, '28000', `Access denied for user '${user}'`)));
      return client.socket.end();
    }
    const terms = { ...response, capabilities: response.capabilities & ~(Capability.SSL | Capability.CONNECT_WITH_DB) };
    client.write(await logIn(upstream, greeting, terms, { user, password: user }));
    const near = client.release().socket;
    near.pipe(upstream.release().socket).pipe(near);
  }

  const listener = net.createServer({ noDelay: true }, (socket) => {
    const pair = [socket, net.connect({ port: server.port, host: '127.0.0.1', noDelay: true })];
    for (const one of pair) sockets.add(one);
    serve(...pair.map((one) => new LoginStream(one, 65536))).catch(() => pair.forEach((one) => one.destroy()));
  });
  const where = unix ? { path: path.join(scratchFolder('peer'), 'sock') } : { host: '127.0.0.1', port: 0 };
  await once(listener.listen(where), 'listening');
  t.teardown(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(peer, { address: where.path ?? `127.0.0.1:${listener.address().port}` });
}

// A client made of packets, for what no driver can be made to send.
import net from 'node:net';
import { LoginStream } from '../../../dist/proxy/backend/login-stream.js';
import { logIn, readReply } from '../../../dist/proxy/wire/auth-client.js';
import { CACHING_SHA2, HashedPassword, NATIVE } from '../../../dist/proxy/wire/auth.js';
import { Capability } from '../../../dist/proxy/wire/constants.js';
import { parseGreeting, responsePayload, termsPayload } from '../../../dist/proxy/wire/handshake.js';
import { parseRow } from '../../../dist/proxy/wire/results.js';
import { eventually } from '../../support/index.js';

export const TERMS = {
  capabilities:
    Capability.MYSQL |
    Capability.PROTOCOL_41 |
    Capability.SECURE_CONNECTION |
    Capability.PLUGIN_AUTH |
    Capability.MULTI_RESULTS |
    Capability.DEPRECATE_EOF,
  mariaCapabilities: 0,
  collation: 45,
};

export const TLS_REQUEST = termsPayload({ ...TERMS, capabilities: TERMS.capabilities | Capability.SSL });

export class RawClient extends LoginStream {
  /** Connects to a proxy or a server and reads its greeting. `header` is sent first. */
  static async greeted(t, { port }, header) {
    const socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
    t.teardown(() => socket.destroy());
    if (header) socket.write(header);
    const client = new RawClient(socket, 2 ** 24);
    client.greeting = parseGreeting(await client.reply());
    return client;
  }

  static async loggedIn(t, target, { header, ...login } = {}) {
    const client = await RawClient.greeted(t, target, header);
    if (client.greeting.authMethod === CACHING_SHA2 && login.method === undefined) {
      const { user = 'app', password = user, ...terms } = login;
      const credentials = { user, password, transport: 'tcp', fetchPublicKey: true };
      await logIn(client, client.greeting, { ...TERMS, ...terms }, credentials);
      return client;
    }
    client.write(client.response(login));
    await client.reply();
    return client;
  }

  /** The password defaults to the user's name. */
  response({ user = 'app', password = user, method = NATIVE, token, ...terms } = {}) {
    return responsePayload({ ...TERMS, ...terms }, user, method, token ?? this.token(password, method));
  }

  token(password, method = NATIVE, nonce = this.greeting.nonce) {
    return password === '' ? Buffer.alloc(0) : new HashedPassword(password).token(method, nonce);
  }

  /** The next packet; an ERR rejects. */
  reply() {
    return readReply(this);
  }

  /** Sends a command. Text is taken as one character per byte. */
  send(...parts) {
    this.sequence = 0;
    this.write(Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1'))));
  }

  command(...parts) {
    this.send(...parts);
    return this.reply();
  }

  /** The first row of a result, with one character per byte. Its last packet is kept as `resultEnd`. */
  async result() {
    const [columns] = await this.reply();
    if (columns === 0) return undefined;
    const packets = [];
    while (packets.length <= columns || packets.at(-1)[0] !== 0xfe) packets.push(await this.reply());
    this.resultEnd = packets.at(-1);
    return parseRow(packets[columns]).map((cell) => cell?.toString('latin1') ?? null);
  }

  query(sql) {
    this.send('\x03', sql);
    return this.result();
  }

  /** Resolves with all that comes until the peer closes. */
  async rest() {
    try {
      for (;;) await this.more();
    } catch {
      return this.unread;
    }
  }
}

/** Waits for the log line of a refused login that has these fields. */
export function refusalLogged(proxy, fields) {
  const matches = (line) => Object.entries(fields).every(([key, value]) => line[key] === value);
  const find = () => proxy.logs().find((line) => line.msg === 'login refused' && matches(line));
  return eventually(find, { what: `a refusal in the log with ${JSON.stringify(fields)}` });
}

/** For a proxy that has no server, and so will never be ready. */
export const listening = (proxy) => eventually(() => proxy.logs().some((line) => line.msg === 'serving'));

/** Opens a connection to a server and logs in. */
import { connect } from 'node:net';
import type { Address, Login, ServerSettings } from '../../config/settings.js';
import { logIn, NEEDS_SECURE_LOGIN, readReply } from '../wire/auth-client.js';
import { Capability, Collation, Command } from '../wire/constants.js';
import { Errno, ProtocolError, Refusal, SqlError } from '../wire/errors.js';
import { parseGreeting, termsPayload, type Greeting, type Terms } from '../wire/handshake.js';
import { parseOk } from '../wire/ok.js';
import { frame, u8 } from '../wire/packets.js';
import { parseRow } from '../wire/results.js';
import type { Dialed, Profile } from './contracts.js';
import { connectTls } from './dial-tls.js';
import { instanceSql } from './instance.js';
import { type Destination, reach } from './locator.js';
import { LoginStream, TCP_OPTIONS } from './login-stream.js';

/** Without these the proxy cannot follow a client's state. */
const REQUIRED =
  Capability.PROTOCOL_41 |
  Capability.SECURE_CONNECTION |
  Capability.PLUGIN_AUTH |
  Capability.SESSION_TRACK |
  Capability.DEPRECATE_EOF;

const WANTED =
  Capability.MYSQL |
  Capability.LONG_FLAG |
  Capability.TRANSACTIONS |
  Capability.PLUGIN_AUTH_LENENC |
  Capability.CONNECT_ATTRS;

/** Between a client and the proxy, and nothing to do with the server. */
const NOT_PASSED_ON = Capability.CONNECT_WITH_DB | Capability.COMPRESS | Capability.SSL;

const LARGEST_LOGIN_PACKET = 64 * 1024;
const QUIT = frame(0, u8(Command.QUIT));

/** Rejects with a `SqlError` when the server says no, a `Refusal` when the proxy does, and otherwise an `Error`. */
export async function dial(server: Destination, profile: Profile): Promise<Dialed> {
  let firstDenial: unknown;
  for (const login of profile.logins) {
    try {
      return await reach(server, (address) => attempt(server, address, profile, login));
    } catch (error) {
      if (!mayBeWrongPassword(error)) throw error;
      firstDenial ??= error;
    }
  }
  throw firstDenial;
}

/**
 * A server hides that it lacks an account by treating it as one of some method that it picks, so the error varies:
 * a wrong password, a method that is not loaded (1524), or one that takes no password (1698).
 * The others are for a locked account: 3118, and 4151 on MariaDB.
 */
const LOGIN_DENIED: readonly number[] = [Errno.ACCESS_DENIED, 1524, 1698, 3118, 4151];

/** Whether the server will not have this account, as opposed to being unable to take a connection now. */
export const isLoginDenied = (error: unknown): boolean =>
  error instanceof SqlError && LOGIN_DENIED.includes(error.errno);

/** `caching_sha2_password` answers a wrong token by asking for the password itself. */
const mayBeWrongPassword = (error: unknown): boolean =>
  (error instanceof SqlError && error.errno === Errno.ACCESS_DENIED) ||
  (error instanceof Refusal && error.code === NEEDS_SECURE_LOGIN);

async function attempt(server: ServerSettings, address: Address, profile: Profile, login: Login): Promise<Dialed> {
  const stream = new LoginStream(connect({ ...address, ...TCP_OPTIONS }), LARGEST_LOGIN_PACKET);
  const timer = setTimeout(() => {
    const message = `${server.name} did not complete a login within pool.connect_timeout`;
    stream.abort(Object.assign(new Error(message), { code: 'ETIMEDOUT' }));
  }, server.pool.connect_timeout);
  try {
    return await converse(stream, server, profile, login);
  } catch (error) {
    stream.socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

async function converse(stream: LoginStream, server: ServerSettings, profile: Profile, login: Login): Promise<Dialed> {
  const greeting = parseGreeting(await readReply(stream));
  const terms = agree(greeting, server, profile);
  const { tls } = server;
  if (tls) {
    if (stream.unread.length > 0) throw new ProtocolError(`${server.name} sent bytes ahead of the TLS handshake`);
    stream.write(termsPayload(terms));
    await stream.secure((plain) => connectTls(plain, server, tls));
  }
  const { ok, loginMethod } = await logIn(stream, greeting, terms, {
    ...login,
    server: server.name,
    transport: tls ? 'tls' : 'path' in server.address ? 'socket' : 'tcp',
    publicKey: server.public_key,
    fetchPublicKey: server.fetch_public_key,
  });
  const instance = await askInstance(stream, greeting);
  const { socket, unread } = stream.release();
  if (unread.length > 0) throw new ProtocolError(`${server.name} sent bytes that nobody asked for after the login`);
  const { version, capabilities, mariaCapabilities, collation, status, authMethod } = greeting;
  return {
    socket,
    identity: { version, capabilities, mariaCapabilities, collation, status, authMethod },
    instance,
    ip: socket.remoteAddress,
    close: () => socket.end(QUIT, () => socket.destroy()),
    threadId: greeting.id,
    loginMethod,
    status: parseOk(ok, 0, ok.length).status,
  };
}

async function askInstance(stream: LoginStream, { version }: Greeting): Promise<string> {
  stream.sequence = 0;
  stream.write(Buffer.concat([u8(Command.QUERY), Buffer.from(instanceSql(version))]));
  // The count of columns, the one column, the row and the end.
  const [, , row] = [await readReply(stream), await readReply(stream), await readReply(stream)];
  const instance = parseRow(row)[0]?.toString() ?? '';
  await readReply(stream);
  return instance;
}

function agree(greeting: Greeting, server: ServerSettings, profile: Profile): Terms {
  if ((greeting.capabilities & REQUIRED) !== REQUIRED) {
    throw new Refusal(
      'server_too_old',
      `${server.name} (${greeting.version}) cannot report session state; use MySQL 5.7, MariaDB 10.3 or newer`,
    );
  }
  if (server.tls && !(greeting.capabilities & Capability.SSL)) {
    throw new Refusal('server_tls', `${server.name} does not offer TLS; turn it on there, or remove its tls setting`);
  }
  const asked = REQUIRED | WANTED | (profile.capabilities & ~NOT_PASSED_ON) | (server.tls ? Capability.SSL : 0);
  return {
    capabilities: asked & greeting.capabilities,
    mariaCapabilities: profile.mariaCapabilities & greeting.mariaCapabilities,
    // The handshake has one byte for it. A higher one, which COM_CHANGE_USER can name, has to be set afterwards.
    collation: profile.collation <= 0xff ? profile.collation : Collation.UTF8MB4_GENERAL_CI,
  };
}

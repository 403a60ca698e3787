/** Opens a connection to a server and logs in. */
import { connect } from 'node:net';
import type { Address, ServerSettings } from '../../config/settings.js';
import { logIn, readReply } from '../wire/auth-client.js';
import { Capability, Collation, Command } from '../wire/constants.js';
import { Errno, ProtocolError, Refusal, SqlError } from '../wire/errors.js';
import { parseGreeting, termsPayload, type Greeting, type Terms } from '../wire/handshake.js';
import { parseOk } from '../wire/ok.js';
import { frame, u8 } from '../wire/packets.js';
import { parseRow } from '../wire/results.js';
import type { Dialed, Profile, ServerLogin } from './contracts.js';
import { connectTls } from './dial-tls.js';
import { instanceSql } from './instance.js';
import { type Destination, reach } from './locator.js';
import { LoginStream, TCP_OPTIONS } from './login-stream.js';
import { isServerFull } from './pool-rules.js';
import { isKeyRefusal } from './secure-login.js';
import { NoRoom } from './verdicts.js';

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
const CURRENT_ACCOUNT = 'SELECT CAST(CURRENT_USER() AS BINARY) AS v LIMIT 1';

/** Rejects with a `SqlError` when the server says no, a `Refusal` when the proxy does, and otherwise an `Error`. */
export async function dial(server: Destination, profile: Profile): Promise<Dialed> {
  const [{ user, accounts }] = profile.logins;
  if (accounts?.length === 0) throw notAdmitted(server, user);
  if (server.verdicts === undefined || profile.key === '') return tryEach(server, profile);
  return server.verdicts.attempt(profile, () => tryEach(server, profile));
}

/** Only shows whether the server accepts the login. It leaves no verdict. */
export async function probeLogin(server: Destination, logins: Profile['logins']): Promise<void> {
  (await dial(server, plainProfile(logins))).close();
}

/** For a connection that serves no client. */
export function plainProfile(logins: Profile['logins']): Profile {
  const flags = { capabilities: 0, mariaCapabilities: 0, collation: Collation.UTF8MB4_GENERAL_CI };
  return { key: '', owner: logins[0].user, logins, ...flags };
}

async function tryEach(server: Destination, profile: Profile): Promise<Dialed> {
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

const mayBeWrongPassword = (error: unknown): boolean =>
  (error instanceof SqlError && error.errno === Errno.ACCESS_DENIED) || isKeyRefusal(error);

/** No `Refusal`, which would cast doubt on the server. */
const notAdmitted = ({ name }: ServerSettings, user: string): SqlError =>
  new SqlError(
    Errno.ACCESS_DENIED,
    '28000',
    `Shunt: '${user}' may not use ${name}: the client has not been shown to have the account that the proxy's address ` +
      'selects there. Connect again; "shunt doctor" lists such accounts.',
  );

async function attempt(
  server: ServerSettings,
  address: Address,
  profile: Profile,
  login: ServerLogin,
): Promise<Dialed> {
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

async function converse(
  stream: LoginStream,
  server: ServerSettings,
  profile: Profile,
  login: ServerLogin,
): Promise<Dialed> {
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
  }).catch((error: SqlError) => {
    throw isServerFull(error) ? new NoRoom(error.errno, error.sqlState, error.message) : error;
  });
  const instance = await ask(stream, instanceSql(greeting.version));
  if (login.accounts && !login.accounts.includes(await ask(stream, CURRENT_ACCOUNT))) {
    stream.socket.write(QUIT);
    throw notAdmitted(server, login.user);
  }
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

async function ask(stream: LoginStream, sql: string): Promise<string> {
  stream.sequence = 0;
  stream.write(Buffer.concat([u8(Command.QUERY), Buffer.from(sql)]));
  // The count of columns, the one column, the row and the end.
  const [, , row] = [await readReply(stream), await readReply(stream), await readReply(stream)];
  const value = parseRow(row)[0]?.toString() ?? '';
  await readReply(stream);
  return value;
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

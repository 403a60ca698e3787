/** Why a login fails: what the client is told, and what only the log is. */
import type { UserSettings } from '../../../config/settings.js';
import { sectionOf } from '../../../config/users.js';
import { OversizeLogin, PeerGone } from '../../backend/login-stream.js';
import { countRefusedLogin } from '../../telemetry/counters.js';
import { log } from '../../telemetry/log.js';
import { Errno, ProtocolError, Refusal, SqlError } from '../../wire/errors.js';
import { descriptorLimit } from './descriptors.js';

export type Cause =
  | 'unknown_user'
  | 'wrong_password'
  | 'network'
  | 'account_host'
  | 'account_method'
  | 'account_unchecked'
  | 'guesses'
  | 'user_connections'
  | 'clients'
  | 'descriptors'
  | 'login_size'
  | 'login_time'
  | 'tls_required'
  | 'tls_handshake'
  | 'client_certificate'
  | 'proxy_protocol'
  | 'bad_handshake'
  | 'shutdown'
  | `server_${string}`;

const TLS_REQUIRED = 3159;

export class Denial extends Error {
  constructor(
    override readonly cause: Cause,
    /** Undefined where the connection can no longer carry one. */
    readonly reply: SqlError | undefined,
    readonly fields: { user?: string; detail?: string } = {},
  ) {
    super(cause);
  }

  record(address: string): void {
    countRefusedLogin(this.cause);
    log.warn({ address, cause: this.cause, ...this.fields }, 'login refused');
  }
}

const refuse = (cause: Cause, errno: number, sqlState: string, message: string, fields?: Denial['fields']): Denial =>
  new Denial(cause, new Refusal(cause, message, { errno, sqlState }), fields);

/** The same words for every cause, and the same as a server's. */
export function accessDenied(cause: Cause, user: string, address: string, usedPassword: boolean): Denial {
  const message = `Access denied for user '${user}'@'${address}' (using password: ${usedPassword ? 'YES' : 'NO'})`;
  return new Denial(cause, new SqlError(Errno.ACCESS_DENIED, '28000', message), { user });
}

export const tooManyClients = (limit: number): Denial =>
  refuse('clients', Errno.TOO_MANY_CONNECTIONS, '08004', `Too many connections; limits.clients is ${limit}`);

export function outOfDescriptors(): Denial {
  const detail = `the proxy's limit of ${descriptorLimit()} open files leaves no room; raise \`ulimit -n\` or LimitNOFILE`;
  return refuse('descriptors', Errno.TOO_MANY_CONNECTIONS, '08004', `Too many connections; ${detail}`, { detail });
}

export function tooManyOfUser(user: UserSettings): Denial {
  const message = `user '${user.name}' has too many connections; ${sectionOf(user)}.max_connections is ${user.max_connections}`;
  return refuse('user_connections', Errno.USER_LIMIT, '42000', message, { user: user.name });
}

/** The client has proved nothing yet, so only the log names servers. */
export function accountUnchecked(user: string, detail: string): Denial {
  const message = `no server can check the account now; connect again, or see the proxy's log and "shunt doctor"`;
  return refuse('account_unchecked', Errno.UNKNOWN, 'HY000', message, { user, detail });
}

export function serverNeedsKey(user: string): Denial {
  const message =
    'the password cannot go to the server unencrypted; give its cluster tls, public_key or fetch_public_key';
  return refuse('server_needs_secure_login', Errno.UNKNOWN, 'HY000', message, { user });
}

export function tooManyGuesses(user: string): Denial {
  const message = `too many different passwords for '${user}' wait to be checked; connect again`;
  return refuse('guesses', Errno.TOO_MANY_CONNECTIONS, '08004', message, { user });
}

export const loginTooLarge = (): Denial =>
  refuse('login_size', Errno.PACKET_TOO_LARGE, '08S01', 'a login packet is larger than limits.login_size');

export const loginTooSlow = (): Denial =>
  refuse('login_time', Errno.BAD_HANDSHAKE, '08S01', 'the login took longer than limits.login_time');

export const tlsRequired = (): Denial =>
  refuse('tls_required', TLS_REQUIRED, 'HY000', 'connections without TLS are refused (tls); turn TLS on in the client');

export function badCertificate(detail: string): Denial {
  const message = `the client certificate is not accepted (${detail}); show one that tls.client_ca has signed`;
  return refuse('client_certificate', Errno.ACCESS_DENIED, '28000', message, { detail });
}

export const badProxyHeader = (detail: string): Denial =>
  refuse('proxy_protocol', Errno.BAD_HANDSHAKE, '08S01', `${detail}; see proxy_protocol.networks`, { detail });

export const shuttingDown = (): Denial =>
  refuse('shutdown', Errno.SERVER_SHUTDOWN, '08S01', 'shutdown in progress; connect again');

/** Undefined for a client that has simply gone, as a balancer's health check does. */
export function denialFor(error: unknown): Denial | undefined {
  if (error instanceof Denial) return error;
  if (error instanceof OversizeLogin) return loginTooLarge();
  // In COM_CHANGE_USER, a message that cannot be read comes with its own error.
  if (error instanceof Refusal) return new Denial('bad_handshake', error, { detail: error.message });
  if (error instanceof PeerGone || (error as NodeJS.ErrnoException).syscall !== undefined) return undefined;
  if (!(error instanceof ProtocolError)) log.error({ err: error }, 'a login ended in an unexpected error');
  const reply = new SqlError(Errno.BAD_HANDSHAKE, '08S01', 'Bad handshake');
  return new Denial('bad_handshake', reply, { detail: (error as Error).message });
}

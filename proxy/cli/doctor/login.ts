/** Logs in as the data path does, and judges what that shows of TLS and of the way that the password takes. */
import { createPublicKey } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import type { Login, ServerSettings } from '../../../config/settings.js';
import { dial, plainProfile } from '../../backend/dial.js';
import { isPlainTcp } from '../../backend/secure-login.js';
import { CACHING_SHA2 } from '../../wire/auth.js';
import { Command } from '../../wire/constants.js';
import { Refusal } from '../../wire/errors.js';

const QUIT = Buffer.from([1, 0, 0, 0, Command.QUIT]);

export interface Entry {
  readonly login: Login;
  /** The server that answered. */
  readonly instance: string;
  /** The authentication method that the login ended with. */
  readonly method: string;
  readonly certificateExpiry: Date | undefined;
}

/** Resolves once the server has closed the connection, so that it no longer counts against the account's limit. */
export async function tryLogin(server: ServerSettings, login: Login): Promise<Entry> {
  const { socket, loginMethod, instance } = await dial(server, plainProfile([login]));
  const certificateExpiry = socket instanceof TLSSocket ? new Date(socket.getPeerCertificate().valid_to) : undefined;
  await new Promise((resolve) => {
    const drop = (): void => void socket.destroy();
    socket.on('error', drop).once('close', resolve).setTimeout(server.pool.connect_timeout, drop);
    socket.end(QUIT).resume();
  });
  return { login, instance, method: loginMethod, certificateExpiry };
}

/** Whether this login takes the server's RSA key whenever the server has not cached the password. */
export const needsKey = (server: ServerSettings, { login, method }: Entry): boolean =>
  method === CACHING_SHA2 && login.password !== '' && isPlainTcp(server);

export const onlyWhileCached = (who: readonly string[]): string =>
  `${who.join(' and ')} can log in only while the server has the password cached (${CACHING_SHA2}), ` +
  'and will be refused after its next restart or FLUSH PRIVILEGES';

export function isSameKey(one: string, other: string): boolean {
  try {
    return createPublicKey(one).equals(createPublicKey(other));
  } catch {
    return false;
  }
}

/** A refusal's two halves. */
export function splitRefusal({ message }: Refusal): { cause: string; cure: string } {
  const [cause, ...cure] = message.replace(/^Shunt: /, '').split('; ');
  return { cause: cause.replace(/[:\s]+$/, ''), cure: cure.join('; ') };
}

/** Which check a server's certificate has failed, if it is one that a setting can meet. OpenSSL and Node word these. */
export function certificateFault(error: unknown): 'authority' | 'name' | undefined {
  if (!(error instanceof Refusal) || error.code !== 'server_tls') return undefined;
  if (/self.signed|unable to (verify|get)|signature failure/.test(error.message)) return 'authority';
  return /cert's|contain a DNS name/.test(error.message) ? 'name' : undefined;
}

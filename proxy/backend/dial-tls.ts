/** TLS towards a server. */
import { isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import type { ServerSettings, ServerTls } from '../../config/settings.js';
import { Refusal } from '../wire/errors.js';
import { PeerGone } from './login-stream.js';

/** Parsing certificates costs more than a login, so it is done once per version of the settings. */
const contexts = new WeakMap<ServerTls, SecureContext>();

function contextOf(tls: ServerTls): SecureContext {
  let context = contexts.get(tls);
  if (!context) contexts.set(tls, (context = createSecureContext({ ca: tls.ca, cert: tls.cert, key: tls.key })));
  return context;
}

/** Resolves once the server has proved to be the one in the file, as far as `tls.verify` asks. */
export function connectTls(plain: Socket, server: ServerSettings, tls: ServerTls): Promise<TLSSocket> {
  const name = tls.server_name ?? ('host' in server.address ? server.address.host : 'localhost');
  return new Promise((resolve, reject) => {
    const socket = connect({
      socket: plain,
      secureContext: contextOf(tls),
      servername: isIP(name) ? undefined : name,
      rejectUnauthorized: tls.verify !== 'none',
      checkServerIdentity: (_, certificate) =>
        tls.verify === 'identity' ? checkServerIdentity(name, certificate) : undefined,
    });
    socket.once('secureConnect', () => resolve(socket));
    socket.once('error', (error: Error) => reject(explainTlsError(error, server)));
    socket.once('close', () => reject(new PeerGone('the connection closed during the TLS handshake')));
  });
}

/** Of a login by the proxy or by mysql2: the handshake failed, and not because the network did. */
export function isTlsMistake({ code = '', syscall, message }: NodeJS.ErrnoException): boolean {
  const broken = syscall !== undefined || message.includes('socket disconnected');
  return code === 'server_tls' || (/^(HANDSHAKE_|ERR_SSL_|ERR_TLS_)/.test(code) && !broken);
}

/** A broken network stays what it is. Anything else will not heal by itself, and is a refusal. */
function explainTlsError(error: NodeJS.ErrnoException & { reason?: string }, server: ServerSettings): Error {
  if (error.syscall !== undefined || error.code === 'ECONNRESET') return error;
  return new Refusal(
    'server_tls',
    `TLS to ${server.name} failed: ${error.reason ?? error.message}; ` +
      "check the server's certificate against the tls settings (ca, server_name)",
  );
}

/** TLS towards clients. A reload makes a new one; connections keep the certificate that they began with. */
import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, TLSSocket, type SecureContext, type SecureContextOptions } from 'node:tls';
import type { ClientTls } from '../../../config/settings.js';
import { badCertificate, Denial } from './denial.js';

export class TlsAcceptor {
  /** A client without TLS has no certificate to show. */
  readonly required: boolean;
  private readonly options: SecureContextOptions;
  private readonly context: SecureContext;

  constructor({ required, cert, key, client_ca: ca }: ClientTls) {
    this.required = required || ca !== undefined;
    this.options = { cert, key, ca, minVersion: 'TLSv1.2', secureOptions: constants.SSL_OP_NO_RENEGOTIATION };
    this.context = createSecureContext(this.options);
  }

  /** Resolves after the handshake, whatever certificate the client showed, so that it can be told what is wrong. */
  accept(plain: Socket): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      const fail = (error: Error & { reason?: string }): void =>
        reject(new Denial('tls_handshake', undefined, { detail: error.reason ?? error.message }));
      if (this.options.ca === undefined) {
        const socket = new TLSSocket(plain, { isServer: true, secureContext: this.context });
        socket.once('secure', () => resolve(socket)).once('error', fail);
        socket.once('end', () => fail(new Error("the client hung up; it may not trust the proxy's certificate")));
      } else {
        // Only a `tls.Server` verifies clients, and it does not say which connection an event is about.
        const server = createServer({ ...this.options, requestCert: true, rejectUnauthorized: false }, resolve);
        server.once('tlsClientError', fail).emit('connection', plain);
      }
    });
  }

  /** Throws a `Denial`. */
  checkCertificate(socket: TLSSocket): void {
    if (this.options.ca === undefined || socket.authorized) return;
    throw badCertificate(socket.getPeerX509Certificate() ? String(socket.authorizationError) : 'none was shown');
  }
}

/** TLS towards clients. A reload makes a new one; connections keep the certificate that they began with. */
import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, TLSSocket, type SecureContext, type SecureContextOptions } from 'node:tls';
import type { ClientTls, Settings } from '../../../config/settings.js';
import type { ServerIdentity } from '../../backend/contracts.js';
import { sha256 } from '../../wire/auth.js';
import { Capability } from '../../wire/constants.js';
import { badCertificate, Denial } from './denial.js';
import { type KeyPair, ownCertificate } from './own-certificate.js';

/** Whether TLS is offered, and with which certificate. */
export class TlsPolicy {
  /** A client without TLS has no certificate to show. */
  readonly required: boolean;
  private acceptor: TlsAcceptor | undefined;

  constructor(private readonly settings: Settings['tls']) {
    const { required = false, cert, key, client_ca: ca }: Partial<ClientTls> = settings || {};
    this.required = required || ca !== undefined;
    if (cert !== undefined && key !== undefined) this.acceptor = new TlsAcceptor({ cert, key }, ca);
  }

  /** Clients that would find TLS on the server expect it here. */
  isOffered({ capabilities }: ServerIdentity): boolean {
    return this.settings === undefined ? (capabilities & Capability.SSL) !== 0 : this.settings !== false;
  }

  /** Rejects with a `Denial`. */
  async ready(): Promise<TlsAcceptor> {
    if (this.acceptor) return this.acceptor;
    const pair = await ownCertificate().catch(({ message }: Error) => {
      throw new Denial('tls_handshake', undefined, { detail: `no certificate could be made: ${message}` });
    });
    return (this.acceptor ??= new TlsAcceptor(pair, this.settings ? this.settings.client_ca : undefined));
  }
}

class TlsAcceptor {
  /** The SHA-256 of its certificate. */
  readonly fingerprint: Buffer;
  private readonly options: SecureContextOptions;
  private readonly context: SecureContext;

  constructor({ cert, key }: KeyPair, ca: string | undefined) {
    this.fingerprint = sha256(new X509Certificate(cert).raw);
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

/** A client from its first byte until it has said who it is: greeting, PROXY header, TLS and response. */
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Settings } from '../../../config/settings.js';
import type { ServerIdentity } from '../../backend/contracts.js';
import { LoginStream } from '../../backend/login-stream.js';
import type { Challenge } from '../../wire/auth-server.js';
import { CACHING_SHA2, NATIVE, newNonce, type HashMethod } from '../../wire/auth.js';
import { HEADER_SIZE, Marker } from '../../wire/constants.js';
import { ProtocolError, type SqlError } from '../../wire/errors.js';
import { greetingPayload, isTlsRequest, parseResponse, type Claim } from '../../wire/handshake.js';
import { errorPayload, u16, u8 } from '../../wire/packets.js';
import { parseProxyHeader, startsLikeProxyHeader } from '../../wire/proxy-protocol.js';
import { agree, type Agreement, offerOf } from './capabilities.js';
import type { TlsPolicy } from './client-tls.js';
import { badProxyHeader, loginTooLarge, tlsRequired } from './denial.js';
import { LOCAL, unmapped, type Networks } from './networks.js';
import type { Origin } from './origin.js';

/** What the file says about the way in. */
export interface Policy {
  readonly limits: Settings['limits'];
  readonly authMethod: Settings['auth_method'];
  readonly tls: TlsPolicy;
  readonly balancers: Networks;
}

export interface Hello {
  readonly terms: Agreement;
  readonly claim: Claim;
  readonly challenge: Challenge;
  readonly origin: Origin;
}

const AFTER_GREETING = 1;

/** How long a refused client gets to read its error. */
const LINGER = 1000;

export class Handshake {
  readonly stream: LoginStream;
  /** It goes with `address`. */
  port: number | undefined;

  constructor(
    socket: Socket,
    /** The peer's, until a PROXY header gives the real one. */
    public address: string,
    private readonly policy: Policy,
  ) {
    this.port = socket.remotePort;
    this.stream = new LoginStream(socket, policy.limits.login_size);
  }

  async greet(id: number, server: ServerIdentity): Promise<Hello> {
    const { stream, policy } = this;
    const nonce = newNonce();
    const method = this.proposedMethod(server);
    const offersTls = policy.tls.isOffered(server);
    const offer = offerOf(server, offersTls);
    const { version, collation, status } = server;
    stream.write(greetingPayload({ ...offer, version, id, nonce, collation, status, authMethod: method }));

    const onSocket = this.address === LOCAL;
    while (stream.unread.length < HEADER_SIZE) await stream.more();
    const relayed = !onSocket && policy.balancers.has(this.address);
    if (relayed) await this.takeProxyHeader();
    else if (startsLikeProxyHeader(stream.unread)) throw badProxyHeader('this address may not send a PROXY header');

    let payload = await stream.read();
    let fingerprint: Buffer | undefined;
    if (isTlsRequest(payload)) {
      if (!offersTls) throw new ProtocolError('the client asks for TLS, which was not offered');
      ({ payload, fingerprint } = await this.startTls());
    } else if (policy.tls.required && !onSocket) {
      throw tlsRequired();
    }
    const response = parseResponse(payload);
    const challenge = { method, nonce, secure: onSocket || fingerprint !== undefined, fingerprint, changesUser: false };
    return { terms: agree(offer, response), claim: response, challenge, origin: { address: this.address, relayed } };
  }

  /** Says why, if there is something to say, and closes. */
  dismiss(reply: SqlError | undefined): void {
    const { stream } = this;
    const { socket } = stream;
    if (reply === undefined || !socket.writable) return void socket.destroy();
    // A client that has been greeted sends a packet before it reads, whether or not that packet was looked at.
    if (stream.sequence === AFTER_GREETING) stream.skipPacket();
    // In place of the greeting an error has no SQL state: the client has yet to say that it knows of them.
    const bare = (): Buffer => Buffer.concat([u8(Marker.ERR), u16(reply.errno), Buffer.from(reply.message)]);
    stream.write(stream.sequence === 0 ? bare() : errorPayload(reply));
    // Closing with bytes unread would reset the connection, and could take the error with it.
    stream.abort(reply);
    const timer = setTimeout(() => socket.destroy(), LINGER).unref();
    socket.once('close', () => clearTimeout(timer));
    socket.end().resume();
  }

  private proposedMethod(server: ServerIdentity): HashMethod {
    if (this.policy.authMethod !== 'auto') return this.policy.authMethod;
    return server.authMethod === CACHING_SHA2 ? CACHING_SHA2 : NATIVE;
  }

  private async takeProxyHeader(): Promise<void> {
    const { stream } = this;
    try {
      let header;
      while (!(header = parseProxyHeader(stream.unread))) {
        if (stream.unread.length > this.policy.limits.login_size) throw loginTooLarge();
        await stream.more();
      }
      stream.skip(header.size);
      if (header.address !== undefined) [this.address, this.port] = [unmapped(header.address), header.port];
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      throw badProxyHeader(error.message);
    }
  }

  /** Resolves with the response that follows the handshake. */
  private async startTls(): Promise<{ payload: Buffer; fingerprint: Buffer }> {
    const { stream } = this;
    const tls = await this.policy.tls.ready();
    await stream.secure((plain) => tls.accept(plain));
    const payload = await stream.read();
    tls.checkCertificate(stream.socket as TLSSocket);
    return { payload, fingerprint: tls.fingerprint };
  }
}

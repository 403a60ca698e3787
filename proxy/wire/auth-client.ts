/** The client's side of authentication: proving a password to a server. */
import type { Secret } from '../../config/settings.js';
import {
  CACHING_SHA2,
  encryptPassword,
  HashedPassword,
  isHashMethod,
  NATIVE,
  nativeToken,
  Sha2,
  SHA256,
} from './auth.js';
import { Marker } from './constants.js';
import { ProtocolError, Refusal } from './errors.js';
import { NONCE_SIZE, parseAuthSwitch, responsePayload, terminated, type Greeting, type Terms } from './handshake.js';
import { parseError, u8, type PacketIo } from './packets.js';

const SHA256_KEY_REQUEST = 1;

/** The code of the refusal to send a password over a connection that would expose it. */
export const NEEDS_SECURE_LOGIN = 'server_needs_secure_login';

export interface Credentials {
  /** Names the server in errors. */
  readonly server: string;
  readonly user: string;
  readonly password: Secret;
  readonly transport: 'tls' | 'socket' | 'tcp';
  readonly publicKey: string | undefined;
  readonly fetchPublicKey: boolean;
}

export interface Accepted {
  readonly ok: Buffer;
  /** The account's method, which need not be the one that the greeting proposed. */
  readonly loginMethod: string;
}

/** Answers a greeting. Rejects with the server's ERR. */
export async function logIn(
  io: PacketIo,
  greeting: Greeting,
  terms: Terms,
  credentials: Credentials,
): Promise<Accepted> {
  const proposed = greeting.authMethod;
  let authMethod: string = isHashMethod(proposed) && !sha1Of(credentials.password) ? proposed : NATIVE;
  let { nonce } = greeting;
  io.write(responsePayload(terms, credentials.user, authMethod, tokenFor(authMethod, nonce, credentials)));
  let reply = await readReply(io);

  if (reply[0] === Marker.EOF) {
    ({ authMethod, nonce } = parseAuthSwitch(reply));
    if (authMethod === SHA256) await sendPassword(io, authMethod, nonce, credentials);
    else io.write(tokenFor(authMethod, nonce, credentials));
    reply = await readReply(io);
  }
  if (authMethod === CACHING_SHA2 && reply[0] === Marker.MORE_DATA) {
    if (reply[1] === Sha2.SEND_PASSWORD) await sendPassword(io, authMethod, nonce, credentials);
    reply = await readReply(io);
  }
  if (reply[0] !== Marker.OK) throw new ProtocolError(`the server strayed from the ${authMethod} exchange`);
  return { ok: reply, loginMethod: authMethod };
}

export async function readReply(io: PacketIo): Promise<Buffer> {
  const reply = await io.read();
  if (reply[0] === Marker.ERR) throw parseError(reply);
  return reply;
}

function tokenFor(authMethod: string, nonce: Buffer, { server, user, password }: Credentials): Buffer {
  if (!isHashMethod(authMethod)) {
    throw new Refusal(
      'server_auth_method',
      `${server} wants '${user}' to log in by ${authMethod}, which is not supported; ` +
        `give the account ${CACHING_SHA2} or ${NATIVE}`,
    );
  }
  requireWhole(nonce);
  const known = authMethod === NATIVE && sha1Of(password);
  if (known) return nativeToken(known, nonce);
  const bytes = bytesOf(password);
  return bytes.length === 0 ? bytes : new HashedPassword(bytes).token(authMethod, nonce);
}

const sha1Of = (secret: Secret): Buffer | undefined =>
  typeof secret !== 'string' && secret.type === 'sha1' ? Buffer.from(secret.hex, 'hex') : undefined;

/** Nothing for a SHA-1. The server then denies the login, which unlike one that breaks off does not count against the host. */
const bytesOf = (secret: Secret): Buffer =>
  typeof secret === 'string' ? Buffer.from(secret) : Buffer.from(secret.type === 'bytes' ? secret.hex : '', 'hex');

function requireWhole(nonce: Buffer): void {
  if (nonce.length < NONCE_SIZE) throw new ProtocolError('the server sent a short nonce');
}

/** The password itself: as it is where nobody can listen, else encrypted with the server's key. */
async function sendPassword(io: PacketIo, authMethod: string, nonce: Buffer, credentials: Credentials): Promise<void> {
  const { server, user, transport } = credentials;
  const password = bytesOf(credentials.password);
  // Only the newer method counts a Unix socket as private.
  const isPrivate = transport === 'tls' || (transport === 'socket' && authMethod === CACHING_SHA2);
  if (isPrivate || password.length === 0) return io.write(terminated(password));

  requireWhole(nonce);
  let key = credentials.publicKey;
  if (key === undefined) {
    if (!credentials.fetchPublicKey) {
      throw new Refusal(
        NEEDS_SECURE_LOGIN,
        `${server} asks for the password of '${user}' (${authMethod}) over a connection that is not encrypted; ` +
          'give the server tls, pin its public_key, or set fetch_public_key',
      );
    }
    io.write(u8(authMethod === SHA256 ? SHA256_KEY_REQUEST : Sha2.KEY_REQUEST));
    key = (await readReply(io)).toString('latin1', 1);
  }
  try {
    io.write(encryptPassword(password, nonce, key));
  } catch (error) {
    const cause = (error as Error).message;
    throw new Refusal(
      'server_public_key',
      `the public key of ${server} cannot encrypt the password (${cause}); use tls`,
    );
  }
}

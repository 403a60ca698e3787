/** The server's side of authentication: having a client prove a password. */
import { generateKeyPair, timingSafeEqual, type KeyPairKeyObjectResult } from 'node:crypto';
import { promisify } from 'node:util';
import { decryptPassword, isHashMethod, NATIVE, Sha2, sha256, type HashedPassword, type HashMethod } from './auth.js';
import { Marker } from './constants.js';
import { authSwitchPayload, type Claim } from './handshake.js';
import type { PacketIo } from './packets.js';

export interface Challenge {
  /** The method that the greeting proposed. */
  readonly method: HashMethod;
  /** The greeting's nonce. It serves the whole connection: in COM_CHANGE_USER the C clients ignore any other. */
  readonly nonce: Buffer;
  /** As on MariaDB, a client that changes user is asked for its token again, if it can be. */
  readonly changesUser: boolean;
  /** TLS or a Unix socket: a client may send its password as it is. */
  readonly secure: boolean;
  /** The SHA-256 of the certificate that the client was shown. Absent without TLS. */
  readonly fingerprint: Buffer | undefined;
}

export interface Proof {
  /** The accepted password that the client knew. */
  readonly match: HashedPassword | undefined;
  /** The password itself, if the client sent it: an empty one, or in the full exchange. */
  readonly sent: Buffer | undefined;
  readonly method: HashMethod;
}

const NOTHING = Buffer.alloc(0);

/** Made when a client first asks for it, which one with the right password rarely has to. */
let rsaKeys: Promise<KeyPairKeyObjectResult> | undefined;

/**
 * Runs the exchange up to, but without, the final OK or ERR. Neither its packets nor its work depend on what
 * `accepted` holds, only on how many it holds and on whether the client knew one. Without `wanted`, the client
 * chooses the method.
 */
export async function demandProof(
  io: PacketIo,
  claim: Claim,
  challenge: Challenge,
  accepted: readonly HashedPassword[],
  wanted?: HashMethod,
): Promise<Proof> {
  const method = chooseMethod(claim.authMethod, challenge.method, wanted);
  const { nonce } = challenge;
  const token = await demandToken(io, claim, challenge, method);
  if (token.length === 0) return { match: accepted.find((password) => password.empty), sent: NOTHING, method };

  const match = findMatch(token, accepted, (password) => password.token(method, nonce));
  if (method === NATIVE) return { match, sent: undefined, method };
  // As on MySQL, a token that fails leads to the full exchange. Drivers that hash the nonce together with its
  // terminator depend on that.
  io.write(Buffer.of(Marker.MORE_DATA, match ? Sha2.ACCEPTED : Sha2.SEND_PASSWORD));
  if (match) return { match, sent: undefined, method };
  // A client that gives up here has still made a wrong guess.
  const terminated = await receivePassword(io, nonce, challenge.secure).catch(() => undefined);
  const sent = terminated?.at(-1) === 0 ? terminated.subarray(0, -1) : undefined;
  return { match: sent && findMatch(sha256(sent), accepted, (password) => password.sha256), sent, method };
}

/** The client's token by this method; empty for an empty password. */
export async function demandToken(
  io: PacketIo,
  claim: Claim,
  challenge: Challenge,
  method: HashMethod,
): Promise<Buffer> {
  let { token } = claim;
  if (needsSwitch(claim, method, challenge)) {
    io.write(authSwitchPayload(method, challenge.nonce));
    token = await io.read();
  }
  // Some clients write an empty password as its terminator.
  return token.length === 1 && token[0] === 0 ? NOTHING : token;
}

function chooseMethod(claimed: string | undefined, proposed: HashMethod, wanted: HashMethod | undefined): HashMethod {
  if (claimed === undefined) return NATIVE;
  return wanted ?? (isHashMethod(claimed) ? claimed : proposed);
}

function needsSwitch(claim: Claim, method: HashMethod, challenge: Challenge): boolean {
  if (claim.authMethod === undefined) return false;
  // A client that prefers another method than the proposed one sends no token, and waits to be asked.
  return (
    challenge.changesUser || claim.authMethod !== method || (method !== challenge.method && claim.token.length <= 1)
  );
}

/** Compares with every password, in constant time. */
function findMatch(
  given: Buffer,
  accepted: readonly HashedPassword[],
  expectedOf: (password: HashedPassword) => Buffer,
): HashedPassword | undefined {
  let found: HashedPassword | undefined;
  for (const password of accepted) {
    const expected = expectedOf(password);
    if (given.length === expected.length && timingSafeEqual(given, expected)) found = password;
  }
  return found;
}

async function receivePassword(io: PacketIo, nonce: Buffer, secure: boolean): Promise<Buffer | undefined> {
  const answer = await io.read();
  if (answer.length !== 1 || answer[0] !== Sha2.KEY_REQUEST) return secure ? answer : undefined;
  const { publicKey, privateKey } = await (rsaKeys ??= promisify(generateKeyPair)('rsa', { modulusLength: 2048 }));
  const pem = Buffer.from(publicKey.export({ type: 'spki', format: 'pem' }));
  io.write(Buffer.concat([Buffer.of(Marker.MORE_DATA), pem]));
  return decryptPassword(await io.read(), nonce, privateKey);
}

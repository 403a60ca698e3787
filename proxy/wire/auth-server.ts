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
}

export interface Proof {
  readonly proved: boolean;
  readonly usedPassword: boolean;
}

/** Made when a client first asks for it, which one with the right password rarely has to. */
let rsaKeys: Promise<KeyPairKeyObjectResult> | undefined;

/**
 * Runs the exchange up to, but without, the final OK or ERR. Neither its packets nor its work depend on what
 * `accepted` holds, only on how many it holds and on whether the client knew one.
 */
export async function demandProof(
  io: PacketIo,
  claim: Claim,
  challenge: Challenge,
  accepted: readonly HashedPassword[],
): Promise<Proof> {
  const method = chooseMethod(claim.authMethod, challenge.method);
  let { token } = claim;
  const { nonce } = challenge;
  if (needsSwitch(claim, method, challenge)) {
    io.write(authSwitchPayload(method, nonce));
    token = await io.read();
  }
  // Some clients write an empty password as its terminator.
  if (token.length === 0 || (token.length === 1 && token[0] === 0)) {
    return { proved: accepted.some((password) => password.empty), usedPassword: false };
  }

  let proved = matchesAny(token, accepted, (password) => password.token(method, nonce));
  if (method !== NATIVE) {
    // The passwords are known, so there is no cache to warm. As on MySQL, a token that fails leads to the full
    // exchange, and drivers that hash the nonce together with its terminator depend on that.
    io.write(Buffer.of(Marker.MORE_DATA, proved ? Sha2.ACCEPTED : Sha2.SEND_PASSWORD));
    if (!proved) {
      // A client that gives up here has still made a wrong guess.
      const sent = await receivePassword(io, nonce, challenge.secure).catch(() => undefined);
      proved = sent?.at(-1) === 0 && matchesAny(sha256(sent.subarray(0, -1)), accepted, (password) => password.sha256);
    }
  }
  return { proved, usedPassword: true };
}

function chooseMethod(claimed: string | undefined, proposed: HashMethod): HashMethod {
  if (claimed === undefined) return NATIVE;
  return isHashMethod(claimed) ? claimed : proposed;
}

function needsSwitch(claim: Claim, method: HashMethod, challenge: Challenge): boolean {
  if (claim.authMethod === undefined) return false;
  // A client that prefers another method than the proposed one sends no token, and waits to be asked.
  return (
    challenge.changesUser || claim.authMethod !== method || (method !== challenge.method && claim.token.length <= 1)
  );
}

/** Compares with every password, in constant time. */
function matchesAny(
  given: Buffer,
  accepted: readonly HashedPassword[],
  expectedOf: (password: HashedPassword) => Buffer,
): boolean {
  let found = false;
  for (const password of accepted) {
    const expected = expectedOf(password);
    if (given.length === expected.length && timingSafeEqual(given, expected)) found = true;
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

/** The arithmetic of the authentication methods, which both sides share. */
import {
  constants,
  hash,
  privateDecrypt,
  publicEncrypt,
  randomFillSync,
  timingSafeEqual,
  type KeyObject,
} from 'node:crypto';
import { NONCE_SIZE, terminated } from './handshake.js';

export const NATIVE = 'mysql_native_password';
export const CACHING_SHA2 = 'caching_sha2_password';
export const SHA256 = 'sha256_password';

/** The methods in which a client proves its password by hashing it with a nonce. */
export type HashMethod = typeof NATIVE | typeof CACHING_SHA2;

export const isHashMethod = (method: string | undefined): method is HashMethod =>
  method === NATIVE || method === CACHING_SHA2;

/** The one-byte messages of `caching_sha2_password`. */
export const Sha2 = { KEY_REQUEST: 2, ACCEPTED: 3, SEND_PASSWORD: 4 } as const;

export const sha1 = (data: Buffer | string): Buffer => hash('sha1', data, 'buffer');
export const sha256 = (data: Buffer | string): Buffer => hash('sha256', data, 'buffer');

/** `mask` repeats as often as needed. */
function xor(data: Buffer, mask: Buffer): Buffer {
  const result = Buffer.allocUnsafe(data.length);
  for (let i = 0; i < data.length; i++) result[i] = data[i] ^ mask[i % mask.length];
  return result;
}

/** `stored` is what a server keeps for `mysql_native_password`: the SHA-1 of the password's SHA-1. */
const nativeMask = (nonce: Buffer, stored: Buffer): Buffer => sha1(Buffer.concat([nonce, stored]));

export const nativeToken = (passwordSha1: Buffer, nonce: Buffer, stored = sha1(passwordSha1)): Buffer =>
  xor(passwordSha1, nativeMask(nonce, stored));

/** The password's SHA-1, if the token was made from the password that `stored` belongs to. */
export function openNativeToken(token: Buffer, nonce: Buffer, stored: Buffer): Buffer | undefined {
  const passwordSha1 = xor(token, nativeMask(nonce, stored));
  return timingSafeEqual(sha1(passwordSha1), stored) ? passwordSha1 : undefined;
}

/** MariaDB's clients take a certificate that nobody has signed if the login's OK ties it to their password in this way. */
export const certificateProof = (stored: Buffer, nonce: Buffer, fingerprint: Buffer): string =>
  `\x01${hash('sha256', Buffer.concat([stored, nonce, fingerprint])).toUpperCase()}`;

/** A password with the hashes that do not depend on the nonce worked out. */
export class HashedPassword {
  readonly empty: boolean;
  readonly sha256: Buffer;
  readonly sha1Twice: Buffer;
  private readonly sha256Twice: Buffer;
  private readonly sha1: Buffer;

  constructor(password: Buffer | string) {
    this.empty = password.length === 0;
    this.sha1 = sha1(password);
    this.sha1Twice = sha1(this.sha1);
    this.sha256 = sha256(password);
    this.sha256Twice = sha256(this.sha256);
  }

  /** On the wire an empty password has an empty token instead. */
  token(method: HashMethod, nonce: Buffer): Buffer {
    return method === NATIVE
      ? nativeToken(this.sha1, nonce, this.sha1Twice)
      : xor(this.sha256, sha256(Buffer.concat([this.sha256Twice, nonce])));
  }
}

const OAEP = { padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha1' };

/** The most bytes of a password that a server's usual key, of 2048 bits, can encrypt. */
export const LONGEST_BY_RSA = 213;

export const encryptPassword = (password: Buffer | string, nonce: Buffer, publicKey: string): Buffer =>
  publicEncrypt({ key: publicKey, ...OAEP }, xor(terminated(password), nonce));

/** The password with its NUL, or undefined for bytes that were not encrypted with this key. */
export function decryptPassword(encrypted: Buffer, nonce: Buffer, privateKey: KeyObject): Buffer | undefined {
  try {
    return xor(privateDecrypt({ key: privateKey, ...OAEP }, encrypted), nonce);
  } catch {
    return undefined;
  }
}

const FIRST_PRINTABLE = 0x21;
const PRINTABLE_COUNT = 94;
/** Random bytes are drawn in bulk: a draw costs the same for one nonce as for many. */
const entropy = Buffer.allocUnsafeSlow(NONCE_SIZE * 200);
let entropyUsed = entropy.length;

/** Printable, because some drivers read the nonce as text. */
export function newNonce(): Buffer {
  if (entropyUsed === entropy.length) {
    randomFillSync(entropy);
    entropyUsed = 0;
  }
  const nonce = Buffer.allocUnsafe(NONCE_SIZE);
  for (let i = 0; i < NONCE_SIZE; i++) nonce[i] = FIRST_PRINTABLE + (entropy[entropyUsed++] % PRINTABLE_COUNT);
  return nonce;
}

/** The arithmetic of the authentication methods, which both sides share. */
import { constants, hash, privateDecrypt, publicEncrypt, randomFillSync, type KeyObject } from 'node:crypto';
import { NONCE_SIZE, terminated } from './handshake.js';

export const NATIVE = 'mysql_native_password';
export const CACHING_SHA2 = 'caching_sha2_password';

/** The methods in which a client proves its password by hashing it with a nonce. */
export type HashMethod = typeof NATIVE | typeof CACHING_SHA2;

export const isHashMethod = (method: string | undefined): method is HashMethod =>
  method === NATIVE || method === CACHING_SHA2;

/** The one-byte messages of `caching_sha2_password`. */
export const Sha2 = { KEY_REQUEST: 2, ACCEPTED: 3, SEND_PASSWORD: 4 } as const;

const sha1 = (data: Buffer | string): Buffer => hash('sha1', data, 'buffer');
export const sha256 = (data: Buffer | string): Buffer => hash('sha256', data, 'buffer');

/** `mask` repeats as often as needed. */
function xor(data: Buffer, mask: Buffer): Buffer {
  const result = Buffer.allocUnsafe(data.length);
  for (let i = 0; i < data.length; i++) result[i] = data[i] ^ mask[i % mask.length];
  return result;
}

/** A password with the hashes that do not depend on the nonce worked out. */
export class HashedPassword {
  readonly empty: boolean;
  readonly sha256: Buffer;
  private readonly sha256Twice: Buffer;
  private readonly sha1: Buffer;
  private readonly sha1Twice: Buffer;

  constructor(password: string) {
    this.empty = password === '';
    this.sha1 = sha1(password);
    this.sha1Twice = sha1(this.sha1);
    this.sha256 = sha256(password);
    this.sha256Twice = sha256(this.sha256);
  }

  /** On the wire an empty password has an empty token instead. */
  token(method: HashMethod, nonce: Buffer): Buffer {
    return method === NATIVE
      ? xor(this.sha1, sha1(Buffer.concat([nonce, this.sha1Twice])))
      : xor(this.sha256, sha256(Buffer.concat([this.sha256Twice, nonce])));
  }
}

const OAEP = { padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha1' };

export const encryptPassword = (password: string, nonce: Buffer, publicKey: string): Buffer =>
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

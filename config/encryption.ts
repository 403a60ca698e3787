/** `ENC(v1:…)`: AES-256-GCM, as base64url of a random nonce, the ciphertext and the tag. The version is authenticated. */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { ValueError } from './faults.js';

const VERSION = 'v1';
const CIPHER = 'aes-256-gcm';
const KEY_SIZE = 32;
const NONCE_SIZE = 12;
const TAG_SIZE = 16;

export const newKey = (): string => randomBytes(KEY_SIZE).toString('base64');

/** Keys in base64 or hex, apart by white space or commas. The first encrypts; all decrypt, for a rotation. */
export function parseKeys(text: string): Buffer[] {
  return text
    .trim()
    .split(/[\s,]+/)
    .map((word) => {
      if (/^[\da-f]{64}$/i.test(word)) return Buffer.from(word, 'hex');
      if (/^[\w+/-]{43}=?$/.test(word)) return Buffer.from(word, 'base64');
      throw new ValueError(`a key is ${KEY_SIZE} bytes in base64 or hex; "shunt encrypt --new-key" makes one`);
    });
}

export const isEncrypted = (text: string): boolean => /^ENC\(.*\)$/s.test(text.trim());

export function encrypt(secret: string, key: Buffer): string {
  const nonce = randomBytes(NONCE_SIZE);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(VERSION));
  const sealed = Buffer.concat([nonce, cipher.update(secret, 'utf8'), cipher.final(), cipher.getAuthTag()]);
  return `ENC(${VERSION}:${sealed.toString('base64url')})`;
}

/** `keys` is asked only for a value that is well formed. */
export function decrypt(text: string, keys: () => Buffer[]): string {
  const [, version, body = ''] = /^ENC\((v\d{1,3}):([\w-]+)\)$/.exec(text.replace(/\s/g, '')) ?? [];
  const sealed = Buffer.from(body, 'base64url');
  if (version !== undefined && version !== VERSION) {
    throw new ValueError(`this ENC(…) value has format ${version}, and this version of Shunt reads ${VERSION}`);
  }
  if (sealed.length < NONCE_SIZE + TAG_SIZE) {
    throw new ValueError('this ENC(…) value is cut short, or was not made by "shunt encrypt"');
  }
  for (const key of keys()) {
    const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, NONCE_SIZE), { authTagLength: TAG_SIZE });
    decipher.setAAD(Buffer.from(VERSION)).setAuthTag(sealed.subarray(-TAG_SIZE));
    try {
      return Buffer.concat([decipher.update(sealed.subarray(NONCE_SIZE, -TAG_SIZE)), decipher.final()]).toString();
    } catch {
      continue;
    }
  }
  throw new ValueError('cannot decrypt this ENC(…) value: it was made with another key, or has been changed');
}

/** Checks against what a server stores for `mysql_native_password`. */
import type { Secret } from '../../../config/settings.js';
import type { StoredAccount } from '../../backend/accounts.js';
import { NATIVE, openNativeToken, sha1 } from '../../wire/auth.js';

export const areNative = (accounts: readonly StoredAccount[]): boolean =>
  accounts.every(({ method }) => method === NATIVE);

const hashesOf = (accounts: readonly StoredAccount[]): string[] =>
  accounts.flatMap(({ method, hashes }) => (method === NATIVE ? hashes : []));

/** Other text, such as `invalid`, stands for no password at all. */
const storedOf = (accounts: readonly StoredAccount[]): Buffer[] =>
  hashesOf(accounts).flatMap((text) => (/^\*[\da-f]{40}$/i.test(text) ? [Buffer.from(text.slice(1), 'hex')] : []));

/** What a right token gives away: enough to log in as its client. */
export function openToken(token: Buffer, nonce: Buffer, accounts: readonly StoredAccount[]): Secret | undefined {
  if (token.length === 0) return hashesOf(accounts).includes('') ? '' : undefined;
  const opened = storedOf(accounts).flatMap((stored) => openNativeToken(token, nonce, stored) ?? []);
  return opened.length > 0 ? { type: 'sha1', hex: opened[0].toString('hex') } : undefined;
}

/** What a server would store for it. Absent for an empty password. */
export function storedHashOf(secret: Secret): Buffer | undefined {
  if (typeof secret === 'string') return secret === '' ? undefined : sha1(sha1(secret));
  const bytes = Buffer.from(secret.hex, 'hex');
  return sha1(secret.type === 'sha1' ? bytes : sha1(bytes));
}

/** False if a login with it is bound to fail. */
export function mayOpen(secret: Secret, accounts: readonly StoredAccount[]): boolean {
  if (!areNative(accounts) && (typeof secret === 'string' || secret.type === 'bytes')) return true;
  const own = storedHashOf(secret);
  return own ? storedOf(accounts).some((stored) => stored.equals(own)) : hashesOf(accounts).includes('');
}

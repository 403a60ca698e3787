/** Who may see the status page. It shows user names, addresses and statement shapes. */
import { timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { isLoopback } from '../../config/address.js';
import type { Settings } from '../../config/settings.js';
import { sha256 } from '../wire/auth.js';

export interface Denial {
  status: 401 | 403;
  message: string;
}

/** A program sends a bearer token. A browser asks its user for a password, and any name goes with it. */
function offeredToken(authorization = ''): string {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  const login = scheme.toLowerCase() === 'basic' ? Buffer.from(value, 'base64').toString() : '';
  return login.slice(login.indexOf(':') + 1);
}

/** A web site can point its own name at 127.0.0.1 and have a visitor's browser read the page; the name gives it away. */
function namesThisMachine(host = 'localhost'): boolean {
  const name = host.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
  return isIP(name) !== 0 || /(^|\.)localhost$/i.test(name);
}

export function denial({ listen, token }: Settings['admin'], headers: IncomingHttpHeaders): Denial | undefined {
  if (token) {
    if (timingSafeEqual(sha256(offeredToken(headers.authorization)), sha256(token))) return undefined;
    return { status: 401, message: 'Send admin.token as "Authorization: Bearer TOKEN", or as the password.' };
  }
  if (!isLoopback(listen)) {
    return {
      status: 403,
      message: 'admin.listen is not a loopback address, so this page needs a token. Set admin.token.',
    };
  }
  if ('path' in listen || namesThisMachine(headers.host)) return undefined;
  return { status: 403, message: 'Open this page as localhost or by IP address, or set admin.token to use any name.' };
}

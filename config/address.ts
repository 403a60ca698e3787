/** Addresses and networks as people write them. */
import { isIP, isIPv4, isIPv6 } from 'node:net';
import { shown, ValueError } from './faults.js';
import type { Address } from './settings.js';

export const MYSQL_PORT = 3306;
/** The system cuts a longer path short without an error. */
const MAX_SOCKET_PATH = 107;
const FORMS = 'write host:port, [::1]:port or the path of a socket';

function parse(text: string, defaultPort: number | undefined, leastPort: number): Address {
  if (/^\.{0,2}\//.test(text)) {
    if (Buffer.byteLength(text) <= MAX_SOCKET_PATH) return { path: text };
    throw new ValueError(`the path of a socket is at most ${MAX_SOCKET_PATH} bytes`);
  }
  if (/:\/\/|@/.test(text)) throw new ValueError(`an address takes no scheme or login; ${FORMS}`);
  if (isIPv6(text)) throw new ValueError('an IPv6 address needs brackets and a port, as in [::1]:3306');
  const [, inBrackets, name, digits] =
    /^(?:\[([^\]]+)\]|([\p{L}\p{N}_][\p{L}\p{N}_.-]*))(?::(\d+))?$/u.exec(text) ?? [];
  const host = inBrackets ?? name;
  const valid = inBrackets ? isIPv6(inBrackets) : name && (isIPv4(name) || !/^[\d.]+$/.test(name));
  // What follows a colon may be a password: `user:password`.
  if (!valid) throw new ValueError(`${shown(text.replace(/:\D.*/s, ':*'))} is not an address; ${FORMS}`);
  const port = digits === undefined ? defaultPort : Number(digits);
  if (port === undefined) throw new ValueError(`${shown(text)} has no port; ${FORMS}`);
  if (port < leastPort || port > 65535) throw new ValueError(`port ${digits} is not between 1 and 65535`);
  return { host: inBrackets ? host : host.toLowerCase(), port };
}

export function parseServerAddress(text: string): Address {
  return parse(text, MYSQL_PORT, 1);
}

/** A port alone is on loopback. Port 0 lets the system choose. */
export function parseListenAddress(text: string): Address {
  const port = /^\*?:(\d+)$/.exec(text)?.[1];
  if (port) throw new ValueError(`name the host: 127.0.0.1:${port} for this machine, 0.0.0.0:${port} for everyone`);
  return parse(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text, undefined, 0);
}

export function formatAddress(address: Address): string {
  if ('path' in address) return address.path;
  return `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}

/** Whether only this machine can reach the address. */
export function isLoopback(address: Address): boolean {
  if ('path' in address) return true;
  const { host } = address;
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

/** As `address/bits`. An address alone is a network of one. */
export function parseNetwork(text: string): string {
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const most = isIPv4(address) ? 32 : 128;
  if (!isIP(address) || Number(bits ?? most) > most) {
    throw new ValueError(`${shown(text)} is not a network; write one such as 10.0.0.0/8, fd00::/8 or 10.1.2.3`);
  }
  return `${address}/${Number(bits ?? most)}`;
}

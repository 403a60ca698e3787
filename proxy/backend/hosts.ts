/** Which of the accounts of one name a server picks for a connection, by their host parts. */
import { isIPv4 } from 'node:net';
import { matchesLike } from '../sql/like.js';

/** A connection's source as a server sees it. On a Unix socket it has only the name `localhost`. */
export interface Source {
  readonly ip: string | undefined;
  readonly name: string | undefined;
}

/** An account whose `user` is empty stands for any name. */
export interface Hosted {
  readonly user: string;
  readonly host: string;
}

const toNumber = (ip: string): number => ip.split('.').reduce((all, part) => (all << 8) | Number(part), 0);

export const isCidr = (host: string): boolean => /\/\d+$/.test(host);

/** For `10.0.0.0/255.0.0.0` and `10.0.0.0/8`. */
function inSubnet(host: string, ip: string): boolean {
  const [base, size] = host.split('/');
  const mask =
    isCidr(host) && Number(size) <= 32 ? -(2 ** (32 - Number(size))) : isIPv4(size) ? toNumber(size) : undefined;
  return mask !== undefined && isIPv4(base) && isIPv4(ip) && (toNumber(ip) & mask) === toNumber(base);
}

export function matchesHost(host: string, { ip, name }: Source): boolean {
  if (host.includes('/')) return ip !== undefined && inSubnet(host, ip);
  return [ip, name].some((text) => text !== undefined && matchesLike(text.toLowerCase(), host.toLowerCase() || '%'));
}

/** Whether only a lookup of a source's name can tell if it matches. */
export const namesMachines = (host: string): boolean => /[a-z]/i.test(host) && !/:|^localhost$/i.test(host);

const isAny = (host: string): boolean => host === '%' || host === '';
/** MySQL 8 sorts a pattern such as `10.0.0.2%` among the addresses. */
const passesForAddress = (host: string): boolean => /^(\d+\.){3}\d+[%_]/.test(host);
const firstWildcard = (host: string): number => host.search(/[%_]/);
const fixedLength = (host: string): number => host.replaceAll('%', '').length;

/**
 * Whether every server tries `one` before `other`. They agree that the more specific host comes first, but MySQL measures
 * a pattern up to its first wildcard and MariaDB as a whole, and each version has its own order of literal hosts.
 */
function precedes({ host: one, user }: Hosted, { host: other, user: otherUser }: Hosted): boolean {
  if (one === other) return user !== '' && otherUser === '';
  if (isAny(one) || isAny(other)) return !isAny(one);
  if (passesForAddress(other)) return false;
  if (firstWildcard(one) < 0 || firstWildcard(other) < 0) return firstWildcard(other) >= 0;
  return other.includes('%') && firstWildcard(one) > firstWildcard(other) && fixedLength(one) > fixedLength(other);
}

/** The accounts that a server may pick for a source: one, unless their order is in doubt. */
export function selectable<T extends Hosted>(accounts: readonly T[], source: Source): T[] {
  const matching = accounts.filter(({ host }) => matchesHost(host, source));
  return matching.filter((account) => !matching.some((other) => precedes(other, account)));
}

/** Whether a server is sure to pick the same account for both, whatever its order. */
export function selectAlike(accounts: readonly Hosted[], one: Source, other: Source): boolean {
  const [first, second] = [selectable(accounts, one), selectable(accounts, other)];
  return first.length > 0 && first.length === second.length && first.every((account) => second.includes(account));
}

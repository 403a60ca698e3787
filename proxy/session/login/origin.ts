/** Where a client comes from, and how a server would see it if it connected directly. */
import { lookup, lookupService } from 'node:dns/promises';
import { isIPv4, SocketAddress } from 'node:net';
import { LRUCache } from 'lru-cache';
import type { AccountTable } from '../../backend/accounts.js';
import { namesMachines, type Source } from '../../backend/hosts.js';
import { LOCAL } from './networks.js';

export interface Origin {
  readonly address: string;
  /** The address is from a PROXY header, so loopback means the balancer's machine. */
  readonly relayed: boolean;
}

export interface Resolver {
  lookupService(ip: string, port: number): Promise<{ hostname: string }>;
  lookup(name: string, options: { all: true }): Promise<{ address: string }[]>;
}

const isOwn = (address: string): boolean => address === '127.0.0.1' || address === '::1' || address === LOCAL;

const names = new LRUCache<string, Promise<string | undefined>>({ max: 10_000, ttl: 60_000 });

/** Rejects if that takes a name which cannot be looked up now. */
export async function sourceOf({ address, relayed }: Origin, table: AccountTable): Promise<Source> {
  const { proxy, resolvesNames, accounts } = table;
  // To a server elsewhere, a client on the proxy's machine would come from the proxy's address.
  if (isOwn(address) && !relayed && !isOwn(proxy.ip ?? LOCAL)) return proxy;
  if (address === LOCAL) return { ip: undefined, name: LOCAL };
  const ip = isIPv4(address) ? address : new SocketAddress({ address, family: 'ipv6' }).address;
  if (resolvesNames && isOwn(ip)) return { ip, name: LOCAL };
  if (!resolvesNames || !accounts.some(({ host }) => namesMachines(host))) return { ip, name: undefined };
  let name = names.get(ip);
  if (name === undefined) {
    names.set(ip, (name = confirmedName(ip, { lookup, lookupService })));
    name.catch(() => names.delete(ip));
  }
  return { ip, name: await name };
}

/** As on a server, the name must lead back to the address, and must not pass for the start of one. */
export async function confirmedName(ip: string, dns: Resolver): Promise<string | undefined> {
  try {
    const { hostname } = await dns.lookupService(ip, 0);
    if (/^\d+\./.test(hostname)) return undefined;
    return (await dns.lookup(hostname, { all: true })).some(({ address }) => address === ip) ? hostname : undefined;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOTFOUND') return undefined;
    throw error;
  }
}

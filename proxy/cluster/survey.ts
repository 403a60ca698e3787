/** Finds out which servers an address in the file leads to now. */
import dns from 'node:dns';
import type { Address, MonitorSettings, ServerSettings } from '../../config/settings.js';
import { Control } from '../backend/control.js';
import { TRIES_SHARED } from '../backend/locator.js';

/** One server's answers in a row at an IP address before the server that was there counts as replaced. */
const TRIES_ALONE = 8;
const MOST_ADDRESSES = 32;

/** By IP address, the instances that answered there. A Unix socket has `undefined` for its address. */
export type Findings = ReadonlyMap<string | undefined, ReadonlySet<string>>;

/** Empty if the name is not known. */
export function lookUp(address: Address): Promise<(string | undefined)[]> {
  if ('path' in address) return Promise.resolve([undefined]);
  return new Promise((resolve) => {
    dns.lookup(address.host, { all: true, hints: dns.ADDRCONFIG }, (error, found) =>
      resolve(error ? [] : [...new Set(found.map((each) => each.address))].slice(0, MOST_ADDRESSES)),
    );
  });
}

/** Logs in at `ip` once, or until all the `expected` instances have answered. */
export async function callAt(
  server: ServerSettings,
  monitor: MonitorSettings,
  ip: string | undefined,
  expected: readonly string[],
): Promise<Set<string>> {
  const found = new Set<string>();
  // They stay open, or a balancer that goes by the fewest connections would choose the same server again.
  const open: Control[] = [];
  const tries = (): number => {
    const known = new Set([...expected, ...found]).size;
    return expected.length > 1 || found.size > 1 ? known * TRIES_SHARED : TRIES_ALONE;
  };
  for (let count = 0; count === 0 || (count < tries() && !expected.every((each) => found.has(each))); count++) {
    const control = await Control.openAt(server, ip, monitor, monitor.timeout).catch(() => undefined);
    // A balancer may still offer a server that has died.
    if (!control && found.size === 0) break;
    if (!control) continue;
    found.add(control.instance);
    if (open.push(control) > TRIES_SHARED) open.shift()?.close();
  }
  for (const control of open) control.close();
  return found;
}

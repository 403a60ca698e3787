/** Examines each server behind an address in the file, under the name that the proxy gives it. */
import { isIP } from 'node:net';
import type { MonitorSettings, ServerSettings } from '../../../config/settings.js';
import { type Destination, Locator } from '../../backend/locator.js';
import { labelsOf } from '../../cluster/endpoint.js';
import { callAt, lookUp } from '../../cluster/survey.js';

type Ip = string | undefined;

/** No server answers with this, so a call that expects it uses all its tries, and meets each server of a balancer. */
const NOBODY = '';

function pinned(instance: string | undefined, ip: Ip, sharing: number): Locator {
  const locator = new Locator(() => {}, instance, ip);
  // With a name to itself, it would be looked up anew.
  locator.setCompany(Infinity, sharing);
  return locator;
}

/** Empty if no server answers. */
async function survey(entry: ServerSettings, monitor: MonitorSettings, ips: readonly Ip[]): Promise<Destination[]> {
  // A copy of the address has its own back-off, so a failure here does not answer for the examination's logins.
  const own = { ...entry, address: { ...entry.address } };
  const answers = await Promise.all(ips.map((ip) => callAt(own, monitor, ip, [NOBODY])));
  const ipOf = new Map(ips.flatMap((ip, i) => [...answers[i]].map((instance) => [instance, ip] as const)));
  const found = [...ipOf].map(([instance, ip]) => ({
    instance,
    locator: pinned(instance, ip, answers[ips.indexOf(ip)].size),
  }));
  const labels = labelsOf(found);
  // A server often listens on only one of IPv4 and IPv6.
  const families = new Set([...ipOf.values()].map((ip) => isIP(ip ?? '')));
  const silent = ips.filter((ip, i) => answers[i].size === 0 && families.has(isIP(ip ?? '')));
  return [
    ...found.map(({ locator }, i) => ({
      ...entry,
      name: found.length > 1 ? `${entry.name}/${labels[i]}` : entry.name,
      locator,
    })),
    ...silent.map((ip) => ({ ...entry, name: `${entry.name}/${ip}`, locator: pinned(undefined, ip, 1) })),
  ].sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
}

/** `visit` must be safe to repeat: a balancer shows only when one of its logins reaches another server. */
export async function visitEach<T>(
  entry: ServerSettings,
  monitor: MonitorSettings,
  visit: (server: Destination) => Promise<T>,
): Promise<T[]> {
  const ips = await lookUp(entry.address);
  let several = ips.length > 1;
  const visitOne = (): Promise<T> => visit({ ...entry, locator: new Locator(() => (several = true)) });
  const first = several ? undefined : await visitOne();
  const servers = several ? await survey(entry, monitor, ips) : [];
  return servers.length > 0 ? Promise.all(servers.map(visit)) : [first ?? (await visitOne())];
}

/** Where a member of a Galera cluster or a replication group says that the others may be. */
import { formatAddress, parseServerAddress } from '../../../config/address.js';
import type { Control, Row } from '../../backend/control.js';
import { GALERA } from '../../backend/galera.js';
import { readMembers } from '../../backend/group-replication.js';
import type { Membership } from '../../backend/membership.js';
import { unlessRefused } from '../doctor/examine.js';

export interface Hints {
  /** The addresses that members give for clients. */
  readonly listed: readonly string[];
  /** From addresses for the group's own traffic, and hosts without a port. */
  readonly guessed: readonly string[];
  /** How many members there are. Absent if the account may not list those of a replication group. */
  readonly size: number | undefined;
}

/** A server reports whatever its operator typed. */
export function nameOf(host: string, port: number): string[] {
  try {
    return [formatAddress(parseServerAddress(formatAddress({ host, port })))];
  } catch {
    return [];
  }
}

/** From a list such as `gcomm://a:4567,[::1]?option=1` or `AUTO,b:0`. An absent port is 0. */
export function placesIn(list = ''): { host: string; port: number }[] {
  const items = list.replace(/^\w+:\/\/|\?.*/g, '').split(',');
  return items.flatMap((item) => {
    const [, inBrackets, name, port = 0] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(item.trim()) ?? [];
    const host = inBrackets ?? name;
    return host && !/^(auto|unspecified|0\.0\.0\.0|::)$/i.test(host) ? [{ host, port: Number(port) }] : [];
  });
}

async function galeraHints(control: Control, size: number | undefined): Promise<Hints> {
  const column = async (sql: string): Promise<string[]> =>
    (await unlessRefused(control.query(sql)))?.map((row) => Object.values(row)[0] ?? '') ?? [];
  const { wsrep_cluster_address, port: own } = await control.variables(['wsrep_cluster_address', 'port']);
  const incoming = [
    (await control.status(['wsrep_incoming_addresses'])).wsrep_incoming_addresses,
    ...(await column('SELECT address FROM information_schema.wsrep_membership')),
    ...(await column('SELECT node_incoming_address FROM mysql.wsrep_cluster_members')),
  ].flatMap((list) => placesIn(list));
  const hosts = [...incoming.filter(({ port }) => port === 0), ...placesIn(wsrep_cluster_address)];
  return {
    listed: incoming.flatMap(({ host, port }) => (port === 0 ? [] : nameOf(host, port))),
    guessed: hosts.flatMap(({ host }) => nameOf(host, Number(own))),
    size,
  };
}

async function groupHints(control: Control, members: readonly Row[] | undefined): Promise<Hints> {
  const shown = await control.variables([
    'group_replication_group_seeds',
    'group_replication_communication_stack',
    'port',
  ]);
  // With this stack, members talk through their SQL ports.
  const direct = shown.group_replication_communication_stack?.toUpperCase() === 'MYSQL';
  const seeds = placesIn(shown.group_replication_group_seeds);
  return {
    listed: members?.flatMap((row) => nameOf(row.MEMBER_HOST ?? '', Number(row.MEMBER_PORT))) ?? [],
    guessed: seeds.flatMap(({ host, port }) => nameOf(host, direct ? port : Number(shown.port))),
    size: members?.length,
  };
}

export async function readHints(control: Control, { product, part }: Membership): Promise<Hints> {
  return product === GALERA ? galeraHints(control, part?.size) : groupHints(control, await readMembers(control));
}

export const joinHints = (one: Hints, other: Hints): Hints => ({
  listed: [...one.listed, ...other.listed],
  guessed: [...one.guessed, ...other.guessed],
  size: one.size ?? other.size,
});

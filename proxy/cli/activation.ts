/** systemd's two protocols for a service: listening sockets that it is started with, and its word that it is ready. */
import { execFile } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import { existsSync, fstatSync, readFileSync, realpathSync } from 'node:fs';
import { isIPv6, type Server, SocketAddress } from 'node:net';
import { formatAddress } from '../../config/address.js';
import type { Address } from '../../config/settings.js';
import { bind } from '../session/login/listeners.js';
import { log } from '../telemetry/log.js';
import { UsageError } from './exit.js';

const FIRST_DESCRIPTOR = 3;

/** Takes the variables out of the environment, so that no child process believes them. */
export function passedDescriptors(): number[] {
  const { LISTEN_FDS, LISTEN_PID } = process.env;
  for (const name of ['LISTEN_FDS', 'LISTEN_PID', 'LISTEN_FDNAMES']) delete process.env[name];
  if (LISTEN_FDS === undefined) return [];
  if (Number(LISTEN_PID) !== process.pid) {
    log.warn({ LISTEN_PID }, 'LISTEN_FDS is for another process, and is ignored; a wrapper must `exec` the proxy');
    return [];
  }
  if (!/^\d{1,3}$/.test(LISTEN_FDS)) throw new UsageError(`LISTEN_FDS is "${LISTEN_FDS}", not a number of sockets`);
  return Array.from({ length: Number(LISTEN_FDS) }, (_, i) => FIRST_DESCRIPTOR + i);
}

/** The same text for every way to write one address. */
function canonical(address: Address): string {
  if ('path' in address) return existsSync(address.path) ? realpathSync(address.path) : address.path;
  const { host, port } = address;
  return formatAddress({
    host: isIPv6(host) ? new SocketAddress({ address: host, family: 'ipv6' }).address : host,
    port,
  });
}

async function meaningsOf(address: Address): Promise<string[]> {
  if ('path' in address) return [canonical(address)];
  const found = await lookup(address.host, { all: true }).catch(() => []);
  return found.map(({ address: host }) => canonical({ host, port: address.port }));
}

/** Node knows the path only of a Unix socket that it has bound itself. */
function addressOf(server: Server, fd: number): Address {
  const bound = server.address();
  if (bound !== null && typeof bound === 'object') return { host: bound.address, port: bound.port };
  const row = new RegExp(`^(?:\\S+ +){6}${fstatSync(fd).ino} (.+)$`, 'm');
  return { path: row.exec(readFileSync('/proc/self/net/unix', 'utf8'))?.[1] ?? 'a Unix socket without a path' };
}

/**
 * Listens on the descriptors, and says for which of the file's addresses each one is. Nothing is accepted before the
 * event loop's next turn, so a mismatch costs no client that another process would have served.
 */
export async function adopt(descriptors: number[], addresses: readonly Address[]): Promise<Map<Server, Address>> {
  const adopted = new Map<Server, Address>();
  if (descriptors.length === 0) return adopted;
  const meanings = await Promise.all(addresses.map(meaningsOf));
  const servers: Server[] = [];
  try {
    for (const fd of descriptors) {
      const server = await bind({ fd }).catch(({ message }: Error) => {
        const cure = 'the socket unit needs ListenStream= and Accept=no';
        throw new UsageError(`descriptor ${fd} of LISTEN_FDS is not a listening socket (${message}); ${cure}`);
      });
      servers.push(server);
      const passed = canonical(addressOf(server, fd));
      const index = meanings.findIndex((each) => each.includes(passed));
      if (index < 0) throw mismatch(passed, addresses);
      adopted.set(server, addresses[index]);
    }
  } catch (error) {
    for (const server of servers) server.close();
    throw error;
  }
  return adopted;
}

const mismatch = (passed: string, addresses: readonly Address[]): UsageError =>
  new UsageError(
    `the proxy was passed a socket on ${passed}, but \`listen\` and \`admin.listen\` have only ` +
      `${addresses.map(formatAddress).join(', ')}; write the same addresses in the socket unit and the file`,
  );

/** For `Type=notify`. It takes a datagram on a Unix socket, which Node cannot send, so the unit needs `NotifyAccess=all`. */
export function notifyReady(): void {
  if (process.env.NOTIFY_SOCKET === undefined) return;
  execFile('systemd-notify', ['--ready'], (error) => {
    if (error) log.warn({ cause: error.message }, 'cannot tell systemd that the proxy is ready');
  });
}

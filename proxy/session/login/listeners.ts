/** Binding the addresses that the proxy listens on. */
import { once } from 'node:events';
import { chmodSync, existsSync, lstatSync, rmSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { dirname } from 'node:path';
import { formatAddress } from '../../../config/address.js';
import type { Address } from '../../../config/settings.js';
import { TCP_OPTIONS } from '../../backend/login-stream.js';
import { log } from '../../telemetry/log.js';

/** The kernel cuts it down to its own limit. Whole fleets reconnect at once. */
const BACKLOG = 65_535;
/** The kernel would silently bind a longer path cut short. */
const LONGEST_SOCKET_PATH = 103;

const CURES: Record<string, string> = {
  EADDRINUSE: 'another program listens there; stop it, or change `listen`',
  EADDRNOTAVAIL: 'this machine has no such address; change `listen`',
  EACCES: 'permission denied; use a port above 1023, or a folder that this user may write to',
  ENOTFOUND: 'the host name is unknown; change `listen`',
};

/** Its sockets come paused, so that they can still be passed to a worker. `fd` is a socket that is bound already. */
export async function bind(where: Address | { fd: number }): Promise<Server> {
  const server = createServer({ ...TCP_OPTIONS, pauseOnConnect: true });
  if ('path' in where) await clearPath(where.path);
  await once(server.listen({ ...where }, BACKLOG), 'listening');
  return server.on('error', (error) => log.error({ err: error }, 'cannot accept a connection'));
}

/** For clients. Rejects with a message that is fit to print. */
export async function listenOn(address: Address): Promise<Server> {
  let server: Server | undefined;
  try {
    server = await bind(address);
    // As with a server's socket, it is the folder's permissions that decide who may connect.
    if ('path' in address) chmodSync(address.path, 0o777);
    return server;
  } catch (error) {
    server?.close();
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot listen on ${formatAddress(address)}: ${CURES[code] ?? message}`, { cause: error });
  }
}

/** Removes a socket file that a killed process left behind, and nothing else. */
async function clearPath(path: string): Promise<void> {
  if (Buffer.byteLength(path) > LONGEST_SOCKET_PATH) {
    throw new Error(`the path is longer than ${LONGEST_SOCKET_PATH} bytes; choose a shorter one`);
  }
  if (!existsSync(dirname(path))) throw new Error('its folder does not exist; create it');
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return;
  if (!found.isSocket()) throw new Error('a file that is not a socket is in the way; move it, or change `listen`');
  if (!(await refusesConnections(path))) return;
  // Another process may have replaced it meanwhile.
  if (lstatSync(path, { throwIfNoEntry: false })?.ctimeMs === found.ctimeMs) rmSync(path, { force: true });
}

async function refusesConnections(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}

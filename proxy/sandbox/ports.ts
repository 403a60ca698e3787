import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
import { type EventEmitter, once } from 'node:events';
import net from 'node:net';

export const LOOPBACK = '127.0.0.1';

/**
 * Below the kernel's ephemeral range, so that no outgoing connection takes a port while its server is down.
 * Above the ports that `fetch` and browsers refuse, of which 10080 is the highest.
 */
export const PORT_RANGE = { first: 10_081, end: 20_000 };
const ATTEMPTS = 200;

const listens = (socket: EventEmitter): Promise<boolean> =>
  once(socket, 'listening').then(
    () => true,
    () => false,
  );

/**
 * The UDP port of the same number is the lock between sandboxes. It is held until this process ends, so a
 * stopped server finds its port again.
 */
async function reserve(port: number): Promise<boolean> {
  const lock = dgram.createSocket('udp4').unref();
  if (await listens(lock.bind(port, LOOPBACK))) {
    const probe = net.createServer();
    if (await listens(probe.listen(port, LOOPBACK))) {
      await once(probe.close(), 'close');
      return true;
    }
  }
  lock.close();
  return false;
}

/** A loopback TCP port that nothing listens on and that no other sandbox will choose; `preferred` if it is one. */
export async function freePort(preferred?: number): Promise<number> {
  if (preferred !== undefined && (await reserve(preferred))) return preferred;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(PORT_RANGE.first, PORT_RANGE.end);
    if (await reserve(port)) return port;
  }
  throw new Error(`found no free port on ${LOOPBACK} between ${PORT_RANGE.first} and ${PORT_RANGE.end}`);
}

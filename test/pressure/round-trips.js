// A relay on loopback that counts how often the proxy waits for a server.
import { once } from 'node:events';
import net from 'node:net';
import { LOOPBACK } from '../../dist/proxy/sandbox/ports.js';
import { Command, HEADER_SIZE } from '../../dist/proxy/wire/constants.js';

/** Where a login packet has its user's name. */
const USER_AT = 36;

/**
 * `counts` covers all connections but the monitor's. A round trip begins with the first bytes after a reply.
 * `spoil(from, to)` replaces that text, with one as long, the next time the proxy sends it.
 */
export async function countingRelay(t, server) {
  const counts = { trips: 0, commands: 0, resets: 0, mostKillsInOneWrite: 0 };
  const sockets = new Set();
  let spoiling;
  const listener = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ host: LOOPBACK, port: server.port, noDelay: true });
    let counted;
    let answered = false;
    far.on('data', () => (answered = true)).pipe(near);
    near.on('data', (bytes) => {
      counted ??= !bytes.toString('latin1', USER_AT).startsWith('monitor\0');
      if (counted) count(bytes, answered);
      answered = false;
      far.write(bytes);
    });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => [near, far].forEach((each) => each.end()));
    }
  });

  function count(bytes, answered) {
    if (answered) counts.trips++;
    for (let at = 0; at + HEADER_SIZE < bytes.length; at += HEADER_SIZE + bytes.readUIntLE(at, 3)) {
      counts.commands++;
      if (bytes[at + HEADER_SIZE] === Command.RESET_CONNECTION) counts.resets++;
    }
    const kills = bytes.toString('latin1').split('KILL ').length - 1;
    counts.mostKillsInOneWrite = Math.max(counts.mostKillsInOneWrite, kills);
    const at = spoiling ? bytes.indexOf(spoiling.from) : -1;
    if (at < 0) return;
    bytes.write(spoiling.to, at);
    spoiling = undefined;
  }

  await once(listener.listen(0, LOOPBACK), 'listening');
  t.teardown(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    address: `${LOOPBACK}:${listener.address().port}`,
    counts,
    spoil: (from, to) => (spoiling = { from, to }),
    spoiled: () => spoiling === undefined,
  };
}

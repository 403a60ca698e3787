/** HAProxy as a TCP relay on one thread. */
import fs from 'node:fs';
import path from 'node:path';
import { freePort, LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { scratchFolder } from '../proxy/sandbox/scratch.js';
import { type Relay, startRelay } from './relays.js';

/** `backend` holds the lines that name the servers and say how to check them. */
export async function startHaproxy(backend: string[]): Promise<Relay> {
  const program = requireProgram('haproxy', { 'apt-get': ['haproxy'], dnf: ['haproxy'], brew: ['haproxy'] });
  const port = await freePort();
  const file = path.join(scratchFolder('haproxy'), 'haproxy.cfg');
  const lines = [
    ...['global', 'nbthread 1', 'maxconn 400'],
    ...['defaults', 'mode tcp', 'timeout connect 5s', 'timeout client 1h', 'timeout server 1h'],
    ...['listen mysql', `bind ${LOOPBACK}:${port}`, ...backend],
  ];
  fs.writeFileSync(file, `${lines.join('\n')}\n`);
  return startRelay('HAProxy', port, program, ['-db', '-f', file]);
}

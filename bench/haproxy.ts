/** HAProxy as a TCP relay on one thread. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { freePort, LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { adopt, isRunning, scratchFolder } from '../proxy/sandbox/scratch.js';
import { eventually } from '../proxy/sandbox/wait.js';

/** `backend` holds the lines that name the servers and say how to check them. */
export async function startHaproxy(backend: string[]): Promise<{ port: number; child: ChildProcess }> {
  const program = requireProgram('haproxy', { 'apt-get': ['haproxy'], dnf: ['haproxy'], brew: ['haproxy'] });
  const port = await freePort();
  const file = path.join(scratchFolder('haproxy'), 'haproxy.cfg');
  const lines = [
    ...['global', 'nbthread 1', 'maxconn 400'],
    ...['defaults', 'mode tcp', 'timeout connect 5s', 'timeout client 1h', 'timeout server 1h'],
    ...['listen mysql', `bind ${LOOPBACK}:${port}`, ...backend],
  ];
  fs.writeFileSync(file, `${lines.join('\n')}\n`);
  const child = adopt(spawn(program, ['-db', '-f', file], { stdio: ['ignore', 'ignore', 'pipe'] }));
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log += text));
  await eventually(
    async () => {
      const socket = net.connect(port, LOOPBACK);
      await once(socket, 'connect');
      return socket.destroy();
    },
    { what: 'HAProxy', hopeless: () => (isRunning(child) ? undefined : log) },
  );
  return { port, child };
}

/** Starts the plain TCP relays that Shunt is compared with. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { fileURLToPath } from 'node:url';
import { freePort, LOOPBACK } from '../proxy/sandbox/ports.js';
import { adopt, isRunning } from '../proxy/sandbox/scratch.js';
import { eventually } from '../proxy/sandbox/wait.js';

export interface Relay {
  port: number;
  child: ChildProcess;
}

export async function startBareRelay(serverPort: number, nodeFlags: string[]): Promise<Relay> {
  const port = await freePort();
  const script = fileURLToPath(new URL('bare-relay.js', import.meta.url));
  return startRelay('the bare relay', port, process.execPath, [...nodeFlags, script, `${port}`, `${serverPort}`]);
}

/** Returns once `program` listens on `port`. */
export async function startRelay(what: string, port: number, program: string, args: string[]): Promise<Relay> {
  const child = adopt(spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'] }));
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (log += text));
  await eventually(
    async () => {
      const socket = net.connect(port, LOOPBACK);
      await once(socket, 'connect');
      return socket.destroy();
    },
    { what, hopeless: () => (isRunning(child) ? undefined : log) },
  );
  return { port, child };
}

import net from 'node:net';
import { connect, eventually, freePort, startProxy, value } from '../support/index.js';

/**
 * A socket that this process holds and never accepts from, as systemd does. It listens from the first proxy's start on.
 * Node has no public way to bind without accepting.
 */
export function holdSocket(t, { host, port, path }) {
  const handle = path ? net._createServerHandle(path, -1, -1) : net._createServerHandle(host, port, net.isIP(host));
  if (typeof handle === 'number') return undefined;
  t.teardown(() => handle.close());
  return handle.fd;
}

/** A port for clients and one for the admin, and the options that pass both to a proxy. */
export async function heldPorts(t) {
  const [port, adminPort] = [await freePort(), await freePort()];
  return { port, adminPort, descriptors: [port, adminPort].map((port) => holdSocket(t, { host: '127.0.0.1', port })) };
}

export const logged = (proxy, pattern) =>
  eventually(() => proxy.logs().findLast(({ msg }) => pattern.test(msg)), { what: `a log line with ${pattern}` });

/** The admin port cannot tell which of two processes is ready. */
export async function startBeside(t, file, options) {
  const proxy = await startProxy(t, file, { ...options, wait: 'nothing' });
  await logged(proxy, /^serving/);
  return proxy;
}

/** Runs `step` in four loops until `stop`, which gives the errors. */
export function keepDoing(t, step) {
  const errors = [];
  let [running, steps] = [true, 0];
  const loop = async () => {
    while (running) {
      await step().catch((error) => errors.push(error.message));
      steps++;
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  };
  const loops = Promise.all([loop(), loop(), loop(), loop()]);
  t.teardown(() => (running = false));
  return {
    async stop() {
      const before = steps;
      await eventually(() => steps > before + 8);
      running = false;
      await loops;
      return errors;
    },
  };
}

/** What a PHP request does. */
export async function visit(t, target) {
  const client = await connect(t, target);
  await value(client, 'SELECT 1');
  await client.end();
}

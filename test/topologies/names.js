// Host names that a test can move, and balancers, all on loopback.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { LOOPBACK } from '../../dist/proxy/sandbox/ports.js';
import { freePort, scratchFolder } from '../support/index.js';

/** New connections go to `pick()`, a server. Those that exist stay where they are. */
export async function startBalancer(t, pick, { host = LOOPBACK, port } = {}) {
  const balancer = { pick, port: port ?? (await freePort()), accepted: 0, open: new Map() };
  const sockets = new Set();
  const listener = net.createServer({ noDelay: true }, (near) => {
    const server = balancer.pick(balancer.open);
    const count = (change) => balancer.open.set(server, (balancer.open.get(server) ?? 0) + change);
    const far = net.connect({ host: LOOPBACK, port: server.port, noDelay: true });
    balancer.accepted++;
    count(1);
    near.on('close', () => count(-1));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => (sockets.delete(from), to.end()));
      from.pipe(to);
    }
  });
  await once(listener.listen(balancer.port, host), 'listening');
  t.teardown(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(balancer, { address: `${host}:${balancer.port}` });
}

/** Runs in the proxy. Names that end in `.test` are looked up in the file, and never leave the process. */
const resolver = (file) => `
  import dns from 'node:dns';
  import fs from 'node:fs';
  const { lookup } = dns;
  dns.lookup = (name, options, done) => {
    if (!name.endsWith('.test')) return lookup(name, options, done);
    const all = JSON.parse(fs.readFileSync(${JSON.stringify(file)}))[name].map((address) => ({ address, family: 4 }));
    setImmediate(() => (options.all ? done(null, all) : done(null, all[0].address, 4)));
  };`;

/** Gives each server an address of its own on one port, so that a name can lead to any of them. */
export async function startNames(t, servers) {
  const file = path.join(scratchFolder('names'), 'names.json');
  const port = await freePort();
  const ipOf = (server) => `127.0.0.${servers.indexOf(server) + 2}`;
  for (const server of servers) await startBalancer(t, () => server, { host: ipOf(server), port });
  const records = {};
  return {
    ipOf,
    /** For `startProxy`. */
    options: { nodeFlags: ['--import', `data:text/javascript,${encodeURIComponent(resolver(file))}`] },

    /** Makes the name lead to these servers, and gives its address for the proxy's file. */
    point(name, ...targets) {
      records[`${name}.test`] = targets.map(ipOf);
      fs.writeFileSync(`${file}.new`, JSON.stringify(records));
      fs.renameSync(`${file}.new`, file);
      return `${name}.test:${port}`;
    },
  };
}

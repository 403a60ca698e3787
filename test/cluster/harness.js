// The cluster layer in this process, without the proxy around it.
import { parseSettings } from '../../dist/config/load.js';
import { Clusters } from '../../dist/proxy/cluster/clusters.js';
import { divertEvents } from '../../dist/proxy/telemetry/events.js';
import { configureLog } from '../../dist/proxy/telemetry/log.js';
import { eventually } from '../support/index.js';

/** What would have been logged as changes, oldest first. */
export const events = [];
divertEvents((event) => events.push(event));
configureLog({ level: 'error', format: 'json', slow_query: 0 });

/** Settings with quick checks. `file.monitor` adds to the monitor's. */
export function settingsOf(file) {
  const monitor = { user: 'monitor', password: 'monitor', interval: '30ms', timeout: '10s', ...file.monitor };
  return parseSettings(JSON.stringify({ users: { app: { password: 'app' } }, ...file, monitor }));
}

export function startClusters(t, settings) {
  const clusters = new Clusters(settings);
  t.teardown(() => clusters.close());
  clusters.start();
  return clusters;
}

/** Watches one cluster, once its first checks are over. */
export async function watch(t, topology, file = {}) {
  const fileWith = (main, changes) => settingsOf({ ...file, ...changes, clusters: { main } });
  const clusters = startClusters(t, fileWith(topology));
  const cluster = clusters.get('main');
  await eventually(() => cluster.snapshot().servers.every(({ state }) => state !== 'starting'));
  const shown = ({ address }) => cluster.snapshot().servers.find(({ name }) => name === address);
  return {
    cluster,
    shown,
    reload: (next, changes) => clusters.configure(fileWith(next, changes)),
    member: ({ address }) => cluster.servers.find(({ name }) => name === address),
    /** Waits for the server to be in the state, for a cause that matches, and gives its snapshot. */
    becomes: (server, state, cause = /^/) =>
      eventually(() => shown(server).state === state && cause.test(shown(server).detail) && shown(server), {
        what: `${server.address} to be ${state}`,
      }),
  };
}

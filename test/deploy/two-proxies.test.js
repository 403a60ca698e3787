import t from 'tap';
import { startHaproxy } from '../../dist/bench/haproxy.js';
import { connect, fileFor, rows, startCluster, startProxy } from '../support/index.js';

const cluster = await startCluster(t, {
  setup: 'CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0)',
});
const file = fileFor(cluster, {
  read_consistency: 'cluster',
  max_lag: '1h',
});
const proxies = await Promise.all([startProxy(t, file), startProxy(t, file)]);
const balancer = await startHaproxy([
  'balance roundrobin',
  'option httpchk GET /readyz',
  'option redispatch 1',
  ...proxies.map(({ address, adminPort }, i) => `server shunt${i} ${address} check port ${adminPort} inter 200ms`),
]);
t.teardown(() => balancer.child.kill('SIGKILL'));

let version = 0;

/** Writes on one connection and reads on the other, then the other way round. */
async function writeThenRead(connections, pairs) {
  const seen = { stale: 0, onReplicas: 0 };
  for (let i = 0; i < pairs; i++) {
    await connections[i % 2].query(`UPDATE t SET v = ${++version}`);
    const [{ v, server }] = await rows(connections[1 - (i % 2)], 'SELECT v, @@server_id AS server FROM t');
    if (v !== version) seen.stale++;
    if (server !== cluster.primary.id) seen.onReplicas++;
  }
  return seen;
}

const twoConnections = async (t) => [await connect(t, balancer), await connect(t, balancer)];

t.test('a read through one proxy sees a write through the other', async (t) => {
  const connections = await twoConnections(t);
  const clients = await Promise.all(proxies.map((proxy) => proxy.metric('shunt_client_connections')));
  t.strictSame(clients, [1, 1], 'the connections are on different proxies');

  const healthy = await writeThenRead(connections, 300);
  t.equal(healthy.stale, 0);
  t.ok(healthy.onReplicas > 0);

  await cluster.caughtUp();
  for (const replica of cluster.replicas) await replica.delayReplication(3600);
  t.equal((await writeThenRead(connections, 50)).stale, 0, 'also while both replicas are stalled');
  for (const replica of cluster.replicas) await replica.delayReplication(0);
});

t.test('service goes on when one proxy is stopped', async (t) => {
  t.equal(await proxies[0].stop(), 0);
  for (let i = 0; i < 5; i++) {
    const connections = await twoConnections(t);
    t.equal((await writeThenRead(connections, 10)).stale, 0);
  }
});

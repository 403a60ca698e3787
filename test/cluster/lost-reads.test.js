// Which reads run again when their connection ends under them.
import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { connect, eventually, fileFor, startCluster, startProxy, value } from '../support/index.js';

const cluster = await startCluster(t, { setup: 'CREATE TABLE t AS SELECT 1 AS id' });
const RUNNING = "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'SELECT id + SLEEP%'";
const runs = async (server) => server.running && Number(await server.value(RUNNING)) > 0;
const whereItRuns = () =>
  eventually(async () => {
    for (const server of cluster.servers) if (await runs(server)) return server;
  });

t.test('a read whose connection is cut while its server stays up runs again', async (t) => {
  const [replica] = cluster.replicas;
  let cutAt = 'SELECT id FROM t WHERE id = 1';
  const relay = net.createServer((near) => {
    const far = net.connect(replica.port, '127.0.0.1');
    near.on('data', (bytes) => (cutAt && bytes.includes(cutAt) ? (cutAt = void near.end()) : far.write(bytes)));
    far.pipe(near);
    for (const [one, other] of [
      [near, far],
      [far, near],
    ])
      one.on('error', () => {}).on('close', () => other.destroy());
  });
  await once(relay.listen(0, '127.0.0.1').unref(), 'listening');
  t.teardown(() => void relay.close());
  const topology = { ...cluster.topology, replicas: [`127.0.0.1:${relay.address().port}`] };
  const proxy = await startProxy(t, fileFor({ topology }, { read_wait: '5s', workers: 1 }));
  const [client, other] = [await connect(t, proxy), await connect(t, proxy)];
  // The proxy's own KILL on that server must not be taken for an operator's.
  const stopped = other.query('SELECT id + SLEEP(30) FROM t').catch(() => {});
  await whereItRuns();
  await client.query(`KILL QUERY ${other.threadId}`);
  await stopped;
  t.equal(await value(client, cutAt), 1);
  t.equal(await proxy.metric('shunt_retries_total', { cause: 'connection_lost' }), 1);
});

t.test('a read that two servers have gone down under is not given to a third', async (t) => {
  const client = await connect(t, await startProxy(t, fileFor(cluster, { read_wait: '5s' })));
  const result = client.query('SELECT id + SLEEP(30) FROM t').catch((error) => error);
  for (let i = 0; i < 2; i++) await (await whereItRuns()).kill();
  t.match(await result, { message: /both went down while they ran this read/ });
  t.ok(cluster.primary.running && !(await runs(cluster.primary)));
  t.equal(await value(client, 'SELECT id FROM t'), 1, 'other reads go on');
});

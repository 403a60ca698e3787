// Statements and transactions that something overtakes: a view that a replica lacks, a time limit, a reload.
import t from 'tap';
import { allUp } from '../cli/serve-support.js';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';

const SHARD = 'CREATE DATABASE sharded; CREATE TABLE sharded.s (k INT)';
const [main, other] = await Promise.all([
  startCluster(t, {
    replicas: 1,
    setup: `${SHARD}; CREATE TABLE t (id INT); CREATE FUNCTION peek() RETURNS INT NO SQL RETURN @x`,
  }),
  startCluster(t, { replicas: 0, setup: `${SHARD}; CREATE DATABASE other; CREATE TABLE other.t (id INT)` }),
]);
const twoClusters = (rest) =>
  fileFor(main, {
    default_cluster: 'main',
    clusters: { main: main.topology, other: { ...other.topology, schemas: ['other'] } },
    shards: { sharded: { key: 'k', by: 'modulo', clusters: ['main', 'other'] } },
    ...rest,
  });

t.test('a view that only the primary has is looked up again there, and sees the variables', async (t) => {
  const proxy = await startProxy(t, fileFor(main, { pool: { max: 1 }, read_wait: '5s' }));
  await allUp(proxy);
  await main.primary.query(
    'SET sql_log_bin = 0; CREATE VIEW app.unreplicated AS SELECT app.peek() AS x; SET sql_log_bin = 1',
  );
  const [client, neighbour] = [await connect(t, proxy), await connect(t, proxy)];
  await client.query('SET @x = 5');
  await neighbour.query('DO 1');
  t.equal(await value(client, 'SELECT x FROM unreplicated'), 5);
  t.equal(await proxy.metric('shunt_retries_total', { cause: 'replica_failed' }), 1);
});

t.test('DDL that a time limit stops on one shard says that it has run on the others', async (t) => {
  const proxy = await startProxy(t, twoClusters({ limits: { statement_time: '2s' } }));
  const [client, blocker] = [
    await connect(t, proxy, { user: 'super' }),
    await connect(t, other.primary, { user: 'super' }),
  ];
  await blocker.query('BEGIN');
  await blocker.query('SELECT * FROM sharded.s');
  await t.rejects(client.query('ALTER TABLE sharded.s ADD a INT'), { message: /failed on 1 of 2 shards/ });
  t.equal((await rows(client, 'SHOW COLUMNS FROM sharded.s')).length, 2);
});

t.test('a transaction can be committed after a reload has removed its cluster', async (t) => {
  const proxy = await startProxy(t, twoClusters());
  const client = await connect(t, proxy, { user: 'super' });
  await client.query('BEGIN');
  await client.query('INSERT INTO other.t VALUES (1)');
  proxy.rewrite(fileFor(main));
  await eventually(async () => (await proxy.metric('shunt_reloads_total', { outcome: 'applied' })) > 0);
  await client.query('COMMIT');
  t.equal(Number(await other.primary.value('SELECT COUNT(*) FROM other.t')), 1);
});

import t from 'tap';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';

const cluster = await startCluster(t, { replicas: 1, setup: 'CREATE TABLE t (id INT); INSERT INTO t VALUES (1)' });
const proxy = await startProxy(t, fileFor(cluster, { rules: [{ match: { table: 'secret' }, deny: 'not this one' }] }));

async function explain(client, sql) {
  const [{ cluster, role, reason }] = await rows(client, `EXPLAIN ROUTE ${sql}`);
  return `${cluster} ${role} ${reason}`;
}

t.test('it says where a statement would go, and runs nothing', async (t) => {
  const client = await connect(t, proxy);
  await eventually(async () => (await explain(client, 'SELECT * FROM t')) === 'main replica read');
  t.equal(await explain(client, 'DELETE FROM t'), 'main primary write');
  t.equal(await explain(client, 'SELECT * FROM t FOR UPDATE'), 'main primary locking_read');
  t.equal(await explain(client, '/* shunt:primary */ SELECT * FROM t'), 'main primary hint');
  await t.rejects(explain(client, 'SELECT * FROM secret'), { message: /not this one/ });
  t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 1);
});

t.test("it takes the client's state into account", async (t) => {
  const client = await connect(t, proxy);
  const after = async (sql) => (await client.query(sql), explain(client, 'SELECT * FROM t'));
  t.equal(await after('BEGIN'), 'main primary transaction');
  await client.query('START TRANSACTION READ ONLY');
  await eventually(async () => (await explain(client, 'SELECT * FROM t')) === 'main replica read_only_transaction');
  await client.query('COMMIT');
  t.equal(await after("SET @shunt_route = 'primary'"), 'main primary variable');
  await client.query('SET @shunt_route = NULL');
  t.equal(await after('CREATE TEMPORARY TABLE x (a INT)'), 'main primary pinned');
});

t.test("and the replicas' state", async (t) => {
  const client = await connect(t, proxy);
  await cluster.replicas[0].delayReplication(3600);
  await client.query('INSERT INTO t VALUES (2)');
  t.match(await explain(client, 'SELECT * FROM t'), /^main primary (replica_behind|no_replica)$/);
});

// Where Galera differs from ordinary replication: no XA, tables that stay on one node, and nodes that refuse work.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { REPLICATION_LOGIN } from '../../dist/proxy/sandbox/server.js';
import {
  connect,
  eventually,
  fileFor,
  outcome,
  rows,
  shunt,
  startProxy,
  startServer,
  value,
} from '../support/index.js';
import { startGalera } from './galera.js';
import { allBut, assertSound, assertUndisturbed, proxyFor, setup, startClients, writerOf } from './suite.js';

const galera = await startGalera(t, {
  binlog: true,
  setup: `${setup};
    CREATE TABLE local (n INT) ENGINE = MyISAM;
    CREATE PROCEDURE sneak() BEGIN COMMIT; START TRANSACTION READ WRITE; INSERT INTO log (n, writer) VALUES (-1, @@server_id); COMMIT; END`,
});
const start = (t, rest, main) =>
  startProxy(t, fileFor(galera, { clusters: { main: { ...galera.topology, ...main } }, ...rest }));
const writer = await writerOf(t, galera, await proxyFor(t, galera));
const readers = allBut(galera, writer);
const WHERE = 'SELECT @@server_id FROM log LIMIT 1';
/** The proxy learns of a fault only from the statements that meet it. */
const inattentive = { monitor: { user: 'monitor', password: 'monitor', interval: '1h' } };

async function openOnReader(client) {
  await client.query('START TRANSACTION READ ONLY');
  const id = await value(client, WHERE);
  if (id === writer.id) await client.query('COMMIT');
  return readers.find((reader) => reader.id === id);
}

t.test('a table that Galera does not replicate is read on the writer, also in a read-only transaction', async (t) => {
  const client = await connect(t, await start(t));
  await writer.query('INSERT INTO app.local VALUES (1)');
  await eventually(() => openOnReader(client));
  t.equal(await value(client, 'SELECT COUNT(*) FROM local'), 1);
  await client.query('COMMIT');
  for (let i = 0; i < 4; i++) t.equal(await value(client, 'SELECT COUNT(*) FROM local'), 1);
  t.match(await rows(client, 'EXPLAIN ROUTE SELECT n FROM local'), [{ role: 'primary', reason: 'not_replicated' }]);
});

t.test("a procedure cannot write on a read-only transaction's node, which keeps none of its settings", async (t) => {
  const client = await connect(t, await start(t, { pool: { max: 1 } }));
  await eventually(() => openOnReader(client));
  await client.query('CALL sneak()');
  await client.query('COMMIT');
  t.strictSame(await rows(client, 'SELECT writer FROM log WHERE n = -1'), [{ writer: writer.id }]);
  for (let i = 0; i < 4; i++) t.equal(await value(client, '/* shunt:replica */ SELECT @@wsrep_dirty_reads'), 0);
});

t.test('a Galera cluster may begin a transaction across clusters, and is refused as a branch', async (t) => {
  const other = await startServer(t);
  await other.query(`
    CREATE USER monitor IDENTIFIED BY 'monitor'; GRANT SLAVE MONITOR, BINLOG MONITOR ON *.* TO monitor;
    CREATE USER app IDENTIFIED BY 'app'; CREATE DATABASE bank; GRANT ALL ON bank.* TO app; CREATE TABLE bank.t (n INT)`);
  const clusters = { main: galera.topology, bank: { primary: other.address, schemas: ['bank'] } };
  const file = { users: { app: { password: 'app' } }, default_cluster: 'main', clusters };
  const proxy = await startProxy(t, { ...file, transactions: { across_clusters: 'atomic' } });
  const { stdout } = await shunt(['setup', '--config', proxy.file]);
  for (const server of [writer, other]) await server.query(stdout);
  const client = await connect(t, proxy);
  const [here, there] = ['INSERT INTO log (n) VALUES (-2)', 'INSERT INTO bank.t VALUES (1)'];
  for (const sql of ['BEGIN', there]) await client.query(sql);
  await t.rejects(client.query(here), { message: /cluster "main" cannot join it, because Galera has no XA/ });
  for (const sql of ['ROLLBACK', 'BEGIN', here, there, 'COMMIT']) await client.query(sql);
  t.equal(await value(client, 'SELECT COUNT(*) FROM log WHERE n = -2'), 1);
  t.equal(await value(client, 'SELECT COUNT(*) FROM bank.t'), 1);
  await t.rejects(client.query("XA START 'x'"), { message: /XA transactions with Galera/ });
});

t.test('at the level cluster, a read sees a write on any node, also through the cache', async (t) => {
  for (const rest of [{}, { cache: { size: '1MB' } }]) {
    const client = await connect(t, await start(t, { read_consistency: 'cluster', read_wait: '5s', ...rest }));
    const before = await value(client, 'SELECT COUNT(*) FROM log');
    const seen = [];
    for (let i = 0; i < 30; i++) {
      await galera.servers[i % 3].query('INSERT INTO app.log (n) VALUES (?)', [-100 - i - before]);
      for (let read = 0; read < 3; read++) seen.push((await value(client, 'SELECT COUNT(*) FROM log')) - before - i);
    }
    t.strictSame(new Set(seen), new Set([1]));
  }
});

t.test('an asynchronous replica of a node that is not the writer serves, and is never stale', async (t) => {
  const replica = await startServer(t, { readOnly: true });
  await writer.query(
    `CREATE USER ${REPLICATION_LOGIN} IDENTIFIED BY '${REPLICATION_LOGIN}'; GRANT REPLICATION SLAVE ON *.* TO ${REPLICATION_LOGIN}`,
  );
  await galera.caughtUp();
  await replica.query(`
    CREATE USER monitor IDENTIFIED BY 'monitor'; GRANT SLAVE MONITOR, BINLOG MONITOR ON *.* TO monitor;
    CREATE USER app IDENTIFIED BY 'app'; CREATE DATABASE app; GRANT ALL ON app.* TO app; USE app; ${setup}`);
  const [{ File, Position }] = await readers[0].query('SHOW MASTER STATUS');
  await replica.query(
    `CHANGE MASTER TO master_host = '127.0.0.1', master_port = ?, master_user = ?, master_password = ?,
       master_log_file = ?, master_log_pos = ?, master_use_gtid = no; START SLAVE`,
    [readers[0].port, REPLICATION_LOGIN, REPLICATION_LOGIN, File, Position],
  );
  const clients = await startClients(
    t,
    await start(t, {}, { replicas: [...galera.topology.replicas, replica.address] }),
  );
  await clients.reach([replica]);
  await replica.query('FLUSH TABLES WITH READ LOCK');
  await clients.goesOn().finally(() => replica.query('UNLOCK TABLES'));
  await clients.reach([replica]);
  await assertUndisturbed(t, galera, clients);
});

t.test('what a node refuses as not ready runs elsewhere, and its open read-only transaction finishes', async (t) => {
  const proxy = await start(t, inattentive, { trust: true });
  const [client, open] = [await connect(t, proxy), await connect(t, proxy)];
  const reader = await eventually(() => openOnReader(open));
  await galera.cutOff(reader);
  try {
    t.equal(await value(open, WHERE), reader.id);
    t.equal(await outcome(open.query('COMMIT')), 'done');
    for (let i = 0; i < 4; i++) t.not(await value(client, WHERE), reader.id);
    const listed = await rows(await connect(t, proxy, { user: 'super' }), 'SHOW SHUNT SERVERS');
    t.match(listed[galera.servers.indexOf(reader)], { state: 'not_replicating', detail: /no quorum/ });
  } finally {
    await galera.rejoin(reader);
  }
});

t.test(
  'a write or a transaction that the writer refuses as not ready is held, and runs once on the next',
  async (t) => {
    const clients = await Promise.all([1, 2, 3].map(async () => connect(t, await start(t, inattentive))));
    const insert = (n) => `INSERT INTO log (n, writer) VALUES (${n}, @@server_id)`;
    for (const client of clients) await client.query(WHERE);
    await writer.query('SET GLOBAL wsrep_reject_queries = ALL');
    try {
      await clients[0].query(insert(-3));
      for (const sql of ['BEGIN', insert(-4), 'COMMIT']) await clients[1].query(sql);
      for (const sql of ['BEGIN', WHERE, insert(-5), 'COMMIT']) await clients[2].query(sql);
      const written = await rows(clients[2], 'SELECT writer FROM log WHERE n BETWEEN -5 AND -3');
      t.equal(written.length, 3);
      t.strictSame(new Set(written.map((row) => row.writer === writer.id)), new Set([false]));
    } finally {
      await writer.query('SET GLOBAL wsrep_reject_queries = NONE');
    }
  },
);

t.test('a node that is to take over serves no read and no write until it has caught up', async (t) => {
  const [next, other] = readers;
  const proxy = await start(t, { hold: { timeout: '30s' } }, { primary: writer.address, replicas: [next.address] });
  const [client, held, ...others] = await Promise.all(Array.from({ length: 6 }, () => connect(t, proxy)));
  await eventually(async () => (await value(client, WHERE)) === next.id);
  await next.query('FLUSH TABLES WITH READ LOCK');
  await client.query('INSERT INTO log (n) VALUES (-6)');
  await writer.query('SET GLOBAL wsrep_reject_queries = ALL');
  t.teardown(() => writer.query('SET GLOBAL wsrep_reject_queries = NONE'));
  const write = held.query('INSERT INTO log (n) SELECT -7 FROM log WHERE n = -6');
  await eventually(async () => (await proxy.metric('shunt_primary_changes_total')) > 0);
  // The wait that began before the change must not be the only one that holds the read back.
  await eventually(() => /cannot wait for a replica/.test(proxy.output()));
  const reads = [];
  for (const each of others) {
    reads.push(value(each, 'SELECT COUNT(*) FROM log WHERE n = -6'));
    // Time in which a stale answer would come.
    await sleep(400);
  }
  await next.query('UNLOCK TABLES');
  t.strictSame(await Promise.all(reads), [1, 1, 1, 1]);
  await write;
  await other.query('SET STATEMENT wsrep_sync_wait = 1 FOR SELECT 1');
  t.equal(await other.value('SELECT COUNT(*) FROM app.log WHERE n = -7'), 1);
});

t.test('with two workers, a writer that is cut off is left, and takes the writes back without an error', async (t) => {
  const proxy = await start(t, { workers: 2, hold: { timeout: '30s' } });
  const during = await startClients(t, proxy);
  await galera.cutOff(writer);
  let interrupted, after;
  try {
    await during.goesOn();
    interrupted = await during.stop();
    t.not((await writerOf(t, galera, proxy)).id, writer.id);
    after = await startClients(t, proxy);
  } finally {
    await galera.rejoin(writer);
  }
  await eventually(async () => (await proxy.metric('shunt_primary_changes_total')) === 2);
  await assertUndisturbed(t, galera, after);
  await assertSound(t, galera, interrupted);
  t.equal((await writerOf(t, galera, proxy)).id, writer.id);
});

t.test('`unique_ids` takes no new rows while Galera numbers the ids itself', async (t) => {
  const schemas = ['ids_0', 'ids_1'];
  for (const schema of schemas) {
    const table = `CREATE TABLE ${schema}.t (id INT AUTO_INCREMENT PRIMARY KEY, uid INT)`;
    await writer.query(`CREATE DATABASE ${schema}; GRANT ALL ON ${schema}.* TO app; ${table}`);
  }
  const clusters = schemas.map((schema) => ({ cluster: 'main', schema }));
  const shards = { ids: { key: 'uid', by: 'modulo', clusters, unique_ids: true } };
  const client = await connect(t, await start(t, { shards }), { database: 'ids' });
  const insert = async (uid) => (await rows(client, `INSERT INTO t (uid) VALUES (${uid})`)).insertId;
  await t.rejects(insert(0), /Set wsrep_auto_increment_control = OFF/);
  for (const node of [writer, ...readers]) await node.query('SET GLOBAL wsrep_auto_increment_control = OFF');
  await eventually(() => insert(0));
  t.strictSame([await insert(0), await insert(1), await insert(1)], [4, 1, 3]);
});

// Every wait on a server has an end, and a statement that is merely slow is left alone.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { firewall } from '../support/firewall.js';

const setup = `CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0), (2, 0), (3, 0);
  CREATE PROCEDURE nap() DO SLEEP(4);
  CREATE USER tight IDENTIFIED BY 'tight' WITH MAX_USER_CONNECTIONS 2; GRANT SELECT ON app.* TO tight`;

/** A proxy behind a firewall of its own. Without `quick`, only a cancellation makes it look into a silence. */
async function serve(t, cluster, { quick = true, ...rest } = {}) {
  const wall = await firewall(t, cluster.primary);
  const pool = { max: 4, connect_timeout: quick ? '1s' : '10m', ...rest.pool };
  const topology = { ...cluster.topology, primary: wall.address };
  const proxy = await startProxy(t, fileFor({ topology }, { ...rest, pool, workers: 1 }));
  const client = await connect(t, proxy);
  await client.query('SELECT v FROM t');
  return { wall, proxy, client };
}

/** The outcome of a statement that reaches its server only after the time in which a lost one is given up. */
async function delayed(wall, client, sql) {
  const held = wall.hold(sql.slice(0, 20));
  const result = outcome(client.query(sql));
  const { release } = await held;
  await sleep(4000);
  release();
  return result;
}

t.jobs = 3;
t.test('a thread pool may keep a command queued', async (t) => {
  const cluster = await startCluster(t, { replicas: 0, setup, options: ['--thread-handling=pool-of-threads'] });
  const { wall, client } = await serve(t, cluster);
  t.equal(await delayed(wall, client, 'UPDATE t SET v = 1 WHERE id = 1'), 'done');
});

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup });
    const stored = async (id) => Number(await cluster.primary.value(`SELECT v FROM app.t WHERE id = ${id} FOR UPDATE`));
    t.jobs = 2;

    t.test('a read on a dropped connection runs again, and not on the next dropped one', async (t) => {
      const { wall, proxy, client } = await serve(t, cluster);
      const others = [await connect(t, proxy), await connect(t, proxy), await connect(t, proxy)];
      await Promise.all([client, ...others].map((each) => each.query('SELECT SLEEP(0.1) FROM t')));
      await eventually(async () => (await proxy.metric('shunt_server_connections', { state: 'idle' })) > 1);
      wall.drop();
      t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 3);
      t.equal(proxy.logs().filter(({ msg }) => msg === 'a connection was dropped on the way').length, 1);
    });

    t.test('a write whose reply is lost ends its client, and is not sent again', async (t) => {
      const { wall, client } = await serve(t, cluster);
      const held = wall.hold('v + 1');
      const result = outcome(client.query('UPDATE t SET v = v + 1 WHERE id = 1'));
      const { pair, release } = await held;
      pair.dropped = true;
      release();
      t.equal(await result, 'PROTOCOL_CONNECTION_LOST');
      t.equal(await stored(1), 1);
    });

    t.test("a dropped transaction's client is told, and the server lets go of its locks", async (t) => {
      const { wall, client } = await serve(t, cluster);
      await client.query('BEGIN');
      await client.query('UPDATE t SET v = 7 WHERE id = 2');
      wall.drop();
      t.equal(await outcome(client.query('SELECT v FROM t')), 'PROTOCOL_CONNECTION_LOST');
      t.equal(await stored(2), 0);
    });

    t.test('slow statements go on, also inside a routine that hides their thread', async (t) => {
      const { proxy, client } = await serve(t, cluster);
      const other = await connect(t, proxy);
      const results = [client.query('SELECT SLEEP(4) FROM t WHERE id = 3'), other.query('CALL nap()')].map(outcome);
      t.strictSame(await Promise.all(results), ['done', 'done']);
      t.equal(await proxy.metric('shunt_retries_total'), 0);
    });

    t.test('a large write may take long to arrive', async (t) => {
      const { wall, client } = await serve(t, cluster);
      t.equal(await delayed(wall, client, `UPDATE t SET v = LENGTH('${'x'.repeat(600_000)}') WHERE id = 3`), 'done');
    });

    t.test('the question goes through the pool when the account may open no other connection', async (t) => {
      const wall = await firewall(t, cluster.primary);
      const topology = { ...cluster.topology, primary: wall.address };
      const users = { tight: { password: 'tight' } };
      const proxy = await startProxy(t, fileFor({ topology }, { users, pool: { connect_timeout: '1s' }, workers: 1 }));
      const clients = [await connect(t, proxy, { user: 'tight' }), await connect(t, proxy, { user: 'tight' })];
      await Promise.all(clients.map((each) => each.query('SELECT SLEEP(0.1) FROM t')));
      const held = wall.hold('MIN(id)');
      const result = value(clients[0], 'SELECT MIN(id) FROM t');
      (await held).pair.dropped = true;
      t.equal(await result, 1);
    });

    t.test('statement_time ends a read on a dropped connection', async (t) => {
      const { wall, client } = await serve(t, cluster, { quick: false, limits: { statement_time: '2s' } });
      wall.drop();
      t.equal(await outcome(client.query('SELECT v FROM t')), 1969);
      t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 3);
    });

    for (const [way, end] of [
      ['KILL QUERY', (client, other) => other.query(`KILL QUERY ${client.threadId}`)],
      ["its client's leaving", (client) => client.connection.stream.destroy()],
    ]) {
      t.test(`${way} frees the slot of a read on a dropped connection`, async (t) => {
        const { wall, proxy, client } = await serve(t, cluster, { quick: false, pool: { max: 1, wait_timeout: '1m' } });
        const other = await connect(t, proxy);
        const held = wall.hold('MAX(v)');
        const result = outcome(client.query('SELECT MAX(v) FROM t'));
        (await held).pair.dropped = true;
        await end(client, other);
        t.equal(await value(other, 'SELECT COUNT(*) FROM t'), 3);
        t.not(await result, 'done');
      });
    }
  });
}

// Statements that are to stop do stop, at the cost of a few connections.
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
import { countingRelay } from './round-trips.js';

const setup = `CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1); CREATE TABLE locked (id INT);
  CREATE PROCEDURE stuck() SELECT * FROM t FOR UPDATE;
  CREATE USER tight IDENTIFIED BY 'tight' WITH MAX_USER_CONNECTIONS 3; GRANT SELECT ON app.* TO tight`;
const STUCK = 'SELECT * FROM locked';
const many = (count, make) => Promise.all(Array.from({ length: count }, make));

t.jobs = 2;
for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup });
    const { primary } = cluster;
    const count = async (where) =>
      Number(await primary.value(`SELECT COUNT(*) FROM information_schema.processlist WHERE ${where}`));
    const running = () => count("state LIKE 'Waiting for table%'");
    const untilRunning = (n) => eventually(async () => (await running()) === n, { what: `${n} blocked reads` });
    const locker = await connect(t, primary, { user: 'super' });
    await locker.query('LOCK TABLES locked WRITE');
    t.beforeEach(() => eventually(async () => (await count("user IN ('app', 'tight')")) === 0));

    await t.test('many reads that time out together are cancelled through a few connections', async (t) => {
      const relay = await countingRelay(t, primary);
      const topology = { ...cluster.topology, primary: relay.address };
      const proxy = await startProxy(t, fileFor({ topology }, { limits: { statement_time: '2s' }, workers: 1 }));
      const clients = await many(60, () => connect(t, proxy));
      await primary.query('FLUSH STATUS');
      const before = await primary.status('Threads_connected');
      const results = await Promise.all(clients.map((client) => outcome(client.query(STUCK))));
      t.strictSame(new Set(results), new Set([1969]));
      t.equal(await running(), 0);
      const most = (await primary.status('Max_used_connections')) - before;
      t.ok(most <= 60 + 4, `${most} more connections at once`);
      t.equal(relay.counts.mostKillsInOneWrite, 1);
    });

    await t.test('a KILL that overtakes its statement is sent again', async (t) => {
      const wall = await firewall(t, primary);
      const proxy = await startProxy(t, fileFor({ topology: { ...cluster.topology, primary: wall.address } }));
      const [victim, killer] = await many(2, () => connect(t, proxy));
      const held = wall.hold('SLEEP(600)');
      const result = outcome(victim.query('SELECT id FROM t WHERE SLEEP(600) = 0'));
      const { release } = await held;
      await killer.query(`KILL QUERY ${victim.threadId}`);
      release();
      await result;
      t.equal(await count("info LIKE 'SELECT id FROM t WHERE SLEEP%'"), 0);
      t.equal(await value(victim, 'SELECT id FROM t'), 1);
    });

    await t.test('a KILL goes through the pool when the account may open no other connection', async (t) => {
      const proxy = await startProxy(t, fileFor(cluster, { users: { tight: { password: 'tight' } }, workers: 1 }));
      const [victim, other, killer] = await many(3, () => connect(t, proxy, { user: 'tight' }));
      await Promise.all([victim, other, killer].map((client) => client.query('SELECT SLEEP(0.3) FROM t')));
      await eventually(async () => (await count("user = 'tight'")) === 3);
      await victim.query('BEGIN');
      const result = outcome(victim.query(STUCK));
      await untilRunning(1);
      await killer.query(`KILL QUERY ${victim.threadId}`);
      t.equal(await result, 1317);
      t.equal(await outcome(victim.query('COMMIT')), 'done', 'its connection did not have to be broken');
    });

    await t.test('a transaction outlives a KILL that could not be sent before its statement ended', async (t) => {
      const proxy = await startProxy(t, fileFor(cluster, { users: { tight: { password: 'tight' } }, workers: 1 }));
      const [victim, ...others] = await many(4, () => connect(t, proxy, { user: 'tight' }));
      const killer = others.pop();
      for (const client of [victim, ...others]) await client.query('BEGIN').then(() => client.query('SELECT * FROM t'));
      const result = outcome(victim.query(STUCK));
      await untilRunning(1);
      const refusals = await primary.status('Connections');
      const killed = killer.query(`KILL QUERY ${victim.threadId}`);
      await eventually(async () => (await primary.status('Connections')) > refusals);
      await locker.query('UNLOCK TABLES');
      await killed;
      t.equal(await result, 'done');
      t.equal(await outcome(victim.query('COMMIT')), 'done');
      await locker.query('LOCK TABLES locked WRITE');
    });

    await t.test("a statement inside another account's routine", async (t) => {
      const file = fileFor(cluster, { pool: { max: 1, wait_timeout: '2s' }, workers: 1 });
      const proxy = await startProxy(t, file);
      const [victim, next, killer] = await many(3, () => connect(t, proxy));
      const lockRow = () => locker.query('BEGIN').then(() => locker.query('SELECT * FROM t FOR UPDATE'));
      const untilCalled = () => eventually(() => count("info LIKE 'SELECT * FROM t FOR UPDATE'"));
      await lockRow();
      const result = outcome(victim.query('CALL stuck()'));
      await untilCalled();
      const waiter = next.query('SELECT id FROM t').catch((error) => error);
      await eventually(() => proxy.metric('shunt_pool_waiting'));
      await killer.query(`KILL QUERY ${victim.threadId}`);
      t.equal(await result, 'PROTOCOL_CONNECTION_LOST');
      const warning = await eventually(() => proxy.logs().find(({ msg }) => msg.startsWith('cannot kill')));
      t.match(warning.cure, /grant the monitor CONNECTION.ADMIN/);
      t.match(await waiter, { message: /1 running a statement that cannot be killed/ });

      await primary.query(`GRANT ${warning.cure.replace('grant the monitor ', '')} ON *.* TO monitor`);
      await locker.query('COMMIT');
      t.ok(await eventually(() => value(next, 'SELECT id FROM t')), 'its slot is free once it has ended');
      await lockRow();
      const again = outcome(next.query('CALL stuck()'));
      await untilCalled();
      await killer.query(`KILL QUERY ${next.threadId}`);
      t.equal(await again, 1317, 'with that grant, the monitor stops it');
    });
  });
}

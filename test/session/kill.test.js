import t from 'tap';
import { firewall } from '../support/firewall.js';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const cluster = await startCluster(t, {
  setup: `CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1), (2);
    CREATE USER other IDENTIFIED BY 'other'; GRANT SELECT ON app.* TO other`,
});
const file = fileFor(cluster, { pool: { max: 1 } });
file.users.other = { password: 'other' };
const proxy = await startProxy(t, file);

const SLOW = 'SELECT id FROM t WHERE BENCHMARK(1e11, MD5(id)) = 0';
const RUNNING = "SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'SELECT id FROM t WHERE BENCH%'";
const WAITING = "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock'";
const running = async () =>
  (await Promise.all(cluster.servers.map((server) => server.value(RUNNING)))).reduce((a, b) => a + Number(b), 0);
const untilRunning = (count) => eventually(async () => (await running()) === count, { what: `${count} slow reads` });

t.test('KILL QUERY stops a read on its replica, which is not tried again', async (t) => {
  const [victim, killer] = [await connect(t, proxy), await connect(t, proxy)];
  const result = outcome(victim.query(SLOW));
  await untilRunning(1);
  await killer.query(`KILL QUERY ${victim.threadId}`);
  t.equal(await result, 1317);
  t.equal(await running(), 0);
  t.equal(await value(victim, 'SELECT COUNT(*) FROM t'), 2);
});

t.test('KILL QUERY leaves the transaction open, and works while the pool is full', async (t) => {
  const [victim, killer] = [await connect(t, proxy), await connect(t, proxy)];
  await victim.query('BEGIN');
  await victim.query('DELETE FROM t WHERE id = 2');
  const result = outcome(victim.query(SLOW));
  await untilRunning(1);
  await killer.query(`KILL QUERY ${victim.threadId}`);
  t.equal(await result, 1317);
  t.equal(await value(victim, 'SELECT COUNT(*) FROM t'), 1);
  await victim.query('ROLLBACK');
});

t.test(
  'KILL QUERY of a client that waits for the pool stops that client alone, and its write never runs',
  async (t) => {
    const [holder, victim, killer] = [
      await connect(t, proxy),
      await connect(t, proxy),
      await connect(t, proxy, { user: 'super' }),
    ];
    await holder.query('BEGIN');
    await holder.query('SELECT * FROM t');
    const result = outcome(victim.query('DELETE FROM t'));
    const isWaiting = (row) => Number(row.id) === victim.threadId && row.state === 'waiting';
    await eventually(async () => (await rows(killer, 'SHOW SHUNT CLIENTS')).some(isWaiting));
    await killer.query(`KILL QUERY ${victim.threadId}`);
    t.equal(await result, 1317);
    await holder.query('COMMIT');
    t.equal(await value(victim, 'SELECT COUNT(*) FROM t FOR UPDATE'), 2);
  },
);

t.test('KILL ends the connection and the statement on the server', async (t) => {
  const [victim, killer] = [await connect(t, proxy), await connect(t, proxy)];
  const result = outcome(victim.query(SLOW));
  await untilRunning(1);
  await killer.query(`KILL ${victim.threadId}`);
  t.equal(await result, 'PROTOCOL_CONNECTION_LOST');
  await untilRunning(0);
});

t.test('KILL reaches only the own user, unless it is an admin', async (t) => {
  const [victim, stranger, admin] = await Promise.all(
    ['app', 'other', 'super'].map((user) => connect(t, proxy, { user })),
  );
  t.equal(await outcome(stranger.query(`KILL ${victim.threadId}`)), 1095);
  t.equal(await outcome(admin.query('KILL USER app')), 1235);
  t.equal(await outcome(admin.query(`KILL QUERY ${victim.threadId}`)), 'done');
  t.equal(await value(victim, 'SELECT COUNT(*) FROM t'), 2, 'an idle client is not touched by KILL QUERY');
});

t.test('the time limits stop a statement and an idle transaction on the server too', async (t) => {
  const strict = await startProxy(
    t,
    fileFor(cluster, { limits: { statement_time: '500ms', idle_transaction: '500ms' } }),
  );
  const client = await connect(t, strict);
  await t.rejects(client.query(SLOW), { errno: 1969, message: /limits\.statement_time/ });
  await untilRunning(0);
  await client.query('BEGIN');
  await client.query('DELETE FROM t');
  const direct = await connect(t, cluster.primary);
  t.equal(await value(direct, 'SELECT COUNT(*) FROM t FOR UPDATE'), 2, 'its locks go with the rollback');
  await t.rejects(client.query('COMMIT'));
});

t.test('KILL reaches a client whose prepare waits for a lock, and rolls it back', async (t) => {
  const [victim, killer] = [await connect(t, proxy), await connect(t, proxy)];
  const locker = await connect(t, cluster.primary);
  await locker.query('CREATE TABLE altered (a INT)');
  await victim.query('BEGIN');
  await victim.query('DELETE FROM t');
  // DDL that waits for the locker keeps everyone else out.
  await locker.query('BEGIN');
  await locker.query('SELECT * FROM altered');
  const dropped = (await connect(t, cluster.primary)).query('DROP TABLE altered');
  for (const [kill, error] of [
    ['KILL QUERY', 1317],
    ['KILL', 'PROTOCOL_CONNECTION_LOST'],
  ]) {
    await eventually(async () => Number(await cluster.primary.value(WAITING)) === 1);
    const result = outcome(victim.prepare('SELECT * FROM altered'));
    await eventually(async () => Number(await cluster.primary.value(WAITING)) === 2);
    await killer.query(`${kill} ${victim.threadId}`);
    t.equal(await result, error);
  }
  await locker.query('COMMIT');
  await dropped;
  t.equal(await value(locker, 'SELECT COUNT(*) FROM t FOR UPDATE'), 2);
});

t.test('the read of a client that has left is stopped on the server', async (t) => {
  const client = await connect(t, proxy);
  void outcome(client.query(SLOW));
  await untilRunning(1);
  client.connection.stream.destroy();
  await t.resolves(untilRunning(0));
});

t.test('a statement that may have written through a view is not sent again when its connection dies', async (t) => {
  await cluster.primary.query(`USE app; CREATE TABLE runs (a INT) ENGINE = MyISAM;
    CREATE FUNCTION once() RETURNS INT DETERMINISTIC BEGIN INSERT INTO runs VALUES (1); RETURN SLEEP(20); END;
    CREATE VIEW hides AS SELECT once() AS x`);
  const result = outcome((await connect(t, proxy)).query('SELECT x INTO @a FROM hides'));
  const SLEEPING = "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'";
  await cluster.primary.query(`KILL ${await eventually(() => cluster.primary.value(SLEEPING))}`);
  t.equal(await result, 'PROTOCOL_CONNECTION_LOST');
  t.equal(Number(await cluster.primary.value('SELECT COUNT(*) FROM app.runs')), 1);
});

for (const flavor of MAIN_FLAVORS) {
  t.test(`${flavor}: a read's warnings are known to be lost if a late KILL breaks its connection`, async (t) => {
    const setup = 'CREATE TABLE t AS SELECT 1 AS id';
    const { primary, topology } = await startCluster(t, { flavor, replicas: 0, setup });
    const wall = await firewall(t, primary);
    const alone = await startProxy(t, fileFor({ topology: { ...topology, primary: wall.address } }, { workers: 1 }));
    const [victim, killer, locker] = [await connect(t, alone), await connect(t, alone), await connect(t, primary)];
    await victim.query('SELECT id FROM t');
    await locker.query('LOCK TABLES t WRITE');
    const result = value(victim, "SELECT id + 'x' FROM t");
    await eventually(async () => Number(await primary.value(WAITING)) === 1);

    const held = wall.hold('KILL QUERY');
    const killed = killer.query(`KILL QUERY ${victim.threadId}`);
    const { pair } = await held;
    await locker.query('UNLOCK TABLES');
    t.equal(await result, 1);
    pair.near.destroy();
    await killed;
    await t.rejects(victim.query('SHOW WARNINGS'), { message: /the list of warnings/ });
    t.equal(await value(victim, 'SELECT id FROM t'), 1);
  });
}

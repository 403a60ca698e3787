// Transactions across clusters as an application sees them: `app` is on MariaDB, `billing` on MySQL,
// and the eight shards of `funds` are spread over both.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { startLoad } from '../cluster/load.js';
import { connect, eventually, FLAVORS, shunt, startCluster, startProxy, value } from '../support/index.js';

/** KILLS=100 is the long form. */
const KILLS = Number(process.env.KILLS ?? 5);
const SHARDS = Array.from({ length: 8 }, (_, i) => ({ cluster: i % 2 ? 'billing' : 'main', schema: `funds_${i}` }));
const ACCOUNTS = 8;

const setupOf = (name) =>
  [
    'CREATE TABLE t (id INT PRIMARY KEY)',
    'CREATE PROCEDURE back() ROLLBACK TO early',
    'CREATE TABLE account (id INT PRIMARY KEY, balance INT)',
    `INSERT INTO account VALUES ${Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, 0)`).join()}`,
    ...SHARDS.filter(({ cluster }) => cluster === name).map(
      ({ schema }) =>
        `CREATE DATABASE ${schema}; GRANT ALL ON ${schema}.* TO app; CREATE TABLE ${schema}.entry (uid BIGINT PRIMARY KEY)`,
    ),
  ].join(';');
const [main, billing] = await Promise.all([
  startCluster(t, { replicas: 1, setup: setupOf('main') }),
  startCluster(t, { flavor: FLAVORS.at(-1), replicas: 1, schema: 'billing', setup: setupOf('billing') }),
]);
const fileWith = (transactions) => ({
  users: { app: { password: 'app' }, super: { password: 'super' } },
  clusters: { main: main.topology, billing: { ...billing.topology, schemas: ['billing'] } },
  default_cluster: 'main',
  shards: { funds: { key: 'uid', by: 'modulo', clusters: SHARDS } },
  max_lag: '2h',
  transactions,
});
const proxy = await startProxy(t, fileWith({ across_clusters: 'atomic' }));

const onBoth = (sql) => Promise.all([main, billing].map(({ primary }) => primary.query(sql)));
/** Whether the row is in app.t and in billing.t. */
const stored = (id) =>
  Promise.all([
    main.primary.value('SELECT COUNT(*) FROM app.t WHERE id = ?', [id]),
    billing.primary.value('SELECT COUNT(*) FROM billing.t WHERE id = ?', [id]),
  ]);
const both = (id) => [`INSERT INTO app.t VALUES (${id})`, `INSERT INTO billing.t VALUES (${id})`];
async function run(connection, ...statements) {
  for (const sql of statements) await connection.query(sql);
}

t.test('`atomic` says what it lacks until the output of `shunt setup` has been run', async (t) => {
  const client = await connect(t, proxy);
  await t.rejects(run(client, 'BEGIN', ...both(1), 'COMMIT'), /shunt setup/);
  t.strictSame(await stored(1), [0, 0]);
  await onBoth((await shunt(['setup', '--config', proxy.file])).stdout);
  await run(client, 'BEGIN', ...both(1), 'COMMIT');
  t.strictSame(await stored(1), [1, 1]);
});

t.test('`refuse` turns the second cluster away and leaves the transaction usable', async (t) => {
  const client = await connect(t, await startProxy(t, fileWith(undefined)));
  const [inMain, inBilling] = both(2);
  await run(client, 'BEGIN', inBilling);
  await t.rejects(client.query(inMain), /across_clusters/);
  await client.query('COMMIT');
  t.strictSame(await stored(2), [0, 1]);
});

t.test('one transaction writes to two clusters and eight shards, all or nothing', async (t) => {
  const client = await connect(t, proxy);
  const entries = () =>
    Promise.all(
      SHARDS.map(({ cluster, schema }) =>
        ({ main, billing })[cluster].primary.value(`SELECT MAX(uid) FROM ${schema}.entry`),
      ),
    );
  const uids = SHARDS.map((_, i) => 800 + i);
  const write = async (begin, end) => {
    await run(client, begin, ...both(3));
    for (const uid of uids) await client.execute('INSERT INTO funds.entry (uid) VALUES (?)', [uid]);
    t.equal(await value(client, 'SELECT COUNT(*) FROM funds.entry WHERE uid = 801'), 1);
    await client.query(end);
    return [await stored(3), await entries()];
  };
  t.strictSame(await write('BEGIN', 'ROLLBACK'), [[0, 0], uids.map(() => null)]);
  t.strictSame(await write('SET autocommit = 0', 'COMMIT'), [[1, 1], uids]);
});

t.test('a transaction on one cluster costs nothing extra', async (t) => {
  const cost = async () => [
    await billing.primary.status('Com_xa_start'),
    await billing.primary.status('Com_insert'),
    await main.primary.status('Com_begin'),
  ];
  const client = await connect(t, proxy);
  const [xa, inserts, begins] = await cost();
  await run(client, 'BEGIN', both(4)[1], 'COMMIT');
  t.strictSame(await cost(), [xa, inserts + 1, begins]);
});

t.test('savepoints cover all participants, also one that joined later', async (t) => {
  const client = await connect(t, proxy);
  await run(client, 'BEGIN', both(10)[0], 'SAVEPOINT early', ...both(11), 'ROLLBACK TO early');
  await run(client, ...both(12), 'SAVEPOINT late', ...both(13), 'ROLLBACK TO SAVEPOINT late', 'RELEASE SAVEPOINT late');
  await t.rejects(client.query('ROLLBACK TO late'), { errno: 1305 });
  await client.query('COMMIT');
  t.strictSame(await Promise.all([10, 11, 12, 13].map(stored)), [
    [1, 0],
    [0, 0],
    [1, 1],
    [0, 0],
  ]);
});

t.test("a branch's routine cannot roll back to a savepoint alone", async (t) => {
  const client = await connect(t, proxy);
  await run(client, 'BEGIN', ...both(14), 'SAVEPOINT early', ...both(15));
  await t.rejects(client.query('CALL billing.back()'), /while the transaction has no savepoint/);
  await client.query('COMMIT');
  t.strictSame(await stored(15), [1, 1]);
});

t.test('a read-only transaction keeps its snapshot on a replica while other clusters join', async (t) => {
  const client = await connect(t, proxy);
  const count = () => value(client, 'SELECT COUNT(*) FROM app.t');
  await main.caughtUp();
  await client.query('START TRANSACTION READ ONLY');
  const before = await count();
  await run(client, 'SAVEPOINT a', 'SHOW TABLES', 'SELECT * FROM billing.t');
  await main.primary.query(both(16)[0]);
  t.equal(await count(), before);
  await client.query('COMMIT');
  await main.caughtUp();
  t.equal(await count(), before + 1);
});

t.test('a consistent snapshot is not promised for a second cluster', async (t) => {
  const client = await connect(t, proxy);
  await client.query('START TRANSACTION WITH CONSISTENT SNAPSHOT');
  await client.query('SELECT * FROM t');
  await t.rejects(client.query('SELECT * FROM billing.t'), /holds for one cluster/);
  await t.resolves(
    run(client, 'COMMIT', 'USE billing', 'START TRANSACTION WITH CONSISTENT SNAPSHOT', 'SELECT * FROM t'),
  );
});

t.test("the client's character set does not change the id of a decision or a branch", async (t) => {
  const client = await connect(t, proxy);
  await run(client, "SET sql_mode = '', character_set_connection = utf16", 'BEGIN', ...both(17), 'COMMIT');
  t.strictSame(await stored(17), [1, 1]);
  for (const { id, outcome, branches } of await main.primary.query('SELECT * FROM shunt.decisions'))
    t.match(`${id} ${outcome} ${branches}`, /^shunt1:[0-9a-f]{32} committed billing$/);
});

t.test('a statement that would commit implicitly is refused once there are two participants', async (t) => {
  const client = await connect(t, proxy);
  await run(client, 'BEGIN', ...both(20));
  for (const sql of [
    'CREATE TABLE u (id INT)',
    'TRUNCATE app.account',
    'LOCK TABLES app.t WRITE',
    'CREATE TEMPORARY SEQUENCE q',
    'BACKUP UNLOCK',
    'SET autocommit = 1, autocommit = 0',
  ]) {
    await t.rejects(client.query(sql), /^Shunt: /, sql);
  }
  t.strictSame(await stored(20), [0, 0]);
  await client.query('COMMIT');
  t.strictSame(await stored(20), [1, 1]);
});

t.test('a transaction under LOCK TABLES stays on one cluster', async (t) => {
  const client = await connect(t, proxy);
  const [inMain, inBilling] = both(21);
  await run(client, 'SET autocommit = 0', 'LOCK TABLES app.t WRITE', inMain);
  await t.rejects(client.query(inBilling), /Under LOCK TABLES/);
  await client.query('UNLOCK TABLES');
  t.strictSame(await stored(21), [1, 0]);
});

t.test('after a chained commit, or one in a batch, the next transaction may use another cluster', async (t) => {
  const client = await connect(t, await startProxy(t, fileWith(undefined)), { multipleStatements: true });
  await run(client, 'BEGIN', both(22)[0], 'COMMIT AND CHAIN', both(22)[1], 'ROLLBACK');
  t.strictSame(await stored(22), [1, 0]);
  await run(client, 'SET autocommit = 0', `${both(23)[0]}; COMMIT`, both(23)[1], 'COMMIT');
  t.strictSame(await stored(23), [1, 1]);
});

for (const [place, schema, { primary }] of [
  ['the anchor', 'app', main],
  ['a branch', 'billing', billing],
]) {
  const touch = (id) => `UPDATE ${schema}.account SET balance = balance + 1 WHERE id = ${id}`;

  t.test(`a deadlock on ${place} rolls back all`, async (t) => {
    const client = await connect(t, proxy);
    const rival = await connect(t, primary, { database: schema });
    // The server picks the transaction that has changed less as the victim.
    await run(rival, 'BEGIN', ...[1, 2, 3, 4, 5, 6, 7].map(touch));
    await run(client, 'BEGIN', ...both(30), touch(0));
    await Promise.all([t.rejects(client.query(touch(1)), { errno: 1213 }), rival.query(touch(0))]);
    await rival.query('ROLLBACK');
    await client.query('COMMIT');
    t.strictSame(await stored(30), [0, 0]);
    await t.resolves(run(client, 'BEGIN', ...both(30), 'ROLLBACK'), 'no lock is left, and the client goes on');
  });

  t.test(`a switchover of ${place} before the commit rolls back all, also for a superuser`, async (t) => {
    t.teardown(() => primary.setReadOnly(false));
    const slow = await startProxy(t, {
      ...fileWith({ across_clusters: 'atomic' }),
      monitor: { user: 'monitor', password: 'monitor', interval: '1m' },
    });
    const clients = [await connect(t, slow), await connect(t, slow, { user: 'super' })];
    for (const [i, client] of clients.entries()) await run(client, 'BEGIN', ...both(32 + i));
    await primary.setReadOnly(true);
    const prepares = await billing.primary.status('Com_xa_prepare');
    await t.rejects(clients[0].query('COMMIT'));
    await t.rejects(clients[1].query('COMMIT'), { errno: 1402, message: /stepped down/ });
    t.strictSame(
      [await stored(32), await stored(33)],
      [
        [0, 0],
        [0, 0],
      ],
    );
    t.equal(await billing.primary.status('Com_xa_prepare'), prepares, 'nothing has reached the log');
  });

  t.test(`a lost connection on ${place} rolls back all`, async (t) => {
    const client = await connect(t, proxy);
    await run(client, 'BEGIN', ...both(31));
    for (const { id } of await primary.query("SELECT id FROM information_schema.processlist WHERE user = 'app'")) {
      await primary.query(`KILL ${id}`);
    }
    await t.rejects(client.query('COMMIT'));
    t.strictSame(await stored(31), [0, 0]);
    await t.resolves(run(await connect(t, proxy), 'BEGIN', ...both(31), 'ROLLBACK'), 'no lock is left');
  });
}

t.test('a conflict with its snapshot rolls back all, and the client goes on', async (t) => {
  const clusters = { main: main.topology, again: main.topology };
  const twice = await startProxy(t, { ...fileWith({ across_clusters: 'atomic' }), clusters, shards: {} });
  const on = (cluster, sql) => `/* shunt:cluster=${cluster} */ ${sql}`;
  const touch = 'UPDATE app.account SET id = -1 - id WHERE id IN (0, -1)';
  const client = await connect(t, twice);
  await client.query('SET innodb_snapshot_isolation = ON');
  for (const cluster of ['main', 'again']) {
    await run(client, 'BEGIN', on('main', both(34)[0]), on('again', both(35)[0]), on(cluster, 'SELECT * FROM account'));
    await main.primary.query(touch);
    await t.rejects(client.query(on(cluster, touch)), { errno: 1020 });
    await client.query('COMMIT');
    t.strictSame(
      [await stored(34), await stored(35)],
      [
        [0, 0],
        [0, 0],
      ],
    );
  }
});

t.test('a transaction that outlasts its time limit is rolled back', async (t) => {
  const hasty = await startProxy(t, fileWith({ across_clusters: 'atomic', timeout: '200ms' }));
  const client = await connect(t, hasty);
  await run(client, 'BEGIN', ...both(40));
  await t.resolves(run(await connect(t, proxy), 'BEGIN', ...both(40), 'ROLLBACK'), 'its locks are freed');
  await t.rejects(client.query('COMMIT'));
  t.strictSame(await stored(40), [0, 0]);
});

t.test('another connection reads the commit on every participant, though the replicas are stalled', async (t) => {
  const [writer, reader] = await Promise.all([connect(t, proxy), connect(t, proxy)]);
  const replicas = [...main.replicas, ...billing.replicas];
  await Promise.all(replicas.map((replica) => replica.query('FLUSH TABLES WITH READ LOCK')));
  await run(writer, 'BEGIN', ...both(50), 'COMMIT');
  for (const schema of ['app', 'billing']) t.equal(await value(reader, `SELECT id FROM ${schema}.t WHERE id = 50`), 50);
  await Promise.all(replicas.map((replica) => replica.query('UNLOCK TABLES')));
});

t.test(
  `transfers add up although the proxy is killed ${KILLS} times`,
  { timeout: 60_000 + KILLS * 5000 },
  async (t) => {
    const acknowledged = [];
    let next = 1000;
    const load = await startLoad(t, proxy, async (client) => {
      const id = next++;
      const [first, second] = id % 2 ? ['app', 'billing'] : ['billing', 'app'];
      const move = (schema, amount) =>
        `UPDATE ${schema}.account SET balance = balance + ${amount} WHERE id = ${id % ACCOUNTS}`;
      await run(client, 'BEGIN', move(first, -id), move(second, id), ...both(id), 'COMMIT');
      acknowledged.push(id);
    });
    let recovered = 0;
    for (let kill = 0; kill < KILLS; kill++) {
      await sleep(kill % 7);
      await proxy.kill();
      await proxy.start();
      await load.goesOn(3);
      recovered += await proxy.metric('shunt_recovered_branches_total');
    }
    await load.stop();
    await eventually(async () => (await onBoth('XA RECOVER')).flat().length === 0, { timeout: 30_000 });
    t.comment(`${acknowledged.length} commits, ${recovered} branches recovered`);

    const sums = (await onBoth('SELECT SUM(balance) AS sum FROM account')).map(([{ sum }]) => Number(sum));
    t.equal(sums[0] + sums[1], 0);
    const [inMain, inBilling] = (await onBoth('SELECT id FROM t WHERE id >= 1000 ORDER BY id')).map(
      (rows) => new Set(rows.map(({ id }) => id)),
    );
    t.strictSame([...inMain], [...inBilling]);
    t.strictSame(
      acknowledged.filter((id) => !inMain.has(id)),
      [],
    );
    await Promise.all([main.caughtUp(), billing.caughtUp()]);
  },
);

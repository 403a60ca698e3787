// How a full pool is shared among users, and among clients that cannot use each other's connections.
import t from 'tap';
import { allUp, reloaded } from '../cli/serve-support.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  outcome,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const cluster = await startCluster(t, {
  replicas: 0,
  setup: `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY); INSERT INTO t VALUES (1); CREATE TABLE one AS SELECT 1 AS id;
    CREATE USER tight IDENTIFIED BY 'tight' WITH MAX_USER_CONNECTIONS 2; GRANT ALL ON app.* TO tight`,
});
const { primary } = cluster;
const many = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
const threadsOf = async (...users) =>
  Number(await primary.value('SELECT COUNT(*) FROM information_schema.processlist WHERE user IN (?)', [users]));
const usersWith = (limits) => ({ app: { password: 'app' }, super: { password: 'super', ...limits } });
const READ = 'SELECT SLEEP(0.01) FROM app.one';
const WRITE = 'INSERT INTO t VALUES ()';
const begin = (client) => client.query('BEGIN').then(() => client.query(WRITE));

t.beforeEach(() => eventually(async () => (await threadsOf('app', 'super', 'tight')) === 0));

for (const [others, options] of [
  ['of another user', { user: 'super' }],
  ['with other flags', { multipleStatements: true }],
  ['without a schema', { database: undefined }],
]) {
  t.test(`clients ${others} share a full pool without a login for each turn`, async (t) => {
    const proxy = await startProxy(t, fileFor(cluster, { pool: { max: 6 }, workers: 1 }));
    const clients = await many(24, (i) => connect(t, proxy, i % 2 ? options : {}));
    const before = await primary.status('Connections');
    await many(24, async (i) => {
      for (let n = 0; n < 25; n++) await clients[i].query(READ);
    });
    const logins = (await primary.status('Connections')) - before;
    t.ok(logins <= 40, `600 reads cost ${logins} logins`);
  });
}

for (const max of [1, 6]) {
  t.test(`a crowd that never pauses leaves a newcomer its part of a pool of ${max}`, async (t) => {
    const proxy = await startProxy(t, fileFor(cluster, { pool: { max }, workers: 1 }));
    const [crowd, newcomer] = [await many(40, () => connect(t, proxy)), await connect(t, proxy, { user: 'super' })];
    let [served, done] = [0, false];
    const crowding = many(40, async (i) => {
      for (; !done; served++) await crowd[i].query(READ);
    });
    await eventually(() => served > 40);
    const before = served;
    for (let n = 0; n < 30; n++) await newcomer.query(READ);
    const passed = served - before;
    done = true;
    await crowding;
    // In order of arrival, all 40 would come before each of its reads.
    t.ok(passed > 0 && passed < 30 * 20, `${passed} of the crowd's reads ran meanwhile`);
  });
}

for (const workers of [1, 2]) {
  t.test(`workers: ${workers}: a user's transactions take no more than max_server_connections`, async (t) => {
    const file = (most, wait_timeout = '1m') =>
      fileFor(cluster, { workers, pool: { max: 5, wait_timeout }, users: usersWith({ max_server_connections: most }) });
    const proxy = await startProxy(t, file(3));
    await allUp(proxy);
    const greedy = [];
    while (greedy.length < 8)
      greedy.push(await connectToWorker(t, proxy, greedy.length % workers, workers, { user: 'super' }));
    const open = new Set();
    const begun = greedy.map((client) => outcome(begin(client).then(() => open.add(client))));
    const settles = (holding, waiting) =>
      eventually(async () => open.size === holding && (await proxy.metric('shunt_pool_waiting')) === waiting, {
        what: `${holding} transactions and ${waiting} waiters`,
      });
    await settles(3, 5);
    for (let worker = 0; worker < workers; worker++)
      t.equal(await outcome((await connectToWorker(t, proxy, worker, workers)).query(WRITE)), 'done');
    t.equal(await threadsOf('super'), 3);

    const [first] = open;
    open.delete(first);
    await first.query('COMMIT');
    await settles(3, 4);
    await reloaded(proxy, () => proxy.rewrite(file(4)));
    await settles(4, 3);
    await reloaded(proxy, () => proxy.rewrite(file(1, '1s')));
    t.strictSame(
      (await Promise.all(begun)).filter((result) => result !== 'done'),
      [1040, 1040, 1040],
    );
    await t.rejects(first.query(WRITE), { message: /Raise users\.super\.max_server_connections \(1\)/ });
    for (const client of open) await client.query('COMMIT');
    t.ok(await eventually(async () => (await threadsOf('super')) <= 1), 'a lower limit closes the rest');
    t.equal(await outcome(first.query(WRITE)), 'done');
  });
}

t.test('an account that its server limits keeps only its own clients waiting', async (t) => {
  const users = { app: { password: 'app' }, tight: { password: 'tight' } };
  const proxy = await startProxy(t, fileFor(cluster, { users, pool: { wait_timeout: '1m' }, workers: 1 }));
  const [one, two, late] = await many(3, () => connect(t, proxy, { user: 'tight' }));
  for (const client of [one, two]) await begin(client);
  const waiting = outcome(late.query(WRITE));
  await eventually(() => proxy.metric('shunt_pool_waiting'));
  const other = await connect(t, proxy);
  const threads = new Set();
  for (let n = 0; n < 20; n++) {
    await other.query(READ);
    threads.add(await primary.value("SELECT id FROM information_schema.processlist WHERE user = 'app'"));
  }
  t.equal(threads.size, 1, 'the other user keeps its connection');
  await one.query('COMMIT');
  t.equal(await waiting, 'done');
});

t.test("users that share an account take over each other's idle connections, and are told of its limit", async (t) => {
  const login = { password: 'x', logins: { main: { user: 'tight', password: 'tight' } } };
  const file = fileFor(cluster, { users: { a: login, b: login }, pool: { wait_timeout: '2s' }, workers: 1 });
  const proxy = await startProxy(t, file);
  const as = (user) => many(2, () => connect(t, proxy, { user, password: 'x' }));
  const first = await as('a');
  await Promise.all(first.map((client) => client.query('SELECT SLEEP(0.2) FROM one')));
  for (const client of await as('b')) t.equal(await outcome(begin(client)), 'done');
  await t.rejects(first[0].query(READ), { message: /held by 2 in a transaction.*raise the account's limit/ });
});

t.test('a connection that has not been in a schema is kept for a client without one', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { workers: 1 }));
  const others = [await connect(t, proxy), await connect(t, proxy, { database: 'information_schema' })];
  const bare = await connect(t, proxy, { database: undefined });
  for (let n = 0; n < 10; n++) for (const client of [bare, others[n % 2]]) await client.query(READ);
  t.ok((await threadsOf('app')) <= 2);
});

t.test('a client that leaves gives up its place among the waiters', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { pool: { max: 1, wait_timeout: '10m' } }));
  const [holder, leaver] = await many(2, () => connect(t, proxy));
  await begin(holder);
  void outcome(leaver.query(WRITE));
  await eventually(() => proxy.metric('shunt_pool_waiting'));
  leaver.connection.stream.destroy();
  t.ok(await eventually(async () => (await proxy.metric('shunt_pool_waiting')) === 0));
});

t.test("a rule's time limit comes before a user's, and that before the file's", async (t) => {
  const rules = [
    { match: { table: 'one' }, route: 'primary' },
    { match: { shape: '*AS quick*' }, statement_time: '200ms' },
    { match: { shape: '*AS report*' }, statement_time: 'off' },
    { match: { table: 't', kind: 'select' }, deny: 'not that table' },
  ];
  const users = usersWith({ statement_time: '300ms', idle_transaction: '300ms' });
  const proxy = await startProxy(t, fileFor(cluster, { rules, users, limits: { statement_time: '400ms' } }));
  const [app, batch] = [await connect(t, proxy), await connect(t, proxy, { user: 'super' })];
  const slow = (name, seconds = 60) => `SELECT SLEEP(${seconds}) AS ${name} FROM one`;
  await t.rejects(app.query(slow('a')), { errno: 1969, message: /limits\.statement_time \(400 ms\)/ });
  await t.rejects(batch.query(slow('a')), { errno: 1969, message: /users\.super\.statement_time \(300 ms\)/ });
  await t.rejects(batch.query(slow('quick')), { errno: 1969, message: /rules\[1\]\.statement_time \(200 ms\)/ });
  await t.rejects(app.query('SELECT id AS quick FROM t'), { message: /not that table/ }, 'a limit hides no denial');

  const [other] = await many(1, () => connect(t, proxy));
  await begin(other);
  t.equal(await value(batch, slow('report', 0.7)), 0);
  await begin(batch);
  const closed = await eventually(() => proxy.logs().find(({ msg }) => msg === 'closed a client'));
  t.match(closed, { user: 'super', cause: /users\.super\.idle_transaction \(300 ms\)/ });
  t.equal(await outcome(other.query('COMMIT')), 'done');
});

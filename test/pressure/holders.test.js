// SHOW SHUNT, the slow log and the metrics name whoever holds or waits for a connection.
import t from 'tap';
import { allUp, show } from '../cli/serve-support.js';
import { connect, eventually, fileFor, outcome, startCluster, startProxy, value } from '../support/index.js';

const cluster = await startCluster(t, {
  replicas: 1,
  setup: 'CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1)',
});
const { primary, replicas } = cluster;
const users = { app: { password: 'app' }, super: { password: 'super', admin: true }, ghost: { password: 'ghost' } };
const proxy = await startProxy(t, fileFor(cluster, { users, pool: { max: 2 }, log: { slow_query: '100ms' } }));
await allUp(proxy);
const admin = await connect(t, proxy, { user: 'super' });
const direct = await connect(t, primary, { user: 'super' });

const named = (t, name) => connect(t, proxy, { connectAttributes: { program_name: name } });
const holdersWhen = (wanted) =>
  eventually(async () => {
    const holders = await show(admin, 'HOLDERS');
    return wanted(holders) && holders;
  });
t.afterEach(() => holdersWhen((holders) => holders.length === 0));

t.test('a lock holder, its victim and a waiter are listed longest first, by how long they have held', async (t) => {
  const [waiter, victim, culprit] = [await named(t, 'late'), await named(t, 'web'), await named(t, 'cron')];
  await eventually(async () => (await show(admin, `CLIENTS WHERE connected_seconds >= 2 AND program = 'cron'`)).length);
  await culprit.query('BEGIN');
  await culprit.query("SELECT v, 'hunter2' FROM t WHERE id = 1 FOR UPDATE");
  await holdersWhen(([first]) => first.seconds >= 0.3);
  const updates = [victim.query('UPDATE t SET v = 2 WHERE id = 1')];
  await holdersWhen(([, second]) => second?.seconds >= 0.3);
  updates.push(waiter.query('DELETE FROM t WHERE id = 9'));

  const holders = await holdersWhen(({ length }) => length === 3);
  const thread = await value(
    direct,
    "SELECT trx_mysql_thread_id FROM information_schema.innodb_trx WHERE trx_state = 'RUNNING'",
  );
  const who = (client) => ({
    id: client.threadId,
    user: 'app',
    address: '127.0.0.1',
    port: client.connection.stream.localPort,
  });
  const shape = 'SELECT v, ? FROM t WHERE id = ? FOR UPDATE';
  t.hasStrict(holders, [
    {
      ...who(culprit),
      program: 'cron',
      state: 'idle_in_transaction',
      server: primary.address,
      thread_id: thread,
      shape,
    },
    { ...who(victim), state: 'running', cause: 'statement', shape: 'UPDATE t SET v = ? WHERE id = ?' },
    { ...who(waiter), state: 'waiting', cause: 'pool', server: primary.address, thread_id: null },
  ]);
  const [first] = await show(admin, 'CLIENTS');
  t.hasStrict(first, { ...who(culprit), program: 'cron', thread_id: thread, shape });
  t.ok(first.held_seconds < first.connected_seconds - 0.5);
  const longest = await proxy.metric('shunt_longest_held_seconds', { cause: 'transaction' });
  t.ok(longest >= holders[0].seconds - 0.05, 'the metric has reached what the list showed, which is rounded');
  const waiting = await show(admin, "HOLDERS WHERE state = 'waiting'");
  t.strictSame(
    waiting.map(({ program }) => program),
    ['late'],
  );
  await t.rejects(show(admin, 'HOLDERS ORDER BY id'), { errno: 1064 });

  await admin.query(`KILL ${holders[0].id}`);
  await Promise.all(updates);
  const line = await eventually(() =>
    proxy.logs().find(({ msg, program }) => msg === 'slow query' && program === 'web'),
  );
  const { id, ...rest } = who(victim);
  t.hasStrict(line, { client: id, ...rest, thread: holders[1].thread_id });
});

t.test('a plain read is listed while it runs, and a connection that is only parked is not', async (t) => {
  const client = await connect(t, proxy);
  await client.query('SELECT v FROM t WHERE SLEEP(0)');
  const reading = outcome(client.query('SELECT v FROM t WHERE SLEEP(30)'));
  const [holder] = await holdersWhen(([first]) => first?.state === 'running');
  t.hasStrict(holder, { id: client.threadId, server: replicas[0].address, cause: 'statement' });
  await admin.query(`KILL QUERY ${holder.id}`);
  await reading;
  await client.query('INSERT INTO t (v) VALUES (5)');
  t.strictSame(await show(admin, 'HOLDERS'), []);
});

t.test('the write of a client that has left is listed until it ends, and is no client any more', async (t) => {
  await direct.query('BEGIN');
  await direct.query('SELECT v FROM t FOR UPDATE');
  const client = await connect(t, proxy);
  void outcome(client.query('UPDATE t SET v = 3 WHERE id = 1'));
  await eventually(() => value(direct, "SELECT 1 FROM information_schema.processlist WHERE info LIKE 'UPDATE%'"));
  client.connection.stream.destroy();
  const [holder] = await holdersWhen(([first]) => first.state === 'left');
  t.equal(holder.id, client.threadId);
  t.equal(await proxy.metric('shunt_client_connections'), 1);
  await direct.query('COMMIT');
});

t.test("a wait for a user's own limit is listed, and the page points to that limit", async (t) => {
  const limited = await startProxy(
    t,
    fileFor(cluster, { users: { app: { password: 'app', max_server_connections: 1 } } }),
  );
  const [holder, waiter] = [await connect(t, limited), await connect(t, limited)];
  await holder.query('BEGIN');
  await holder.query('SELECT v FROM t FOR UPDATE');
  const waiting = waiter.query('DELETE FROM t WHERE id = 9');
  const { health, holders } = await eventually(async () => {
    const status = JSON.parse((await limited.get('/status.json')).text);
    return status.health.problems.length > 0 && status;
  });
  t.match(health.problems, [{ headline: '1 statement waits', detail: /1 of 100 busy.*max_server_connections/ }]);
  t.hasStrict(holders, [{ id: holder.threadId }, { id: waiter.threadId, state: 'waiting' }]);
  await holder.query('COMMIT');
  await waiting;
});

t.test('a login that a server refuses counts as refused, and not as accepted or as a statement', async (t) => {
  const others = async () => [await proxy.metric('shunt_logins_total'), await proxy.metric('shunt_errors_total')];
  const [accepted, errors] = await others();
  t.equal(await outcome(connect(t, proxy, { user: 'ghost' })), 1045);
  t.equal(await proxy.metric('shunt_logins_refused_total', { cause: 'server_1045' }), 1);
  await connect(t, proxy);
  t.strictSame(await others(), [accepted + 1, errors]);
});

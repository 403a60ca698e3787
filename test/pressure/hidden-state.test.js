// A connection with a LASTVAL() or a routine's lock is the last that a pool takes, however many workers share the pool.
import t from 'tap';
import { connectToWorker, eventually, fileFor, startCluster, startProxy, value } from '../support/index.js';
import { allUp, reloaded, TABLE } from '../cli/serve-support.js';

const setup = `${TABLE}; CREATE SEQUENCE q; CREATE PROCEDURE take_lock() DO GET_LOCK('job', 0)`;
const cluster = await startCluster(t, { replicas: 0, setup });

/** `on` connects a client to each worker that it names; a lone worker takes them all. */
async function serve(t, workers, pool) {
  const proxy = await startProxy(t, fileFor(cluster, { workers, pool }));
  await allUp(proxy);
  const on = async (...wanted) => {
    const clients = [];
    for (const worker of wanted) clients.push(await connectToWorker(t, proxy, worker % workers, workers));
    return clients;
  };
  const shrink = async (max) => {
    await reloaded(proxy, () => proxy.rewrite(fileFor(cluster, { workers, pool: { max } })));
    await eventually(async () => (await proxy.metric('shunt_server_connections')) <= max);
  };
  return { on, shrink };
}

const write = (client, seconds = 0) => client.query(`INSERT INTO t (v) SELECT 1 FROM DUAL WHERE SLEEP(${seconds}) = 0`);

async function begin(client) {
  await client.query('BEGIN');
  await write(client);
}

/** Each client draws a value. The function returned counts those who can still read theirs. */
async function draw(...clients) {
  const drawn = [];
  for (const client of clients) drawn.push(await value(client, 'SELECT NEXTVAL(q)'));
  const refused = (error) => (/last value went/.test(error.message) ? undefined : Promise.reject(error));
  return async () => {
    const read = await Promise.all(clients.map((client) => value(client, 'SELECT LASTVAL(q)').catch(refused)));
    return read.filter((last, i) => last === drawn[i]).length;
  };
}

for (const workers of [1, 2]) {
  await t.test(`workers: ${workers}`, async (t) => {
    await t.test('it stays while a crowd takes turns on the other connections', async (t) => {
      const { on } = await serve(t, workers, { max: 4 });
      const [owner, locker] = await on(0, 1);
      const [near, far] = [await on(0, 0, 0, 0), await on(1, 1, 1, 1)];
      const kept = await draw(owner);
      await locker.query('CALL take_lock()');
      for (const crowd of [far, near, [...near, ...far]]) {
        for (let i = 0; i < 3; i++) await Promise.all(crowd.map((client) => write(client, 0.01)));
        t.equal(await kept(), 1);
      }
      t.equal(await value(locker, "SELECT RELEASE_LOCK('job')"), 1);
    });

    await t.test('it stays while another connection is logging in', async (t) => {
      const { on } = await serve(t, workers, { max: 2 });
      const [owner, ...others] = await on(0, 0, 0);
      const kept = await draw(owner);
      await Promise.all(others.map((client) => write(client)));
      t.equal(await kept(), 1);
    });

    await t.test('it gives way when the rest is in transactions, and no longer', async (t) => {
      const { on } = await serve(t, workers, { max: 2 });
      const [first, second, other] = await on(0, 0, 1);
      const firstKept = await draw(first);
      await begin(other);
      const secondKept = await draw(second);
      await other.query('COMMIT');
      await write(first);
      t.strictSame([await firstKept(), await secondKept()], [0, 1]);
    });

    await t.test('over half the pool stays while a connection is free', async (t) => {
      const { on } = await serve(t, workers, { max: 4 });
      const [far, near, ...owners] = await on(1, 0, 0, 0, 0);
      const kept = await draw(...owners);
      await write(far);
      await write(near);
      t.equal(await kept(), 3);
    });

    await t.test('a smaller pool takes the free connections first', async (t) => {
      const { on, shrink } = await serve(t, workers, { max: 4 });
      const kept = await draw(...(await on(0, 0)));
      const others = await on(1, 1);
      for (const client of others) await begin(client);
      for (const client of others) await client.query('COMMIT');
      await shrink(2);
      t.equal(await kept(), 2);
      await shrink(1);
      t.ok((await kept()) < 2, 'and then these');
    });
  });
}

await t.test('a waiter that has waited too long takes one connection, not one from each worker', async (t) => {
  const { on } = await serve(t, 3, { max: 4 });
  const kept = await draw(...(await on(1, 2)));
  const [waiter, ...slow] = await on(0, 0, 0);
  await cluster.primary.value("SELECT GET_LOCK('gate', 0)");
  const blocked = slow.map((client) => client.query("DO GET_LOCK('gate', 60), RELEASE_LOCK('gate')"));
  const atGate = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE state = 'User lock'";
  await eventually(async () => Number(await cluster.primary.value(atGate)) === 2);
  await write(waiter);
  t.equal(await kept(), 1);
  await cluster.primary.value("SELECT RELEASE_LOCK('gate')");
  await Promise.all(blocked);
});

// Addresses that do not stay with one server: names that move, names with several addresses, and balancers.
import t from 'tap';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { startBalancer, startNames } from './names.js';
import { setup, startClients } from './suite.js';

const INSERT = 'INSERT INTO log (n, writer) VALUES (0, @@server_id)';
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms' };

/** The id of the server that has run a write. */
async function write(client) {
  const [{ insertId }] = await client.query(INSERT);
  return value(client, `/* shunt:primary */ SELECT writer FROM log WHERE id = ${insertId}`);
}

async function writesOf(client, count) {
  const writers = new Set();
  for (let i = 0; i < count; i++) writers.add(await write(client));
  return [...writers];
}

const count = (server) => server.value('SELECT COUNT(*) FROM app.log');

const primaryChanges = (proxy) =>
  eventually(async () => (await proxy.metric('shunt_primary_changes_total')) > 0, { what: 'a new primary' });

async function statesOf(t, proxy) {
  const admin = await connect(t, proxy, { user: 'super' });
  return async () =>
    Object.fromEntries((await rows(admin, 'SHOW SHUNT SERVERS')).map(({ server, state }) => [server, state]));
}

/** Each replica in turn stops applying writes, while the other has them. */
async function assertBothServe(t, proxy, replicas) {
  const clients = await startClients(t, proxy, replicas);
  await clients.reach(replicas);
  for (const stalled of replicas) {
    await stalled.query('FLUSH TABLES WITH READ LOCK');
    await clients.goesOn().finally(() => stalled.query('UNLOCK TABLES'));
    await clients.reach([stalled]);
  }
  t.has(await clients.stop(), { errors: { length: 0 }, stale: { length: 0 } });
}

async function testReaderNames(t, db, names, start) {
  const { primary, replicas } = db;

  await t.test('a name with two addresses is two replicas, and one again when an address leaves it', async (t) => {
    const address = names.point('readers', ...replicas);
    const proxy = await start(t, { primary: primary.address, replicas: [address] }, { workers: 2 });
    await assertBothServe(t, proxy, replicas);
    const states = await statesOf(t, proxy);
    const each = replicas.map((replica) => `${address}/${names.ipOf(replica)}`);
    t.strictSame(Object.keys(await states()).sort(), [primary.address, ...each]);

    const single = await start(t, { primary: primary.address, replicas: [address] });
    const own = await statesOf(t, single);
    await eventually(async () => (await own())[each[0]] === 'up');
    names.point('readers', replicas[1]);
    await replicas[0].stop();
    await eventually(async () => (await own())[address] === 'up').finally(() => replicas[0].start());
    t.strictSame(await own(), { [primary.address]: 'up', [address]: 'up' });
  });

  await t.test('a reader name that leads to the primary is no replica and no rival', async (t) => {
    const address = names.point('reader', primary);
    const proxy = await start(t, { primary: primary.address, replicas: [address] });
    const admin = await connect(t, proxy, { user: 'super' });
    await eventually(async () => (await rows(admin, 'SHOW SHUNT SERVERS')).every(({ state }) => state !== 'starting'));
    t.match(await rows(admin, 'SHOW SHUNT SERVERS'), [
      { role: 'primary', state: 'up' },
      { role: 'none', state: 'not_replicating', detail: `it leads to the primary, ${primary.address}` },
    ]);
  });
}

async function testBalancers(t, db, start) {
  const { primary, replicas } = db;

  let turn = 0;
  for (const [manner, pick] of Object.entries({
    'in turn': () => replicas[turn++ % 2],
    'by the fewest connections': (open) => replicas.toSorted((a, b) => (open.get(a) ?? 0) - (open.get(b) ?? 0))[0],
  })) {
    await t.test(`behind a balancer that goes ${manner}, both replicas serve and no read is stale`, async (t) => {
      const balancer = await startBalancer(t, pick);
      await assertBothServe(t, await start(t, { primary: primary.address, replicas: [balancer.address] }), replicas);
    });
  }

  await t.test('behind a balancer, KILL QUERY reaches the server that runs the read', async (t) => {
    const balancer = await startBalancer(t, () => replicas[turn++ % 2]);
    const proxy = await start(t, { primary: primary.address, replicas: [balancer.address] });
    const [reader, killer] = [await connect(t, proxy), await connect(t, proxy)];
    await eventually(async () => (await value(reader, 'SELECT @@server_id FROM log LIMIT 1')) !== primary.id);
    const sleepers = (server) =>
      server.value("SELECT COUNT(*) FROM information_schema.processlist WHERE info LIKE 'SELECT SLEEP(60)%'");
    for (let round = 0; round < 3; round++) {
      const asleep = outcome(reader.query('SELECT SLEEP(60) FROM log LIMIT 1'));
      await eventually(async () => (await Promise.all(db.servers.map(sleepers))).includes(1));
      await killer.query(`KILL QUERY ${reader.threadId}`);
      t.ok(['done', 1317].includes(await asleep));
    }
  });
}

async function testWriters(t, db, names, start) {
  await t.test('writer and reader names swap after a switchover, and no client notices', async (t) => {
    const [former, [next]] = [db.primary, db.replicas];
    const [writer, reader] = [names.point('writer', former), names.point('reader', next)];
    const proxy = await start(t, { primary: writer, replicas: [reader] });
    const clients = await startClients(t, proxy);
    await db.demote();
    await db.promote(next);
    await clients.goesOn();
    const client = await connect(t, proxy);
    await client.query('BEGIN');
    await client.query(INSERT);
    names.point('writer', next);
    names.point('reader', former);
    const admin = await connect(t, proxy, { user: 'super' });
    const roles = async () => (await rows(admin, 'SHOW SHUNT SERVERS')).map(({ role, state }) => `${role} ${state}`);
    await eventually(async () => `${await roles()}` === 'primary up,replica up');
    await clients.reach([former]);
    await client.query('COMMIT');
    t.equal(await write(client), next.id);
    t.has(await clients.stop(), { errors: { length: 0 }, stale: { length: 0 } });
  });

  await t.test("the primary's name is followed when the old server stays up, read-only", async (t) => {
    const [former, [next]] = [db.primary, db.replicas];
    const client = await connect(t, await start(t, { primary: names.point('writer', former), replicas: [] }));
    t.equal(await write(client), former.id);
    for (const server of [next, former]) {
      await db.demote();
      await db.promote(server);
      names.point('writer', server);
      t.equal(await write(client), server.id);
    }
  });

  await t.test(
    'when the old server stays writable, all writes move, and a stale answer brings none back',
    async (t) => {
      const [former, [next, last]] = [db.primary, db.replicas];
      const proxy = await start(
        t,
        { primary: names.point('writer', former), replicas: [last.address] },
        { workers: 2 },
      );
      const clients = await Promise.all([0, 1].map((worker) => connectToWorker(t, proxy, worker, 2)));
      const open = await connect(t, proxy);
      for (const client of clients) t.equal(await write(client), former.id);
      // A worker that has not followed the name yet must not take this one for the successor.
      await last.stopReplication();
      await last.setReadOnly(false);
      const states = await statesOf(t, proxy);
      await eventually(async () => (await states())[last.address] === 'conflict');
      await open.query('BEGIN');
      await open.query(INSERT);
      await next.catchUp(former);
      await next.unfollow();
      await next.setReadOnly(false);
      names.point('writer', next);
      await primaryChanges(proxy);
      const left = await count(former);
      for (const client of clients) t.strictSame(await writesOf(client, 5), [next.id]);
      t.not(await outcome(open.query('COMMIT')), 'done');
      t.match(proxy.output(), /address leads to other servers/);

      const address = names.point('writer', former);
      await eventually(async () => (await states())[`${address}/${names.ipOf(former)}`] === 'conflict');
      for (const client of clients) t.strictSame(await writesOf(client, 5), [next.id]);
      t.equal(await count(former), left);

      await t.test('so they do when only new connections go elsewhere, as with a Kubernetes Service', async (t) => {
        const service = await startBalancer(t, () => next);
        const proxy = await start(t, { primary: service.address, replicas: [] });
        const client = await connect(t, proxy);
        t.equal(await write(client), next.id);
        await last.unfollow();
        service.pick = () => last;
        await primaryChanges(proxy);
        const crowd = [client, ...(await Promise.all([1, 2, 3].map(() => connect(t, proxy))))];
        t.strictSame((await Promise.all(crowd.map((each) => writesOf(each, 5)))).flat(), Array(4).fill(last.id));
      });
    },
  );
}

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const db = await startCluster(t, { flavor, setup });
    const names = await startNames(t, db.servers);
    const start = (t, addresses, rest) =>
      startProxy(
        t,
        fileFor(db, { monitor, clusters: { main: { ...db.topology, ...addresses } }, ...rest }),
        names.options,
      );
    if (flavor === 'mariadb') await testReaderNames(t, db, names, start);
    await testBalancers(t, db, start);
    await testWriters(t, db, names, start);
  });
}

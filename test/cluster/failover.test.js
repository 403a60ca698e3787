// Servers fail under a running proxy with default settings, while eight clients work.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, eventually, fileFor, MAIN_FLAVORS, startCluster, startProxy, value } from '../support/index.js';
import { startLoad } from './load.js';

const setup = 'CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, n INT, KEY (n))';
/** MySQL 8 hands events to workers, which may still be busy when the relay log has been read. */
const APPLYING = `SELECT COUNT(*) FROM information_schema.processlist
  WHERE user = 'system user' AND state NOT REGEXP 'Waiting for an event|read all relay log|onnect'`;
const databases = await Promise.all(MAIN_FLAVORS.map((flavor) => startCluster(t, { flavor, setup })));
const serverOf = (connection, params) => value(connection, 'SELECT @@server_id', params);
let lastNumber = 0;

/** Inserts numbers, in a table that would let one in twice, and reads each back. */
function ledger() {
  const first = lastNumber + 1;
  const acknowledged = [];
  const step = async (connection) => {
    const n = ++lastNumber;
    await connection[n % 2 ? 'query' : 'execute']('INSERT INTO log (n) VALUES (?)', [n]);
    acknowledged.push(n);
    if ((await value(connection, `SELECT COUNT(*) FROM log WHERE n = ${n}`)) !== 1) throw new Error(`${n} is missing`);
  };
  const stored = async (server) =>
    (await server.query('SELECT n FROM app.log WHERE n >= ? ORDER BY n', [first])).map(({ n }) => n);
  return { step, stored, acknowledged: () => acknowledged.toSorted((a, b) => a - b) };
}

async function readLoad(t, proxy) {
  const seen = new Set();
  let reads = 0;
  const load = await startLoad(t, proxy, async (connection) =>
    seen.add(await serverOf(connection, ++reads % 2 ? [] : undefined)),
  );
  const reaches = (...servers) => {
    seen.clear();
    return eventually(() => servers.every(({ id }) => seen.has(id)), { what: 'reads to move' });
  };
  return { ...load, reaches, seen };
}

const [db] = databases;

t.test('both replicas are killed, and no client notices', async (t) => {
  const load = await readLoad(t, await startProxy(t, fileFor(db)));
  await load.reaches(...db.replicas);
  await Promise.all(db.replicas.map((replica) => replica.kill()));
  await load.reaches(db.primary);
  await Promise.all(db.replicas.map((replica) => replica.start()));
  await load.reaches(...db.replicas);
  t.strictSame((await load.stop()).errors, []);
});

t.test('a replica freezes, and its reads are answered elsewhere within five seconds', async (t) => {
  const load = await readLoad(t, await startProxy(t, fileFor(db)));
  await load.reaches(...db.replicas);
  db.replicas[0].freeze();
  t.teardown(() => db.replicas[0].thaw());
  const { errors, slowest } = await load.stop();
  t.strictSame(errors, []);
  t.ok(slowest < 5000, `the slowest took ${Math.round(slowest)} ms`);
});

t.test('with no fit replica and no fallback, a read is refused and a write is not', async (t) => {
  const clusters = { main: { ...db.topology, replicas: [{ address: db.replicas[0].address, drain: true }] } };
  const client = await connect(t, await startProxy(t, fileFor(db, { clusters, fallback_to_primary: false })));
  await t.rejects(serverOf(client), /fallback_to_primary/);
  await t.resolves(client.query('INSERT INTO log (n) VALUES (0)'));
});

t.test('pooled connections that the servers closed while idle cause no error', async (t) => {
  const client = await connect(t, await startProxy(t, fileFor(db)));
  const { step } = ledger();
  for (let i = 0; i < 20; i++) {
    await step(client);
    await Promise.all(db.servers.map((server) => server.query('KILL USER app')));
    const open = "SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'app'";
    await eventually(async () => (await db.primary.value(open)) === 0);
  }
  await t.resolves(step(client));
});

t.test('a drained replica finishes its transaction and gets nothing new', async (t) => {
  const proxy = await startProxy(t, fileFor(db));
  const [inside, outside] = await Promise.all([connect(t, proxy), connect(t, proxy)]);
  await eventually(async () => (await serverOf(outside)) !== db.primary.id);
  await inside.query('START TRANSACTION READ ONLY');
  const id = await serverOf(inside);
  const replicas = db.replicas.map((replica) => ({ address: replica.address, drain: replica.id === id }));
  await proxy.rewrite(fileFor(db, { clusters: { main: { ...db.topology, replicas } } }));
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'server is draining'));
  for (let i = 0; i < 4; i++) t.not(await serverOf(outside), id);
  t.equal(await serverOf(inside), id);
  await inside.query('COMMIT');
  t.not(await serverOf(inside), id);
});

t.test('a primary that freezes for a while keeps its transactions, and new writes wait for it', async (t) => {
  const proxy = await startProxy(t, fileFor(db, { monitor: { user: 'monitor', password: 'monitor', timeout: '1s' } }));
  const [inside, outside] = await Promise.all([connect(t, proxy), connect(t, proxy)]);
  const { step, stored, acknowledged } = ledger();
  await inside.query('BEGIN');
  await step(inside);
  db.primary.freeze();
  const inFlight = step(inside);
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'cluster has no primary'));
  const held = step(outside);
  db.primary.thaw();
  await Promise.all([inFlight, held]);
  await inside.query('COMMIT');
  t.strictSame(await stored(db.primary), acknowledged());
});

t.test('a proxy that starts while every server is down serves as soon as the primary is up', async (t) => {
  await Promise.all(db.servers.map((server) => server.kill()));
  const proxy = await startProxy(t, fileFor(db), { wait: 'healthy' });
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'serving'));
  t.equal((await proxy.get('/readyz')).status, 503);
  await db.primary.start();
  const early = connect(t, proxy);
  t.equal(await serverOf(await early), db.primary.id);
  await Promise.all(db.replicas.map((replica) => replica.start()));
  await eventually(async () => (await serverOf(await early)) !== db.primary.id);
});

t.test('a frozen primary that is replaced loses its clients, and commits nothing when it wakes', async (t) => {
  const proxy = await startProxy(t, fileFor(db, { monitor: { user: 'monitor', password: 'monitor', timeout: '1s' } }));
  const [inside, outside] = await Promise.all([connect(t, proxy), connect(t, proxy)]);
  const former = db.primary;
  const [successor, other] = db.replicas;
  const { step, stored, acknowledged } = ledger();
  await db.caughtUp();
  await inside.query('BEGIN');
  await inside.query('INSERT INTO log (n) VALUES (?)', [++lastNumber]);
  former.freeze();
  const told = t.rejects(inside.query('SELECT COUNT(*) FROM log'));
  await successor.unfollow();
  await other.follow(successor);
  await successor.setReadOnly(false);
  await told;
  former.thaw();
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'a second server is writable'));
  await step(outside);
  t.strictSame([await stored(former), await stored(successor)], [[], acknowledged()]);
  await former.setReadOnly(true);
  await db.promote(successor);
});

for (const [index, db] of databases.entries()) {
  const flavor = MAIN_FLAVORS[index];

  t.test(`${flavor}: a switchover with a second of no primary gives no error and one row per insert`, async (t) => {
    const proxy = await startProxy(t, fileFor(db));
    const { step, stored, acknowledged } = ledger();
    const load = await startLoad(t, proxy, step);
    await db.demote();
    const newcomer = connect(t, proxy).then(step);
    await sleep(1000);
    await db.promote(db.replicas[0]);
    await newcomer;
    t.strictSame((await load.stop()).errors, []);
    t.strictSame(await stored(db.primary), acknowledged());
    t.equal(await proxy.metric('shunt_primary_changes_total', { cluster: 'main' }), 1);
  });

  t.test(
    `${flavor}: a client's own XA is neither prepared nor committed on a primary that has stepped down`,
    async (t) => {
      const proxy = await startProxy(t, fileFor(db));
      const [late, early, finisher] = [await connect(t, proxy), await connect(t, proxy), await connect(t, proxy)];
      const [lost, kept] = [++lastNumber, ++lastNumber];
      for (const [client, n] of [
        [late, lost],
        [early, kept],
      ])
        for (const sql of [`XA START '${n}'`, `INSERT INTO log (n) VALUES (${n})`, `XA END '${n}'`])
          await client.query(sql);
      await early.query(`XA PREPARE '${kept}'`);
      await early.end();
      const [old, successor] = [db.primary, db.replicas[0]];
      await db.demote();
      const prepares = await old.status('Com_xa_prepare');
      await t.rejects(late.query(`XA PREPARE '${lost}'`), /no longer the primary/);
      t.equal(await old.status('Com_xa_prepare'), prepares);
      await Promise.all([finisher.query(`XA COMMIT '${kept}'`), db.promote(successor)]);
      await db.caughtUp();
      for (const server of db.servers)
        t.strictSame(await server.query('SELECT n FROM app.log WHERE n >= ?', [lost]), [{ n: kept }]);
    },
  );

  t.test(`${flavor}: a client's own XA is rolled back on the new primary`, async (t) => {
    const proxy = await startProxy(t, fileFor(db));
    const [owner, finisher] = [await connect(t, proxy), await connect(t, proxy)];
    for (const sql of ["XA START 'r'", `INSERT INTO log (n) VALUES (${++lastNumber})`, "XA END 'r'", "XA PREPARE 'r'"])
      await owner.query(sql);
    await owner.end();
    const [successor] = db.replicas;
    await db.demote();
    await Promise.all([finisher.query("XA ROLLBACK 'r'"), db.promote(successor)]);
    await db.caughtUp();
    for (const server of db.servers) t.strictSame(await server.query('XA RECOVER'), []);
  });

  t.test(`${flavor}: an XA statement that a switchover overtakes is not acknowledged`, async (t) => {
    const proxy = await startProxy(t, fileFor(db));
    const client = await connect(t, proxy, { user: 'super', multipleStatements: true });
    const { primary } = db;
    await primary.query("DO GET_LOCK('gate', 0)");
    const batch = client.query("XA START 'o'; XA END 'o'; XA COMMIT 'o' ONE PHASE; DO GET_LOCK('gate', 60)");
    const refused = t.rejects(batch, { fatal: true });
    await eventually(() =>
      primary.value("SELECT COUNT(*) FROM information_schema.processlist WHERE state = 'User lock'"),
    );
    await primary.setReadOnly(true);
    await primary.query("DO RELEASE_LOCK('gate')");
    await refused;
    await primary.setReadOnly(false);
  });

  t.test(`${flavor}: after a failover writes resume, none runs twice, and the former primary gets none`, async (t) => {
    const proxy = await startProxy(t, fileFor(db));
    const former = db.primary;
    const { step, stored, acknowledged } = ledger();
    const load = await startLoad(t, proxy, step);
    const inside = await connect(t, proxy);
    await inside.query('BEGIN');
    await inside.query('INSERT INTO log (n) VALUES (-1)');
    const lastBefore = await former.kill().then(() => lastNumber);
    // As a failover tool would: let both apply what they have received, and promote the one that has more.
    await Promise.all(
      db.replicas.map((replica) =>
        eventually(async () => {
          const [status] = await replica.query(`SHOW ${replica.engine.replica} STATUS`);
          const thread = (column) => status[`Slave_${column}`] ?? status[`Replica_${column}`];
          const applying = await replica.value(APPLYING);
          return thread('IO_Running') !== 'Yes' && /read all relay log/i.test(thread('SQL_Running_State')) && !applying;
        }),
      ),
    );
    const counts = await Promise.all(db.replicas.map((replica) => replica.value('SELECT COUNT(*) FROM app.log')));
    await db.promote(db.replicas[counts.indexOf(Math.max(...counts))]);
    await load.goesOn();
    await t.rejects(inside.query('COMMIT'), 'the open transaction is told');

    await former.start();
    const formerRows = await stored(former);
    await eventually(() => proxy.logs().some(({ msg }) => msg === 'a second server is writable'));
    const { errors } = await load.stop();
    t.ok(errors.length <= 8, `at most the statements in flight failed: ${errors.join('; ')}`);
    await proxy.kill();
    const restarted = await startProxy(t, fileFor(db, { hold: { timeout: '1s' } }));
    // Both have been the primary before. If each has writes that the other lacks, nothing tells which came last.
    const kept = new Set(await stored(db.primary));
    const diverged = formerRows.some((n) => !kept.has(n));
    await connect(t, restarted)
      .then(step)
      .catch(({ message }) => t.ok(diverged && /not clear which is right/.test(message), message));

    const rows = await stored(db.primary);
    const later = (n) => n > lastBefore;
    t.equal(new Set(rows).size, rows.length);
    t.strictSame(rows.filter(later), acknowledged().filter(later));
    t.strictSame(await stored(former), formerRows);
    t.equal(await db.primary.value('SELECT COUNT(*) FROM app.log WHERE n = -1'), 0);
  });
}

t.test('a proxy that cannot tell which of two writable servers is right refuses, and says why', async (t) => {
  const [one, other] = databases[0].servers.filter((server) => server !== databases[0].primary);
  await Promise.all([one, other].map((server) => server.unfollow().then(() => server.setReadOnly(false))));
  await other.query('INSERT INTO app.log (n) VALUES (0)');
  await one.query('INSERT INTO app.log (id, n) VALUES (-1, 0)');
  const clusters = { main: { primary: one.address, replicas: [other.address] } };
  const proxy = await startProxy(t, fileFor(db, { clusters, hold: { timeout: '300ms' } }));
  const write = async () => (await connect(t, proxy)).query('INSERT INTO log (n) VALUES (0)');
  await t.rejects(write(), /are writable, and it is not clear which is right: set read_only/);
  await one.setReadOnly(true);
  await eventually(write);
});

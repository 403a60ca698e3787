// Read-your-writes in the cluster layer. consistency.test.js has the same through the proxy.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, eventually, FLAVORS, MYSQL_FLAVORS, startCluster, startServer } from '../support/index.js';
import { watch } from './harness.js';

const setup = 'CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)';
const patient = { read_wait: '30s', max_lag: '1h' };
const byFlavor = Object.fromEntries(
  await Promise.all(FLAVORS.map(async (flavor) => [flavor, await startCluster(t, { flavor, setup })])),
);

/** Writes on the primary, and gives the GTID. */
async function write({ primary }, id = null) {
  await primary.query('INSERT INTO app.t VALUES (?)', [id]);
  const [{ Value: mariadb } = {}] = await primary.query("SHOW VARIABLES LIKE 'last_gtid'");
  if (mariadb) return mariadb;
  const uuid = await primary.value('SELECT @@server_uuid');
  const last = new RegExp(`${uuid}:(?:\\d+-)?(\\d+)`).exec(await primary.value('SELECT @@global.gtid_executed'));
  return last ? `${uuid}:${last[1]}` : undefined;
}

/** A lock stalls a replica and leaves its status healthy. */
async function stall(t, ...replicas) {
  const onAll = (sql) => Promise.all(replicas.filter(({ running }) => running).map((replica) => replica.query(sql)));
  await onAll('FLUSH TABLES WITH READ LOCK');
  t.teardown(() => onAll('UNLOCK TABLES'));
  return () => onAll('UNLOCK TABLES');
}

const allReached = (cluster, mark = cluster.mark) =>
  eventually(() => cluster.servers.every((server) => server === cluster.primary || server.reached >= mark));
const selects = async (servers) => (await Promise.all(servers.map((server) => server.status('Com_select')))).join();
/** Whether a promise is settled without waiting for anything. */
const isImmediate = (promise) => Promise.race([promise.then(() => true), new Promise(setImmediate).then(() => false)]);

for (const [flavor, db] of Object.entries(byFlavor)) {
  const [first, second] = db.replicas;

  t.test(`${flavor}: reads share one wait, and then cost no round trip`, async (t) => {
    const { cluster, member } = await watch(t, db.topology, patient);
    await allReached(cluster);
    const resume = await stall(t, first);
    await stall(t, second);
    const before = await first.status('Com_select');
    const mark = cluster.noteWrite(await write(db), false);
    t.equal(cluster.pickReplica(mark, undefined), undefined);
    t.ok(cluster.pickReplica(mark - 1, undefined), 'an older need is served meanwhile');
    const reads = Array.from({ length: 100 }, () => cluster.awaitReplica(mark, undefined));
    await resume();
    t.same(new Set(await Promise.all(reads)), new Set([member(first)]));
    t.ok((await first.status('Com_select')) - before < 10);
    // Its login asks who has answered.
    await member(db.primary).log.end();
    const after = await selects([db.primary, first]);
    for (let i = 0; i < 100; i++) cluster.pickReplica(mark, undefined);
    await Promise.all([member(first).check(), member(db.primary).check()]);
    t.equal(await selects([db.primary, first]), after);
  });

  t.test(`${flavor}: writes from before the start, without a GTID, or by others are covered`, async (t) => {
    await db.caughtUp();
    let resume = await stall(t, first, second);
    await write(db);
    const { cluster } = await watch(t, db.topology, patient);
    const needs = [() => cluster.mark, () => cluster.noteWrite(undefined, false), () => 'current'];
    for (const need of needs) {
      const read = cluster.awaitReplica(need(), undefined);
      const waits = "SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'monitor' AND info LIKE '%WAIT%'";
      await eventually(() => first.value(waits), { what: 'a wait on the replica' });
      t.notOk(await isImmediate(read));
      await resume();
      t.type(await read, 'object');
      await allReached(cluster);
      resume = await stall(t, first, second);
      await write(db);
    }
  });

  t.test(`${flavor}: stalled replicas cost the limit once, and take reads again when they move`, async (t) => {
    const { cluster } = await watch(t, db.topology, { max_lag: '1h' });
    await allReached(cluster);
    const resume = await stall(t, first, second);
    t.equal(await cluster.awaitReplica(cluster.noteWrite(await write(db), false), undefined), 'replica_behind');
    const next = cluster.awaitReplica(cluster.noteWrite(await write(db), false), undefined);
    t.ok(await isImmediate(next));
    t.equal(await next, 'replica_behind');
    await resume();
    await allReached(cluster);
    t.ok(cluster.pickReplica(cluster.mark, undefined));
  });

  t.test(`${flavor}: a replica that was slow twice is asked about the next write before any read`, async (t) => {
    const { cluster } = await watch(t, db.topology, { max_lag: '1h', monitor: { interval: '1h' } });
    await allReached(cluster);
    for (let n = 0; n < 2; n++) {
      const resume = await stall(t, first, second);
      t.equal(await cluster.awaitReplica(cluster.noteWrite(await write(db), false), undefined), 'replica_behind');
      await sleep(50);
      await resume();
      await allReached(cluster);
    }
    await t.resolves(allReached(cluster, cluster.noteWrite(await write(db), false)));
  });

  t.test(`${flavor}: a replica that lags is confirmed at the writes on its way, and not only the newest`, async (t) => {
    const { cluster, member } = await watch(t, db.topology, patient);
    await allReached(cluster);
    const resume = await stall(t, first);
    // On this replica, the last write waits for a lock.
    const holder = await connect(t, first);
    const last = -(await db.primary.value('SELECT COUNT(*) + 1 FROM app.t'));
    await holder.query('BEGIN');
    await holder.query('SELECT * FROM t WHERE id = ? LOCK IN SHARE MODE', [last]);
    const marks = [];
    for (const id of [null, null, last]) {
      marks.push(cluster.noteWrite(await write(db, id), false));
      cluster.pickReplica(cluster.mark, undefined);
      await sleep(30);
    }
    await resume();
    await eventually(() => member(first).reached >= marks[1]);
    t.equal(member(first).reached, marks[1]);
    await holder.query('COMMIT');
    await allReached(cluster);
  });

  t.test(`${flavor}: a check follows up a write although an earlier one is still waited for`, async (t) => {
    const { cluster, member } = await watch(t, db.topology, { ...patient, monitor: { interval: '1h' } });
    await allReached(cluster);
    const resume = await stall(t, first, second);
    for (let n = 0; n < 2; n++) {
      cluster.noteWrite(await write(db), false);
      await member(first).check();
    }
    await resume();
    await t.resolves(allReached(cluster));
  });

  t.test(`${flavor}: marks survive a switchover, and the former primary serves reads`, async (t) => {
    const { cluster, member } = await watch(t, db.topology, patient);
    const unaware = await Promise.all(
      [1, 2].map(() => watch(t, db.topology, { ...patient, monitor: { interval: '1h' } })),
    );
    await Promise.all(unaware.map((watched) => allReached(watched.cluster)));
    const former = db.primary;
    const mark = cluster.noteWrite(await write(db), false);
    await db.demote();
    await db.promote(first);
    await eventually(() => cluster.primary === member(first));
    await allReached(cluster);
    t.ok(member(former).reached >= mark);
    await stall(t, ...db.replicas);
    const gtid = await write(db);
    t.equal(cluster.pickReplica(cluster.noteWrite(gtid, false), undefined), undefined);

    const [worker, neighbour] = unaware.map((watched) => watched.cluster);
    worker.appoint({
      cluster: 'main',
      term: 2,
      primary: { name: first.address },
      fenced: [],
      predecessor: 'read_only',
    });
    t.notOk(worker.primary?.name, 'a worker that hears of the new primary stops using the former one');
    t.equal(worker.appointed.name, first.address, 'also for the clients that are pinned there');
    t.notOk(worker.pickReplica(worker.mark, undefined)?.name, 'and trusts no replica by the former position');
    t.equal((await worker.awaitPrimary(Date.now())).name, first.address);
    t.equal(await neighbour.awaitReplica('current', undefined), 'replica_behind');
    t.equal((await neighbour.awaitPrimary(Date.now())).name, first.address, 'as does a read that needs everything');
  });

  t.test(`${flavor}: writes that a failover lost do not keep reads off the replicas`, async (t) => {
    await db.caughtUp();
    const { cluster, member } = await watch(t, db.topology, patient);
    const [successor, survivor] = db.replicas;
    await Promise.all(db.replicas.map((replica) => replica.stopReplication()));
    for (let i = 0; i < 5; i++) cluster.noteWrite(await write(db), false);
    await db.primary.kill();
    await db.promote(successor);
    await eventually(() => cluster.primary === member(successor));
    const mark = cluster.noteWrite(await write(db), false);
    await eventually(() => cluster.pickReplica(mark, undefined) === member(survivor));
    t.equal(await survivor.value('SELECT COUNT(*) FROM app.t'), await successor.value('SELECT COUNT(*) FROM app.t'));
  });
}

t.test('many writes without a GTID cost one question to the primary, and none before a read', async (t) => {
  const db = byFlavor.mariadb;
  const { cluster } = await watch(t, db.topology, { ...patient, monitor: { interval: '1h' } });
  await cluster.awaitReplica(cluster.mark, undefined);
  const before = await db.primary.status('Com_show_variables');
  for (let i = 0; i < 1000; i++) cluster.noteWrite(undefined, false);
  t.type(await cluster.awaitReplica(cluster.mark, undefined), 'object');
  t.equal((await db.primary.status('Com_show_variables')) - before, 1);
});

t.test('an unlogged write keeps later reads on the primary for the window', async (t) => {
  const db = byFlavor.mariadb;
  const { cluster } = await watch(t, db.topology, { ...patient, no_gtid_window: '300ms' });
  const earlier = cluster.mark;
  await cluster.awaitReplica(earlier, undefined);
  const noted = performance.now();
  const mark = cluster.noteWrite(undefined, true);
  t.equal(await cluster.awaitReplica(mark, undefined), 'replica_behind');
  t.ok(cluster.pickReplica(earlier, undefined));
  await eventually(() => cluster.pickReplica(mark, undefined));
  t.ok(performance.now() - noted >= 298);
});

t.test('without a binary log, a trusted server counts as having a write once the window has passed', async (t) => {
  const servers = await Promise.all(
    [false, true].map((readOnly) => startServer(t, { readOnly, options: ['--skip-log-bin'] })),
  );
  await Promise.all(servers.map((server) => server.query("CREATE USER monitor IDENTIFIED BY 'monitor'")));
  const topology = { primary: servers[0].address, replicas: [servers[1].address], trust: true };
  const { cluster } = await watch(t, topology, { ...patient, no_gtid_window: '300ms' });
  await allReached(cluster);
  const mark = cluster.noteWrite(undefined, false);
  t.equal(await cluster.awaitReplica(mark, undefined), 'replica_behind');
  await allReached(cluster, mark);
  t.equal(await cluster.awaitReplica('current', undefined), 'replica_behind');
});

for (const flavor of MYSQL_FLAVORS) {
  t.test(`${flavor} without GTIDs is followed by its place in the binary log`, async (t) => {
    const modern = flavor !== 'mysql-5.7';
    const options = ['--gtid-mode=OFF'];
    const [primary, replica] = await Promise.all(
      [false, true].map((readOnly) => startServer(t, { flavor, readOnly, options })),
    );
    const [{ File, Position }] = await primary.query(modern ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS');
    await primary.query(`
    CREATE USER monitor IDENTIFIED BY 'monitor'; GRANT REPLICATION CLIENT, REPLICATION SLAVE ON *.* TO monitor;
    CREATE DATABASE app; USE app; ${setup}`);
    const [change, source] = modern
      ? ['REPLICATION SOURCE TO get_source_public_key = 1,', 'source']
      : ['MASTER TO', 'master'];
    await replica.query(`
    CHANGE ${change} ${source}_host = '127.0.0.1', ${source}_port = ${primary.port}, ${source}_user = 'monitor',
      ${source}_password = 'monitor', ${source}_log_file = '${File}', ${source}_log_pos = ${Position}`);
    await replica.startReplication();
    const file = { ...patient, no_gtid_window: 0 };
    const { cluster, member } = await watch(
      t,
      { primary: primary.address, replicas: [replica.address], fetch_public_key: true },
      file,
    );
    await allReached(cluster);
    const resume = await stall(t, replica);
    await primary.query('FLUSH BINARY LOGS');
    const read = cluster.awaitReplica(cluster.noteWrite(await write({ primary }), false), undefined);
    await eventually(() =>
      replica.value(
        "SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'monitor' AND info LIKE '%WAIT%'",
      ),
    );
    t.notOk(await isImmediate(read));
    await resume();
    t.equal(await read, member(replica));
    t.equal(await replica.value('SELECT COUNT(*) FROM app.t'), 1);
  });
}

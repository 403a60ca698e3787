import t from 'tap';
import { eventually, FLAVORS, freePort, startCluster } from '../support/index.js';
import { events, settingsOf, startClusters, watch } from './harness.js';

const setup = 'CREATE TABLE t (id INT PRIMARY KEY)';
const byFlavor = Object.fromEntries(
  await Promise.all(FLAVORS.map(async (flavor) => [flavor, await startCluster(t, { flavor, setup })])),
);
const picks = (cluster, count, group) => Array.from({ length: count }, () => cluster.pickReplica(0, group)?.name);

for (const [flavor, db] of Object.entries(byFlavor)) {
  const [first, second] = db.replicas;

  t.test(`${flavor}: roles, versions and lag come from the servers, also under other addresses`, async (t) => {
    const { cluster } = await watch(t, { primary: first.socket, replicas: [db.primary.socket, second.socket] });
    t.equal(cluster.primary.name, db.primary.socket);
    t.match(
      cluster.primary.identity.version,
      { mariadb: /MariaDB/, 'mysql-5.7': /^5\.7\./, 'mysql-8.4': /^8\.4\./ }[flavor],
    );
    t.match(cluster.snapshot().servers, [
      { role: 'replica', state: 'up', lag: Number },
      { role: 'primary', state: 'up', lag: null },
      { role: 'replica', state: 'up' },
    ]);
  });

  t.test(`${flavor}: a replica leaves when either thread stops, with one line each way`, async (t) => {
    const { cluster, becomes } = await watch(t, db.topology);
    for (const thread of ['IO_THREAD', 'SQL_THREAD']) {
      events.length = 0;
      await first.stopReplication(thread);
      t.match(await becomes(first, 'not_replicating'), { detail: /stopped/ });
      t.same(picks(cluster, 2), [second.address, second.address]);
      await first.startReplication();
      await becomes(first, 'up');
      t.match(events, [
        { level: 'warn', fields: { cluster: 'main', server: first.address } },
        { message: 'server is in service' },
      ]);
      t.equal(events.length, 2);
    }
  });

  t.test(`${flavor}: a replica beyond max_lag gets no reads until it has caught up`, async (t) => {
    const { cluster, becomes } = await watch(t, db.topology, { max_lag: '30s' });
    await first.delayReplication(3600);
    await db.primary.query('SET timestamp = UNIX_TIMESTAMP() - 100; INSERT INTO app.t VALUES (1); SET timestamp = 0');
    t.match(await becomes(first, 'lagging'), { detail: /max_lag is 30000 ms/ });
    t.notOk(picks(cluster, 2).includes(first.address));
    await first.delayReplication(0);
    await becomes(first, 'up');
  });

  t.test(`${flavor}: a missing privilege is reported with the GRANT that cures it`, async (t) => {
    await db.primary.query("CREATE USER blind IDENTIFIED BY 'blind'");
    await db.caughtUp();
    const { cluster, becomes } = await watch(t, db.topology, { monitor: { user: 'blind', password: 'blind' } });
    const { detail } = await becomes(first, 'lag_unknown');
    t.equal(cluster.primary.name, db.primary.address, 'the primary serves meanwhile');
    await db.primary.query(/GRANT .*/.exec(detail)[0]);
    await becomes(first, 'up');
  });
}

const db = byFlavor.mariadb;
const [first, second] = db.replicas;

t.test('reads go by weight, equal replicas take turns, and the less busy one comes first', async (t) => {
  const { cluster, reload, member } = await watch(t, db.topology);
  t.same(picks(cluster, 4), [first.address, second.address, first.address, second.address]);
  reload({ ...db.topology, replicas: [{ address: first.address, weight: 3 }, second.address] });
  t.equal(picks(cluster, 400).filter((name) => name === first.address).length, 300);
  const busy = (server, value) => Object.defineProperty(member(server).pool, 'inFlight', { value, configurable: true });
  busy(first, 4);
  busy(second, 1);
  t.same(new Set(picks(cluster, 50)), new Set([second.address]));
  busy(first, 2);
  t.same(new Set(picks(cluster, 50)), new Set([first.address]));
});

t.test('groups, drain and removal take effect with the reload', async (t) => {
  const { cluster, reload, shown } = await watch(t, db.topology);
  const replicas = (...list) => reload({ ...db.topology, replicas: list });
  replicas({ address: first.address, group: 'reports' }, second.address);
  t.same(picks(cluster, 2), [second.address, second.address]);
  t.same(picks(cluster, 2, 'reports'), [first.address, first.address]);
  replicas({ address: first.address, drain: true });
  t.equal(shown(first).state, 'draining');
  t.equal(await cluster.awaitReplica(0, undefined), 'no_replica');
  replicas(first.address);
  t.same(picks(cluster, 1), [first.address]);
  reload({ primary: { address: db.primary.address, drain: true } });
  await t.rejects(cluster.awaitPrimary(0), { message: /marked drain/ });
});

t.test("a reload changes the monitor's login, and a wrong one does not cost the primary", async (t) => {
  const { cluster, reload, becomes, shown } = await watch(t, db.topology);
  reload(db.topology, { monitor: { password: 'wrong' } });
  t.match(await becomes(first, 'down'), { detail: /refuses the monitor's account: Access denied/ });
  await eventually(() => /Access denied/.test(shown(db.primary).detail));
  t.equal(cluster.primary.name, db.primary.address);
  reload(db.topology);
  await becomes(first, 'up');
});

t.test('a replica returns only after `rise` good checks', async (t) => {
  const { cluster, member, shown } = await watch(t, db.topology, { monitor: { interval: '1h', rise: 3 } });
  await first.stopReplication('SQL_THREAD');
  await member(first).check();
  await first.startReplication();
  await db.primary.query('INSERT INTO app.t VALUES (2)');
  await db.caughtUp();
  const states = [];
  for (let i = 0; i < 3; i++)
    states.push(
      await member(first)
        .check()
        .then(() => shown(first).state),
    );
  t.same(states, ['recovering', 'recovering', 'up']);
  t.ok(picks(cluster, 2).includes(first.address));
});

t.test('a suspected server gets no reads and is checked at once', async (t) => {
  const { cluster, member, becomes } = await watch(t, db.topology, { monitor: { interval: '1h' } });
  await first.kill();
  member(first).suspect();
  t.same(picks(cluster, 2), [second.address, second.address]);
  await becomes(first, 'down');
  await first.start();
});

t.test('a monitor connection that the server closes is no failure', async (t) => {
  await db.caughtUp();
  const { member, shown } = await watch(t, db.topology, { monitor: { interval: '1h' } });
  events.length = 0;
  await Promise.all(db.servers.map((server) => server.query('KILL USER monitor')));
  await Promise.all(db.servers.map((server) => member(server).check()));
  t.same(
    db.servers.map((server) => shown(server).state),
    ['up', 'up', 'up'],
  );
  t.same(events, []);
});

t.test('a chain counts while it leads to the primary, and a server outside it only if it is trusted', async (t) => {
  await second.follow(first);
  const { becomes, reload } = await watch(t, db.topology);
  await becomes(second, 'up');
  await first.unfollow();
  await t.resolves(becomes(first, 'not_replicating', /trust: true/));
  await t.resolves(becomes(second, 'not_replicating', /does not follow the primary/));
  reload({ ...db.topology, replicas: [second.address] });
  await t.resolves(becomes(second, 'not_replicating', /not in this cluster/));
  reload({ ...db.topology, replicas: [{ address: first.address, trust: true }] });
  await becomes(first, 'up');
  await Promise.all([first.follow(db.primary), second.follow(db.primary)]);
});

t.test('without a primary, statements are held within bounds and then released in order', async (t) => {
  const file = { hold: { timeout: '30s', max: 3 }, monitor: { interval: '1h' } };
  const { cluster } = await watch(t, db.topology, file);
  const primary = await eventually(() => cluster.primary);
  await db.demote();
  cluster.refusedAsReadOnly(primary);
  t.equal(cluster.primary, undefined);
  const order = [];
  const held = [1, 2].map((n) => cluster.awaitPrimary(Date.now()).then(() => order.push(n)));
  await eventually(() => /is read-only/.test(cluster.obstacle));
  const late = cluster.awaitPrimary(Date.now() - 29_900);
  t.equal(cluster.snapshot().held, 3);
  await t.rejects(cluster.awaitPrimary(Date.now()), { code: 'hold_full', message: /hold\.max/ });
  await t.rejects(late, { code: 'no_primary', message: /hold\.timeout.*is read-only/ });
  await t.resolves(
    eventually(() => cluster.pickReplica(0, undefined)),
    'reads go on',
  );
  await db.primary.setReadOnly(false);
  await Promise.all(held);
  t.same(order, [1, 2]);
});

t.test('a frozen primary is waited for, while replicas serve, and its writes are not broken', async (t) => {
  const { cluster, becomes, member } = await watch(t, db.topology, { monitor: { timeout: '1s' } });
  await becomes(db.primary, 'up');
  const aborted = t.capture(member(db.primary).pool, 'abort');
  db.primary.freeze();
  await becomes(db.primary, 'frozen');
  const held = cluster.awaitPrimary(Date.now());
  db.primary.thaw();
  t.equal(await held, member(db.primary));
  t.same(new Set(aborted().map(({ args }) => args[1])), new Set(['reads']));
});

t.test('among 200 clusters, those that are down delay no other', async (t) => {
  const dead = { primary: `127.0.0.1:${await freePort()}` };
  const entries = Array.from({ length: 198 }, (_, i) => [`c${i}`, i % 2 ? dead : { primary: db.primary.address }]);
  second.freeze();
  t.teardown(() => second.thaw());
  const all = {
    frozen: { primary: second.address },
    ...Object.fromEntries(entries),
    main: { primary: db.primary.address },
  };
  const monitor = { interval: '1s', timeout: '1m' };
  const clusters = startClusters(t, settingsOf({ clusters: all, default_cluster: 'frozen', monitor }));
  t.equal((await clusters.get('main').awaitPrimary(Date.now())).name, db.primary.address);
  await eventually(() => clusters.snapshot().filter(({ primary }) => primary).length === 100);
  t.ok(clusters.ready);
  t.equal(clusters.get('frozen').snapshot().servers[0].state, 'starting');
});

t.test('while the primary is dead, the replicas that had kept up serve, also from a cold start', async (t) => {
  await db.caughtUp();
  const running = await watch(t, db.topology);
  await running.becomes(second, 'up');
  await db.primary.kill();
  await running.becomes(db.primary, 'down');
  await eventually(async () => (await first.query('SHOW SLAVE STATUS'))[0].Slave_IO_Running === 'Connecting');
  await running.member(first).check();
  await running.becomes(first, 'up');
  const { cluster } = await watch(t, db.topology);
  t.type(await cluster.awaitReplica(cluster.mark, undefined), 'object');
  t.match(cluster.snapshot(), { primary: null, detail: /is down \(connect ECONNREFUSED/ });
});

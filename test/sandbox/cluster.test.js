import t from 'tap';
import { connect, eventually, MAIN_FLAVORS, startCluster, value } from '../support/index.js';

const COUNT = 'SELECT COUNT(*) FROM app.t';

for (const flavor of MAIN_FLAVORS) {
  t.test(`a ${flavor} sandbox`, async (t) => {
    const cluster = await startCluster(t, { flavor, setup: 'CREATE TABLE t (id INT PRIMARY KEY)' });
    const [first, second, third] = cluster.servers;
    const counts = () => Promise.all(cluster.servers.map((server) => server.value(COUNT)));

    await t.test('replicates writes to replicas that refuse their own', async (t) => {
      await (await connect(t, first)).query('INSERT INTO t VALUES (1)');
      await cluster.caughtUp();
      const replica = await connect(t, second);
      t.equal(await value(replica, COUNT), 1);
      await t.rejects(replica.query('INSERT INTO t VALUES (2)'), { errno: 1290 });
    });

    await t.test('does not let root in over TCP', async (t) => {
      // MySQL 8.4 gives an unknown account a method at random, and says 1524 if that one is not loaded.
      const code = /^ER_(ACCESS_DENIED_ERROR|PLUGIN_IS_NOT_LOADED)$/;
      await t.rejects(connect(t, first, { user: 'root', password: '', database: undefined }), { code });
    });

    await t.test('holds writes back from a delayed replica until the delay ends', async (t) => {
      await second.delayReplication(3600);
      await first.query('INSERT INTO app.t VALUES (2)');
      await third.catchUp(first);
      t.strictSame(await counts(), [2, 1, 2]);
      await second.delayReplication(0);
      await cluster.caughtUp();
      t.strictSame(await counts(), [2, 2, 2]);
    });

    await t.test('switches over, and the former primary follows', async (t) => {
      await cluster.demote();
      await cluster.promote(second);
      await (await connect(t, second)).query('INSERT INTO t VALUES (3)');
      await cluster.caughtUp();
      t.strictSame(await counts(), [3, 3, 3]);
      t.equal(await first.value('SELECT @@read_only'), 1);
    });

    await t.test('fails over, and a killed server comes back with its data', async (t) => {
      await second.kill();
      await cluster.promote(third);
      await third.query('INSERT INTO app.t VALUES (4)');
      await eventually(async () => (await first.value(COUNT)) === 4);
      await second.start();
      t.equal(await second.value(COUNT), 3);
      t.equal(await second.value('SELECT @@read_only'), 0);
    });
  });
}

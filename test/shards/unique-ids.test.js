// Under `unique_ids`, shard i of n generates the ids that are i modulo n.
import t from 'tap';
import { connect, rows, startProxy, value } from '../support/index.js';
import { run, SHARD_COUNT, startShards } from './writes-support.js';

const table = (name) => `CREATE TABLE ${name} (id INT AUTO_INCREMENT PRIMARY KEY, uid INT, n INT)`;
const { sites, near, main, file } = await startShards(t, [table('orders'), table('notes'), table('tags')].join(';'), {
  unique_ids: true,
  unsharded: { notes: 1 },
  copied: ['tags'],
});
await main.primary.query(table('app.log'));

const UIDS = [0, 1, 2, 3, 5, 5, 2, 0];
const insert = (uid) => `INSERT INTO orders (uid) VALUES (${uid})`;
const strays = async (site) =>
  (await site.onShards('SELECT id FROM $.orders')).flatMap((ids, i) => ids.filter(({ id }) => id % SHARD_COUNT !== i));

for (const site of sites) {
  t.test(`${site.name}: every kind of write takes its shard's ids`, async (t) => {
    const client = await site.connect(t);
    await run(client, ...UIDS.map(insert), 'BEGIN', ...UIDS.map(insert), 'COMMIT');
    for (const uid of UIDS) {
      await client.execute('REPLACE INTO orders (uid) VALUES (?), (?)', [uid, uid]);
      await client.query(`/* shunt:key=${uid} */ INSERT INTO orders VALUES (NULL, ${uid}, 0)`);
    }
    await client.query(`INSERT INTO orders (uid) VALUES (${UIDS.join('), (')})`);
    t.equal(new Set(await site.stored('orders', 'id')).size, 6 * UIDS.length);
    t.strictSame(await strays(site), []);
  });

  t.test(`${site.name}: tables that are not sharded, and the session's variables, count by one`, async (t) => {
    const client = await site.connect(t);
    for (const name of ['notes', 'tags']) {
      await run(client, 'BEGIN', insert(1), `INSERT INTO ${name} (n) VALUES (1), (2)`, insert(1));
      t.equal(await value(client, 'SELECT @@auto_increment_increment'), 1);
      await run(client, 'COMMIT', insert(1), `INSERT INTO ${name} (n) VALUES (3)`);
      const ids = (await site.onShards(`SELECT id FROM $.${name} ORDER BY id`))[1].map(({ id }) => id);
      t.strictSame(ids, [1, 2, 3], name);
    }
  });

  t.test(`${site.name}: a shard key that is generated belongs to its shard`, async (t) => {
    const client = await site.connect(t);
    await client.query('CREATE TABLE users (uid INT AUTO_INCREMENT PRIMARY KEY)');
    const inserts = UIDS.map((uid) => `/* shunt:key=${uid} */ INSERT INTO users VALUES (NULL)`);
    for (const sql of [...inserts, 'INSERT INTO users (uid) VALUES (0)']) {
      const { insertId } = await rows(client, sql);
      t.equal(await value(client, `SELECT uid FROM users WHERE uid = ${insertId}`), insertId, sql);
    }
  });

  t.test(`${site.name}: a write's warnings are still there`, async (t) => {
    const client = await site.connect(t);
    await client.query("INSERT IGNORE INTO orders (uid, n) VALUES (1, '1e99')");
    t.match(await rows(client, 'SHOW WARNINGS'), [{ Code: 1264 }]);
  });

  t.test(`${site.name}: a client's own numbering is combined with the shard's, or refused`, async (t) => {
    const client = await site.connect(t);
    await client.query('SET auto_increment_increment = 3, auto_increment_offset = 2');
    for (const uid of UIDS) t.equal((await rows(client, insert(uid))).insertId % 3, 2);
    await client.query('SET auto_increment_increment = 2');
    await t.rejects(client.query(insert(1)), /has unique_ids, and this session's auto_increment_increment/);
    await t.resolves(client.query('SELECT * FROM orders WHERE uid = 1 FOR UPDATE'));
    await client.query('SET auto_increment_increment = 1');
    const hinted = 'INSERT /*+ SET_VAR(auto_increment_increment = 1) */ INTO orders (uid) VALUES (2)';
    await t.rejects(client.query(hinted), /sets auto_increment_increment or auto_increment_offset for itself/);
    t.strictSame(await strays(site), []);
  });
}

t.test('one pooled connection serves other schemas with its defaults, and one shard without a SET', async (t) => {
  const clusters = { main: { primary: main.topology.primary }, other: file.clusters.other };
  const proxy = await startProxy(t, { ...file, clusters, pool: { max: 1 } });
  const [client, neighbour] = [await near.connect(t, {}, proxy), await connect(t, proxy)];
  for (const expected of [1, 2, 3]) {
    await client.query(insert(2));
    t.equal((await rows(neighbour, 'INSERT INTO log (n) VALUES (1)')).insertId, expected);
  }
  t.strictSame(await strays(near), []);

  const round = [insert(0), 'SELECT * FROM orders WHERE uid = 0', 'SELECT 1', 'UPDATE orders SET n = 1 WHERE uid = 0'];
  await run(client, ...round);
  await main.primary.query("SET GLOBAL log_output = 'TABLE', GLOBAL general_log = 1");
  await run(client, ...round, 'BEGIN', ...round, 'COMMIT', ...round);
  await main.primary.query('SET GLOBAL general_log = 0');
  const logged = (await main.primary.query('SELECT argument FROM mysql.general_log')).map(({ argument }) => argument);
  t.equal(logged.filter((sql) => sql === insert(0)).length, 3);
  t.strictSame(
    logged.filter((sql) => /^SET .*auto_increment/.test(sql)),
    [],
  );
});

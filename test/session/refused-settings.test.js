// A value that no connection will take again, for a cause that could not be foreseen.
import t from 'tap';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  noMysql,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const PRIVILEGED = 'binlog_direct_non_transactional_updates';
const setup = 'CREATE TABLE t (v INT); INSERT INTO t VALUES (1)';

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup });
    const proxy = await startProxy(t, fileFor(cluster, { pool: { max: 1 }, workers: 1 }));
    const dba = await connect(t, proxy, { user: 'super' });

    await t.test('a setting whose privilege is revoked fails one statement, with its name', async (t) => {
      await dba.query('GRANT SUPER ON *.* TO app');
      const client = await connect(t, proxy);
      await client.query(`SET ${PRIVILEGED} = ON, div_precision_increment = 2`);
      await dba.query('REVOKE SUPER ON *.* FROM app');
      await t.rejects(client.query('UPDATE t SET v = v + 1'), { errno: 1227, message: `value of ${PRIVILEGED}` });
      t.equal(await value(client, 'SELECT v / 3 FROM t'), '0.33', 'that statement did not run, and the others stay');
      t.equal(await value(client, `SELECT @@${PRIVILEGED}`), 0);
    });

    await t.test("a schema's character set that is changed past the proxy reaches new clients", async (t) => {
      t.equal(await value(await connect(t, proxy), 'SELECT @@character_set_database'), 'utf8mb4');
      await cluster.primary.query('ALTER DATABASE app CHARACTER SET latin1');
      const charset = async () => value(await connect(t, proxy), 'SELECT @@character_set_database');
      await t.resolves(eventually(async () => (await charset()) === 'latin1'));
    });
  });
}

t.test('a cluster of the other dialect', { skip: noMysql }, async (t) => {
  const [home, far] = await Promise.all([
    startCluster(t, { replicas: 0 }),
    startCluster(t, { flavor: 'mysql-8.4', replicas: 0, schema: 'far', setup }),
  ]);
  const clusters = { home: home.topology, far: { ...far.topology, schemas: ['far'] } };
  const proxy = await startProxy(t, fileFor(home, { default_cluster: 'home', clusters }));
  const READ = 'SELECT v FROM far.t';

  await t.test('does without a setting that it lacks, once it has said so', async (t) => {
    const client = await connect(t, proxy);
    await client.query('SET max_statement_time = 9');
    await t.rejects(client.query(READ), /value of max_statement_time/);
    t.equal(await value(client, READ), 1);
    t.equal(await value(client, 'SELECT @@max_statement_time'), 9);
  });

  await t.test('runs nothing under another meaning, and takes the SET that cures that', async (t) => {
    const client = await connect(t, proxy);
    await client.query("SET sql_mode = 'EMPTY_STRING_IS_NULL'");
    for (let i = 0; i < 2; i++) await t.rejects(client.query(READ), /value of sql_mode.*SET it/);
    await client.query("/* shunt:cluster=far */ SET sql_mode = ''");
    t.equal(await value(client, READ), 1);
  });

  await t.test('fails one statement for a user variable whose collation it lacks', async (t) => {
    const client = await connect(t, proxy);
    await client.query("SET @odd = 'a' COLLATE utf8mb4_nopad_bin, @plain = 2");
    await t.rejects(client.query('UPDATE far.t SET v = v'), /value of @odd/);
    t.equal(await value(client, 'SELECT v + @plain FROM far.t'), 3);
  });
});

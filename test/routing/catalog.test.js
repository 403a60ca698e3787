// information_schema and snapshots, where the schemas are on two clusters. One server that has both is the measure.
import t from 'tap';
import { connect, MAIN_FLAVORS, rows, startCluster, startProxy, value } from '../support/index.js';

const APP = "CREATE TABLE orders (id INT PRIMARY KEY, note TEXT COMMENT 'it''s é')";
const BILLING = `CREATE DATABASE billing; GRANT ALL ON billing.* TO app;
  CREATE TABLE billing.sums (n INT UNSIGNED NOT NULL DEFAULT 7, note TEXT COMMENT 'it''s é'); INSERT INTO billing.sums (n) VALUES (1);
  CREATE INDEX by_note ON billing.sums (note(5)); CREATE VIEW billing.large AS SELECT n FROM billing.sums;
  CREATE FUNCTION billing.total() RETURNS INT RETURN 1`;
const TABLES = 'SELECT table_schema, table_name FROM information_schema.tables';

const ONE_CLUSTER = [
  `${TABLES} WHERE table_schema = 'billing' ORDER BY 2`,
  [`${TABLES} WHERE table_schema = ? AND table_name <> ?`, ['billing', 'large']],
  [`${TABLES} WHERE table_name <> ? AND ? = table_schema`, ['billing', 'app']],
  `${TABLES} WHERE (table_schema IN ('billing', 'mysql') OR table_schema = 'billing') AND table_name = 'sums'`,
  `${TABLES} WHERE table_schema = DATABASE()`,
  `${TABLES} WHERE (ISNULL(DATABASE()) OR table_schema = (SELECT DATABASE()))`,
  [`${TABLES} WHERE table_schema = COALESCE(?, DATABASE())`, [null]],
  "SELECT schema_name FROM information_schema.schemata WHERE schema_name LIKE 'billing'",
  `SELECT c.column_name FROM information_schema.tables t JOIN information_schema.columns c
    ON c.table_schema = t.table_schema AND c.table_name = t.table_name WHERE t.table_schema = 'billing' ORDER BY 1`,
  `SELECT (SELECT COUNT(*) FROM information_schema.columns c WHERE c.table_schema = s.schema_name) AS n
    FROM information_schema.schemata s WHERE s.schema_name = 'billing'`,
];
const SEVERAL = [
  [`${TABLES} WHERE table_schema = COALESCE(?, DATABASE()) ORDER BY 2`, ['billing']],
  `${TABLES} WHERE table_schema IN ('app', 'billing') ORDER BY 1, 2`,
  [`${TABLES} WHERE table_schema = ? OR table_schema = DATABASE() ORDER BY 1 DESC, 2 LIMIT 1`, ['billing']],
  `${TABLES} WHERE table_schema = 'app' OR table_name = 'sums' ORDER BY 1`,
  `${TABLES} WHERE table_schema NOT LIKE '%_schema' AND NOT table_schema = 'app' ORDER BY 2`,
  `${TABLES} WHERE table_schema LIKE 'bil%' ORDER BY 2`,
  `${TABLES} WHERE table_schema = 'app' UNION ${TABLES} WHERE table_schema = 'billing' ORDER BY 1, 2`,
  'SELECT schema_name FROM information_schema.schemata ORDER BY 1',
  `SELECT table_name, table_comment FROM information_schema.tables WHERE table_schema COLLATE utf8_bin IN ('app', 'billing') ORDER BY 1`,
  "SELECT index_name, nullable FROM information_schema.statistics WHERE table_name IN ('sums', 'orders') ORDER BY 1",
  `SELECT s.schema_name, COUNT(t.table_name) AS n FROM information_schema.schemata s LEFT JOIN information_schema.tables t
    ON t.table_schema = 'app' AND t.table_schema = s.schema_name GROUP BY s.schema_name ORDER BY 1`,
  `${TABLES} WHERE table_schema = @name ORDER BY 2`,
  "SELECT COUNT(*) AS n, MAX(create_time) > '2020-01-01' AS dated FROM information_schema.tables WHERE table_name IN ('sums', 'orders')",
  "SELECT * FROM information_schema.columns WHERE table_name IN ('sums', 'orders') ORDER BY table_name, ordinal_position",
  "SELECT column_name FROM orders RIGHT JOIN information_schema.columns ON FALSE WHERE table_schema = 'billing' ORDER BY 1",
];
const ask = (client, question) => rows(client, ...[question].flat(1));

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    // `main` has a copy of the schema that was moved away, and `far` has its own empty `app`.
    const [main, far, whole] = await Promise.all(
      [`${APP}; ${BILLING}; CREATE TABLE billing.left_behind (a INT)`, BILLING, `${APP}; ${BILLING}`].map((setup) =>
        startCluster(t, { flavor, replicas: 0, setup }),
      ),
    );
    const proxy = await startProxy(t, {
      users: { app: { password: 'app' }, super: { password: 'super' } },
      default_cluster: 'main',
      hold: { timeout: '1s' },
      clusters: { main: main.topology, far: { ...far.topology, schemas: ['billing'] } },
    });
    const run = async (client, ...statements) => {
      for (const sql of statements) await client.query(sql);
    };

    await t.test("a query of the catalogue gives one server's answer, in a transaction too", async (t) => {
      const [client, direct] = [await connect(t, proxy), await connect(t, whole.primary)];
      for (const each of [client, direct]) await each.query("SET @name = 'billing'");
      for (const start of [['DO 0'], ['SET autocommit = 0'], ['COMMIT', 'BEGIN', 'SELECT * FROM orders']]) {
        await run(client, ...start);
        for (const question of [...ONE_CLUSTER, ...SEVERAL])
          t.strictSame(await ask(client, question), await ask(direct, question), `${start.at(-1)}: ${question}`);
      }
    });

    await t.test('one that asks about one cluster needs no other', async (t) => {
      const client = await connect(t, proxy);
      const reads = () => Promise.all([main, far].map(({ primary }) => primary.status('Com_select')));
      for (const question of ONE_CLUSTER) {
        await ask(client, question);
        const before = await reads();
        await ask(client, question);
        t.equal((await reads()).filter((count, i) => count > before[i]).length, 1, `${question}`);
      }
    });

    await t.test('the schema may be information_schema itself, a hint decides, and routines are found', async (t) => {
      const client = await connect(t, proxy, { database: 'information_schema' });
      const count = "SELECT COUNT(*) FROM tables WHERE table_schema = 'billing'";
      t.equal(await value(client, count), 2);
      t.equal(await value(client, `/* shunt:cluster=main */ ${count}`), 3);
      t.equal(
        await value(client, "SELECT COUNT(*) FROM tables WHERE table_name IN ('sums', 'orders', 'left_behind')"),
        2,
      );
      await main.primary.query('DROP FUNCTION billing.total');
      t.match(await rows(client, "SHOW FUNCTION STATUS WHERE Db = 'billing'"), [{ Name: 'total' }]);
      await t.rejects(client.query("SHOW FUNCTION STATUS WHERE Db IN ('app', 'billing')"), /one cluster's catalogue/);
    });

    await t.test(
      'thousands of rows from another cluster are brought together, and more than 20,000 refused',
      async (t) => {
        const client = await connect(t, proxy);
        const columns = Array.from({ length: 1000 }, (_, i) => `wide${i} TINYINT`).join();
        const create = (from, to) =>
          Array.from({ length: to - from }, (_, i) => `CREATE TABLE billing.w${from + i} (${columns}) ENGINE = MyISAM`);
        const count = "SELECT COUNT(*) FROM information_schema.columns WHERE column_name LIKE 'wide%'";
        await far.primary.query(create(0, 15).join(';'));
        t.equal(await value(client, count), 15_000);
        await far.primary.query(create(15, 21).join(';'));
        await t.rejects(client.query(count), /too many to bring together/);
        t.equal(
          await value(client, `${count} AND table_name = 'w0'`),
          1000,
          'the name of a table narrows what is fetched',
        );
      },
    );

    await t.test('a snapshot that has read nothing moves with the schema, and keeps its terms', async (t) => {
      const client = await connect(t, proxy, { database: undefined });
      await run(
        client,
        'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
        'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ',
      );
      await run(
        client,
        'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY',
        'SAVEPOINT early',
        'SELECT 1',
        'USE billing',
        'SAVEPOINT sp',
      );
      await far.primary.query('UPDATE billing.sums SET n = n + 1');
      t.equal(await value(client, 'SELECT @@server_id'), far.primary.id);
      t.equal(await value(client, 'SELECT n FROM sums'), 1);
      await t.rejects(client.query('DELETE FROM sums'), { errno: 1792 });
      await run(client, 'ROLLBACK TO sp', 'ROLLBACK TO early');
      await t.rejects(client.query('USE app'), /holds for one cluster/, 'once it has read, the USE itself fails');
      await run(client, 'COMMIT', 'USE app');
    });

    await t.test("a client that has one cluster's position or lock is stopped on its way to another", async (t) => {
      const position = flavor === 'mariadb' ? "SHOW STATUS LIKE 'binlog_snapshot_%'" : 'SELECT @@GLOBAL.GTID_EXECUTED';
      const SNAPSHOT = 'START TRANSACTION WITH CONSISTENT SNAPSHOT';
      for (const statements of [
        [SNAPSHOT, position],
        [position, SNAPSHOT],
        ['FLUSH TABLES WITH READ LOCK', SNAPSHOT, 'UNLOCK TABLES'],
        [position, 'USE app'],
      ]) {
        const client = await connect(t, proxy, { user: 'super', database: undefined });
        await run(client, ...statements);
        await t.rejects(client.query('USE billing'), /Take each cluster by itself/, `${statements}`);
        await run(client, 'ROLLBACK', 'USE mysql');
        await t.resolves(
          client.query('USE billing').catch(() => client.query('USE billing')),
          'and can go on',
        );
      }
    });

    await t.test('a cluster that is down fails only the questions that it may have rows for', async (t) => {
      await far.primary.kill();
      const client = await connect(t, proxy);
      await client.query("SET @name = 'app'");
      for (const where of ['table_schema = @name', "table_schema LIKE 'ap_'", "LOWER(table_schema) = 'app'"])
        t.equal((await rows(client, `${TABLES} WHERE ${where}`)).length, 1, where);
      await t.rejects(client.query(`${TABLES} WHERE table_name = 'orders'`), /Shunt: /);
    });
  });
}

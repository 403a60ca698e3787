// Table locks, snapshots and maintenance on eight shards over two clusters, without `across_clusters: atomic`.
import t from 'tap';
import { connect, MAIN_FLAVORS, outcome, rows, value } from '../support/index.js';
import { LAYOUTS, startServers, startShop } from './names-support.js';

const SHARDS = LAYOUTS['eight shards on two clusters'];
const SNAPSHOT = 'START TRANSACTION WITH CONSISTENT SNAPSHOT';
const NOT_LOCKED = 1100;

const run = async (client, ...statements) => {
  for (const sql of statements) await client.query(sql);
};
const balances = async (client) => {
  const found = [];
  for (const uid of SHARDS.keys()) found.push(await value(client, `SELECT n FROM accounts WHERE uid = ${uid}`));
  return found;
};

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const servers = await startServers(t, flavor);
    const options = { across_shards: true, unsharded: { rates: 3 }, copied: ['lands'] };
    const proxy = await startShop(t, servers, SHARDS, options);
    const open = (t, database = 'shop') => connect(t, proxy, { database });
    const other = await open(t);
    const plain = await connect(t, servers.whole.primary, { database: 'shop' });
    for (const each of [other, plain]) {
      await run(
        each,
        ...['accounts', 'rates', 'lands'].map((name) => `CREATE TABLE ${name} (uid INT PRIMARY KEY, n INT)`),
      );
      await run(each, ...SHARDS.map((_, uid) => `INSERT INTO accounts (uid, n) VALUES (${uid}, 0)`));
    }
    const raise = () => run(other, ...SHARDS.map((_, uid) => `UPDATE accounts SET n = n + 1 WHERE uid = ${uid}`));
    const locked = async () => {
      const lists = ['east', 'west'].map((name) => servers[name].primary.query('SHOW OPEN TABLES WHERE In_use > 0'));
      return (await Promise.all(lists))
        .flat()
        .map(({ Database, Table }) => `${Database}.${Table}`)
        .sort();
    };
    const everywhere = (table) => SHARDS.map(({ schema }) => `${schema}.${table}`);

    await t.test('LOCK TABLES locks each shard that has the table', async (t) => {
      const client = await open(t);
      await client.query('LOCK TABLES accounts WRITE, shop.rates AS r READ /*!32311 LOCAL */');
      t.strictSame(await locked(), [...everywhere('accounts'), 'shop_3.rates'].sort());
      await run(client, 'UPDATE accounts SET n = 0 WHERE uid = 1', 'UPDATE accounts SET n = 0 WHERE uid = 2');
      t.equal(await value(client, 'SELECT COUNT(*) FROM rates r'), 0);
      t.equal(await outcome(client.query('SELECT * FROM lands')), NOT_LOCKED);
      await client.query('UNLOCK TABLES');
      t.strictSame(await locked(), []);
    });

    await t.test('whatever releases table locks does so on every cluster', async (t) => {
      const client = await open(t);
      for (const [sql, left] of [
        ['UNLOCK TABLES', []],
        ['BEGIN', []],
        ['LOCK TABLES rates READ', ['shop_3.rates']],
        ['LOCK TABLES lands READ', everywhere('lands')],
      ]) {
        await run(client, 'LOCK TABLES accounts WRITE', 'ALTER TABLE accounts DISABLE KEYS');
        t.strictSame(await locked(), everywhere('accounts'), 'DDL keeps them');
        await client.query(sql);
        t.strictSame(await locked(), left, sql);
      }
      await client.reset();
      t.strictSame(await locked(), []);
    });

    await t.test('a lock that fails on one cluster leaves none', async (t) => {
      const client = await open(t);
      for (const { cluster, schema } of SHARDS.slice(0, -1))
        await servers[cluster].primary.query(`CREATE TABLE ${schema}.partial (uid INT)`);
      await t.rejects(client.query('LOCK TABLES partial READ'), { message: "Table 'shop.partial' doesn't exist" });
      t.strictSame(await locked(), []);
      await client.query('SET autocommit = 0');
      await t.rejects(client.query('LOCK TABLES accounts READ'), /SET autocommit = 1 first/);
    });

    await t.test('a snapshot is taken on each cluster when it begins, or when it enters the schema', async (t) => {
      for (const [database, ...start] of [
        ['shop', SNAPSHOT, 'SAVEPOINT early'],
        ['shop', `${SNAPSHOT}, READ ONLY`, 'SAVEPOINT early'],
        [
          'app',
          'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
          'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ',
          SNAPSHOT,
          'SAVEPOINT early',
          'USE shop',
        ],
      ]) {
        const client = await open(t, database);
        const before = await balances(other);
        await run(client, ...start);
        await raise();
        await client.query('ROLLBACK TO early');
        t.strictSame(await balances(client), before, `${start}`);
        await client.query('COMMIT');
        t.strictSame(await balances(client), await balances(other));
      }
    });

    await t.test('such a transaction may write on one cluster', async (t) => {
      const client = await open(t);
      for (const [uid, end, wanted] of [
        [0, 'COMMIT', true],
        [1, 'COMMIT', true],
        [3, 'ROLLBACK', false],
      ]) {
        await run(client, SNAPSHOT, `UPDATE accounts SET n = 99 WHERE uid = ${uid}`);
        await t.rejects(client.query(`DELETE FROM accounts WHERE uid = ${uid + 1}`), /can write on one cluster only/);
        await client.query(end);
        t.equal((await balances(other))[uid] === 99, wanted);
      }
    });

    await t.test("a client that has one cluster's position is stopped at the schema", async (t) => {
      const client = await connect(t, proxy, { user: 'super', database: undefined });
      await client.query(flavor === 'mariadb' ? 'SELECT @@gtid_binlog_pos' : 'SELECT @@GLOBAL.GTID_EXECUTED');
      await t.rejects(client.query('USE shop'), /also has shards on cluster "west"/);
    });

    await t.test('maintenance reports each table once, and by shard where they differ', async (t) => {
      for (const sql of [
        'CHECK TABLE accounts, lands',
        'ANALYZE TABLE rates',
        'OPTIMIZE TABLE shop.accounts',
        'CHECK TABLE absent',
      ])
        t.strictSame(await rows(other, sql), await rows(plain, sql), sql);
      t.strictSame(await rows(other, 'ANALYZE TABLE accounts', []), await rows(plain, 'ANALYZE TABLE accounts', []));
      t.match((await rows(other, 'CHECK TABLE partial')).at(-1), {
        Table: 'shop_7.partial',
        Msg_text: 'Operation failed',
      });
      await t.rejects(other.query('CHECKSUM TABLE accounts'), { errno: 1235 });
    });

    await t.test('the text of PREPARE cannot look for the schema', async (t) => {
      const sql = `PREPARE s FROM "SELECT 1 FROM information_schema.tables WHERE table_schema = 'shop'"`;
      await t.rejects((await open(t, 'app')).query(sql), /a statement of its own/);
    });
  });
}

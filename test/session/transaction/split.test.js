// `transaction_reads: replicas` against real servers. The plan's own table has the rarer statements.
import t from 'tap';
import { allUp, noticed } from '../../cli/serve-support.js';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../../support/index.js';

const ACCOUNTS = 20;
const SCHEMA = `
  CREATE TABLE accounts (id INT PRIMARY KEY, cents INT);
  INSERT INTO accounts VALUES ${Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, 0)`)};
  CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0), (2, 0);
  CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, v INT);
  CREATE TABLE audit (v INT); CREATE TRIGGER audits AFTER INSERT ON log FOR EACH ROW INSERT INTO audit VALUES (NEW.v);
  CREATE DATABASE secret; CREATE TABLE secret.t LIKE t;
  CREATE ROLE insider; GRANT SELECT ON secret.* TO insider; GRANT insider TO app;
  CREATE DATABASE billing; GRANT ALL ON billing.* TO app; CREATE TABLE billing.t LIKE t; INSERT INTO billing.t VALUES (1, 0)`;
const LEVELS = ['READ COMMITTED', 'REPEATABLE READ'];
// A long wait keeps a busy machine from sending a read to the primary.
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms', timeout: '30s' };
const KEYS = { transaction_reads: 'replicas', read_wait: '5s', monitor };
const DEADLOCK = 1213;
const TABLE_DENIED = 1142;

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const db = await startCluster(t, { flavor, replicas: 1, setup: SCHEMA });
    const proxy = await startProxy(t, fileFor(db, { ...KEYS, pool: { max: 2 } }));
    return { flavor, db, proxy };
  }),
);

for (const { flavor, db, proxy } of labs) {
  const { primary } = db;
  const [replica] = db.replicas;
  await allUp(proxy);

  async function client(t, level = 'REPEATABLE READ', target = proxy) {
    const connection = await connect(t, target);
    await connection.query(`SET SESSION TRANSACTION ISOLATION LEVEL ${level}`);
    await connection.query('SET autocommit = 0');
    return connection;
  }

  /** The value of a row of `t`, and where it was read. */
  async function read(connection, id, table = 't') {
    const [{ v, server }] = await rows(connection, `SELECT v, @@server_id AS server FROM ${table} WHERE id = ?`, [id]);
    return [v, server === primary.id ? 'primary' : 'replica'];
  }

  async function setRows(t, v) {
    const writer = await connect(t, proxy);
    await writer.query(`UPDATE t SET v = ${v}`);
    await db.caughtUp();
    return writer;
  }

  const onPrimary = () => proxy.metric('shunt_queries_total', { role: 'primary' });
  const loseReplica = async () => {
    for (const { id } of await replica.query("SELECT id AS id FROM information_schema.processlist WHERE user = 'app'"))
      await replica.query(`KILL ${id}`).catch(() => {});
    await eventually(async () => (await proxy.metric('shunt_server_connections', { server: replica.address })) === 0);
  };

  for (const level of LEVELS) {
    const repeatable = level === 'REPEATABLE READ';

    t.test(`${flavor}, ${level}: a transaction that only reads never touches the primary`, async (t) => {
      const a = await client(t, level);
      const before = await onPrimary();
      const flags = async (sql) => (await rows(a, sql)).serverStatus & 0x2003;
      await read(a, 1);
      t.equal(await flags('SAVEPOINT s'), 1, 'it is open, without autocommit, and may write');
      for (const sql of ['SELECT 1', 'ROLLBACK TO s', 'RELEASE SAVEPOINT s', 'COMMIT AND CHAIN', 'SELECT * FROM t'])
        await a.query(sql);
      t.equal(await flags('ROLLBACK'), 0);
      for (const sql of ['BEGIN', 'SELECT * FROM t', 'COMMIT']) await a.query(sql);
      t.equal(await onPrimary(), before);
    });

    t.test(`${flavor}, ${level}: it goes on to write, and sees its own writes`, async (t) => {
      const other = await setRows(t, 0);
      const a = await client(t, level);
      t.strictSame(await read(a, 1), [0, 'replica']);
      await a.query('SAVEPOINT early');
      await other.query('UPDATE t SET v = 5');
      // A transaction with locks waits for no replica.
      await read(other, 1);
      await a.query('UPDATE t SET v = v + 1 WHERE id = 1');
      await a.query('INSERT INTO log (v) VALUES (7)');
      t.strictSame(await read(a, 1), [6, 'primary']);
      t.strictSame(await read(a, 2), [repeatable ? 0 : 5, 'replica'], 'a row that it has not written');
      t.equal(await value(a, 'SELECT COUNT(*) FROM audit WHERE v = 7'), 1, "a trigger's write");
      await a.query('ROLLBACK TO early');
      t.equal(await value(a, 'SELECT v FROM t WHERE id = 1 FOR UPDATE'), 5);
      await a.query('UPDATE t SET v = 9 WHERE id = 2');
      await a.query('COMMIT AND CHAIN');
      const before = await onPrimary();
      t.strictSame(await read(a, 2), [9, 'replica']);
      await a.query('COMMIT');
      t.equal(await onPrimary(), before, 'the chained transaction has only read');
    });

    t.test(`${flavor}, ${level}: readers that turn to writing do not deadlock a pool of two`, async (t) => {
      const clients = await Promise.all(Array.from({ length: 6 }, () => client(t, level)));
      const transfer = async (connection, id) => {
        const sum = () => value(connection, 'SELECT 0e0 + SUM(cents) FROM accounts');
        const half = (test) => value(connection, `SELECT 0e0 + SUM(cents) FROM accounts WHERE id ${test} 10`);
        const sums = [await sum(), repeatable ? (await half('<')) + (await half('>=')) : 0];
        await connection.query(`UPDATE accounts SET cents = cents - 1 WHERE id = ${id}`);
        await read(connection, 1);
        await connection.query(`UPDATE accounts SET cents = cents + 1 WHERE id = ${10 + id}`);
        sums.push(await sum());
        await connection.query('COMMIT');
        return sums;
      };
      const sums = new Set();
      const work = async (connection, id) => {
        for (let i = 0; i < 20; i++) for (const sum of await transfer(connection, id)) sums.add(sum);
      };
      const before = await proxy.metric('shunt_reads_total', { role: 'replica' });
      await Promise.all(clients.map(work));
      t.strictSame([...sums], [0], 'the sums stay constant under the transfers');
      t.ok((await proxy.metric('shunt_reads_total', { role: 'replica' })) - before >= 120);
    });
  }

  t.test(`${flavor}: idle READ COMMITTED readers hold no connection, also where the primary served them`, async (t) => {
    for (let i = 0; i < 6; i++) {
      const idle = await client(t, 'READ COMMITTED');
      await idle.query(`${i % 2 ? '/* shunt:primary */' : ''} SELECT * FROM t`);
    }
    t.equal(await proxy.metric('shunt_client_transactions'), 6);
    t.equal(await proxy.metric('shunt_server_connections', { state: 'busy' }), 0);
    await setRows(t, 1);
  });

  t.test(`${flavor}: what has written nothing to a table leaves its reads in the snapshot`, async (t) => {
    const other = await setRows(t, 0);
    const [a, b] = [await client(t), await client(t)];
    await read(a, 1);
    await other.query('UPDATE t SET v = 1');
    await a.query('INSERT INTO log (v) VALUES (1)');
    await other.query('CREATE TABLE unrelated (id INT)');
    t.strictSame(await read(a, 1), [0, 'replica'], "another's DDL");
    // The primary's pool is full from here on.
    await b.query('INSERT INTO log (v) VALUES (1)');
    for (const sql of [
      'DESCRIBE unrelated',
      'SELEC 1',
      'SELECT nothing()',
      'SELECT * FROM missing',
      'SELECT missing FROM t',
      'DELETE FROM missing',
      'DELETE FROM unrelated',
    ]) {
      await outcome(a.query(sql));
      t.strictSame(await read(a, 1), [0, 'replica'], sql);
    }
    for (const each of [a, b]) await each.query('ROLLBACK');
    // That counts as a write to everything, which later tests must not meet.
    await noticed(db);
  });

  t.test(`${flavor}: a change of role holds on the replica with the snapshot`, async (t) => {
    const a = await client(t);
    await read(a, 1);
    for (const [role, expected] of [
      ['insider', 'done'],
      ['NONE', TABLE_DENIED],
    ]) {
      await a.query(`SET ROLE ${role}`);
      t.equal(await outcome(a.query('SELECT * FROM secret.t')), expected, role);
    }
  });

  t.test(`${flavor}: a read in the second snapshot is counted, by whether others had written`, async (t) => {
    const other = await setRows(t, 0);
    const counts = () =>
      Promise.all(
        ['no', 'yes'].map((others_wrote) => proxy.metric('shunt_second_snapshot_reads_total', { others_wrote })),
      );
    const [a, [no, yes]] = [await client(t), await counts()];
    for (const meanwhile of ['DO 0', 'UPDATE t SET v = v + 1 WHERE id = 2']) {
      await read(a, 1);
      await other.query(meanwhile);
      for (const sql of ['UPDATE t SET v = v + 1 WHERE id = 1', 'SELECT * FROM t', 'COMMIT']) await a.query(sql);
    }
    t.strictSame(await counts(), [no + 1, yes + 1]);
  });

  t.test(`${flavor}: without the key, what transactions that never wrote cost the primary is counted`, async (t) => {
    const plain = await startProxy(t, fileFor(db));
    const a = await client(t, 'REPEATABLE READ', plain);
    for (const last of ['SELECT 1', 'UPDATE t SET v = 3', 'SELECT * FROM t FOR UPDATE'])
      for (const sql of ['SELECT * FROM t', 'SELECT * FROM log', last, 'COMMIT']) await a.query(sql);
    t.equal(await plain.metric('shunt_unwritten_transaction_reads_total'), 2);
    t.equal(await plain.metric('shunt_unwritten_transaction_statements_total'), 4);
  });

  t.test(`${flavor}: it may read on one cluster and write on another`, async (t) => {
    const clusters = { main: db.topology, eu: { ...db.topology, schemas: ['billing'] } };
    const several = await startProxy(t, fileFor(db, { ...KEYS, clusters, default_cluster: 'main' }));
    const [a, b] = await Promise.all(LEVELS.map((level) => client(t, level, several)));
    await read(a, 1);
    for (const sql of ['SAVEPOINT s', 'UPDATE billing.t SET v = 4']) await a.query(sql);
    t.strictSame([(await read(a, 1))[1], await read(a, 1, 'billing.t')], ['replica', [4, 'primary']]);
    for (const sql of ['ROLLBACK TO s', 'COMMIT']) await a.query(sql);
    t.strictSame(await read(b, 1, 'billing.t'), [0, 'replica']);
    await t.rejects(read(b, 1), /across_clusters: atomic/, 'one snapshot is of one cluster');
  });

  t.test(`${flavor}: without its replica, a transaction goes on while its snapshot's rows are unchanged`, async (t) => {
    const other = await setRows(t, 0);
    const [a, b] = [await client(t), await client(t)];
    for (const each of [a, b]) await read(each, 1);
    await a.query('INSERT INTO log (v) VALUES (99)');
    await other.query('UPDATE t SET v = 1 WHERE id = 2');
    await loseReplica();
    t.strictSame(await read(a, 1), [0, 'primary']);
    t.equal(await outcome(read(a, 2)), DEADLOCK, 'a row that was changed through the proxy');
    t.equal(await value(a, 'SELECT COUNT(*) FROM log WHERE v = 99'), 0, 'it was rolled back, and the next one works');
    await primary.query('UPDATE app.t SET v = 1 WHERE id = 1');
    const long = b.query('SELECT REPEAT(v, 100000) FROM t WHERE id = 1');
    t.equal(await outcome(long), DEADLOCK, 'a row that was changed past the proxy');
  });

  t.test(
    `${flavor}: a transaction whose replica becomes the primary keeps its snapshot, and writes there`,
    async (t) => {
      const other = await setRows(t, 0);
      const a = await client(t);
      await read(a, 1);
      await other.query('UPDATE t SET v = 1');
      await db.demote().then(() => db.promote(replica));
      await a.query('UPDATE t SET v = v + 1 WHERE id = 2');
      t.strictSame([(await read(a, 1))[0], (await read(a, 2))[0]], [0, 2]);
      await a.query('COMMIT');
      await db.demote().then(() => db.promote(primary));
      await setRows(t, 0).then(() => allUp(proxy));
    },
  );

  t.test(`${flavor}: a replica's death under a read costs neither level its transaction`, async (t) => {
    await setRows(t, 0);
    const clients = await Promise.all(LEVELS.map((level) => client(t, level)));
    for (const each of clients) await read(each, 1);
    const sql = `SELECT v + SLEEP(IF(@@server_id = ${replica.id}, 60, 0)) FROM t WHERE id = 1`;
    const reading = Promise.all(clients.map((each) => value(each, sql)));
    const sleeping = "SELECT COUNT(*) FROM information_schema.processlist WHERE state = 'User sleep'";
    await eventually(async () => (await replica.value(sleeping)) === 2);
    await replica.kill();
    t.strictSame(await reading, [0, 0]);
    for (const each of clients) for (const sql of ['UPDATE t SET v = v + 1', 'COMMIT']) await each.query(sql);
    t.equal(await primary.value('SELECT v FROM app.t WHERE id = 1'), 2);
  });
}

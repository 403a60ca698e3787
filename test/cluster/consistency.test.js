// Read-your-writes as an application sees it. Of the two replicas, one keeps up and one is an hour behind.
import t from 'tap';
import { Status } from '../../dist/proxy/wire/constants.js';
import { RawClient } from '../session/login/raw-client.js';
import { runs } from '../sql/support.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const PAIRS = runs(1200, 0.02).numRuns;
const CLIENTS = 4;
const LEVELS = ['none', 'session', 'proxy', 'cluster'];
const setup = `
  CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (0, 0), (1, 0), (2, 0), (3, 0);
  CREATE TABLE plain (id INT PRIMARY KEY) ENGINE = MyISAM;
  CREATE PROCEDURE misspelt() BEGIN UPDATE t SET v = -1 WHERE id = 1; PREPARE s FROM 'SELEC'; END;
  CREATE FUNCTION lock_it() RETURNS INT NO SQL RETURN GET_LOCK('routine', 0);
  CREATE FUNCTION unlock_it() RETURNS INT NO SQL RETURN RELEASE_LOCK('routine');
  CREATE PROCEDURE run_prepared() EXECUTE s;
  CREATE PROCEDURE lingers() BEGIN UPDATE t SET v = -2 WHERE id = 1; DO SLEEP(60); END`;
const users = Object.fromEntries(
  LEVELS.map((level) => [
    level,
    { password: level, read_consistency: level, logins: { main: { user: 'app', password: 'app' } } },
  ]),
);
const READ = 'SELECT v, @@server_id AS server FROM t WHERE id = ?';
const text = async (connection, id) => (await connection.query(READ, [id]))[0][0];
const prepared = async (connection, id) => (await rows(connection, READ, [id]))[0];
async function inTransaction(connection, id) {
  await connection.query('START TRANSACTION READ ONLY');
  const row = await text(connection, id);
  await connection.query('COMMIT');
  return row;
}
const READERS = [text, prepared, inTransaction];

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const db = await startCluster(t, { flavor, setup });
    const start = (keys) => startProxy(t, fileFor(db, { max_lag: '2h', ...keys }));
    // The patient one waits for a replica however busy the machine is. The hasty one soon gives a stalled one up.
    const [patient, hasty] = await Promise.all([
      start({ read_wait: '5s' }),
      start({ users: { ...fileFor(db).users, ...users } }),
    ]);
    return { flavor, db, patient, hasty };
  }),
);

for (const { flavor, db, patient, hasty } of labs) {
  const [quick, lagging] = db.replicas;
  let version = 0;

  t.test(`${flavor}: ${PAIRS} writes are each seen by a read on another connection`, async (t) => {
    await lagging.delayReplication(3600);
    const seen = { stale: 0, [quick.id]: 0, [lagging.id]: 0, [db.primary.id]: 0 };
    const client = async (_, id) => {
      const [writer, reader] = await Promise.all([connect(t, patient), connect(t, patient)]);
      for (let i = 0; i < PAIRS / CLIENTS; i++) {
        const v = ++version;
        await (i % 2
          ? writer.query('UPDATE t SET v = ? WHERE id = ?', [v, id])
          : writer.execute('UPDATE t SET v = ? WHERE id = ?', [v, id]));
        const row = await READERS[i % READERS.length](reader, id);
        seen[row.server]++;
        if (row.v !== v) seen.stale++;
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    t.hasStrict(seen, { stale: 0, [lagging.id]: 0 });
    t.ok(seen[quick.id] >= 0.8 * PAIRS, `${seen[quick.id]} reads stayed on the replica that keeps up`);
  });

  t.test(`${flavor}: each level sees what it promises, and takes a replica when it may`, async (t) => {
    const clusters = { main: { ...db.topology, replicas: [lagging.address] } };
    const proxy = await startProxy(t, { users, clusters, max_lag: '2h' });
    for (const [source, sees] of Object.entries({
      own: ['session', 'proxy', 'cluster'],
      neighbour: ['proxy', 'cluster'],
      outsider: ['cluster'],
    })) {
      await lagging.delayReplication(0);
      await db.caughtUp();
      const clients = await Promise.all(LEVELS.map((user) => connect(t, proxy, { user })));
      const onReplica = async (client) => (await text(client, 0)).server === lagging.id;
      for (const client of clients) await eventually(() => onReplica(client), { what: 'a read on the replica' });
      await lagging.query('FLUSH TABLES WITH READ LOCK');
      const writer = await connect(t, source === 'outsider' ? db.primary : proxy, {
        user: source === 'outsider' ? 'app' : 'none',
      });
      for (const [i, level] of LEVELS.entries()) {
        await (source === 'own' ? clients[i] : writer).query('UPDATE t SET v = ? WHERE id = 0', [++version]);
        for (const read of READERS) {
          const { v, server } = await read(clients[i], 0);
          const expected = sees.includes(level) ? [true, db.primary.id] : [false, lagging.id];
          t.strictSame([v === version, server], expected, `${level}, ${source} write, ${read.name}`);
        }
      }
      await lagging.query('UNLOCK TABLES');
    }
  });

  t.test(`${flavor}: rows from a replica end with the status of a read-only transaction`, async (t) => {
    const readOn = async (target) => {
      const client = await RawClient.loggedIn(t, target);
      await client.query('START TRANSACTION READ ONLY');
      const [server] = await client.query('SELECT @@server_id FROM app.t LIMIT 1');
      const status = client.resultEnd.readUInt16LE(3) & (Status.IN_TRANSACTION | Status.IN_READ_ONLY_TRANSACTION);
      return { onPrimary: Number(server) === db.primary.id, status };
    };
    t.strictSame(await readOn(patient), { ...(await readOn(db.primary)), onPrimary: false });
  });

  /** Waits until `reader` is served by a replica, and then stalls both until the test ends. */
  async function stall(t, reader) {
    await lagging.delayReplication(0);
    await db.caughtUp();
    await eventually(async () => (await text(reader, 0)).server !== db.primary.id);
    await Promise.all(db.replicas.map((replica) => replica.query('FLUSH TABLES WITH READ LOCK')));
    t.teardown(() => Promise.all(db.replicas.map((replica) => replica.query('UNLOCK TABLES'))));
  }

  t.test(`${flavor}: what a procedure wrote before a syntax error is seen`, async (t) => {
    const client = await connect(t, hasty);
    await stall(t, client);
    await t.rejects(client.query('CALL misspelt()'), { errno: 1064 });
    t.equal((await text(client, 1)).v, -1);
  });

  t.test(`${flavor}: a client that lost its connection under a write finds that write`, async (t) => {
    const [writer, reader] = [await connect(t, hasty), await connect(t, hasty)];
    await stall(t, reader);
    const call = t.rejects(writer.query('CALL lingers()'), { fatal: true });
    const sleeper = "SELECT MAX(id) FROM information_schema.processlist WHERE state = 'User sleep'";
    await eventually(() => db.primary.value(sleeper), { what: 'the procedure to commit' });
    await db.primary.query(`KILL ${await db.primary.value(sleeper)}`);
    await call;
    t.equal((await text(reader, 1)).v, -2);
  });

  t.test(`${flavor}: a connection that has seen a commit before its OK does not read backwards`, async (t) => {
    const proxy = await startProxy(t, fileFor(db, { max_lag: '2h', workers: 2 }));
    const [writer, reader] = [await connectToWorker(t, proxy, 0, 2), await connectToWorker(t, proxy, 1, 2)];
    await writer.query('UPDATE t SET v = ? WHERE id = 1', [++version]);
    for (const { id } of db.replicas) await eventually(async () => (await text(reader, 1)).server === id);
    await lagging.query('FLUSH TABLES WITH READ LOCK');
    t.teardown(() => lagging.query('UNLOCK TABLES'));
    const call = writer.query('CALL lingers()').catch(() => {});
    await eventually(async () => (await quick.value('SELECT v FROM app.t WHERE id = 1')) === -2);
    await reader.query('/* shunt:primary */ SELECT v FROM t');
    const seen = [];
    for (let i = 0; i < 30; i++) seen.push(await READERS[i % READERS.length](reader, 1));
    t.strictSame(new Set(seen.map(({ v }) => v)), new Set([-2]));
    await eventually(async () => (await text(reader, 1)).server === quick.id, {
      what: 'a read on the replica that has it',
    });
    await reader.query(`KILL QUERY ${writer.threadId}`);
    await call;
  });

  t.test(`${flavor}: at level session, a connection's writes outlast its reset`, async (t) => {
    const client = await connect(t, hasty, { user: 'session' });
    await stall(t, client);
    for (const renew of [() => client.reset(), () => client.changeUser({ user: 'session', password: 'session' })]) {
      await client.query('UPDATE t SET v = ? WHERE id = 0', [++version]);
      await renew();
      t.equal((await text(client, 0)).v, version);
    }
  });

  t.test(`${flavor}: a read-only transaction never shows a second snapshot`, async (t) => {
    const [writer, reader] = [await connect(t, patient), await connect(t, patient)];
    await reader.query('START TRANSACTION READ ONLY');
    const first = await text(reader, 0);
    t.not(first.server, db.primary.id);
    await reader.query("DO GET_LOCK('k', 1)");
    await reader.query("PREPARE s FROM 'SELECT v FROM t WHERE id = 0'");
    t.equal(await value(reader, 'EXECUTE s'), first.v, 'the primary may answer while it has nothing newer');
    await writer.query('UPDATE t SET v = ? WHERE id = 0', [++version]);
    t.strictSame(await text(reader, 0), first, 'a pin does not move plain reads');
    for (const sql of ['EXECUTE s', "SELECT v, IS_FREE_LOCK('k') FROM t"])
      await t.rejects(reader.query(sql), /WITH CONSISTENT SNAPSHOT/, sql);
    await reader.query('COMMIT');
    t.equal(await value(reader, 'EXECUTE s'), version);
  });

  t.test(`${flavor}: a routine in a read-only transaction has its client's locks and statements`, async (t) => {
    const [holder, rival] = [await connect(t, patient), await connect(t, patient)];
    for (const client of [holder, rival]) {
      await client.query('START TRANSACTION READ ONLY');
      t.not((await text(client, 0)).server, db.primary.id);
    }
    t.equal(await value(holder, "SELECT GET_LOCK('routine', 0)"), 1);
    await t.rejects(rival.query('SELECT lock_it()'), /would exclude nobody/);
    t.equal(await value(holder, 'SELECT unlock_it()'), 1);
    t.equal(await db.primary.value("SELECT IS_FREE_LOCK('routine')"), 1);

    const caller = await connect(t, patient);
    await caller.query('START TRANSACTION READ ONLY');
    t.not((await text(caller, 0)).server, db.primary.id);
    await caller.query("PREPARE s FROM 'SELECT 7 AS v'");
    t.strictSame((await caller.query('CALL run_prepared()'))[0][0], [{ v: 7 }]);
  });

  t.test(`${flavor}: writes that bring no GTID are seen too`, async (t) => {
    const reader = await connect(t, hasty);
    const writes = {
      'half a statement': ['INSERT INTO plain VALUES (1), (1)'],
      'trackers off': [
        `SET session_track_system_variables = '' ${flavor === 'mariadb' ? '' : ', session_track_gtids = OFF'}`,
        'INSERT INTO plain VALUES (2)',
      ],
      'binary log off': ['SET sql_log_bin = 0', 'INSERT INTO plain VALUES (3)'],
    };
    let count = 0;
    for (const [name, statements] of Object.entries(writes)) {
      await db.caughtUp();
      await eventually(async () => (await text(reader, 0)).server !== db.primary.id);
      await Promise.all(db.replicas.map((replica) => replica.query('FLUSH TABLES WITH READ LOCK')));
      const writer = await connect(t, hasty, { user: 'super' });
      for (const sql of statements) await writer.query(sql).catch((error) => t.equal(error.errno, 1062));
      t.equal(await value(reader, 'SELECT COUNT(*) FROM plain'), ++count, name);
      await Promise.all(db.replicas.map((replica) => replica.query('UNLOCK TABLES')));
    }
  });
}

import t from 'tap';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';

const cluster = await startCluster(t, {
  replicas: 1,
  setup: `CREATE TABLE t (id INT PRIMARY KEY, s LONGTEXT); INSERT INTO t SELECT seq, seq FROM seq_1_to_100;
    INSERT INTO t VALUES (101, REPEAT('9', 100000)), (102, 'text');
    CREATE TABLE locked (id INT PRIMARY KEY); INSERT INTO locked VALUES (1)`,
});
const [replica] = cluster.replicas;
const proxy = await startProxy(t, fileFor(cluster));
const shared = () => proxy.metric('shunt_shared_reads_total');

/** Eight clients run `read` until the test ends. Resolves once reads share connections; `rounds` counts on. */
async function startLoad(t, read) {
  const load = { rounds: 0, faults: [] };
  let stopped = false;
  const before = await shared();
  const loops = Array.from({ length: 8 }, async (_, n) => {
    const client = await connect(t, proxy);
    while (!stopped) {
      const id = 1 + ((load.rounds++ * 7 + n) % 100);
      const got = await read(client, id).catch((error) => error.message);
      if (Number(got) !== id) load.faults.push({ id, got });
    }
  });
  load.stop = () => ((stopped = true), Promise.all(loops).then(() => load.faults));
  await eventually(async () => (await shared()) > before + 200, { what: 'shared reads' });
  return load;
}

t.test('each client gets its own rows, text and prepared', async (t) => {
  const text = await startLoad(t, (client, id) => value(client, `SELECT s FROM t WHERE id = ${id}`));
  t.strictSame(await text.stop(), []);
  const prepared = await startLoad(t, (client, id) => value(client, 'SELECT s FROM t WHERE id = ?', [id]));
  t.strictSame(await prepared.stop(), []);
});

t.test('a read of a quick shape that turns out large is answered whole', async (t) => {
  const read = (client, id) => value(client, `SELECT s AS large FROM t WHERE id = ${id}`);
  const load = await startLoad(t, read);
  t.equal((await read(await connect(t, proxy), 101)).length, 100000);
  t.strictSame(await load.stop(), []);
});

t.test('a read of a quick shape that warns keeps its warnings, and gives them to no other', async (t) => {
  const read = async (client, id) => {
    const got = await value(client, `SELECT CAST(s AS SIGNED) FROM t WHERE id = ${id}`);
    return id % 10 === 0 && (await rows(client, 'SHOW WARNINGS')).length > 0 ? 'a warning' : got;
  };
  const load = await startLoad(t, read);
  const client = await connect(t, proxy);
  await read(client, 102);
  const [warning] = await rows(client, 'SHOW WARNINGS');
  t.equal(warning.Code, 1292);
  t.match(warning.Message, /'text'/);
  t.strictSame(await load.stop(), []);
});

t.test('a read of a quick shape that blocks holds up no other client, and KILL reaches it alone', async (t) => {
  const fromLocked = (client) => value(client, 'SELECT id FROM locked WHERE id = 1');
  await (await startLoad(t, async (client, id) => (await fromLocked(client)) * id)).stop();
  const load = await startLoad(t, (client, id) => value(client, `SELECT s AS beside FROM t WHERE id = ${id}`));
  const [victim, killer, locker] = [
    await connect(t, proxy),
    await connect(t, proxy),
    await connect(t, replica, { user: 'super' }),
  ];
  await locker.query('LOCK TABLES locked WRITE');
  const blocked = fromLocked(victim).catch((error) => error.errno);
  const { rounds } = load;
  await eventually(() => load.rounds > rounds + 1000, { what: 'the others to go on' });
  await killer.query(`KILL QUERY ${victim.threadId}`);
  t.equal(await blocked, 1317);
  await locker.query('UNLOCK TABLES');
  t.strictSame(await load.stop(), []);
});

t.test(
  'clients that leave in the middle of a shared read, and a replica that dies, cost the others nothing',
  async (t) => {
    const sql = (id) => `SELECT s AS kept FROM t WHERE id = ${id}`;
    const load = await startLoad(t, (client, id) => value(client, sql(id)));
    for (let n = 0; n < 20; n++) {
      const leaver = await connect(t, proxy);
      leaver.query(sql(1)).catch(() => {});
      setImmediate(() => leaver.connection.stream.destroy());
    }
    await replica.kill();
    const { rounds } = load;
    await eventually(() => load.rounds > rounds + 500);
    t.strictSame(await load.stop(), []);
  },
);

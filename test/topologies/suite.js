// What holds for Galera and for Group Replication alike, through a real proxy under load.
import { startLoad } from '../cluster/load.js';
import { connect, eventually, fileFor, outcome, rows, startProxy, value } from '../support/index.js';
import { topologyOf } from './rig.js';

/** The table would let a number in twice. `writer` is the id of the server that ran the `INSERT`. */
export const setup = 'CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, n INT, writer INT, KEY (n))';

const INSERT = 'INSERT INTO log (n, writer) VALUES (?, @@server_id)';
const READ = 'SELECT @@server_id AS server, COUNT(DISTINCT n) AS found FROM log WHERE n IN (?, ?)';
const ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION = 1792;
let lastNumber = 0;

/** A proxy whose file lists `servers` in this order. It holds writes for longer than a busy machine needs to elect. */
export function proxyFor(t, rig, servers = rig.servers) {
  return startProxy(t, fileFor(rig, { clusters: { main: topologyOf(servers) }, hold: { timeout: '30s' } }));
}

/** The server to which the proxy sends a write now. */
export async function writerOf(t, rig, proxy) {
  const connection = await connect(t, proxy);
  const n = ++lastNumber;
  await connection.query(INSERT, [n]);
  const id = await value(connection, `SELECT writer FROM log WHERE n = ${n}`);
  await connection.end();
  const writer = rig.servers.find((server) => server.id === id);
  if (!writer) throw new Error(`${n} was read back with the writer ${id}`);
  return writer;
}

export const allBut = (rig, server) => rig.servers.filter((other) => other !== server);

/**
 * Clients that each insert a number, read it back, and read the number that another client had acknowledged last.
 * With `readOnly`, the reads are in a read-only transaction.
 */
export async function startClients(t, proxy, { readOnly = false } = {}) {
  const acknowledged = [];
  const stale = [];
  let answeredBy = [];

  async function step(connection) {
    const n = ++lastNumber;
    const send = async (sql, params) => (await connection[n % 2 ? 'query' : 'execute'](sql, params))[0];
    async function read(...numbers) {
      const [{ server, found }] = await send(READ, numbers);
      answeredBy.push(server);
      if (found !== new Set(numbers).size) stale.push({ numbers, server });
    }
    await send(INSERT, [n]);
    acknowledged.push({ n, connection });
    const ofAnother = () => acknowledged.findLast((write) => write.connection !== connection)?.n ?? n;
    // A transaction need only see what was acknowledged before it began.
    const before = ofAnother();
    if (readOnly) await connection.query('START TRANSACTION READ ONLY');
    await read(n, n);
    await read(n, readOnly ? before : ofAnother());
    if (readOnly) await connection.query('COMMIT');
  }

  const load = await startLoad(t, proxy, step);
  return {
    goesOn: load.goesOn,

    /** Waits until each of `servers` has answered a further read. */
    reach(servers) {
      answeredBy = [];
      return eventually(() => servers.every(({ id }) => answeredBy.includes(id)), {
        what: `reads on ${servers.map(({ address }) => address).join(' and ')}`,
      });
    },

    /** The share of the next 400 or more reads that `server` does not answer. */
    async shareOff(server) {
      answeredBy = [];
      await eventually(() => answeredBy.length >= 400, { what: '400 reads' });
      return answeredBy.filter((id) => id !== server.id).length / answeredBy.length;
    },

    async stop() {
      const { errors } = await load.stop();
      return { errors, stale, acknowledged: acknowledged.map(({ n }) => n) };
    },
  };
}

/** Asserts that no read was stale, and that every server has each acknowledged write, and no write twice. */
export async function assertSound(t, rig, { stale, acknowledged }) {
  t.strictSame(stale, [], 'no read is stale');
  await rig.caughtUp();
  for (const server of rig.servers) {
    const stored = await server.query('SELECT n, COUNT(*) AS copies FROM app.log GROUP BY n');
    const present = new Set(stored.map(({ n }) => n));
    const lost = acknowledged.filter((n) => !present.has(n));
    const doubled = stored.filter(({ copies }) => copies > 1).map(({ n }) => n);
    t.strictSame({ lost, doubled }, { lost: [], doubled: [] }, 'no write is lost or doubled');
  }
}

/** Stops the clients, and asserts also that none got an error. */
export async function assertUndisturbed(t, rig, clients) {
  const result = await clients.stop();
  t.strictSame(result.errors, [], 'no client gets an error');
  await assertSound(t, rig, result);
  return result;
}

/** Asserts that most reads leave `writer`, once both other servers take some. */
export async function assertReadsLeave(t, rig, clients, writer) {
  await clients.reach(allBut(rig, writer));
  const share = await clients.shareOff(writer);
  t.ok(share >= 0.8, `${Math.round(share * 100)}% of the reads are off the writer`);
}

/** Asserts that two proxies under load, whose files list the servers in different orders, write to one server. */
export async function assertOneWriter(t, rig) {
  const proxies = await Promise.all([proxyFor(t, rig), proxyFor(t, rig, rig.servers.toReversed())]);
  const writer = await writerOf(t, rig, proxies[0]);
  const loads = await Promise.all(proxies.map((proxy) => startClients(t, proxy)));
  const results = await Promise.all(loads.map((clients) => assertUndisturbed(t, rig, clients)));
  const numbers = results.flatMap(({ acknowledged }) => acknowledged);
  const writers = await writer.query('SELECT DISTINCT writer FROM app.log WHERE n IN (?)', [numbers]);
  t.strictSame(writers, [{ writer: writer.id }], 'one server runs every write');
}

/** Declares the tests that need no fault. */
export function testReads(t, rig) {
  t.test('most reads leave the writer, and each sees every acknowledged write', async (t) => {
    const proxy = await proxyFor(t, rig);
    const writer = await writerOf(t, rig, proxy);
    const clients = await startClients(t, proxy);
    await assertReadsLeave(t, rig, clients, writer);
    await assertUndisturbed(t, rig, clients);
  });

  t.test('read-only transactions leave the writer, keep their snapshot and refuse writes', async (t) => {
    const proxy = await proxyFor(t, rig);
    const writer = await writerOf(t, rig, proxy);
    const clients = await startClients(t, proxy, { readOnly: true });
    await assertReadsLeave(t, rig, clients, writer);

    const client = await connect(t, proxy);
    const look = () => rows(client, 'SELECT @@server_id, COUNT(*) FROM log');
    await client.query('START TRANSACTION READ ONLY');
    const first = await look();
    await clients.goesOn();
    t.strictSame(await look(), first);
    t.equal(await outcome(client.query(INSERT, [++lastNumber])), ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION);
    await client.query('ROLLBACK');
    await assertUndisturbed(t, rig, clients);
  });

  t.test('a reader that stops applying writes gives no stale read', async (t) => {
    const proxy = await proxyFor(t, rig);
    const [reader] = allBut(rig, await writerOf(t, rig, proxy));
    const clients = await startClients(t, proxy);
    await clients.reach([reader]);
    await reader.query('FLUSH TABLES WITH READ LOCK');
    try {
      await clients.goesOn();
    } finally {
      await reader.query('UNLOCK TABLES');
    }
    await clients.reach([reader]);
    await assertUndisturbed(t, rig, clients);
  });
}

/** Declares the tests with faults. Each leaves the rig whole, also when it fails. */
export function testFaults(t, rig) {
  t.test('no client notices a reader that is cut off, and it serves again once it has rejoined', async (t) => {
    const proxy = await proxyFor(t, rig);
    const [reader, other] = allBut(rig, await writerOf(t, rig, proxy));
    const clients = await startClients(t, proxy);
    await clients.reach([reader, other]);
    await rig.cutOff(reader);
    try {
      await clients.reach([other]);
      await clients.goesOn();
    } finally {
      await rig.rejoin(reader);
    }
    await clients.reach([reader]);
    await assertUndisturbed(t, rig, clients);
  });

  t.test('when the writer is killed, two proxies move to the same server, and its return breaks nothing', async (t) => {
    const proxies = await Promise.all([proxyFor(t, rig), proxyFor(t, rig, rig.servers.toReversed())]);
    const writers = () => Promise.all(proxies.map((proxy) => writerOf(t, rig, proxy)));
    const [first, ofSecond] = await writers();
    t.equal(ofSecond.address, first.address, 'both write to one server');

    const during = await startClients(t, proxies[0]);
    await rig.kill(first);
    let interrupted, after;
    try {
      await during.goesOn();
      interrupted = await during.stop();
      const [successor, ofSecond] = await writers();
      t.equal(ofSecond.address, successor.address, 'both write to one successor');
      after = await startClients(t, proxies[0]);
    } finally {
      await rig.restart(first);
    }

    // Each proxy sees the return at a check of its own.
    const agreed = async () => {
      const [one, other] = await writers();
      return one === other && one;
    };
    const writer = await eventually(agreed, { what: 'the proxies to write to one server' });
    await after.reach(allBut(rig, writer));
    await assertUndisturbed(t, rig, after);
    await assertSound(t, rig, interrupted);
    const [one, other] = await writers();
    t.equal(other.address, one.address, 'both still write to one server');
    const late = await proxyFor(t, rig, [first, ...allBut(rig, first)]);
    t.equal((await writerOf(t, rig, late)).address, one.address, 'so does a proxy that starts now');
  });
}

// The lag and chaos runs are only as good as their check for stale reads, and the lag that they are given.
import t from 'tap';
import { ACCESSES, Counters, PROTOCOLS } from '../../dist/bench/counters.js';
import { LagRelay } from '../../dist/proxy/sandbox/lag.js';
import { connect, startCluster } from '../support/index.js';

const tables = [new Counters('first', 100), new Counters('second', 100)];
const [counters] = tables;
const cluster = await startCluster(t, { replicas: 1, setup: tables.map(({ setupSql }) => setupSql).join(';') });
const relay = await LagRelay.insert(cluster);
t.teardown(() => relay.close());
const [primary, replica] = await Promise.all(cluster.servers.map((server) => connect(t, server)));

const lookups = (id) => ACCESSES.flatMap((access) => PROTOCOLS.map((protocol) => ({ id, access, protocol })));

/** The different verdicts of all the ways to read row `id`. */
async function verdicts(table, connection, id) {
  const readings = await Promise.all(lookups(id).map((lookup) => table.read(connection, lookup)));
  return [...new Set(readings.map(({ stale }) => (stale ? 'stale' : 'fresh')))];
}

t.test('every kind of read finds every kind of write missing, and only where it is missing', async (t) => {
  for (const lookup of lookups(42)) {
    await cluster.replicas[0].stopReplication();
    await counters.increment(primary, lookup);
    const seen = [
      await verdicts(counters, replica, 42),
      await verdicts(counters, primary, 42),
      await verdicts(counters, replica, 50),
    ];
    t.strictSame(seen, [['stale'], ['fresh'], ['fresh']], `a ${lookup.protocol} write by ${lookup.access}`);
    await cluster.replicas[0].startReplication();
    await cluster.caughtUp();
  }
});

t.test('a transaction is missed in each of its tables', async (t) => {
  await cluster.replicas[0].stopReplication();
  await Counters.incrementTogether(primary, tables, { id: 7, access: 'key', protocol: 'text' });
  for (const table of tables) t.strictSame(await verdicts(table, replica, 7), ['stale']);
  await cluster.replicas[0].startReplication();
  await cluster.caughtUp();
});

t.test('the relay holds writes back for its lag, and keeps their order when the lag falls', async (t) => {
  const lookup = { id: 1, access: 'key', protocol: 'text' };
  const began = performance.now();
  relay.milliseconds = 500;
  await counters.increment(primary, lookup);
  await cluster.caughtUp();
  t.ok(performance.now() - began >= 490);

  await counters.increment(primary, lookup);
  relay.milliseconds = 0;
  await counters.increment(primary, lookup);
  await cluster.caughtUp();
  t.strictSame(await verdicts(counters, replica, 1), ['fresh']);
});

// The servers' limits on idle time apply to what the client does, and not to what its server connections do.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, fileFor, noMysql, startCluster, startProxy, value } from '../support/index.js';

const setup = 'CREATE TABLE t (v INT); INSERT INTO t VALUES (1)';
const ending = (client) => once(client.connection, 'error').then(([error]) => error.errno ?? error.code);

async function started(t, sql, target) {
  const client = await connect(t, target);
  for (const each of sql) await client.query(each);
  return client;
}

t.test("MariaDB's timers for transactions", async (t) => {
  const proxy = await startProxy(t, fileFor(await startCluster(t, { replicas: 1, setup }), { read_wait: '5s' }));
  const CASES = {
    idle_transaction_timeout: ['BEGIN', 'SELECT v FROM t'],
    idle_write_transaction_timeout: ['BEGIN', 'INSERT INTO t VALUES (2)'],
    idle_readonly_transaction_timeout: ['START TRANSACTION READ ONLY', 'SELECT v FROM t'],
  };
  const spared = await started(t, ['SET idle_write_transaction_timeout = 1', 'BEGIN', 'SELECT v FROM t'], proxy);
  const check = async ([timer, sql]) => {
    const client = await started(t, [`SET ${timer} = 2`, ...sql], proxy);
    const ended = ending(client);
    for (let i = 0; i < 13; i++) await sleep(200).then(() => client.ping());
    t.equal(await value(client, 'SELECT MIN(v) FROM t'), 1, `${timer} spares a client that pings`);
    t.equal(await ended, 'PROTOCOL_CONNECTION_LOST', 'and ends it once it stops');
  };
  await Promise.all(Object.entries(CASES).map(check));
  t.equal(
    await value(spared, 'SELECT COUNT(*) FROM t'),
    1,
    'the timer for writes spares a transaction that has only read',
  );
});

t.test('on MySQL 8, an idle client is told why it is closed', { skip: noMysql }, async (t) => {
  const cluster = await startCluster(t, { flavor: 'mysql-8.4', replicas: 0 });
  const targets = [cluster.primary, await startProxy(t, fileFor(cluster))];
  const goodbye = async (target) => {
    const client = await started(t, ['SET wait_timeout = 1'], target);
    const [{ code, message }] = await once(client.connection, 'error');
    return { code, message };
  };
  const [direct, proxied] = await Promise.all(targets.map(goodbye));
  t.match(direct, { message: /because of inactivity/ });
  t.strictSame(proxied, direct);
});

import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { clientRoom, reserveFor } from '../../dist/proxy/session/login/descriptors.js';
import { reloaded } from '../cli/serve-support.js';
import { connect, eventually, fileFor, outcome, startCluster, startProxy, value } from '../support/index.js';
import { logged } from './restart-support.js';

/** Node opens about 200 of the proxy's modules at once while it loads them. */
const LIMIT = 400;
const POOL = 40;
const cluster = await startCluster(t, { replicas: 0, setup: 'CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)' });
const file = (rest) => fileFor(cluster, { pool: { max: POOL }, limits: { login_time: '5m' }, ...rest });
const limited = { prelude: `ulimit -n ${LIMIT}` };

/** It never closes, whatever it is told. */
function stubborn(t, port) {
  const socket = net.connect({ port, host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {});
  t.teardown(() => socket.destroy());
  return socket;
}

/** 'greeted', the number of an error, or 'dropped'. */
const firstWord = (socket) =>
  new Promise((resolve) => {
    socket.once('data', (bytes) => resolve(bytes[4] === 0xff ? bytes.readUInt16LE(5) : 'greeted'));
    for (const end of ['end', 'close']) socket.once(end, () => resolve('dropped'));
  });

const count = (all, one) => all.filter((each) => each === one).length;

for (const workers of [1, 2]) {
  t.test(`with ${workers} worker(s) out of descriptors, new clients get 1040 and the rest goes on`, async (t) => {
    const proxy = await startProxy(t, file({ workers }), limited);
    const room = clientRoom([POOL], LIMIT) * workers;
    t.match(await logged(proxy, /too low for limits.clients/), { level: 'warn', limit: LIMIT, clients: room });
    const clients = [];
    while (clients.length < POOL - 5) clients.push(await connect(t, proxy));

    const burst = Array.from({ length: 3 * LIMIT }, () => stubborn(t, proxy.port));
    const idle = Array.from({ length: LIMIT }, () => stubborn(t, proxy.adminPort));
    const [words] = await Promise.all([
      Promise.all(burst.map(firstWord)),
      ...idle.map((each) => once(each, 'connect')),
    ]);
    const refused = burst.length - (room - clients.length);
    t.strictSame([count(words, 'greeted'), count(words, 1040)], [room - clients.length, refused]);
    await t.rejects(connect(t, proxy), { errno: 1040, message: new RegExp(`${LIMIT} open files.*ulimit -n`) });
    t.equal(await proxy.metric('shunt_logins_refused_total', { cause: 'descriptors' }), refused + 1);
    t.match(await logged(proxy, /login refused/), { cause: 'descriptors', address: '127.0.0.1' });

    for (const sql of ['BEGIN', 'INSERT INTO t VALUES ()', 'COMMIT']) {
      const outcomes = await Promise.all(clients.map((client) => outcome(client.query(sql))));
      t.equal(count(outcomes, 'done'), clients.length, `every client can ${sql}`);
    }
    await reloaded(proxy, () => proxy.rewrite(file({ workers, max_lag: '1m' })));

    for (const leaver of [clients[0], burst[words.indexOf('greeted')]]) {
      leaver.destroy();
      t.equal(await value(await eventually(() => connect(t, proxy)), 'SELECT 1'), 1, 'one that leaves makes room');
      await t.rejects(connect(t, proxy), { errno: 1040 }, 'for one');
    }
  });
}

t.test('under a limit that is lower than its pools, the proxy warns and serves a few', async (t) => {
  const proxy = await startProxy(t, file({ workers: 1, pool: { max: 500 } }), limited);
  t.match(await logged(proxy, /too low for the pools/), { limit: LIMIT, clients: LIMIT / 5 });
  t.equal(await value(await connect(t, proxy), 'SELECT COUNT(*) >= 0 FROM t'), 1);
});

t.test('a limit that is high enough gets no warning', async (t) => {
  const proxy = await startProxy(t, file({ limits: { clients: LIMIT - reserveFor([POOL], LIMIT) } }), limited);
  t.notMatch(proxy.output(), /open files/);
});

t.test('where the limit is unknown, nobody is refused for it', async (t) => {
  t.equal(clientRoom([100, 100], Infinity), Infinity);
});

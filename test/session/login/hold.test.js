import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Holds } from '../../../dist/proxy/cluster/holds.js';
import { LoginHold } from '../../../dist/proxy/session/frontend/login-hold.js';

const NEVER_SEEN = { view: { type: 'gone' }, known: undefined, silentFor: 0 };
const LONG_GONE = { view: { type: 'gone' }, known: {}, silentFor: 11_500 };
const JUST_GONE = { view: { type: 'gone' }, known: {}, silentFor: 10_500 };
const READ_ONLY = { view: { type: 'up' }, known: {}, silentFor: 0 };
const DIAGNOSIS = { code: 'no_primary', message: /"main" has no primary: db is down.*shunt doctor/ };

// A login's own timers leave it to the client's socket to keep the process alive.
const alive = setInterval(() => {}, 1000);
t.teardown(() => clearInterval(alive));

/** A login that has already waited for `age` on a cluster without a primary. */
function waiting(t, servers, age, timeout = 10_000) {
  const cluster = {
    name: 'main',
    obstacle: 'db is down',
    settings: { name: 'main', hold: { timeout, max: 10 }, monitor: { interval: 1000 } },
    servers,
    firstChecks: async () => {},
    awaitPrimary: (since) => holds.hold(since),
  };
  const holds = new Holds(cluster);
  t.teardown(() => holds.close());
  return { cluster, holds, hold: new LoginHold(cluster, Date.now() - age) };
}

t.test('a login waits a second in an outage, and otherwise until just before its driver gives up', async (t) => {
  for (const [name, servers, age, expected, timeout] of [
    ['no server has ever answered', [NEVER_SEEN, NEVER_SEEN], 1000, 'no_primary'],
    ['none has for longer than a hold', [LONG_GONE, NEVER_SEEN], 1000, 'no_primary'],
    ['a server may be restarting', [JUST_GONE, LONG_GONE], 8000, 'served'],
    ['a switchover is under way', [READ_ONLY, NEVER_SEEN], 8000, 'served'],
    ['a driver is about to give up', [READ_ONLY], 9000, 'no_primary'],
    ['hold.timeout was raised', [READ_ONLY], 29_000, 'served', 30_000],
    ['hold.timeout was lowered', [READ_ONLY], 300, 'no_primary', 300],
  ]) {
    const { hold, holds } = waiting(t, servers, age, timeout);
    const result = hold.awaitPrimary().catch(({ code }) => code);
    await sleep(5);
    holds.release('served');
    t.equal(await result, expected, name);
  }
});

t.test('a login is held on if a server comes back during its second', async (t) => {
  const { hold, holds, cluster } = waiting(t, [NEVER_SEEN], 980);
  const result = hold.awaitPrimary();
  await Promise.resolve();
  cluster.servers = [READ_ONLY];
  await sleep(50);
  holds.release('served');
  t.equal(await result, 'served');
});

t.test('a check or a server that hangs does not keep the error from the client, and a slow one is heard', async (t) => {
  const { hold, cluster } = waiting(t, [JUST_GONE], 9000);
  const forever = new Promise(() => {});
  cluster.awaitPrimary = () => forever;
  await t.rejects(hold.awaitPrimary(), DIAGNOSIS);
  await t.rejects(hold.awaitAnswer({ view: { type: 'frozen' } }, forever), DIAGNOSIS);
  t.equal(await hold.awaitAnswer(READ_ONLY, sleep(20, 'served')), 'served');
});

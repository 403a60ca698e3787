// Frameworks that make every request a transaction, through a proxy with `transaction_reads: replicas`.
import t from 'tap';
import { allUp } from '../cli/serve-support.js';
import { fileFor, MAIN_FLAVORS, startCluster, startProxy } from '../support/index.js';
import { python } from './python.js';

/** A busy machine must not move the share: not by a slow replica, nor by more of the monitor's own SELECTs. */
const KEYS = {
  transaction_reads: 'replicas',
  read_wait: '5s',
  monitor: { user: 'monitor', password: 'monitor', interval: '10m', timeout: '30s' },
};

/** Each serves 60 requests, of which four write. */
const APPLICATIONS = {
  "SQLAlchemy's ORM": {
    application: python('sqlalchemy_shop.py'),
    expected: ['buy 11 100', 'regret 1062 5', 'revenue 245'],
  },
  'Django with ATOMIC_REQUESTS': {
    application: python('django_shop/atomic_requests.py'),
    expected: ['buy 200 {"order": 12, "refused": 1062, "added": 100}', 'regret 404 {"revenue": 245}'],
  },
};

async function install(cluster, application) {
  await cluster.primary.query('DROP DATABASE app; CREATE DATABASE app');
  await application(cluster.primary.port, 'install');
  await cluster.caughtUp();
}

/** What the application prints on `port`, and the SELECTs that the primary counts meanwhile, a proxy's own included. */
async function serve({ primary }, application, { port }) {
  const before = await primary.status('Com_select');
  const lines = (await application(port, 'serve')).split('\n');
  return { lines, selects: (await primary.status('Com_select')) - before };
}

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 1 });
    for (const [name, { application, expected }] of Object.entries(APPLICATIONS)) {
      await t.test(`${name} gives its direct output with 80% of its reads off the primary`, async (t) => {
        await install(cluster, application);
        const direct = await serve(cluster, application, cluster.primary);
        await install(cluster, application);
        const proxy = await startProxy(t, fileFor(cluster, KEYS));
        await allUp(proxy);
        const proxied = await serve(cluster, application, proxy);

        t.strictSame(
          expected.filter((line) => !direct.lines.includes(line)),
          [],
          'the expected lines are printed',
        );
        t.strictSame(proxied.lines, direct.lines, 'the output is that of a direct connection');
        t.ok(proxied.selects <= 0.2 * direct.selects, `the primary runs ${proxied.selects} of ${direct.selects} reads`);
      });
    }
  });
}

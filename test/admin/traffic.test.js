import t from 'tap';
import { Traffic } from '../../dist/proxy/admin/traffic.js';

const queries = (server, role, reason, count) => ({
  metric: 'queries_total',
  labels: { cluster: 'main', server, role, reason },
  values: [count],
});

const reads = (role, count) => ({ metric: 'reads_total', labels: { cluster: 'main', role }, values: [count] });

t.test('reads count by role, a hit is a statement of no server, and the history is bounded', async (t) => {
  const traffic = new Traffic();
  for (let second = 0; second <= 3600; second += 2) {
    const series = [
      queries('a', 'primary', 'write', 50 * second),
      queries('a', 'primary', 'transaction', 12 * second),
      reads('primary', 10 * second),
      reads('cache', 100 * second),
      queries('b', 'replica', 'read', 30 * Math.min(second, 3596)),
      reads('replica', 30 * Math.min(second, 3596)),
    ];
    traffic.add({ at: second * 1000, series });
  }
  t.strictSame(traffic.recent, {
    since: 3_590_000,
    at: 3_600_000,
    replicaReads: 18,
    primaryReads: 10,
    cacheReads: 100,
    others: 52,
    statements: 180,
  });
  t.strictSame([traffic.rateOf('main', 'a'), traffic.rateOf('main', 'b')], [62, 18]);
  t.strictSame(
    traffic.history.slice(-3).map(({ replicaReads }) => replicaReads),
    [30, 0, 0],
  );
  t.equal(traffic.history[0].since, 3_600_000 - 15 * 60_000);
});

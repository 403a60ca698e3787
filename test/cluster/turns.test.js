import t from 'tap';
import { Replicas } from '../../dist/proxy/cluster/replicas.js';

/** Idle replicas named a, b, c… that have every write. */
function replicasOf(weights) {
  const replicas = new Replicas({ settings: {} });
  const server = (weight, i) => ({ name: 'abc'[i], settings: { weight }, pool: { inFlight: 0 }, controlLine() {} });
  const servers = weights.map(server);
  replicas.setServing(servers.map((server) => ({ server, direct: true })));
  let now = 0;
  /** The names of those that serve `count` reads, `gap` ms apart. Without a gap the reads have no times. */
  const read = (count, gap) =>
    Array.from({ length: count }, () => {
      const chosen = replicas.next(0, undefined);
      replicas.noteRead(chosen, 0, undefined, gap && (now += gap));
      return chosen.name;
    }).join('');
  return { replicas, servers, read };
}

const turnsIn = (names) => names.match(/(.)\1*/g);
const LONG = 2000;

t.test('in a short or slow stream the turn passes at each read', async (t) => {
  for (const [name, count, gap] of [
    ['short', 200, 1],
    ['slow', LONG, 50],
    ['without times', LONG, undefined],
  ])
    t.equal(replicasOf([1, 1]).read(count, gap), 'ab'.repeat(count / 2), name);
});

t.test('in a long stream a turn lasts for several reads, but not for long', async (t) => {
  const { read } = replicasOf([1, 1]);
  read(LONG, 1);
  const lengths = turnsIn(read(LONG, 1)).map(({ length }) => length);
  const odd = lengths.slice(1, -1).filter((length) => length < 8 || length > 64);
  t.strictSame({ several: lengths.length > 2, odd }, { several: true, odd: [] });
});

t.test('a pause ends a long stream', async (t) => {
  const { read } = replicasOf([1, 1]);
  read(LONG, 1);
  read(1, 1000);
  t.equal(turnsIn(read(100, 1)).length, 100);
});

t.test('shares follow the weights, however long a turn lasts', async (t) => {
  for (const [weights, percentages] of [
    [[1, 1], '50 50'],
    [[3, 1], '75 25'],
    [[1, 2, 7], '10 20 70'],
  ])
    for (const gap of [1, 50]) {
      const names = replicasOf(weights).read(50_000, gap);
      const shares = weights.map((_, i) => Math.round((names.split('abc'[i]).length - 1) / 500));
      t.equal(shares.join(' '), percentages, `weights ${weights}, ${gap} ms apart`);
    }
});

t.test('a busy replica loses reads to an idle one, even in its turn', async (t) => {
  const { replicas, servers, read } = replicasOf([1, 1]);
  read(LONG, 1);
  const busy = replicas.next(0, undefined);
  busy.pool.inFlight = 1;
  t.equal(read(4, 1), servers.find((server) => server !== busy).name.repeat(4));
});

t.test('neither asking whose turn it is nor a read without a replica passes the turn', async (t) => {
  const { replicas, read } = replicasOf([1, 1]);
  const asked = [1, 2, 3].map(() => replicas.next(0, undefined).name).join('');
  replicas.noteRead(undefined, 0, undefined);
  t.strictSame([asked, read(4, 1)], ['aaa', 'abab']);
});

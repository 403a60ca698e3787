import t from 'tap';
import { Trail } from '../../dist/proxy/cluster/trail.js';

function trailOf(...samples) {
  const trail = new Trail();
  for (const [position, at] of samples) trail.note(BigInt(position), at);
  return trail;
}

t.test('a position is as old as the first sight of a later one', async (t) => {
  const trail = trailOf([10, 0], [20, 1000], [20, 2000], [30, 3000]);
  t.same(
    [5n, 10n, 15n, 20n].map((position) => trail.timePast(position, 5000)),
    [5000, 4000, 4000, 2000],
  );
  t.equal(trail.timePast(20n, 2500), 0, 'not for a check from before that');
});

t.test('the last position does not age while the server is idle', async (t) => {
  t.equal(trailOf([10, 0], [20, 1000], [20, 60_000]).timePast(20n, 60_000), 0);
  t.equal(trailOf().timePast(0n, 60_000), 0);
});

t.test('positions from before a reset of the log are forgotten', async (t) => {
  t.equal(trailOf([100, 0], [200, 1000], [4, 2000]).timePast(4n, 9000), 0);
});

t.test('however often it is noted, an age is never overstated and is short by a fifth at most', async (t) => {
  const now = 3_600_000;
  const trail = new Trail();
  for (let at = 0; at <= now; at += 20) trail.note(BigInt(at), at);
  for (const age of [200, 1000, 10_000, 60_000, 600_000, 3_000_000]) {
    const found = trail.timePast(BigInt(now - age), now);
    t.ok(found <= age && found >= age * 0.8, `${found} for ${age}`);
  }
});

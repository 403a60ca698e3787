import t from 'tap';
import { Pace } from '../../dist/proxy/session/statement/pace.js';

const repeat = (count, action) => Array.from({ length: count }, action);
const runs = (pace, count, ms, inFlight) => repeat(count, () => pace.record(ms, 100, true, inFlight));

function proven() {
  const pace = new Pace();
  runs(pace, 100, 0.2, 1);
  return pace;
}

/** How many runs under load it sits out after holding others up. */
function penalty(pace, offend = () => pace.disqualify()) {
  pace.recordShared();
  offend();
  let count = 0;
  for (; !pace.quick && count < 100_000; count++) pace.record(5, 100, true, 16);
  return count;
}

t.test('load neither proves a shape nor counts against it', async (t) => {
  const [fresh, old] = [new Pace(), proven()];
  for (const pace of [fresh, old]) runs(pace, 1000, 5, 16);
  t.same([fresh.quick, old.quick], [false, true]);
});

t.test('a shape that has become slow or large loses the right, however long it had it', async (t) => {
  const [slow, large] = [proven(), proven()];
  runs(slow, 17, 5, 1);
  large.record(0.2, 9000, true, 1);
  t.same([slow.quick, large.quick], [false, false]);
});

t.test('a shape that holds others up sits out longer each time, until it has behaved for long', async (t) => {
  const pace = proven();
  t.same(
    repeat(7, () => penalty(pace)),
    [64, 256, 1024, 4096, 16_384, 65_536, 65_536],
  );
  repeat(100_000, () => pace.recordShared());
  t.equal(penalty(pace), 64);
});

t.test('a stall counts against a shape only if the read is slow alone too', async (t) => {
  const stalls = (pace, ms) => repeat(3, () => penalty(pace, () => (pace.suspect(), pace.recordRerun(ms))));
  t.same(stalls(proven(), 1), [64, 64, 64]);
  t.same(stalls(proven(), 30), [64, 256, 1024]);
});

t.test('a shape whose line was slow has to be quick again first', async (t) => {
  const pace = proven();
  pace.doubt();
  runs(pace, 1000, 5, 16);
  t.notOk(pace.quick);
  runs(pace, 4, 1, 16);
  t.ok(pace.quick);
});

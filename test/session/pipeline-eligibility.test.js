import t from 'tap';
import { PipelineEligibility } from '../../dist/proxy/session/state/pipeline-eligibility.js';

const repeat = (count, action) => Array.from({ length: count }, action);
const runs = (shape, count, ms, inFlight) => repeat(count, () => shape.record(ms, 100, true, inFlight));

function proven() {
  const shape = new PipelineEligibility();
  runs(shape, 100, 0.2, 1);
  return shape;
}

/** How many runs under load it sits out after holding others up. */
function penalty(shape, offend = () => shape.disqualify()) {
  shape.recordPipelined();
  offend();
  let count = 0;
  for (; !shape.quick && count < 100_000; count++) shape.record(5, 100, true, 16);
  return count;
}

t.test('load neither proves a shape nor counts against it', async (t) => {
  const [fresh, old] = [new PipelineEligibility(), proven()];
  for (const shape of [fresh, old]) runs(shape, 1000, 5, 16);
  t.same([fresh.quick, old.quick], [false, true]);
});

t.test('a shape that has become slow or large loses the right, however long it had it', async (t) => {
  const [slow, large] = [proven(), proven()];
  runs(slow, 17, 5, 1);
  large.record(0.2, 9000, true, 1);
  t.same([slow.quick, large.quick], [false, false]);
});

t.test('a shape that holds others up sits out longer each time, until it has behaved for long', async (t) => {
  const shape = proven();
  t.same(
    repeat(7, () => penalty(shape)),
    [64, 256, 1024, 4096, 16_384, 65_536, 65_536],
  );
  repeat(100_000, () => shape.recordPipelined());
  t.equal(penalty(shape), 64);
});

t.test('a stall counts against a shape only if the read is slow alone too', async (t) => {
  const stalls = (shape, ms) => repeat(3, () => penalty(shape, () => (shape.suspect(), shape.recordRerun(ms))));
  t.same(stalls(proven(), 1), [64, 64, 64]);
  t.same(stalls(proven(), 30), [64, 256, 1024]);
});

t.test('a shape whose pipeline was slow has to be quick again first', async (t) => {
  const shape = proven();
  shape.doubt();
  runs(shape, 1000, 5, 16);
  t.notOk(shape.quick);
  runs(shape, 4, 1, 16);
  t.ok(shape.quick);
});

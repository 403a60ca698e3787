import t from 'tap';
import { hasRoom } from '../../../dist/proxy/session/execute/pipeline.js';

/** The lengths of the pipelines once `count` reads have come to a server whose pool has `max` connections. */
function spread(count, max) {
  const lengths = [];
  for (let inFlight = 0; inFlight < count; inFlight++) {
    const at = lengths.findIndex((length) => hasRoom(length, { inFlight, max }));
    if (at < 0) lengths.push(1);
    else lengths[at]++;
  }
  return lengths;
}

t.test('reads are spread over four server threads before a pipeline grows long', async (t) => {
  t.strictSame(spread(8, 100), [8]);
  t.strictSame(spread(20, 100), [8, 8, 4]);
  t.strictSame(spread(64, 100), [16, 16, 16, 16]);
  t.strictSame(spread(130, 100), [32, 32, 32, 32, 2]);
});

t.test('in a small pool they leave the other connections free', async (t) => {
  t.strictSame(spread(32, 1), [32]);
  t.strictSame(spread(32, 4), [32]);
  t.strictSame(spread(32, 8), [16, 16]);
});

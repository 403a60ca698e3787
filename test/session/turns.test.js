import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { waitForTurn } from '../../dist/proxy/session/frontend/turns.js';

t.test('costly commands that come together are spread over turns of the loop, in their order', async (t) => {
  let now = 0;
  t.intercept(performance, 'now', { value: () => now });
  const turns = [[]];
  const run = (name) => {
    now += 6;
    turns.at(-1).push(name);
  };
  const ending = nextTurn();
  for (const name of 'abcdef') {
    const turn = waitForTurn();
    if (turn) void turn.then(() => run(name));
    else run(name);
  }
  await ending;
  while (turns.flat().length < 6) {
    turns.push([]);
    await nextTurn();
  }
  t.strictSame(
    turns.map((names) => names.join('')),
    ['ab', 'cd', 'ef'],
  );
});

import t from 'tap';
import { seeded } from '../../dist/bench/load.js';
import { promise } from '../../dist/bench/scenario.js';
import { draw, Strikes } from '../../dist/bench/strikes.js';
import { judge } from '../../dist/bench/verdicts.js';

const PAUSE = 10;
const NO_MEMORY = { takePeak: () => 0 };
const [swap, freeze] = [{ name: 'swap' }, { name: 'freeze' }];

t.test('a step is charged to the strikes that were under way during it, and to no earlier one', async (t) => {
  const strikes = new Strikes(PAUSE, NO_MEMORY);
  let during;
  await strikes.record(swap, async () => (during = performance.now()));
  const after = performance.now();
  t.strictSame(strikes.charge(during, true), [swap], 'also once that is over');
  t.strictSame(strikes.charge(after, true), []);
  await strikes.record(freeze, async () => t.strictSame(strikes.charge(after, false), [freeze]));
  t.strictSame(strikes.charge(during, false), [swap, freeze]);
  t.match(strikes.figures(swap), { count: 1, steps: 2, errors: 1 });
  t.match(strikes.figures(freeze), { count: 1, steps: 2, errors: 0 });
});

t.test('one long stall among many quick steps shows in the p99', async (t) => {
  const strikes = new Strikes(PAUSE, NO_MEMORY);
  await strikes.record(freeze, async () => {
    for (let i = 0; i < 1000; i++) strikes.charge(performance.now(), false);
    strikes.charge(performance.now() - 10_000, false);
  });
  const { steps, p99, longest } = strikes.figures(freeze);
  t.equal(steps, 1001);
  t.ok(p99 > 9000 && p99 < longest && longest >= 10_000, `${p99} of ${longest}`);
});

t.test("a kind's peak memory is that of its worst strike, without what came before each", async (t) => {
  const peaks = [500, 200, 400, 100];
  const strikes = new Strikes(PAUSE, { takePeak: () => peaks.shift() });
  await strikes.record(swap, async () => {});
  await strikes.record(swap, async () => {});
  t.match(strikes.figures(swap), { count: 2, peakMemory: 200 });
});

t.test('every kind strikes once however short the run, and all take turns in a longer one', async (t) => {
  const kinds = ['a', 'b', 'c'];
  t.strictSame([...draw(kinds, seeded(1), () => true)].sort(), kinds);
  const drawn = [];
  for (const kind of draw(kinds, seeded(1), () => drawn.length >= 7)) drawn.push(kind);
  t.equal(drawn.length, 7);
  t.equal(drawn.slice(0, 6).sort().join(''), 'aabbcc');
});

t.test("a hazard fails by one error of the others, by their longest wait, or by one strike's own check", async (t) => {
  const hazard = { name: 'flood', longest: 250 };
  const [good, bad] = [[promise('all is well', true)], [promise('all is well', false)]];
  const broken = (strikes, figures) =>
    judge(hazard, strikes, figures).flatMap(({ claim, holds, kind }) => (holds || kind === 'goal' ? [] : claim));
  t.strictSame(broken([good, good], { errors: 0, longest: 250 }), []);
  t.strictSame(broken([good], { errors: 1, longest: 9 }), ['flood: the others get no error (they got 1)']);
  t.strictSame(broken([good], { errors: 0, longest: 251 }), ['flood: the others wait at most 250 ms (251)']);
  t.strictSame(broken([good, bad, good], { errors: 0, longest: 9 }), ['flood: all is well']);
});

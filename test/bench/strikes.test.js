import t from 'tap';
import { Strikes } from '../../dist/bench/strikes.js';

t.test('a step answers to the faults that were under way during it, and to no earlier one', async (t) => {
  const strikes = new Strikes();
  const [swap, freeze] = [{ name: 'swap' }, { name: 'freeze' }];
  let during;
  await strikes.record(swap, async () => (during = performance.now()));
  const after = performance.now();
  t.strictSame(strikes.since(during), [swap], 'also once that is over');
  t.strictSame(strikes.since(after), []);
  await strikes.record(freeze, async () => t.strictSame(strikes.since(after), [freeze]));
  t.strictSame(strikes.since(during), [swap, freeze]);
});

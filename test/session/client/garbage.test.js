// When the proxy forces a full collection.
import { constants, PerformanceObserver } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { noteGarbage } from '../../../dist/proxy/session/client/garbage.js';
import { eventually } from '../../support/index.js';

const MB = 2 ** 20;

t.test('large commands are followed by a collection, and no number of smaller ones is', async (t) => {
  let forced = 0;
  const isForced = ({ detail }) => detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED;
  const observer = new PerformanceObserver((list) => (forced += list.getEntries().filter(isForced).length));
  observer.observe({ entryTypes: ['gc'] });
  t.teardown(() => observer.disconnect());
  for (let i = 0; i < 1000; i++) noteGarbage(MB);
  for (let turns = 0; turns < 5; turns++) await sleep(5);
  t.equal(forced, 0);
  noteGarbage(30 * MB);
  t.equal(await eventually(() => forced), 1);
});

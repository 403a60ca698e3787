import { setImmediate as nextTurn } from 'node:timers/promises';
import t from 'tap';
import { ClientIds, workerOf } from '../../dist/proxy/cli/clients.js';
import { Appointments } from '../../dist/proxy/cli/workers/appointments.js';
import { EventFilter } from '../../dist/proxy/cli/workers/event-filter.js';
import { recentEvents } from '../../dist/proxy/telemetry/events.js';
import { configureLog } from '../../dist/proxy/telemetry/log.js';

t.test('a client id names its worker', async (t) => {
  for (const worker of [0, 1, 2]) {
    const ids = new ClientIds(worker, 3, () => []);
    t.strictSame([workerOf(ids.next(), 3), workerOf(ids.next(), 3)], [worker, worker]);
  }
});

t.test('when the ids run out they start again, around those still in use', async (t) => {
  const ids = new ClientIds(1, 2, () => [2 ** 30 + 1, 2 ** 30 + 5], 2 ** 29 - 1);
  t.strictSame([ids.next(), ids.next(), ids.next()], [2 ** 31 - 1, 2 ** 30 + 3, 2 ** 30 + 7]);
});

t.test('of two bids for one term the first wins, and nobody hears so before every worker knows', async (t) => {
  const order = [];
  const appointments = new Appointments(async ({ primary }) => {
    await nextTurn();
    order.push(`all know ${primary}`);
  });
  const bid = async (term, primary) =>
    order.push(`${primary} got ${(await appointments.decide({ cluster: 'main', term, primary })).primary}`);
  await Promise.all([bid(1, 'a'), bid(1, 'b')]);
  await bid(2, 'b');
  await bid(1, 'c');
  appointments.keepOnly(['other']);
  await bid(1, 'c');
  t.strictSame(order, [
    'all know a',
    'a got a',
    'b got a',
    'all know b',
    'b got b',
    'c got b',
    'all know c',
    'c got c',
  ]);
});

t.test('a change that all workers see is published once, and again when it happens again', async (t) => {
  configureLog({ level: 'error', format: 'json' });
  const filter = new EventFilter();
  const seen = (worker, message, server) => filter.publish(worker, { level: 'info', message, fields: { server } });
  for (const message of ['down', 'up', 'down']) for (const worker of [1, 0]) seen(worker, message, 'a');
  seen(0, 'down', 'b');
  const published = recentEvents().map(({ message, fields }) => `${fields.server} ${message}`);
  t.strictSame(published.reverse(), ['a down', 'a up', 'a down', 'b down']);
});

import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { startRemote } from '../../dist/bench/remote.js';
import { eventually } from '../support/index.js';

const received = [];
const echo = net.createServer((socket) => {
  socket.on('error', () => {});
  socket.on('data', (bytes) => received.push(`${bytes}`) && socket.write(bytes));
});
await once(echo.listen(0, '127.0.0.1'), 'listening');
const network = await startRemote('network.js');
t.teardown(() => network.end().then(() => echo.close()));
const port = await network.call.routeTo(echo.address().port);

async function ask(socket, text) {
  socket.write(text);
  return `${await once(socket, 'data')}`;
}

async function logIn(t, user) {
  const socket = net.connect(port, '127.0.0.1');
  t.teardown(() => socket.destroy());
  await ask(socket, `${'\0'.repeat(36)}${user}\0`);
  return socket;
}

t.test("no answer comes before the delay, and a user's round trips are counted", async (t) => {
  await network.call.setDelay(2);
  const [mine, other] = [await logIn(t, 'mine'), await logIn(t, 'other')];
  let quickest = Infinity;
  for (let i = 0; i < 50; i++) {
    const began = performance.now();
    await ask(mine, 'ping');
    quickest = Math.min(quickest, performance.now() - began);
  }
  await ask(other, 'ping');
  const { roundTrips, delay } = await network.call.takeTraffic('mine');
  t.equal(roundTrips, 50);
  t.ok(quickest >= 2 && delay >= 2, `${quickest}, ${delay}`);
  t.match(await network.call.takeTraffic('mine'), { roundTrips: 0 });
});

t.test("the firewall silences a user's open connections, and lets all others through", async (t) => {
  const [dropped, other] = [await logIn(t, 'victim'), await logIn(t, 'other')];
  t.equal(await network.call.drop('victim'), 1);
  dropped.write('lost');
  t.equal(await ask(other, 'ping'), 'ping');
  t.equal(await ask(await logIn(t, 'victim'), 'ping'), 'ping');
  t.equal(dropped.readyState, 'open');
  dropped.end();
  await eventually(async () => (await network.call.connections('victim')) === 1);
  t.notOk(received.includes('lost'));
});

t.test('a call fails when its process has ended', async (t) => {
  const ended = await startRemote('network.js');
  await ended.end();
  await t.rejects(ended.call.connections('app'));
});

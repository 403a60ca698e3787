import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { Channel } from '../../dist/proxy/backend/channel.js';

/** What each of three peers receives when its first byte makes its channel run `answer`. */
async function answered(t, answer, drained = () => {}) {
  const server = net.createServer((socket) => {
    const channel = new Channel(socket, {
      onBytes: ([id]) => answer(channel, id),
      onDrain: () => drained(channel),
      onClose() {},
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  const ask = (id) => {
    const peer = net.connect(server.address().port, '127.0.0.1');
    peer.write(Buffer.of(id));
    return buffer(peer);
  };
  return Promise.all([0, 1, 2].map(ask));
}

t.test('small and large writes from one reused buffer arrive whole and in order', async (t) => {
  const sizes = [10, 100_000, 1, ...Array(40).fill(10_000), 20_000, 5];
  const lent = Buffer.alloc(100_000);
  const received = await answered(t, (channel, id) => {
    sizes.forEach((size, i) => channel.write(lent.fill(id * 64 + i), 0, size));
    channel.end();
  });
  received.forEach((bytes, id) =>
    t.ok(bytes.equals(Buffer.concat(sizes.map((size, i) => Buffer.alloc(size, id * 64 + i))))),
  );
});

t.test('kept and lent writes arrive whole and in order, and the channel says when they have gone', async (t) => {
  const kept = [5_000_000, 4, 0, 300_000, ...Array(3000).fill(100)].map((size, i) => Buffer.alloc(size, i));
  const lent = Buffer.alloc(100);
  const answer = (channel) => {
    channel.write(lent.fill('a'));
    channel.writeKept(kept);
    channel.write(lent.fill('b'));
    lent.fill('c');
  };
  for (const bytes of await answered(t, answer, (channel) => channel.end()))
    t.ok(bytes.equals(Buffer.concat([Buffer.alloc(100, 'a'), ...kept, Buffer.alloc(100, 'b')])));
});

for (const ending of ['end', 'destroy']) {
  t.test(`a last word goes out before ${ending}`, async (t) => {
    const received = await answered(t, (channel, id) => {
      channel.write(Buffer.from(`bye ${id}`));
      channel[ending]();
    });
    t.strictSame(received.map(String), ['bye 0', 'bye 1', 'bye 2']);
  });
}

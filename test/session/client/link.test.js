// What a link counts as buffered, on a real socket.
import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { BufferBudget } from '../../../dist/proxy/session/client/budget.js';
import { Link } from '../../../dist/proxy/session/client/link.js';
import { ZLIB } from '../../../dist/proxy/wire/codecs.js';
import { SqlError } from '../../../dist/proxy/wire/errors.js';
import { frame } from '../../../dist/proxy/wire/packets.js';
import { eventually } from '../../support/index.js';
import { packet, stored, unframed } from '../frame-client.js';

const [KB, MB] = [2 ** 10, 2 ** 20];

/** The link is still busy with its login. */
async function linked(t, limit, compression) {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const peer = net.connect(server.address().port, '127.0.0.1').on('error', () => {});
  const [socket] = await once(server, 'connection');
  const listener = { patienceIn: () => Infinity, wake() {}, onGranted() {}, onGone() {} };
  const link = new Link(
    socket,
    { capabilities: 0, compression },
    { packet_size: 64 * MB, queued_bytes: 16 * MB },
    new BufferBudget(limit),
    listener,
  );
  t.teardown(() => (peer.destroy(), link.close(), server.close()));
  return { link, peer };
}

t.test('a command counts until it is finished, and long data until its execute is', async (t) => {
  const { link, peer } = await linked(t, 64 * MB);
  const megabytes = () => Math.round(link.bufferedBytes / MB);
  link.finishCommand();
  peer.write(frame(0, Buffer.alloc(2 * MB)));
  await eventually(() => link.startCommand());
  t.equal(megabytes(), 2);
  link.noteLongData(2 * MB);
  link.finishCommand();
  t.equal(megabytes(), 2);
  peer.write(frame(0, Buffer.alloc(MB)));
  await eventually(() => link.ready);
  link.startCommand();
  link.noteLongData(0);
  link.shift();
  t.equal(megabytes(), 3);
  link.finishCommand();
  t.equal(link.bufferedBytes, 0);
});

t.test('a reply counts until the client has read it', async (t) => {
  const { link, peer } = await linked(t, MB);
  link.send(1, Buffer.alloc(15 * MB));
  t.ok(link.bufferedBytes > MB);
  peer.resume();
  await eventually(() => link.bufferedBytes === 0);
});

t.test('tiny commands sent ahead take little more than one read, and all come out in order', async (t) => {
  const { link, peer } = await linked(t, KB);
  const numbers = Array.from({ length: 50_000 }, (_, i) => i % 251);
  peer.write(frame(0, ...numbers.map((number) => Buffer.of(number))));
  await eventually(() => link.paused);
  t.ok(link.bufferedBytes < 128 * KB, `${link.bufferedBytes} bytes`);
  const seen = [];
  await eventually(() => {
    for (link.finishCommand(); link.ready; link.finishCommand()) seen.push(link.startCommand()[4]);
    return seen.length === numbers.length;
  });
  t.ok(Buffer.from(seen).equals(Buffer.from(numbers)));
});

/** `rest` gives all that follows the login's OK, up to the end of the connection. */
async function compressing(t) {
  const { link, peer } = await linked(t, 64 * MB, ZLIB);
  const ok = Buffer.alloc(7);
  link.completeLogin(2, ok);
  link.finishCommand();
  return { link, peer, rest: async () => Buffer.concat(await peer.toArray()).subarray(frame(2, ok).length) };
}

t.test('a reply that is on its way at a close still goes out compressed', async (t) => {
  const { link, rest } = await compressing(t);
  // The deadline for compressing never comes.
  const timers = t.capture(globalThis, 'setTimeout', () => ({ unref() {} }));
  link.send(1, Buffer.alloc(MB));
  link.close();
  timers.restore();
  const frames = await rest();
  t.ok(unframed(frames).equals(frame(1, Buffer.alloc(MB))));
  t.ok(frames.length < MB / 10, `${frames.length} bytes`);
  await eventually(() => link.bufferedBytes === 0);
});

t.test('a reply that cannot be compressed in time for a close goes out as it is', async (t) => {
  const { link, rest } = await compressing(t);
  const timers = t.capture(globalThis, 'setTimeout', () => ({ unref() {} }));
  link.send(1, Buffer.alloc(MB));
  link.close();
  timers()[0].args[0]();
  timers.restore();
  t.ok(unframed(await rest()).equals(frame(1, Buffer.alloc(MB))));
  await eventually(() => link.bufferedBytes === 0);
});

t.test("a held reply keeps its frame's number when an error ends the client meanwhile", async (t) => {
  const { link, peer, rest } = await compressing(t);
  const command = packet('\x03COMMIT');
  peer.write(Buffer.concat([stored(command.subarray(0, 6), 0), stored(command.subarray(6), 1)]));
  await eventually(() => link.startCommand());
  link.output.holdUntil(Promise.resolve());
  link.send(2, Buffer.alloc(7));
  link.finishCommand();
  link.sendError(1, new SqlError(1105, 'HY000', 'goodbye'));
  link.close();
  t.equal((await rest())[3], 2);
});

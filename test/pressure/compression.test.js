// Frames that expand a thousandfold, and compressing clients that do not read: memory stays within the limits.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import zlib from 'node:zlib';
import t from 'tap';
import { Capability, MAX_PAYLOAD } from '../../dist/proxy/wire/constants.js';
import { frame } from '../../dist/proxy/wire/packets.js';
import { COMPRESSING, deflated, FrameClient, framed, packet, stored } from '../session/frame-client.js';
import { TERMS } from '../session/login/raw-client.js';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';
import { noZstd, withZstd } from '../support/new-node.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const skip = process.platform !== 'linux' && 'it reads /proc';
const cluster = await startCluster(t, { replicas: 0, options: ['--max-allowed-packet=64M'] });
const direct = await connect(t, cluster.primary, { user: 'super' });
const zstdOptions = !noZstd && (await withZstd());
const several = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));

/** `growth` gives the megabytes by which its peak memory has risen. */
async function measuredProxy(t, limits, options) {
  const proxy = await startProxy(t, fileFor(cluster, { workers: 1, pool: { max: 40 }, limits }), options);
  const peak = () => Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${proxy.child.pid}/status`, 'utf8'))[1]) / KB;
  const before = peak();
  return { proxy, growth: () => Math.round(peak() - before) };
}

/** A zstd frame with a window of 16 MB, made of `head` as it is and then runs of zeros. */
function zstdZeros(head, size) {
  const block = (type, length, last, bytes) => {
    const header = Buffer.alloc(3);
    header.writeUIntLE((length << 3) | (type << 1) | Number(last), 0, 3);
    return Buffer.concat([header, bytes]);
  };
  const parts = [Buffer.from('28b52ffd0070', 'hex'), block(0, head.length, false, head)];
  for (let left = size - head.length; left > 0; left -= 128 * KB)
    parts.push(block(1, Math.min(left, 128 * KB), left <= 128 * KB, Buffer.of(0)));
  return Buffer.concat(parts);
}

/** A COM_STMT_CLOSE, which has no reply, that fills a frame. */
const FILLER = frame(0, Buffer.alloc(MAX_PAYLOAD - 4).fill(0x19, 0, 1));
/** Two of them. The first has to wait for the end of the frame, and so all of the second does. */
const CLOSE = packet('\x19\0\0\0\0');
const PAIR = Buffer.concat([CLOSE, frame(0, FILLER.subarray(4, 15 * MB))]);
const ALGORITHMS = {
  zlib: { login: COMPRESSING, body: zlib.deflateSync(FILLER), pair: zlib.deflateSync(PAIR), skip },
  zstd: {
    login: { capabilities: TERMS.capabilities | Capability.ZSTD },
    body: zstdZeros(FILLER.subarray(0, 5), FILLER.length),
    pair: zstdZeros(PAIR.subarray(0, CLOSE.length + 5), PAIR.length),
    options: zstdOptions,
    skip: skip || noZstd,
  },
};
const PING = stored(packet('\x0e'));

for (const [name, { login, body, pair, options, skip }] of Object.entries(ALGORITHMS)) {
  const bomb = framed(body, FILLER.length);

  t.test(`1 GB of ${name} frames behind statements that wait are not expanded`, { skip }, async (t) => {
    const { proxy, growth } = await measuredProxy(t, { buffered_bytes: '8MB' }, options);
    await rows(direct, "DO GET_LOCK('gate', 10)");
    const clients = await several(20, () => FrameClient.connect(t, proxy, login));
    const wait = stored(packet("\x03DO GET_LOCK('gate', 100), RELEASE_LOCK('gate')"));
    for (const client of clients) client.send(wait, ...Array(3).fill(bomb), PING);
    await eventually(async () => (await proxy.metric('shunt_paused_clients')) === clients.length);
    t.ok(growth() < 60, `${growth()} MB while they wait`);
    await rows(direct, "DO RELEASE_LOCK('gate')");
    const replies = await several(20, async (i) => [await clients[i].frame(), await clients[i].frame()]);
    t.ok(replies.flat().every(({ errno }) => errno === undefined));
    t.ok(growth() < 350, `${growth()} MB in the end`);
  });

  t.test(`${name} frames of several commands take turns to be expanded`, { skip }, async (t) => {
    const { proxy, growth } = await measuredProxy(t, { buffered_bytes: '8MB' }, options);
    const clients = await several(30, () => FrameClient.connect(t, proxy, login));
    const replies = await several(30, (i) => clients[i].exchange(framed(pair, PAIR.length), PING));
    t.ok(replies.every(({ errno }) => errno === undefined));
    t.ok(growth() < 350, `${growth()} MB`);
    await eventually(async () => (await proxy.metric('shunt_buffered_bytes')) === 0);
  });

  t.test(`${name} frames cannot get a command past limits.packet_size`, { skip }, async (t) => {
    const { proxy, growth } = await measuredProxy(t, { packet_size: '1MB', buffered_bytes: '8MB' }, options);
    const errnos = await several(
      20,
      async () => (await (await FrameClient.connect(t, proxy, login)).exchange(bomb)).errno,
    );
    t.strictSame(errnos, Array(20).fill(1153));
    t.ok(growth() < 250, `${growth()} MB`);
  });

  t.test(`a ${name} frame that hides its size is not expanded past the size that it gives`, { skip }, async (t) => {
    const { proxy, growth } = await measuredProxy(t, {}, options);
    const errnos = await several(40, async (i) => {
      const client = await FrameClient.connect(t, proxy, login);
      client.send(framed(body, i % 2 ? 100 : 100 * KB));
      return (await client.rest())[0].errno;
    });
    t.strictSame(errnos, Array(40).fill(1157));
    t.ok(growth() < 50, `${growth()} MB`);
  });
}

t.test('another client is served while a flood of small frames is expanded', async (t) => {
  const proxy = await startProxy(t, fileFor(cluster, { workers: 1 }));
  const [flooder, other] = await several(2, () => FrameClient.connect(t, proxy));
  const small = deflated(frame(0, Buffer.alloc(60 * KB).fill(0x19, 0, 1)));
  await flooder.exchange(PING, ...Array(5000).fill(small), PING);
  let [served, over] = [0, false];
  const last = flooder.frame().then(() => (over = true));
  for (; !over; served++) await other.exchange(PING);
  await last;
  t.ok(served > 1, `${served} pings`);
});

const SHAPES = {
  'small rows': 'SELECT RANDOM_BYTES(1000) FROM app.seq_1_to_30000',
  'rows of 10 MB': `SELECT GROUP_CONCAT(RANDOM_BYTES(1000)) FROM app.seq_0_to_29999 GROUP BY seq % 3`,
};
for (const [shape, sql] of Object.entries(SHAPES)) {
  t.test(`600 MB of ${shape} wait in the server for clients that do not read`, { skip }, async (t) => {
    const { proxy, growth } = await measuredProxy(t, { buffered_bytes: '32MB' });
    const clients = await several(20, () => connect(t, proxy, { compress: true }));
    await several(20, (i) => rows(clients[i], `SET group_concat_max_len = ${32 * MB}`));
    for (const { connection } of clients) connection.stream.pause();
    const sizes = clients.map(async (client) => (await rows(client, sql)).length);
    const writing = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE STATE = 'Writing to net'";
    let before;
    await eventually(async () => {
      await rows(direct, 'DO SLEEP(0.3)');
      const now = await proxy.metric('shunt_buffered_bytes');
      // Thrown, so that a wait that times out shows its last figures.
      assert.equal(await value(direct, writing), clients.length);
      assert.equal(before, (before = now));
      return true;
    });
    t.ok(before > 0 && before < 32 * MB, `${before} bytes are buffered`);
    t.ok(growth() < 150, `${growth()} MB`);
    for (const each of sizes.slice(3)) each.catch(() => {});
    for (const { connection } of clients.slice(3)) connection.stream.destroy();
    for (const { connection } of clients.slice(0, 3)) connection.stream.resume();
    t.strictSame(await Promise.all(sizes.slice(0, 3)), Array(3).fill(shape === 'small rows' ? 30000 : 3));
    await eventually(async () => (await proxy.metric('shunt_buffered_bytes')) === 0);
  });
}

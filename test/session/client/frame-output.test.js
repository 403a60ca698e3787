// The pace at which a reply is taken for a compressing client, with a socket that is congested after every write.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { FrameOutput } from '../../../dist/proxy/session/client/frame-output.js';
import { ZLIB } from '../../../dist/proxy/wire/codecs.js';
import { frame } from '../../../dist/proxy/wire/packets.js';
import { unframed } from '../frame-client.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const READ = 64 * KB;

/** Feeds `reply` whenever the output takes more. `longestPause` is the most that the client read between two feeds. */
async function relay(reply) {
  const written = [];
  let [at, pause, longestPause, mostHeld, onProgress] = [0, 0, 0, 0];
  const channel = {
    congested: false,
    write: (bytes) => channel.writeKept([Buffer.from(bytes)]),
    writeKept(parts) {
      written.push(...parts);
      for (const { length } of parts) pause += length;
      channel.congested = true;
    },
  };
  const output = new FrameOutput(channel, ZLIB, { hasRoomFor: () => true, onProgress: () => onProgress() });
  while (at < reply.length || output.held > 0) {
    if (at < reply.length && !output.congested) {
      output.add(reply.subarray(at, (at += READ)));
      [longestPause, mostHeld, pause] = [Math.max(longestPause, pause), Math.max(mostHeld, output.held), 0];
    } else if (channel.congested) {
      channel.congested = false;
      output.flush();
    } else await new Promise((resolve) => (onProgress = resolve));
  }
  return { received: unframed(Buffer.concat(written)), longestPause, mostHeld };
}

const noise = (size) => randomBytes(size);
const text = (size) => Buffer.from(randomBytes(size / 2).toString('hex'));

for (const [kind, make] of Object.entries({ noise, text })) {
  t.test(`the server is read on while a slow client takes a long packet of ${kind}`, async (t) => {
    const small = Array.from({ length: 600 }, () => make(10 * KB));
    const reply = frame(1, make(4 * MB), ...small, make(4 * MB), make(4 * MB), make(100));
    const { received, longestPause, mostHeld } = await relay(reply);
    t.ok(received.equals(reply));
    t.ok(longestPause < MB / 2, `${longestPause} bytes in one pause`);
    t.ok(mostHeld < 9 * MB, `${mostHeld} bytes held`);
  });
}

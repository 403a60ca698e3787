// The compressed protocol's frames: read from split, damaged and random bytes, and cut from any stream of packets.
import zlib from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { ZLIB } from '../../dist/proxy/wire/codecs.js';
import { Capability, MAX_PAYLOAD } from '../../dist/proxy/wire/constants.js';
import { ProtocolError } from '../../dist/proxy/wire/errors.js';
import { FRAME_SIZE, FrameCutter } from '../../dist/proxy/wire/frame-cutter.js';
import { frameHeader, FrameParser, SMALL_FRAME } from '../../dist/proxy/wire/frames.js';
import { parseResponse, responsePayload } from '../../dist/proxy/wire/handshake.js';
import { frame } from '../../dist/proxy/wire/packets.js';

const runs = Number(process.env.FUZZ_RUNS ?? 2000);
/** The inputs here are large, so there are fewer of them. */
const options = { seed: Number(process.env.FUZZ_SEED ?? 2), numRuns: Math.ceil(runs / 8) };
const property = (name, ...parts) =>
  t.test(name, async (t) => {
    fc.assert(fc.property(...parts), options);
    t.pass(`${options.numRuns} inputs`);
  });

const near = (size) => fc.integer({ min: size - 20, max: size + 20 });
const content = (...sizes) =>
  fc
    .tuple(fc.oneof(fc.nat(200), ...sizes), fc.uint8Array({ minLength: 1, maxLength: 23 }))
    .map(([size, pattern]) => Buffer.alloc(size, pattern));
const cuts = (...sizes) => fc.array(fc.oneof(fc.integer({ min: 1, max: 20 }), ...sizes), { maxLength: 30 });

/** Copies of the stream's pieces: one of each size, and then the rest. */
function* piecesOf(stream, sizes) {
  let at = 0;
  for (const size of [...sizes, Infinity]) if (at < stream.length) yield Buffer.from(stream.subarray(at, (at += size)));
}

function framed({ bytes, number, stored }) {
  if (stored || bytes.length === 0) return Buffer.concat([frameHeader(bytes.length, number, 0), bytes]);
  const body = zlib.deflateSync(bytes);
  return Buffer.concat([frameHeader(body.length, number, bytes.length), body]);
}

/** The frames that the parser finds. Each piece is overwritten afterwards, as a socket's buffer is. */
function parse(stream, sizes) {
  const found = [];
  const parser = new FrameParser(
    {
      onFrame: (number) => found.push({ number, plain: [], compressed: [] }),
      onPlain: (bytes) => found.at(-1).plain.push(Buffer.from(bytes)),
      onCompressed(bytes, size, last) {
        found.at(-1).compressed.push(Buffer.from(bytes));
        found.at(-1).last = last;
      },
    },
    ZLIB,
  );
  for (const piece of piecesOf(stream, sizes)) {
    for (let at = 0; at < piece.length;) at = parser.step(piece, at, piece.length);
    if (parser.held > SMALL_FRAME) throw new Error(`it holds ${parser.held} bytes`);
    piece.fill(0xee);
  }
  return found;
}

const frames = fc.array(fc.record({ bytes: content(near(SMALL_FRAME)), number: fc.nat(255), stored: fc.boolean() }), {
  minLength: 1,
  maxLength: 4,
});

property('frames come out as they went in, wherever the stream is split', frames, cuts(), (sent, sizes) => {
  const found = parse(Buffer.concat(sent.map(framed)), sizes);
  return (
    found.length === sent.length &&
    found.every(({ number, plain, compressed, last }, i) => {
      const large = !sent[i].stored && sent[i].bytes.length > SMALL_FRAME;
      const bytes = large ? zlib.inflateSync(Buffer.concat(compressed)) : Buffer.concat(plain);
      return number === sent[i].number && bytes.equals(sent[i].bytes) && large === (last === true);
    })
  );
});

const damage = fc.array(fc.tuple(fc.nat(60), fc.nat(255)), { minLength: 1, maxLength: 8 });

property('damaged frames give only protocol errors', frames, damage, cuts(), (sent, changes, sizes) => {
  const stream = Buffer.concat(sent.map(framed));
  for (const [at, byte] of changes) stream[at % stream.length] = byte;
  try {
    parse(stream, sizes);
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
});

const claimed = fc.integer({ min: 1, max: SMALL_FRAME });

property('a frame that expands to more or less than it says is refused', content(claimed), claimed, (bytes, size) => {
  fc.pre(bytes.length !== size);
  const body = zlib.deflateSync(bytes);
  try {
    return !parse(Buffer.concat([frameHeader(body.length, 0, size), body]), []);
  } catch (error) {
    return error instanceof ProtocolError && error.message.includes(`the ${size} bytes`);
  }
});

/** The frames' contents, and the most that the cutter held. */
function cut(stream, sizes, gathers) {
  const found = [];
  const cutter = new FrameCutter({
    onFrame: (bytes) => found.push({ size: bytes.length, parts: [bytes] }),
    mayGather: () => gathers,
    onStoredFrame: (size) => found.push({ size, parts: [] }),
    onStoredBytes: (bytes) => found.at(-1).parts.push(bytes),
  });
  let most = 0;
  for (const piece of piecesOf(stream, sizes)) {
    cutter.add(piece);
    most = Math.max(most, cutter.held);
  }
  return { found, most };
}

function isWellCut(stream, sizes, gathers) {
  const { found, most } = cut(stream, sizes, gathers);
  const ends = [];
  for (const { size, parts } of found) {
    if (size === 0 || size >= MAX_PAYLOAD || size !== Buffer.concat(parts).length) return false;
    ends.push((ends.at(-1) ?? 0) + size);
  }
  for (let start = 0, end; start < stream.length; start = end) {
    end = start + 4 + stream.readUIntLE(start, 3);
    const inside = ends.filter((each) => each > start && each < end);
    if (end - start === 4 && !ends.includes(end)) return false;
    if (inside.length > (end - start > FRAME_SIZE ? 1 : 0) || inside[0] < start + 4) return false;
  }
  return (gathers || most < FRAME_SIZE) && Buffer.concat(found.flatMap(({ parts }) => parts)).equals(stream);
}

property(
  'no packet is cut into more than two frames, an empty one ends its frame, and a long one is kept only with leave',
  fc.array(content(fc.constant(0), near(FRAME_SIZE), fc.nat(2 * FRAME_SIZE)), { maxLength: 5 }),
  cuts(fc.integer({ min: 1, max: FRAME_SIZE })),
  fc.boolean(),
  (payloads, sizes, gathers) => isWellCut(frame(1, ...payloads), sizes, gathers),
);

t.test('a full packet makes no full frame', async (t) => {
  for (const gathers of [true, false]) t.ok(isWellCut(frame(1, Buffer.alloc(MAX_PAYLOAD)), [3, 100], gathers));
});

t.test("zstd's level is the byte after the attributes, if there is one", async (t) => {
  const base = Capability.PROTOCOL_41 | Capability.SECURE_CONNECTION | Capability.PLUGIN_AUTH;
  const levelIn = (capabilities, ...tail) => {
    const terms = { capabilities: base | capabilities, mariaCapabilities: 0, collation: 45 };
    return parseResponse(Buffer.from([...responsePayload(terms, 'app', 'method', Buffer.alloc(20)), ...tail]))
      .zstdLevel;
  };
  t.equal(levelIn(Capability.ZSTD, 7), 7);
  t.equal(levelIn(Capability.ZSTD | Capability.CONNECT_ATTRS, 7), 7);
  t.equal(levelIn(Capability.ZSTD | Capability.CONNECT_ATTRS), undefined);
  t.equal(levelIn(Capability.CONNECT_ATTRS, 7), undefined);
});

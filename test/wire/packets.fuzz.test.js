// The data path's parsers, fed with split, truncated and random bytes.
import fc from 'fast-check';
import t from 'tap';
import { message, MessageAssembler, packetsOf } from '../../dist/proxy/wire/commands.js';
import { Marker, MAX_PAYLOAD, Status } from '../../dist/proxy/wire/constants.js';
import { ProtocolError, SqlError } from '../../dist/proxy/wire/errors.js';
import { readParameters } from '../../dist/proxy/wire/execute.js';
import { parseOk } from '../../dist/proxy/wire/ok.js';
import { errorPayload, frame, lenenc, okPayload, parseError } from '../../dist/proxy/wire/packets.js';
import { Expect, ReplyWalker } from '../../dist/proxy/wire/reply.js';
import { columnDefinition, parseRow, renameColumn, textRow } from '../../dist/proxy/wire/results.js';

const options = { seed: Number(process.env.FUZZ_SEED ?? 2), numRuns: Number(process.env.FUZZ_RUNS ?? 2000) };
const property = (name, ...parts) =>
  t.test(name, async (t) => {
    fc.assert(fc.property(...parts), options);
    t.pass(`${options.numRuns} inputs`);
  });

const bytes = (maxLength) => fc.uint8Array({ maxLength }).map((array) => Buffer.from(array));
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 6 });

/** Calls `feed` with each piece in a buffer that is then overwritten, as a socket's is. */
function inPieces(stream, sizes, feed) {
  for (let at = 0, i = 0; at < stream.length; i++) {
    const piece = Buffer.from(stream.subarray(at, (at += sizes[i % sizes.length])));
    if (feed(piece) === false) return;
    piece.fill(0xee);
  }
}

/** Returns the packets that the walker hands on, and how much of the stream it took. */
function walk(expect, stream, sizes) {
  const out = [];
  const decoded = (buffer, start, end) => out.push(frame(walker.sequence++, buffer.subarray(start, end)));
  const walker = new ReplyWalker({
    onPackets: (buffer, start, end) => out.push(Buffer.from(buffer.subarray(start, end))),
    onOk: (_, ...packet) => decoded(...packet),
    onDefinitionsEnd() {},
    ...Object.fromEntries(['onColumn', 'onError', 'onPrepared', 'onFileRequest'].map((name) => [name, decoded])),
  });
  walker.begin(expect, 1);
  let taken = 0;
  inPieces(stream, sizes, (piece) => {
    taken += walker.feed(piece, 0, piece.length);
    return !walker.done;
  });
  return { packets: Buffer.concat(out), taken, done: walker.done };
}

function onlyProtocolErrors(work) {
  try {
    work();
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
}

const row = fc.array(fc.option(bytes(300)), { minLength: 2, maxLength: 2 }).map(textRow);
const COLUMN = columnDefinition('c', false, false);
const FAILURE = errorPayload(new SqlError(1105, 'HY000', 'no'));
const reply = fc
  .tuple(fc.array(fc.option(fc.array(row, { maxLength: 4 })), { minLength: 1, maxLength: 3 }), fc.boolean())
  .map(([results, fails]) => {
    const payloads = results.flatMap((rows, i) => {
      const status = i < results.length - 1 ? Status.MORE_RESULTS : 0;
      return rows ? [lenenc(2), COLUMN, COLUMN, ...rows, okPayload(status, Marker.EOF)] : [okPayload(status)];
    });
    return frame(1, ...(fails ? payloads.with(-1, FAILURE) : payloads));
  });

property(
  'a reply passes unchanged and ends at its last byte, however it is split',
  reply,
  bytes(8),
  cuts,
  (stream, next, sizes) => {
    const { packets, taken, done } = walk(Expect.RESULTS, Buffer.concat([stream, next]), sizes);
    return done && taken === stream.length && packets.equals(stream);
  },
);

property(
  'a reply that is cut short is never taken as complete',
  reply,
  fc.nat(),
  cuts,
  (stream, at, sizes) => !walk(Expect.RESULTS, stream.subarray(0, at % stream.length), sizes).done,
);

property(
  'random packets in place of a reply are at worst a protocol error',
  fc.constantFrom(...Object.values(Expect)),
  fc.array(bytes(24)),
  bytes(8),
  cuts,
  (expect, payloads, tail, sizes) =>
    onlyProtocolErrors(() => walk(expect, Buffer.concat([frame(1, ...payloads), tail]), sizes)),
);

property(
  'commands come out whole and in order, and those over the limit are skipped',
  fc.array(bytes(200)),
  fc.nat(200),
  cuts,
  (payloads, limit, sizes) => {
    const seen = [];
    const listener = { onMessage: (message) => seen.push(message), onOversize: () => seen.push(undefined) };
    const assembler = new MessageAssembler(listener, limit);
    inPieces(frame(0, ...payloads), sizes, (piece) => assembler.feed(piece, 0, piece.length));
    const same = (payload, i) =>
      payload.length > limit ? !seen[i] : seen[i].subarray(4).equals(payload) && seen[i][3] === i;
    return seen.length === payloads.length && payloads.every(same);
  },
);

t.test('a command that is being skipped stays skipped when the limit is raised', async (t) => {
  const seen = [];
  const assembler = new MessageAssembler(
    { onMessage: () => seen.push('whole'), onOversize: () => seen.push('skipped') },
    10,
  );
  const packet = frame(0, Buffer.alloc(100));
  assembler.feed(packet, 0, 50);
  assembler.setLimit(1000);
  assembler.feed(packet, 50, packet.length);
  assembler.feed(packet, 0, packet.length);
  t.strictSame(seen, ['skipped', 'whole']);
});

t.test('a command of several packets arrives whole, in a buffer of at most twice its size', async (t) => {
  for (const size of [MAX_PAYLOAD, 2 * MAX_PAYLOAD, 2 * MAX_PAYLOAD + 1]) {
    const payload = Buffer.alloc(size, 'abcdefg');
    let whole;
    const assembler = new MessageAssembler({ onMessage: (message) => (whole = message) }, 2 ** 30);
    inPieces(frame(0, payload), [65_536], (piece) => assembler.feed(piece, 0, piece.length));
    t.ok(whole.subarray(4).equals(payload), `${size} bytes`);
    t.ok(whole.buffer.byteLength <= 2 * whole.length);
  }
});

t.test('a command of any size becomes the packets that framing a copy gives', async (t) => {
  for (const size of [0, 1, MAX_PAYLOAD - 1, MAX_PAYLOAD, MAX_PAYLOAD + 1, 2 * MAX_PAYLOAD]) {
    const payload = Buffer.alloc(size, 'abcdefg');
    t.ok(Buffer.concat(packetsOf(message(payload))).equals(frame(0, payload)), `${size} bytes`);
  }
});

property('random payloads are at worst a protocol error', bytes(60), bytes(8), (payload, types) => {
  onlyProtocolErrors(() => parseOk(payload, 0, payload.length));
  onlyProtocolErrors(() => parseError(payload));
  onlyProtocolErrors(() => parseRow(payload));
  onlyProtocolErrors(() => renameColumn(payload, (name) => name));
  for (const code of [0x17, 0xfa]) {
    const execute = Buffer.concat([Buffer.of(0, 0, 0, 0, code), payload]);
    onlyProtocolErrors(() => readParameters(execute, types.subarray(0, types.length & ~1), new Set()));
  }
});

// Whatever a peer sends during a login, the outcome is a value or one of our own errors, and it comes.
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { LoginStream, PeerGone } from '../../dist/proxy/backend/login-stream.js';
import { logIn } from '../../dist/proxy/wire/auth-client.js';
import { demandProof } from '../../dist/proxy/wire/auth-server.js';
import { CACHING_SHA2, HashedPassword, NATIVE, newNonce } from '../../dist/proxy/wire/auth.js';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { ProtocolError, SqlError } from '../../dist/proxy/wire/errors.js';
import * as handshake from '../../dist/proxy/wire/handshake.js';
import { frame } from '../../dist/proxy/wire/packets.js';
import { parseProxyHeader } from '../../dist/proxy/wire/proxy-protocol.js';
import { proxyV1, proxyV2 } from './proxy-headers.js';

const options = { seed: Number(process.env.FUZZ_SEED ?? 5), numRuns: Number(process.env.FUZZ_RUNS ?? 1000) };

const property = (name, ...parts) =>
  t.test(name, async (t) => {
    const check = parts.pop();
    await fc.assert(
      fc.asyncProperty(...parts, async (...values) => check(...values)),
      options,
    );
    t.pass(`${options.numRuns} inputs`);
  });

const bytes = (limits) => fc.uint8Array({ size: 'max', ...limits }).map((array) => Buffer.from(array));
const text = fc.string({ maxLength: 40 });
const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const method = fc.constantFrom(NATIVE, CACHING_SHA2);

/** Valid bytes with a few of them changed, cut short or not; or bytes at random. */
const damaged = (valid) =>
  fc.oneof(
    bytes({ maxLength: 120 }),
    fc.tuple(valid, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), fc.option(fc.nat())).map(spoil),
  );

function spoil([original, changes, cut]) {
  const copy = Buffer.from(original);
  for (const [at, value] of changes) copy[at % copy.length] = value;
  return cut === null ? copy : copy.subarray(0, cut % copy.length);
}

/** Undefined where `work` fails in one of the ways that its callers expect. */
async function outcome(work, expected = [ProtocolError]) {
  try {
    return await work();
  } catch (error) {
    if (!expected.some((kind) => error instanceof kind)) throw error;
  }
}

const scripted = (payloads) => ({
  written: [],
  write(payload) {
    this.written.push(payload);
  },
  read: async () => payloads.shift() ?? Promise.reject(new PeerGone()),
});

const greeting = fc.record({
  version: text,
  id: word,
  nonce: bytes({ minLength: 20, maxLength: 20 }),
  capabilities: word.map((flags) => (flags & ~Capability.MYSQL) >>> 0),
  mariaCapabilities: word,
  collation: fc.nat(255),
  status: fc.nat(0xffff),
  authMethod: text,
});

const MODERN = Capability.PROTOCOL_41 | Capability.PLUGIN_AUTH | Capability.PLUGIN_AUTH_LENENC;
const terms = { capabilities: MODERN | Capability.CONNECT_ATTRS, mariaCapabilities: 0, collation: 45 };
const response = fc
  .tuple(text, text, bytes({ maxLength: 300 }))
  .map((fields) => handshake.responsePayload(terms, ...fields));

const port = fc.nat(0xffff);
const ipv6 = bytes({ minLength: 16, maxLength: 16 });
const header = fc.oneof(
  fc.tuple(fc.oneof(fc.ipV4(), fc.ipV6()), port).map((fields) => proxyV1(...fields)),
  fc.tuple(fc.oneof(bytes({ minLength: 4, maxLength: 4 }), ipv6), bytes({ maxLength: 30 })).map((f) => proxyV2(...f)),
);

property('a greeting is read as it was written', greeting, (fields) => {
  const parsed = handshake.parseGreeting(handshake.greetingPayload(fields));
  return Object.entries(fields).every(([key, value]) => JSON.stringify(parsed[key]) === JSON.stringify(value));
});

property(
  'a damaged greeting is refused, or has a whole nonce',
  damaged(greeting.map(handshake.greetingPayload)),
  async (payload) => {
    const parsed = await outcome(() => handshake.parseGreeting(payload));
    return parsed === undefined || parsed.nonce.length === 20;
  },
);

property(
  'a damaged response or change of user never yields bytes from outside its packet',
  damaged(response),
  word,
  async (payload, flags) => {
    const guarded = Buffer.concat([payload, Buffer.alloc(300, 'x')]).subarray(0, payload.length);
    const end = guarded.byteOffset + guarded.length;
    const claims = [
      await outcome(() => handshake.parseResponse(guarded)),
      await outcome(() => handshake.parseChangeUser(guarded, flags)),
    ];
    const views = claims.flatMap((claim) => [claim?.user, claim?.token, claim?.schema]);
    return views.every((view) => view === undefined || view.byteOffset + view.length <= end);
  },
);

property(
  'a PROXY header is awaited until its last byte, and what follows is left alone',
  header,
  bytes({ maxLength: 40 }),
  fc.nat(),
  (whole, rest, cut) =>
    parseProxyHeader(whole.subarray(0, cut % whole.length)) === undefined &&
    parseProxyHeader(Buffer.concat([whole, rest])).size === whole.length,
);

property('a damaged PROXY header is refused, or names an address', damaged(header), async (input) => {
  const parsed = await outcome(() => parseProxyHeader(input));
  return parsed === undefined || (parsed.size <= input.length && /^[\da-f:.]*$/.test(parsed.address ?? ''));
});

const answer = fc.oneof(
  bytes({ maxLength: 40 }),
  fc.constantFrom(20, 32).chain((n) => bytes({ minLength: n, maxLength: n })),
  fc.constantFrom('', '\0', 'secret', 'secre\0', 'secret\0\0').map((one) => Buffer.from(one)),
);
const SECRET = [new HashedPassword('secret')];

property(
  'no exchange proves a password that the client does not know',
  fc.option(fc.oneof(method, text), { nil: undefined }),
  fc.record({ method, changesUser: fc.boolean(), secure: fc.boolean() }),
  fc.array(answer, { minLength: 1, maxLength: 4 }),
  async (authMethod, challenge, [token, ...answers]) => {
    const proving = () =>
      demandProof(scripted(answers), { authMethod, token }, { ...challenge, nonce: newNonce() }, SECRET);
    return (await outcome(proving, [PeerGone]))?.match === undefined;
  },
);

const serverReply = fc.oneof(
  damaged(
    fc
      .constantFrom(NATIVE, CACHING_SHA2, 'sha256_password', 'mysql_clear_password')
      .map((name) => handshake.authSwitchPayload(name, Buffer.alloc(20, 'n'))),
  ),
  fc.constantFrom(Buffer.of(1, 3), Buffer.of(1, 4), Buffer.of(0xfe), Buffer.of(0xff), Buffer.of(0, 0, 0, 2, 0, 0, 0)),
);

property(
  'no server talks the proxy into sending a password over plain TCP',
  method,
  fc.array(serverReply, { maxLength: 4 }),
  fc.boolean(),
  async (authMethod, replies, fetchPublicKey) => {
    const io = scripted(replies);
    const credentials = { server: 'db', user: 'app', password: 'secret', transport: 'tcp', fetchPublicKey };
    const loggingIn = () => logIn(io, { authMethod, nonce: newNonce() }, terms, credentials);
    await outcome(loggingIn, [ProtocolError, SqlError, PeerGone]);
    return !Buffer.concat(io.written).includes('secret');
  },
);

property(
  'packets are read whole however their bytes are split',
  fc.array(bytes({ maxLength: 60 }), { maxLength: 4 }),
  fc.integer({ min: 1, max: 70 }),
  async (payloads, step) => {
    const socket = new PassThrough();
    const stream = new LoginStream(socket, 60);
    const wire = frame(0, ...payloads);
    for (let at = 0; at < wire.length; at += step) socket.write(wire.subarray(at, at + step));
    const read = [];
    while (read.length < payloads.length) read.push(await stream.read());
    return read.every((payload, i) => payload.equals(payloads[i]));
  },
);

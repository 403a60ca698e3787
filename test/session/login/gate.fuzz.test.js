import { once } from 'node:events';
import fc from 'fast-check';
import t from 'tap';
import { CACHING_SHA2, NATIVE } from '../../../dist/proxy/wire/auth.js';
import { frame } from '../../../dist/proxy/wire/packets.js';
import { createAuthority } from '../../support/certificates.js';
import { connect, eventually, fileFor, startCluster, startProxy, value } from '../../support/index.js';
import { proxyV2 } from '../../wire/proxy-headers.js';
import { RawClient, TLS_REQUEST } from './raw-client.js';

// Each input is a connection, so a long run has a hundredth as many.
const numRuns = Math.max(200, Math.floor(Number(process.env.FUZZ_RUNS ?? 0) / 100));

const { cert, key } = await (await createAuthority()).issue();
const cluster = await startCluster(t, { replicas: 0 });
const file = fileFor(cluster, { tls: { cert, key } });
const proxy = await startProxy(t, file);

const OPENINGS = [
  (client) => frame(1, client.response()),
  (client) => frame(1, client.response({ method: CACHING_SHA2, token: Buffer.alloc(32) })),
  (client) => Buffer.concat([frame(1, client.response({ method: 'other' })), frame(3, client.token('app', NATIVE))]),
  (client) => Buffer.concat([frame(1, client.response()), frame(0, Buffer.from('\x11super\0\0app\0'))]),
  () => frame(1, TLS_REQUEST),
  () => proxyV2([192, 0, 2, 1]),
];

const visit = fc.record({
  opening: fc.constantFrom(...OPENINGS),
  changes: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 }),
  cut: fc.option(fc.nat(), { freq: 2 }),
  tail: fc.uint8Array(),
  ending: fc.constantFrom('end', 'destroy', 'resetAndDestroy'),
});

t.test('logins that are damaged, cut short or abandoned leave nothing behind and disturb nobody', async (t) => {
  const bystander = await connect(t, proxy);
  for (const { opening, changes, cut, tail, ending } of fc.sample(visit, { seed: 5, numRuns })) {
    const client = await RawClient.greeted(t, proxy);
    const bytes = opening(client);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    const { socket } = client;
    const closed = once(socket, 'close').catch(() => {});
    socket.write(Buffer.concat([cut === null ? bytes : bytes.subarray(0, cut % bytes.length), tail]), () =>
      socket[ending](),
    );
    await closed;
  }
  t.equal(await value(bystander, 'SELECT 1'), 1);
  t.strictSame(
    proxy.logs().filter((line) => line.level === 'error'),
    [],
  );

  proxy.rewrite({ ...file, limits: { clients: 2 } });
  await eventually(() => proxy.logs().some((line) => /reloaded/.test(line.msg)));
  t.ok(await eventually(() => connect(t, proxy, { user: 'super' })), 'none of them still counts as a client');
});

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { Control, ControlLine, NoAnswer } from '../../dist/proxy/backend/control.js';
import { createAuthority } from '../support/certificates.js';
import { startServer } from '../support/index.js';

const [authority, stranger] = await Promise.all([createAuthority(), createAuthority('Stranger')]);
const { cert, key } = await authority.issue({ names: ['db.test', '127.0.0.1'] });
const server = await startServer(t, { tls: { cert, key } });
await server.query("CREATE USER monitor IDENTIFIED BY 'monitor'");

async function open(t, { tls, password = 'monitor' } = {}) {
  const settings = { address: { host: '127.0.0.1', port: server.port }, tls, fetch_public_key: false };
  const control = await Control.open(settings, { user: 'monitor', password }, 10_000);
  t.teardown(() => control.close());
  return control;
}

t.test('values arrive as exact text, and a refusal leaves the connection usable', async (t) => {
  const control = await open(t);
  await t.rejects(control.query('SELEC'), { errno: 1064, sqlState: '42000' });
  t.strictSame(await control.query('SELECT 18446744073709551615 AS n, NULL AS nothing'), [
    { n: '18446744073709551615', nothing: null },
  ]);
  await t.rejects(open(t, { password: 'wrong' }), { errno: 1045 });
});

t.test('a statement that gets no answer ends at its deadline, and closes the connection', async (t) => {
  const control = await open(t);
  server.freeze();
  await t.rejects(control.query('DO 1', 50), new NoAnswer('no answer within 50 ms'));
  server.thaw();
  t.ok(control.closed);
});

t.test('an answer that came while this process was busy is in time', async (t) => {
  const control = await open(t);
  const answer = control.value('SELECT 1', 1);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  t.equal(await answer, '1');
});

t.test('a line logs in again after the server has closed its connection', async (t) => {
  const line = new ControlLine(() => open(t));
  const id = () => line.use((control) => control.value('SELECT CONNECTION_ID()'));
  const first = await id();
  t.equal(await id(), first);
  await server.query(`KILL ${first}`);
  t.not(await id(), first);
  line.close();
  await t.rejects(id());
});

t.test('TLS checks the chain and the name or address, as far as the settings ask', async (t) => {
  const cipher = async (tls) => (await (await open(t, { tls })).query("SHOW STATUS LIKE 'Ssl_cipher'"))[0].Value;
  const ca = authority.cert;
  t.ok(await cipher({ verify: 'identity', ca }));
  t.ok(await cipher({ verify: 'identity', ca, server_name: 'db.test' }));
  t.ok(await cipher({ verify: 'ca', ca, server_name: 'other.test' }));
  t.ok(await cipher({ verify: 'none' }));
  for (const server_name of ['other.test', '127.0.0.2']) {
    await t.rejects(cipher({ verify: 'identity', ca, server_name }), /does not match/);
  }
  await t.rejects(cipher({ verify: 'ca', ca: stranger.cert }), /certificate/);
});

t.test('statements that differ in their columns, as waits for a GTID do, leave no memory behind', async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const control = await open(t);
  const heapAfter = async (from, to) => {
    for (let n = from; n < to; n++) await control.value(`SELECT ${n}`);
    collect();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(0, 1000);
  const grown = (await heapAfter(1000, 4000)) - before;
  t.ok(grown < 3_000_000, `${grown} bytes`);
});

t.test("the server's limits on a SELECT do not apply", async (t) => {
  t.teardown(() => server.query("SET GLOBAL init_connect = ''"));
  await server.query("SET GLOBAL init_connect = 'SET sql_select_limit = 1, max_join_size = 1'");
  const control = await open(t);
  t.strictSame(await control.variables(['port', 'read_only']), { port: `${server.port}`, read_only: 'OFF' });
  t.strictSame(
    await control.query('SELECT SUM(a.n * b.n) AS n FROM (SELECT 1 n UNION SELECT 2) a, (SELECT 1 n UNION SELECT 2) b'),
    [{ n: '9' }],
  );
});

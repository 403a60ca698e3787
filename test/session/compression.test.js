// The compressed protocol, with mysql2 on both dialects and with frames that no driver would send.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import zlib from 'node:zlib';
import t from 'tap';
import { HAS_ZSTD } from '../../dist/proxy/wire/codecs.js';
import { Capability } from '../../dist/proxy/wire/constants.js';
import { frame } from '../../dist/proxy/wire/packets.js';
import { createAuthority } from '../support/certificates.js';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { COMPRESSING, deflated, FrameClient, framed, packet, stored } from './frame-client.js';
import { RawClient } from './login/raw-client.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const { certFile, keyFile } = await (await createAuthority()).issue();
const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const cluster = await startCluster(t, {
      flavor,
      replicas: 0,
      options: ['--max-allowed-packet=64M', '--local-infile'],
      setup: `CREATE TABLE loaded (line TEXT); CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3);
        CREATE PROCEDURE two() BEGIN SELECT 1 AS a; SELECT REPEAT('b', 20000) AS b; END`,
    });
    const keys = { tls: { cert_file: certFile, key_file: keyFile }, limits: { packet_size: '20MB' }, cache: {} };
    return { flavor, cluster, proxy: await startProxy(t, fileFor(cluster, keys)) };
  }),
);

/** mysql2 only warns of a frame with the wrong number. */
async function compressing(t, proxy, options) {
  const connection = await connect(t, proxy, { compress: true, multipleStatements: true, ...options });
  connection.connection.on('warn', (warning) => t.fail(warning.message));
  return connection;
}

const bytesRead = ({ connection }) => connection.stream.bytesRead;

for (const { flavor, proxy } of labs) {
  for (const ssl of [undefined, { rejectUnauthorized: false }]) {
    t.test(`on ${flavor}, mysql2 runs every kind of command compressed${ssl ? ' over TLS' : ''}`, async (t) => {
      const client = await compressing(t, proxy, { ssl });
      for (const size of [1, 600, 9 * KB, 70 * KB, 300 * KB]) {
        const bytes = randomBytes(size);
        t.ok(bytes.equals(await value(client, `SELECT x'${bytes.toString('hex')}' AS v`)), `${size} bytes as text`);
        t.equal(await value(client, 'SELECT HEX(?) AS v', [bytes]), bytes.toString('hex').toUpperCase());
      }
      t.equal(await outcome(rows(client, 'SELECT nothing')), 1054);
      t.match(await rows(client, 'CALL two(); SELECT 3 AS c'), [[{ a: 1 }], [{ b: /^b{20000}$/ }], {}, [{ c: 3 }]]);

      const lines = Array.from({ length: 300 }, () => `${randomBytes(500).toString('hex')}\n`);
      const infileStreamFactory = () => Readable.from(lines.map((line) => Buffer.from(line)));
      const [loaded] = await client.query({ sql: "LOAD DATA LOCAL INFILE 'f' INTO TABLE loaded", infileStreamFactory });
      t.equal(loaded.affectedRows, 300);

      await client.reset();
      await client.changeUser({ user: 'super', password: 'super' });
      t.equal(await value(client, 'SELECT CURRENT_USER()'), 'super@%');
    });
  }

  t.test(`on ${flavor}, the status says whether the client compresses`, async (t) => {
    const table = `${flavor === 'mariadb' ? 'information' : 'performance'}_schema.session_status`;
    const asked = `SELECT VARIABLE_VALUE FROM ${table} WHERE VARIABLE_NAME = 'Compression'`;
    const [client, plain] = [await compressing(t, proxy), await connect(t, proxy)];
    const shown = async (each) => (await rows(each, "SHOW STATUS LIKE 'Compression%'")).map(({ Value }) => Value);
    t.strictSame(await shown(client), flavor === 'mysql-8.4' ? ['ON', 'zlib', '3'] : ['ON']);
    t.equal((await shown(plain))[0], 'OFF');
    t.strictSame([await value(client, asked), await value(plain, asked)], ['ON', 'OFF']);
  });

  t.test(`on ${flavor}, an idle client gets the goodbye that the server gives`, async (t) => {
    const { cluster } = labs.find((lab) => lab.flavor === flavor);
    const goodbye = async (target) => {
      const client = await FrameClient.connect(t, target);
      await client.exchange(stored(packet('\x03SET wait_timeout = 1')));
      return (await client.rest()).map(({ number, errno }) => ({ number, errno }));
    };
    const [proxied, direct] = await Promise.all([proxy, cluster.primary].map(goodbye));
    t.strictSame(proxied, direct);
  });
}

const [{ cluster, proxy }] = labs;
const PING = packet('\x0e');
const padded = (sql, size) => packet(`\x03${sql} /* ${'x'.repeat(size)} */`);

t.test('zlib is always offered, and zstd where Node has it', async (t) => {
  const { capabilities } = (await RawClient.greeted(t, proxy)).greeting;
  t.ok(capabilities & Capability.COMPRESS);
  t.equal((capabilities & Capability.ZSTD) !== 0, HAS_ZSTD);
});

t.test('a statement and a row of over 16 MB pass, and the row takes far fewer bytes', async (t) => {
  const client = await compressing(t, proxy);
  const text = 'abcdefgh'.repeat((17 * MB) / 8);
  t.ok((await value(client, `SELECT '${text}' AS v`)) === text);
  t.ok(bytesRead(client) < MB, `${bytesRead(client)} bytes`);
  t.equal(await outcome(rows(client, `DO '${text}', '${text}'`)), 1153);
});

t.test('clients that compress and clients that do not share cached results', async (t) => {
  const [client, plain] = [await compressing(t, proxy), await connect(t, proxy)];
  const sql = "SELECT id, REPEAT('x', id * 60000) AS s FROM t";
  const expected = await rows(await connect(t, cluster.primary), sql);
  const hits = () => proxy.metric('shunt_cache_hits_total');
  await eventually(async () => (await rows(client, sql), hits()));
  for (const each of [plain, client]) {
    await eventually(async () => {
      const before = await hits();
      t.strictSame(await rows(each, sql), expected);
      return (await hits()) > before;
    });
  }
});

t.test("a reply is numbered after its command's last frame, as a server's is", async (t) => {
  const command = padded('DO 1', 100);
  const parts = [0, 2, 50].map((start, i, starts) => deflated(command.subarray(start, starts[i + 1]), i));
  for (const target of [cluster.primary, proxy]) {
    const client = await FrameClient.connect(t, target);
    client.send(...parts, stored(PING), ...parts);
    const replies = [await client.frame(), await client.frame(), await client.frame()];
    t.strictSame(
      replies.map(({ number, bytes }) => [number, bytes[3]].join()),
      ['3,3', '1,1', '3,3'],
    );
  }
});

t.test('commands sent ahead are answered in order, from many frames or from one', async (t) => {
  const client = await FrameClient.connect(t, proxy);
  const closes = Array.from({ length: 6000 }, (_, i) => packet(`\x1a${String.fromCharCode(i & 255, i >> 8)}\0\0pad`));
  client.send(...closes.slice(0, 500).map((each) => deflated(each)), deflated(Buffer.concat(closes.slice(500))));
  const ids = [];
  while (ids.length < closes.length) ids.push(Number(/\((\d+)\)/.exec((await client.frame()).bytes)[1]));
  t.ok(ids.every((id, i) => id === i));
});

t.test("frames sent ahead of the login's OK are run after it, and neither an OK nor an ERR is framed", async (t) => {
  const logIn = async (login) => {
    const raw = await RawClient.greeted(t, proxy);
    raw.socket.write(Buffer.concat([frame(raw.sequence++, raw.response(login)), deflated(padded('DO 1', 200 * KB))]));
    await raw.reply();
    return new FrameClient(raw);
  };
  t.match(await (await logIn(COMPRESSING)).frame(), { number: 1, bytes: { 4: 0 } });
  t.equal(await outcome(logIn({ ...COMPRESSING, password: 'wrong' })), 1045);
});

t.test('an error that ends an idle client is numbered as the reply to its next command', async (t) => {
  const limited = await startProxy(t, fileFor(cluster, { limits: { idle_transaction: '100ms' } }));
  const client = await FrameClient.connect(t, limited);
  await client.exchange(stored(packet('\x03BEGIN')));
  t.match(await client.rest(), [{ number: 1, errno: 1402 }]);
});

for (const [kind, size] of Object.entries({ small: 100, large: 200 * KB })) {
  const command = padded('INSERT INTO app.t VALUES (9)', size);
  const body = zlib.deflateSync(command);
  const BAD = {
    'says less than it has': [framed(body, command.length - 1), 1157],
    'says more than it has': [framed(body, command.length + 1), 1157],
    'has a wrong checksum': [framed(Buffer.concat([body.subarray(0, -4), Buffer.alloc(4)]), command.length), 1157],
    'is cut short': [framed(body.subarray(0, -5), command.length), 1157],
    'is not compressed at all': [framed(command, command.length), 1157],
    'has no body': [framed(Buffer.alloc(0), command.length), 1157],
    'is out of order': [framed(body, command.length, 7), 1156],
  };
  t.test(
    `a bad ${kind} frame ends its client after the replies that are due, and its command never runs`,
    async (t) => {
      const other = await compressing(t, proxy);
      for (const [fault, [bytes, errno]] of Object.entries(BAD)) {
        const client = await FrameClient.connect(t, proxy);
        client.send(stored(packet('\x03DO 1')), bytes, stored(PING));
        const replies = (await client.rest()).map((reply) => [reply.number, reply.errno]);
        t.strictSame(
          replies,
          [
            [1, undefined],
            [bytes[3] + 1, errno],
          ],
          `one that ${fault}`,
        );
      }
      t.equal(await value(other, 'SELECT COUNT(*) FROM t WHERE id = 9 FOR UPDATE'), 0);
    },
  );
}

t.test('no command of a damaged frame runs, however early in the frame it ends', async (t) => {
  for (const size of [0, 100 * KB]) {
    const commands = Buffer.concat([padded('INSERT INTO app.t VALUES (7)', size), padded('DO 1', MB)]);
    const body = zlib.deflateSync(commands, { level: 0 });
    body.write('(8)', body.indexOf('(7)'));
    const client = await FrameClient.connect(t, proxy);
    client.send(framed(body, commands.length));
    t.strictSame(
      (await client.rest()).map(({ errno }) => errno),
      [1157],
    );
  }
  t.strictSame(await cluster.primary.query('SELECT id FROM app.t WHERE id > 3'), []);
});

t.test('a bad frame in the middle of a change of user ends the client too', async (t) => {
  const client = await FrameClient.connect(t, proxy);
  const { number } = await client.exchange(stored(packet('\x11app\0\0\0\x2d\0other_method\0')));
  client.send(framed(Buffer.from('garbage'), 100, number + 1));
  t.equal((await client.rest()).at(-1).errno, 1157);
});

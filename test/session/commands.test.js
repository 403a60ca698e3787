// Each command, to a plain server and through the proxy: the replies must be the same packets.
import t from 'tap';
import { Command } from '../../dist/proxy/wire/constants.js';
import { frame, u16, u32 } from '../../dist/proxy/wire/packets.js';
import { connect, fileFor, startCluster, startProxy, value } from '../support/index.js';
import { command, PacketClient, query } from './packet-client.js';

const cluster = await startCluster(t, {
  options: ['--max-allowed-packet=64M', '--local-infile'],
  setup: `
    CREATE TABLE t (id INT PRIMARY KEY, s TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, NULL);
    CREATE TABLE loaded (line LONGTEXT);
    CREATE PROCEDURE give(OUT n INT) BEGIN SELECT 1 AS a; SET n = 5; END`,
});
const file = fileFor(cluster, { pool: { max: 2, statement_cache: 2 } });
const proxy = await startProxy(t, file);
const onPublicSockets = await startProxy(t, file, { env: { SHUNT_PUBLIC_SOCKETS: '1' } });

const LONG = u16(3);
const BLOB = u16(252);
const execute = (id, ...parameters) => command(Command.STMT_EXECUTE, id, [0], u32(1), ...parameters);
const openCursor = (id) => command(Command.STMT_EXECUTE, id, [1], u32(1));
const fetch = (id, count) => command(Command.STMT_FETCH, id, u32(count));
const errnos = (packets) => packets.map((packet) => (packet[4] === 0xff ? packet.readUInt16LE(5) : packet));

const SCRIPTS = {
  'results, errors and commands that are sent ahead': (client) =>
    client.exchange(
      query('SELECT * FROM t'),
      command(Command.PING),
      query('SELECT * FROM t WHERE id = 0'),
      query('SELECT nothing'),
      query('SELECT s, EXP(id * 500) FROM t FORCE INDEX (PRIMARY) WHERE id < 3'),
      query("DO 1; SELECT CAST('a' AS SIGNED); SELECT * FROM missing"),
      query(''),
    ),
  'commands other than SQL': (client) =>
    client.exchange(
      command(Command.FIELD_LIST, 't\0'),
      command(Command.FIELD_LIST, 'missing\0'),
      command(Command.INIT_DB, 'mysql'),
      command(Command.INIT_DB, 'app'),
      command(Command.SET_OPTION, u16(1)),
      query('DO 1; DO 2'),
      command(Command.SET_OPTION, u16(0)),
      query('DO 1; DO 2'),
      command(Command.SET_OPTION, u16(9)),
      command(0x70),
      command(Command.RESET_CONNECTION),
    ),
  'tracker entries, and none that only the proxy asked for': (client) =>
    client.exchange(
      query("SET time_zone = '+01:00', div_precision_increment = 5, @a = 1"),
      query('BEGIN'),
      query('UPDATE t SET s = s'),
      query('COMMIT'),
      query("SET session_track_system_variables = 'div_precision_increment'"),
      query('SET div_precision_increment = 6'),
    ),
  'executes that leave their types out, with more statements than a connection keeps': async (client) => {
    const packets = [];
    const ids = [];
    for (const n of [1, 2, 3, 4]) {
      const [id, reply] = await client.prepare(`SELECT ${n}, s FROM t WHERE id = ?`);
      ids.push(id);
      packets.push(...reply, ...(await client.exchange(execute(id, [0, 1], LONG, u32(1)))));
    }
    return [...packets, ...(await client.exchange(...[...ids, ...ids].map((id) => execute(id, [0, 0], u32(2)))))];
  },
  'the warnings of a prepare, which a classic EOF repeats after each group of definitions': async (client) =>
    (await client.prepare("SELECT ? AS ' spaced'"))[1],
  'the warnings of opening a cursor, which the EOF after its columns counts': async (client) =>
    client.exchange(openCursor((await client.prepare('SELECT 1 / 0'))[0])),
  'long data, which a reset discards': async (client) => {
    const [id] = await client.prepare('SELECT CONCAT(?, s) FROM t WHERE id = 1');
    const piece = (text) => command(Command.STMT_SEND_LONG_DATA, id, u16(0), text);
    const streamed = execute(id, [0, 1], BLOB);
    const inline = execute(id, [0, 1], BLOB, [1], 'z');
    return client.exchange(piece('x'), piece('y'), streamed, piece('lost'), command(Command.STMT_RESET, id), inline);
  },
  'two cursors, with other statements between their fetches': async (client) => {
    const [one] = await client.prepare('SELECT id FROM t ORDER BY id');
    const [two] = await client.prepare('SELECT id FROM t ORDER BY id');
    const between = query('SELECT 1');
    const all = [openCursor(one), fetch(one, 1), openCursor(two), between, fetch(two, 2), fetch(one, 9), fetch(one, 1)];
    return errnos(await client.exchange(...all, command(Command.STMT_CLOSE, two), fetch(two, 1)));
  },
  "a procedure's OUT parameter": async (client) => {
    const [id, reply] = await client.prepare('CALL give(?)');
    return [...reply, ...(await client.exchange(execute(id, [1, 1], LONG)))];
  },
  'the statement just prepared, and one that failed to prepare': async (client) => {
    const last = execute(u32(0xffffffff));
    const packets = await client.exchange(
      ...['SELECT 7', 'SELECT nothing'].flatMap((sql) => [command(Command.STMT_PREPARE, sql), last]),
    );
    return errnos(packets.slice(1));
  },
};

const hex = (packets) => packets.map((packet) => (Buffer.isBuffer(packet) ? packet.toString('hex') : packet));

for (const [manner, terms] of Object.entries({
  'with EOF packets': { classic: true, tracks: true },
  'without EOF packets': { tracks: true },
})) {
  for (const [name, script] of Object.entries(SCRIPTS)) {
    t.test(`${name}, ${manner}`, async (t) => {
      const replies = async (target) => hex(await script(await PacketClient.connect(t, target, terms)));
      const direct = await replies(cluster.primary);
      t.ok(direct.length > 1);
      t.strictSame(await replies(proxy), direct);
      t.strictSame(await replies(onPublicSockets), direct, "and so on Node's public socket interface");
    });
  }
}

t.test('COM_STATISTICS is answered by a server', async (t) => {
  const [packet] = await (await PacketClient.connect(t, proxy)).exchange(command(Command.STATISTICS));
  t.match(packet.toString('latin1', 4), /^Uptime: \d+/);
});

for (const [name, target] of Object.entries({ native: proxy, public: onPublicSockets })) {
  t.test(`packets of 16 MB and more pass both ways, on ${name} sockets`, async (t) => {
    const client = await connect(t, target);
    // With what surrounds them, the first two fill a packet exactly: the command, then the row.
    for (const size of [0xffffff - 15, 0xffffff - 4, 20_000_000]) {
      const text = 'x'.repeat(size);
      t.ok((await value(client, `SELECT '${text}' AS s`)) === text, `${size} bytes`);
    }
    t.equal(await value(client, 'SELECT LENGTH(?)', [Buffer.alloc(17_000_000)]), 17_000_000);
  });
}

t.test('LOAD DATA LOCAL takes the file from the client', async (t) => {
  const client = await PacketClient.connect(t, proxy);
  client.socket.write(frame(0, query("LOAD DATA LOCAL INFILE '/no/such/file' INTO TABLE loaded")));
  t.equal((await client.packet()).toString('latin1', 3), '\x01\xfb/no/such/file');
  const pieces = Array.from({ length: 300 }, () => Buffer.from(`${'x'.repeat(9999)}\n`));
  client.socket.write(frame(2, ...pieces, Buffer.alloc(0)));
  const ok = await client.packet();
  t.strictSame([ok[3], ok[4]], [(2 + 301) & 0xff, 0], 'the OK continues the sequence');
  t.equal(await value(await connect(t, proxy), 'SELECT COUNT(*) FROM loaded WHERE LENGTH(line) = 9999'), 300);
});

t.test('a malformed command gets an error, and the next one its answer', async (t) => {
  const client = await PacketClient.connect(t, proxy);
  const [id] = await client.prepare('SELECT ?');
  const packets = await client.exchange(
    Buffer.alloc(0),
    command(Command.STMT_EXECUTE, [1]),
    command(Command.STMT_EXECUTE, id),
    execute(id, [0, 1]),
    execute(id, [0, 0], u32(1)),
    command(Command.STMT_CLOSE),
    command(Command.PING),
  );
  t.strictSame(errnos(packets).slice(0, 5), [1047, 1835, 1835, 1835, 1210]);
  t.equal(packets[5][4], 0);
});

t.test('a replica or a reader of the binary log is told to go to a server, and the connection lives on', async (t) => {
  const client = await PacketClient.connect(t, proxy);
  for (const code of [Command.REGISTER_SLAVE, Command.BINLOG_DUMP, Command.BINLOG_DUMP_GTID]) {
    const packets = await client.exchange(command(code, Buffer.alloc(22)));
    t.strictSame(errnos(packets), [1235]);
    t.match(packets[0].toString(), /is a proxy.* to a server directly/);
  }
});

// Writes to several shards, beside the same statements on one plain schema.
import t from 'tap';
import { ColumnType, Command } from '../../dist/proxy/wire/constants.js';
import { parseOk, summarize } from '../../dist/proxy/wire/ok.js';
import { command, PacketClient } from '../session/packet-client.js';
import { eventually, noMysql, outcome, rows, startProxy, value } from '../support/index.js';
import { compare, lockRow, observe, run, startShards, transactionsOn } from './writes-support.js';

const { sites, near, far, wide, main, file } = await startShards(
  t,
  `CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(8) NOT NULL DEFAULT '', n TINYINT, data LONGBLOB);
   CREATE TABLE orders (id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, uid INT, n INT, at DATETIME(6) DEFAULT NOW(6));
   CREATE TABLE old (uid INT) ENGINE = MyISAM`,
);

const FILL = 'INSERT INTO users (uid, n) VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 100), (6, 6)';
async function fresh(t, site, options) {
  await site.everywhere('DELETE FROM $.users');
  const pair = await site.pair(t, options);
  await compare(t, pair, [FILL]);
  return pair;
}
const sameRows = async (t, site) => t.strictSame(await site.stored('users'), await site.storedPlainly('users'));
const allRolledBack = ({ shards }) =>
  eventually(
    async () => !/undo log entries/.test(await Promise.all(shards.map(({ server }) => transactionsOn(server)))),
  );

for (const site of sites) {
  t.test(`${site.name}: the reply and the rows are a plain schema's`, async (t) => {
    for (const flags of [['FOUND_ROWS'], ['-FOUND_ROWS']]) {
      await compare(t, await fresh(t, site, { flags }), [
        'UPDATE users SET n = 2 WHERE n < 5',
        'UPDATE users SET n = n + 1 WHERE uid IN (1, 2, 3)',
        'INSERT IGNORE INTO users (uid) VALUES (1), (10), (2), (7)',
        "REPLACE INTO users (uid, name) VALUES (1, 'a'), (12, 'b'), (3, 'c'), (7, 'd')",
        'INSERT INTO users (uid, n) VALUES (1, 9), (14, 9), (5, 9), (4, 9) ON DUPLICATE KEY UPDATE n = 9',
        ['INSERT INTO users (name, uid) VALUES (?, ?), (?, 21), (?, ?)', ['x', 20, 'y', 'z', 24]],
        ['INSERT INTO users (uid) VALUES (?), (?) ON DUPLICATE KEY UPDATE n = ?', [20, 23, 7]],
        ['UPDATE users SET name = ? WHERE n > ?', ['big', 5]],
        `INSERT /*!40000 IGNORE */ INTO /* a */ users (uid, name)
           VALUES (30, '),(') /*!40000 , (31, ''), (32, */ 'b') -- (33, '')
           , (-1, CONCAT('a', 'b')) /*!999999 , (34, '') */;`,
        'DELETE FROM users WHERE n IS NULL',
        'DELETE FROM users WHERE n = 77',
      ]);
      await sameRows(t, site);
    }
  });

  t.test(`${site.name}: warnings and errors count the client's rows`, async (t) => {
    const pair = await fresh(t, site);
    await compare(t, pair, ['INSERT INTO users (uid, n) VALUES (11, 1), (12, 1), (13, 1), (15, 999)']);
    await outcome(pair[0].query('INSERT INTO users (uid) VALUES (16), (3)'));
    t.match(await rows(pair[0], 'SHOW WARNINGS'), [{ Level: 'Error', Code: 1062 }]);
    const warned =
      "INSERT IGNORE INTO users (uid, n, name) VALUES (11, 999, ''), (12, 1, 'much too long'), (15, -999, '')";
    const [sharded, plain] = await Promise.all(
      pair.map(async (client) => [(await rows(client, warned)).info, await rows(client, 'SHOW WARNINGS')]),
    );
    t.strictSame(sharded, plain);
    await compare(t, pair, ["SET sql_mode = ''", 'INSERT INTO users (uid, name) VALUES (20, NULL), (21, 1), (24, 1)']);
    await t.rejects(pair[0].query('INSERT INTO users (uid, name) VALUES (30, NULL), (31, 1)'), /alone on its shard/);
    await sameRows(t, site);
  });

  t.test(`${site.name}: a part that fails undoes the statement and no more`, async (t) => {
    const pair = await fresh(t, site);
    const failing = ['INSERT INTO users (uid, n) VALUES (8, 1), (9, 1), (11, 999)', 'UPDATE users SET n = n + 50'];
    const failures = async () => {
      for (const sql of failing) t.equal(await outcome(pair[0].query(sql)), 1264);
    };
    await compare(t, pair, ["SET completion_type = 'CHAIN'"]);
    await failures();
    await compare(t, pair, ['UPDATE users SET n = n + 1', 'SET completion_type = DEFAULT']);
    for (const begin of ['BEGIN', 'SET autocommit = 0']) {
      await compare(t, pair, [begin]);
      await failures();
      await compare(t, pair, [
        'UPDATE users SET n = n + 1',
        'SAVEPOINT a',
        'DELETE FROM users WHERE n > 0',
        'ROLLBACK TO a',
      ]);
      await failures();
      await compare(t, pair, ['COMMIT', begin, 'DELETE FROM users WHERE n > 0', 'ROLLBACK']);
      await sameRows(t, site);
    }
  });

  t.test(`${site.name}: SET TRANSACTION holds for one write`, async (t) => {
    const write = 'UPDATE users SET n = 1';
    const [client] = await fresh(t, site);
    for (const begin of ['SET TRANSACTION READ ONLY', 'START TRANSACTION READ ONLY']) {
      await client.query(begin);
      t.equal(await outcome(client.query(write)), 1792);
      await client.query('ROLLBACK');
    }
    await run(client, 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE', write);
    t.match(await observe(client, write), { affectedRows: 6, inTransaction: 2 });
  });

  t.test(`${site.name}: a LIMIT is shared out`, async (t) => {
    const [client] = await fresh(t, site);
    t.match(await rows(client, 'UPDATE users SET n = 4 LIMIT 4'), { info: /^Rows matched: 4 {2}Changed: 3/ });
    t.match(await rows(client, 'DELETE FROM users LIMIT 0'), { affectedRows: 0 });
    t.match(await rows(client, 'DELETE FROM users WHERE n > ? LIMIT ?', [0, '2']), { affectedRows: 2 });
    t.match(await rows(client, 'DELETE FROM users LIMIT 18446744073709551615'), { affectedRows: 4 });
  });

  t.test(`${site.name}: the insert id is that of the first row without one, and the time is one instant`, async (t) => {
    const client = await site.connect(t);
    for (const [i, { server, schema }] of site.shards.entries())
      await server.query(`ALTER TABLE ${schema}.orders AUTO_INCREMENT = ${100 * (i + 1)}`);
    const sees = async (values, insertId, id) =>
      t.match(await observe(client, `INSERT INTO orders (id, uid, n) VALUES ${values}`), { insertId, id }, values);
    await sees('(NULL, 2, 0), (NULL, 0, 0), (NULL, 3, 0)', 300, 300);
    t.equal(new Set(await site.stored('orders', 'at')).size, 1);
    await sees('(5, 3, 0), (6, 1, 0)', 6, 300);
    await sees('(7, 0, 0), (DEFAULT, 1, LAST_INSERT_ID()), (0, 0, LAST_INSERT_ID())', 200, 200);
    t.strictSame(await site.stored('orders WHERE n > 0', 'n'), ['{"n":300}', '{"n":300}']);
    const now = () => value(client, 'SELECT NOW(6) FROM orders WHERE uid = 1 FOR UPDATE');
    t.not(await now(), await now(), 'the clock runs again');
    await run(client, 'SET timestamp = 1000000000', 'UPDATE orders SET n = UNIX_TIMESTAMP()');
    t.strictSame(new Set(await site.stored('orders', 'n')), new Set(['{"n":1000000000}']));
  });

  t.test(`${site.name}: KILL QUERY, and a client that leaves, leave no part behind`, async (t) => {
    const [client] = await fresh(t, site);
    const killer = await site.connect(t);
    const { holder, met } = await lockRow(t, site, 3);
    for (const before of ['DO 0', 'BEGIN']) {
      await client.query(before);
      const write = outcome(client.query('UPDATE users SET n = 0'));
      await met();
      await killer.query(`KILL QUERY ${client.threadId}`);
      t.equal(await write, 1317);
      await client.query('COMMIT');
    }
    void outcome(client.query('UPDATE users SET n = 0'));
    await met();
    client.destroy();
    await allRolledBack(site);
    await holder.query('ROLLBACK');
    await sameRows(t, site);
  });

  t.test(`${site.name}: a deadlock ends the whole transaction`, async (t) => {
    const pair = await fresh(t, site);
    const [client] = pair;
    await compare(t, pair, ['INSERT INTO users (uid) VALUES (7)']);
    const { holder, met } = await lockRow(t, site, 7);
    // The transaction that has written less is the victim.
    await holder.query(`INSERT INTO orders (uid) VALUES ${Array(200).fill('(3)').join()}`);
    await run(client, 'BEGIN', "UPDATE users SET name = 'mine' WHERE uid IN (2, 3)");
    const write = outcome(client.query('UPDATE users SET n = 0'));
    await met();
    await run(holder, `SELECT * FROM users WHERE uid = 3 FOR UPDATE`, 'ROLLBACK');
    t.equal(await write, 1213);
    t.match(await observe(client, 'DO 0'), { inTransaction: 2 });
    await sameRows(t, site);
  });

  t.test(`${site.name}: a shard's connection that is lost takes all parts along`, async (t) => {
    const [client] = await fresh(t, site);
    const { server } = site.shards[3];
    const { holder, met } = await lockRow(t, site, 3);
    const write = outcome(client.query('UPDATE users SET n = 0'));
    await met();
    const running = "SELECT id FROM information_schema.processlist WHERE info LIKE 'UPDATE users%'";
    await server.query(`KILL ${await server.value(running)}`);
    t.not(await write, 'done');
    await holder.query('ROLLBACK');
    await allRolledBack(site);
    await sameRows(t, site);
  });
}

t.test('what the parts cannot share is refused, also by EXPLAIN ROUTE', async (t) => {
  const [client] = await fresh(t, near);
  for (const [sql, cause] of [
    ['DELETE FROM users ORDER BY n LIMIT 2', /ORDER BY/],
    ['DELETE FROM users ORDER BY n RETURNING uid', /ORDER BY/],
    ['UPDATE users SET n = (@n := @n + 1)', /assigns variables/],
    ['UPDATE users SET n = LAST_INSERT_ID(n + 1)', /LAST_INSERT_ID\(\) with an argument/],
    ['UPDATE users SET n = ROW_COUNT()', /ROW_COUNT/],
    ['UPDATE users SET n = RAND(1)', /RAND\(\) with an argument/],
    ['INSERT INTO orders (uid) SELECT uid FROM users LIMIT 2', /Shunt: /],
    ['INSERT INTO orders (uid) (SELECT uid FROM users LIMIT 2)', /Shunt: /],
  ])
    for (const prefix of ['', 'EXPLAIN ROUTE ']) await t.rejects(client.query(prefix + sql), cause, prefix + sql);
  await t.rejects(client.query('INSERT INTO old (uid) VALUES (1), (2)'), /engine of table old cannot roll back/);
  t.strictSame(await near.stored('old'), []);
  await client.query('/* shunt:key=0 */ LOCK TABLES users WRITE');
  await t.rejects(client.query('UPDATE users SET n = 0'), /LOCK TABLES allows it no transaction/);
  await client.query('UNLOCK TABLES');
  await sameRows(t, near);
});

t.test("a client's own XA transaction takes a write to the shards of one cluster", async (t) => {
  const pair = await fresh(t, near);
  for (const client of pair) {
    await run(client, "XA START 'own'", 'UPDATE users SET n = n + 1');
    t.equal(await outcome(client.query('UPDATE users SET n = n + 50')), 1264);
    if (client === pair[0]) await t.rejects(client.query('UPDATE wide.users SET n = 0'), /XA transaction of your own/);
    await run(client, "XA END 'own'", "XA COMMIT 'own' ONE PHASE");
  }
  await sameRows(t, near);
});

t.test('the limits of the file hold: clusters, time and held rows', async (t) => {
  const limits = { held_rows: '64KB' };
  const users = { app: { password: 'app', transaction_reads: 'replicas' } };
  const rules = [{ match: { shape: 'UPDATE users SET name*' }, statement_time: '300ms' }];
  const proxy = await startProxy(t, { ...file, transactions: undefined, limits, users, rules });
  await Promise.all([fresh(t, near), fresh(t, wide)]);
  const client = await near.connect(t, {}, proxy);
  await t.rejects(client.query('UPDATE wide.users SET n = 0'), /Set transactions.across_clusters: atomic/);
  await t.rejects(client.query("DELETE FROM users RETURNING REPEAT('x', 20000)"), /more than limits.held_rows/);
  const { holder } = await lockRow(t, near, 3);
  await t.rejects(client.query("UPDATE users SET name = 'late'"), /ran longer than/);
  await holder.query('ROLLBACK');
  for (const begin of ['BEGIN', 'SET autocommit = 0']) {
    await run(client, begin, 'SELECT n FROM users WHERE uid = 1', 'SAVEPOINT a', 'UPDATE users SET n = n + 1');
    t.equal(await outcome(client.query('UPDATE users SET n = n + 50')), 1264);
    t.equal(await value(client, 'SELECT n FROM users WHERE uid = 4'), 5);
    await run(client, 'ROLLBACK TO a', 'COMMIT');
  }
  await sameRows(t, near);
  await sameRows(t, wide);
});

t.test("writes whose first shards are on different clusters do not wait for each other's pool", async (t) => {
  await fresh(t, wide);
  const proxy = await startProxy(t, { ...file, pool: { max: 1 } });
  const clients = await Promise.all(Array.from({ length: 8 }, () => wide.connect(t, {}, proxy)));
  const write = async (client, i) => {
    const uid = 100 + 5 * i;
    await run(client, `INSERT INTO users (uid) VALUES (${uid}), (${uid + 1})`);
    await run(client, `UPDATE users SET n = 0 WHERE uid IN (${uid}, ${uid + 1})`);
  };
  await Promise.all(clients.map(write));
  t.equal((await wide.stored('users WHERE n = 0')).length, 16);
});

t.test('a read sees a write to several shards that the replica lacks', async (t) => {
  const clients = [(await fresh(t, near))[0], (await fresh(t, wide))[0]];
  await main.caughtUp();
  await main.replicas[0].delayReplication(3600);
  t.teardown(() => main.replicas[0].delayReplication(0));
  for (const client of clients) {
    await client.query('UPDATE users SET n = 42');
    for (const uid of [2, 4]) t.equal(await value(client, `SELECT n FROM users WHERE uid = ${uid}`), 42);
  }
});

t.test("RETURNING gives new rows in the client's order", async (t) => {
  const pair = await fresh(t, near);
  await compare(t, pair, [
    'INSERT INTO users (uid, n) VALUES (13, 1), (10, 2), (17, 3), (12, 4) RETURNING uid, n + 1',
    ['REPLACE INTO users (uid) VALUES (?), (?), (?) RETURNING uid, ? AS p', [3, 2, 7, 'x']],
    'DELETE FROM users WHERE n = 77 RETURNING *',
  ]);
  await t.rejects(
    pair[0].query('INSERT IGNORE INTO users (uid) VALUES (1), (20), (21) RETURNING uid'),
    /order for RETURNING/,
  );
  await sameRows(t, near);
  t.equal((await rows(pair[0], 'DELETE FROM users LIMIT 5 RETURNING uid')).length, 5);
});

t.test("MySQL's row constructors and aliases are split, and a warning about the text comes once", async (t) => {
  const pair = await fresh(t, far);
  await compare(t, pair, [
    'INSERT INTO users (uid, n) VALUES (1, 7), (2, 8), (9, 9) ON DUPLICATE KEY UPDATE n = VALUES(n)',
    ...(noMysql
      ? []
      : [
          'INSERT INTO users (uid, n) VALUES ROW(11, 1), ROW(12, 2), ROW(15, 3)',
          'INSERT INTO users (uid, n) VALUES (1, 17), (2, 18) AS new ON DUPLICATE KEY UPDATE n = new.n',
        ]),
  ]);
  await sameRows(t, far);
});

t.test('bulk executes and long data go to their shards', async (t) => {
  await fresh(t, near);
  const types = (...list) => list.flatMap((type) => [type, 0]);
  const { TINY, VARCHAR } = ColumnType;
  const cell = (number) => (number === null ? [1] : [0, number]);
  const bulk = (id, ...list) =>
    command(Command.STMT_BULK_EXECUTE, id, [128, 0], types(TINY, TINY), list.flat().flatMap(cell));
  const longData = (id, parameter, text) => command(Command.STMT_SEND_LONG_DATA, id, [parameter, 0], text);
  const execute = (id, list, values) =>
    command(Command.STMT_EXECUTE, id, [0, 1, 0, 0, 0, 0, 1], types(...list), values);
  const steps = [
    ['INSERT INTO users (n, uid) VALUES (?, ?)', (id) => [bulk(id, [1, 11], [null, 12], [3, 13], [4, 15])]],
    ['UPDATE users SET n = ? WHERE uid = ?', (id) => [bulk(id, [50, 1], [51, 2], [52, 1])]],
    [
      'INSERT INTO users (uid, data) VALUES (?, ?), (?, ?)',
      (id) => [
        longData(id, 3, 'long '),
        longData(id, 3, 'data'),
        execute(id, [TINY, VARCHAR, TINY, VARCHAR], [21, 1, 65, 22]),
      ],
    ],
    ['UPDATE users SET data = ? WHERE n > 50', (id) => [longData(id, 0, 'again'), execute(id, [VARCHAR], [])]],
  ];
  const replies = [];
  for (const [target, schema] of [
    [near.proxy, near.name],
    [near.plain.server, near.plain.schema],
  ]) {
    const client = await PacketClient.connect(t, target, { bulk: true });
    await client.exchange(command(Command.INIT_DB, schema));
    for (const [sql, commands] of steps) {
      const [ok] = await client.exchange(...commands((await client.prepare(sql))[0]));
      t.equal(ok[4], 0, sql);
      replies.push(summarize(parseOk(ok, 4, ok.length), ok));
    }
  }
  t.strictSame(replies.slice(0, steps.length), replies.slice(steps.length));
  await sameRows(t, near);
});

t.test("a dump's INSERT of several MB is split", async (t) => {
  await wide.everywhere('TRUNCATE $.users');
  const client = await wide.connect(t);
  const count = 40_000;
  const values = Array.from({ length: count }, (_, uid) => `(${uid},'${`${uid})(`.repeat(12)}')`);
  const { info } = await rows(client, `INSERT INTO wide.users (uid, data) VALUES ${values.join()}`);
  t.equal(info, `Records: ${count}  Duplicates: 0  Warnings: 0`);
  const summary =
    "SELECT COUNT(*) AS n, MIN(uid % 4) AS least, MAX(uid % 4) AS most FROM $.users WHERE data = REPEAT(CONCAT(uid, ')('), 12)";
  t.same(
    (await wide.onShards(summary)).flat(),
    wide.shards.map((_, i) => ({ n: count / 4, least: i, most: i })),
  );
});

// Replicas that do not have what their position claims. The cases of a dialect share three servers, and run in order.
import t from 'tap';
import { LagRelay } from '../../dist/proxy/sandbox/lag.js';
import {
  connect,
  eventually,
  noMysql,
  outcome,
  rows,
  shunt,
  startCluster,
  startProxy,
  startServer,
  value,
} from '../support/index.js';
import { topologyOf } from './rig.js';

const USERS = {
  app: { cache: false },
  loose: { cache: false, read_consistency: 'none' },
  strict: { read_consistency: 'cluster' },
  splits: { cache: false, transaction_reads: 'replicas' },
  cached: {},
};
const counter = (name, engine = 'InnoDB') =>
  `CREATE TABLE ${name} (id INT PRIMARY KEY, n INT) ENGINE = ${engine}; INSERT INTO ${name} VALUES (1, 0), (2, 0)`;
const grants = (user) => `GRANT ALL ON app.* TO ${user}; GRANT ALL ON logs.* TO ${user}`;
const SETUP = `
  ${Object.keys(USERS)
    .map((user) => `CREATE USER IF NOT EXISTS ${user} IDENTIFIED BY '${user}'; ${grants(user)}`)
    .join(';')};
  CREATE DATABASE logs; CREATE DATABASE copy;
  ${counter('t')}; ${counter('logs.t')}; ${counter('copy.t')}; ${counter('logs.part', 'MyISAM')};
  CREATE VIEW v AS SELECT * FROM logs.t;
  CREATE TABLE merged (id INT PRIMARY KEY, n INT) ENGINE = MERGE UNION = (logs.part);
  CREATE TABLE logs.parent (n INT PRIMARY KEY); INSERT INTO logs.parent VALUES (0);
  CREATE TABLE child (n INT, FOREIGN KEY (n) REFERENCES logs.parent (n) ON UPDATE CASCADE); INSERT INTO child VALUES (0)`;

const OTHER = 'SELECT n FROM t WHERE id = 1';
const FILTERED = 'SELECT n FROM logs.t WHERE id = 1';
/** Milliseconds by which a read that does not wait is too early. */
const LAG = 30;
const SILENCE = 3_600_000;

const MONITOR = { user: 'monitor', password: 'monitor', interval: '100ms', timeout: '20s', rise: 1 };
const NO_CHECKS = { monitor: { ...MONITOR, interval: '1h' } };
/** For a case in which no wait may succeed. */
const IMPATIENT = { read_wait: '300ms' };

let lastNumber = 0;

const drained = ({ address }) => ({ address, drain: true });
const entryOf = ({ address, drain = false, trust = false }) => ({ address, drain, trust });

async function proxyOn(t, servers, rest = {}) {
  const proxy = await startProxy(t, {
    users: Object.fromEntries(Object.entries(USERS).map(([user, own]) => [user, { password: user, ...own }])),
    clusters: { main: { ...topologyOf(servers), replicas: servers.slice(1).map(entryOf) } },
    monitor: MONITOR,
    // Each worker notices a change at its own check, and the status shows only one's view.
    workers: 1,
    read_wait: '10s',
    max_lag: '1m',
    ...rest,
  });
  const client = { proxy, batches: await connect(t, proxy, { multipleStatements: true }) };
  for (const user of Object.keys(USERS)) client[user] = await connect(t, proxy, { user });
  client.shown = async ({ address }) =>
    JSON.parse((await proxy.get('/status.json')).text).clusters[0].servers.find(({ name }) => name === address);
  client.becomes = (server, state, detail = /^/) =>
    eventually(
      async () => {
        const shown = await client.shown(server);
        return shown.state === state && detail.test(shown.detail) && shown;
      },
      { what: `${server.address} to be ${state} with ${detail}` },
    );
  return client;
}

async function write(connection, table = 'app.t') {
  const n = ++lastNumber;
  await connection.query(`UPDATE ${table} SET n = ${n} WHERE id = 1`);
  return n;
}

async function routeOf(connection, sql) {
  const [{ reason, server }] = await rows(connection, `EXPLAIN ROUTE ${sql}`);
  return { reason, server };
}

async function inTransaction(connection, begin, ...reads) {
  await connection.query(begin);
  let last;
  for (const sql of reads) last = await value(connection, sql);
  await connection.query('COMMIT');
  return last;
}

/** Each read that follows a write sees it, on `replica`. */
async function servesFresh(t, { app }, replica, table = 't') {
  const [found, wanted] = [[], []];
  for (let i = 0; i < 3; i++) {
    wanted.push({ n: await write(app, table), id: replica.id });
    found.push(...(await rows(app, `SELECT n, @@server_id AS id FROM ${table} WHERE id = 1`)));
  }
  t.same(found, wanted, `the replica serves what was just written to ${table}`);
}

/** No way of reading `logs.t` misses a write, though every replica claims to have that. */
async function staysFresh(t, client) {
  const { app, loose, splits, cached } = client;
  const ways = {
    plain: () => value(app, FILTERED),
    view: () => value(app, 'SELECT n FROM v WHERE id = 1'),
    join: () => value(app, 'SELECT l.n FROM t JOIN logs.t l USING (id) WHERE id = 1'),
    batch: async () => (await rows(client.batches, `${OTHER}; SELECT n FROM v WHERE id = 1`))[1][0].n,
    prepared: () => value(app, 'SELECT n FROM v WHERE id = ?', [1]),
    readOnly: () => inTransaction(app, 'START TRANSACTION READ ONLY', OTHER, FILTERED),
    split: () => inTransaction(splits, 'BEGIN', OTHER, FILTERED),
    splitReadCommitted: async () => {
      await splits.query('SET TRANSACTION ISOLATION LEVEL READ COMMITTED');
      return inTransaction(splits, 'BEGIN', OTHER, 'SELECT n FROM v WHERE id = 1');
    },
    cached: () => value(cached, FILTERED),
    loose: () => value(loose, 'SELECT n FROM v WHERE id = 1'),
  };
  const stale = [];
  for (const [way, read] of Object.entries(ways)) {
    await read();
    const n = await write(app, 'logs.t');
    if ((await read()) !== n) stale.push(way);
  }
  t.same(stale, [], 'no read is stale');
  for (const sql of [FILTERED, 'SELECT n FROM v']) t.match(await routeOf(app, sql), { reason: 'not_replicated' }, sql);
}

const FILTERS = [
  ['replicate_ignore_db', 'logs'],
  ['replicate_do_db', 'app'],
  ['replicate_ignore_table', 'logs.t'],
  ['replicate_do_table', 'app.t'],
  ['replicate_wild_ignore_table', 'l_g%.%'],
  ['replicate_wild_do_table', 'app.%'],
  ['replicate_rewrite_db', 'logs->copy'],
];

/** An empty `item` removes the filter. */
async function setFilter(replica, name, item) {
  const forMysql = item.includes('->') ? `(${item.replace('->', ',')})` : item.includes('%') ? `'${item}'` : item;
  const sql =
    replica.engine.flavor === 'mariadb'
      ? `SET GLOBAL ${name} = '${item}'`
      : `CHANGE REPLICATION FILTER ${name} = (${forMysql})`;
  await replica.query(`STOP ${replica.engine.replica} SQL_THREAD; ${sql}; START ${replica.engine.replica}`);
}

/** MySQL takes ten seconds to shut down while it has replicas. */
async function restart(server, options) {
  if (server.engine.flavor === 'mariadb') return server.restart(options);
  await server.query('FLUSH LOCAL TABLES');
  await server.kill();
  await server.start(options);
}

async function relayTo(t, primary, ...replicas) {
  const relay = await LagRelay.insert({ primary, replicas });
  t.teardown(async () => {
    for (const replica of replicas) await replica.follow(primary);
    relay.close();
  });
  return relay;
}

function commonCases(t, db, logOptions) {
  const { primary } = db;
  const [first, second] = db.replicas;

  t.test('a replica with a filter gets no reads of the tables that it leaves out', async (t) => {
    const [alone, coarse, both] = await Promise.all([
      proxyOn(t, [primary, first], { cache: { size: '1MB' } }),
      proxyOn(t, [primary, first], { write_tracking: 'cluster' }),
      proxyOn(t, [primary, first, second]),
    ]);
    for (const [name, item] of FILTERS) {
      await t.test(name, async (t) => {
        await setFilter(first, name, item);
        await alone.becomes(first, 'up', new RegExp(name));
        await staysFresh(t, alone);
        await servesFresh(t, alone, first);
        await setFilter(first, name, '');
      });
    }

    await setFilter(first, 'replicate_ignore_db', 'logs');
    for (const client of [alone, coarse, both]) await client.becomes(first, 'up', /replicate_ignore_db/);

    await t.test('also without marks by table', async (t) => {
      await staysFresh(t, coarse);
      await servesFresh(t, coarse, first);
    });

    await t.test('which a replica without a filter serves', async (t) => {
      await servesFresh(t, both, second, 'logs.t');
      t.equal(await inTransaction(both.app, 'START TRANSACTION READ ONLY', 'SELECT @@server_id FROM v'), second.id);
    });

    await t.test('nor of the tables that change with them', async (t) => {
      for (const { app, loose } of [alone, coarse]) {
        await app.query('UPDATE logs.parent SET n = n + 1');
        const parent = await value(app, 'SELECT n FROM logs.parent');
        const part = await write(app, 'logs.part');
        for (const each of [loose, app]) {
          t.equal(await value(each, 'SELECT n FROM child'), parent, 'by a cascade');
          t.equal(await value(each, 'SELECT n FROM merged WHERE id = 1'), part, 'by MERGE');
        }
      }
      await db.caughtUp();
    });

    await t.test('a filter on mysql alone costs nothing', async (t) => {
      await setFilter(first, 'replicate_ignore_db', 'mysql');
      await alone.becomes(first, 'up', /^$/);
      await servesFresh(t, alone, first, 'logs.t');
      t.equal(await inTransaction(alone.app, 'START TRANSACTION READ ONLY', 'SELECT @@server_id FROM v'), first.id);
      await setFilter(first, 'replicate_ignore_db', '');
    });
  });

  t.test('a filter that is set between two checks leaves no stale result in the cache', async (t) => {
    const client = await proxyOn(t, [primary, first], { cache: { size: '1MB' }, ...NO_CHECKS });
    await servesFresh(t, client, first, 'logs.t');
    await setFilter(first, 'replicate_ignore_db', 'logs');
    const n = await write(client.app, 'logs.t');
    await eventually(async () => {
      await value(client.cached, FILTERED);
      return (await routeOf(client.cached, FILTERED)).reason === 'cached';
    });
    // The loss of a connection under a read has its server checked.
    const lost = outcome(client.app.query('/* shunt:replica */ SELECT SLEEP(30) FROM t LIMIT 1'));
    const sleeper = "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'";
    await first.query(`KILL ${await eventually(() => first.value(sleeper))}`);
    await lost;
    await client.becomes(first, 'up', /replicate_ignore_db/);
    t.equal(await value(client.cached, FILTERED), n);
    await setFilter(first, 'replicate_ignore_db', '');
  });

  t.test('a replica whose link has gone silent is lagging, though it reports no lag', async (t) => {
    const relay = await relayTo(t, primary, first);
    const client = await proxyOn(t, [primary, first], { max_lag: '300ms' });
    const serves = async () => (await value(client.loose, 'SELECT @@server_id FROM t')) === first.id;
    await eventually(serves);
    relay.milliseconds = SILENCE;
    const n = await write(client.app);
    await client.becomes(first, 'lagging');
    const [status] = await first.query(`SHOW ${first.engine.replica} STATUS`);
    t.equal(Number(status.Seconds_Behind_Source ?? status.Seconds_Behind_Master), 0);
    t.equal(await value(client.loose, OTHER), n);
    relay.milliseconds = 0;
    await first.follow(relay);
    t.ok(await eventually(serves), 'it returns');
  });

  t.test('a healthy replica has no lag after a rotation or a restart, while the primary is idle', async (t) => {
    const client = await proxyOn(t, [primary, first]);
    const asked = primary.engine.flavor === 'mariadb' ? 'Com_show_binlog_status' : 'Com_show_binary_log_status';
    await servesFresh(t, client, first);
    for (const [event, cause] of Object.entries({
      rotation: () => primary.query('FLUSH BINARY LOGS'),
      'new link': () => first.follow(primary),
      'restart of the replica': () => restart(first, ['--binlog-ignore-db=logs']),
      'restart of the primary': () => restart(primary),
    })) {
      await cause();
      // A place that the replica never reaches would by then give it a lag that only grows.
      const before = await primary.status(asked);
      await eventually(async () => (await primary.status(asked)) > before + 3);
      t.ok(await eventually(async () => (await client.becomes(first, 'up')).lag === 0, { what: event }), event);
    }
  });

  t.test("a trusted replica's filter counts, though its source is not in the file", async (t) => {
    await db.caughtUp();
    await first.follow(second);
    await setFilter(first, 'replicate_ignore_db', 'logs');
    const client = await proxyOn(t, [primary, { address: first.address, trust: true }]);
    await client.becomes(first, 'up', /replicate_ignore_db/);
    await staysFresh(t, client);
    await servesFresh(t, client, first);
    await setFilter(first, 'replicate_ignore_db', '');
    await first.follow(primary);
  });

  t.test("what an intermediate replica's log leaves out is not read below it", async (t) => {
    await second.follow(first);
    const client = await proxyOn(t, [primary, drained(first), second]);
    await client.becomes(second, 'up', /binlog_ignore_db/);
    await staysFresh(t, client);
    await write(client.app, 'logs.t');
    t.equal(await value(client.strict, 'SELECT @@server_id FROM t'), second.id, 'it is not waited for in vain');
    await servesFresh(t, client, second);
    await second.follow(primary);
  });

  for (const option of logOptions) {
    t.test(`what the primary's log leaves out is read there, with ${option}`, async (t) => {
      await restart(primary, [option]);
      await second.follow(primary);
      const client = await proxyOn(t, [primary, second], { cache: { size: '1MB' } });
      await client.becomes(second, 'up', /binlog_/);
      await staysFresh(t, client);
      await servesFresh(t, client, second);
      for (let i = 0; i < 3; i++) await value(client.strict, FILTERED);
      const n = await write(primary, 'logs.t');
      t.equal(await value(client.strict, FILTERED), n, 'level cluster sees a write past the proxy');
    });
  }
}

t.jobs = 2;

t.test('MariaDB', async (t) => {
  const [db, outsider] = await Promise.all([startCluster(t, { setup: SETUP }), startServer(t)]);
  const { primary } = db;
  const [first, second] = db.replicas;
  const chain = [primary, drained(first), second];
  commonCases(t, db, ['--binlog-ignore-db=logs', '--binlog-do-db=app']);

  t.test("a replica that skips the primary's writes by their origin gets no reads", async (t) => {
    const client = await proxyOn(t, [primary, first]);
    for (const [option, list] of [
      ['IGNORE_SERVER_IDS', primary.id],
      ['IGNORE_DOMAIN_IDS', 0],
      ['DO_DOMAIN_IDS', 7],
    ]) {
      await first.catchUp(primary);
      await first.query(`STOP SLAVE; CHANGE MASTER TO ${option} = (${list}); START SLAVE`);
      await client.becomes(first, 'not_replicating', new RegExp(option));
      t.equal(await write(client.app), await value(client.loose, OTHER), option);
      await first.query(`STOP SLAVE; CHANGE MASTER TO ${option} = (); START SLAVE`);
      await client.becomes(first, 'up');
    }
  });

  t.test('a place in the log of a source that a replica has left proves nothing', async (t) => {
    await write(primary);
    await db.caughtUp();
    const logOf = (server) => server.value('SHOW MASTER STATUS');
    while ((await logOf(primary)) <= (await logOf(first))) await primary.query('FLUSH BINARY LOGS');
    await second.follow(first);
    await eventually(async () => (await second.query('SHOW SLAVE STATUS'))[0].Slave_IO_Running === 'Yes');
    const client = await proxyOn(t, chain, { ...NO_CHECKS, ...IMPATIENT });
    await eventually(async () => (await value(client.app, 'SELECT @@server_id FROM t')) === second.id);
    const relay = await relayTo(t, primary, second);
    await write(client.app);
    await second.catchUp(primary);
    relay.milliseconds = SILENCE;
    t.equal(await write(client.app), await value(client.app, OTHER));
  });

  t.test('a replica below one that does not log what it replicates gets no reads', async (t) => {
    await db.caughtUp();
    await second.follow(first);
    await eventually(async () => (await second.query('SHOW SLAVE STATUS'))[0].Slave_IO_Running === 'Yes');
    const unaware = await proxyOn(t, chain, { ...NO_CHECKS, ...IMPATIENT });
    await eventually(async () => (await value(unaware.app, 'SELECT @@server_id FROM t')) === second.id);
    await first.restart(['--log-slave-updates=0']);
    await second.follow(first);
    await eventually(async () => {
      t.equal(await write(unaware.app), await value(unaware.app, OTHER), 'also before a check has shown it');
      return /does not log what it replicates/.test(unaware.proxy.output());
    });
    const client = await proxyOn(t, chain, IMPATIENT);
    await client.becomes(second, 'not_replicating', /log_slave_updates/);
    const n = await write(client.app);
    for (const each of [client.app, client.loose]) t.equal(await value(each, OTHER), n);
    const { stdout } = await shunt(['doctor', '--config', client.proxy.file]);
    t.match(stdout, `set log_slave_updates in my.cnf on ${first.address}`);
    await second.follow(primary);
    await first.restart();
  });

  t.test("a write on an intermediate replica does not pass for the primary's next", async (t) => {
    const relay = await relayTo(t, primary, first);
    await write(primary);
    await db.caughtUp();
    await second.follow(first);
    const client = await proxyOn(t, chain);
    await client.becomes(second, 'up');
    await servesFresh(t, client, second);
    await first.query('ANALYZE TABLE app.t; ANALYZE TABLE app.t; ANALYZE TABLE app.t');
    await second.catchUp(first);
    relay.milliseconds = LAG;
    await servesFresh(t, client, second);
  });

  t.test("a second source with higher numbers in the primary's domain does not pass for the primary", async (t) => {
    await outsider.query(`
      SET sql_log_bin = 0; CREATE USER repl IDENTIFIED BY 'repl'; GRANT REPLICATION SLAVE ON *.* TO repl;
      SET sql_log_bin = 1, gtid_seq_no = 1000000`);
    const relay = await LagRelay.insert({ primary, replicas: [] });
    t.teardown(() => relay.close());
    const [{ File, Position }] = await primary.query('SHOW MASTER STATUS');
    await first.catchUp(primary);
    await first.query(`
      STOP SLAVE;
      CHANGE MASTER TO master_port = ${relay.port}, master_use_gtid = no, master_log_file = '${File}',
        master_log_pos = ${Position};
      CHANGE MASTER 'outside' TO master_host = '127.0.0.1', master_port = ${outsider.port}, master_user = 'repl',
        master_password = 'repl', master_use_gtid = no, master_log_file = 'bin.000001', master_log_pos = 4;
      START ALL SLAVES`);
    const [direct, below] = await Promise.all([proxyOn(t, [primary, first]), proxyOn(t, chain)]);
    await direct.becomes(first, 'up');
    await below.becomes(second, 'up');
    // The numbers rise only after the proxies have first compared them.
    await servesFresh(t, direct, first);
    await servesFresh(t, below, second);
    await outsider.query('CREATE DATABASE outside');
    await eventually(() => second.value("SHOW DATABASES LIKE 'outside'"));
    relay.milliseconds = LAG;

    await t.test('on its replica', (t) => servesFresh(t, direct, first));
    await t.test('below that', (t) => servesFresh(t, below, second));
    await t.test('after its channel was removed', async (t) => {
      await first.query("STOP SLAVE 'outside'; RESET SLAVE 'outside' ALL");
      await servesFresh(t, direct, first);
      await servesFresh(t, await proxyOn(t, [primary, first]), first);
    });
  });
});

t.test('MySQL', { skip: noMysql }, async (t) => {
  const db = await startCluster(t, { flavor: 'mysql-8.4', setup: SETUP });
  const { primary } = db;
  const [first, second] = db.replicas;
  commonCases(t, db, ['--binlog-ignore-db=logs']);

  t.test('without GTIDs, parallel appliers serve reads on a named channel and in a chain', async (t) => {
    await first.follow(primary);
    await db.caughtUp();
    for (const replica of db.replicas) await replica.unfollow();
    for (const server of db.servers)
      for (const mode of ['ON_PERMISSIVE', 'OFF_PERMISSIVE', 'OFF'])
        await server.query(`SET GLOBAL gtid_mode = ${mode}`);
    const relay = await LagRelay.insert({ primary, replicas: [] });
    t.teardown(() => relay.close());
    for (const [replica, source, { port }] of [
      [first, primary, relay],
      [second, first, first],
    ]) {
      const [{ File, Position }] = await source.query('SHOW BINARY LOG STATUS');
      await replica.query(`
        CHANGE REPLICATION SOURCE TO source_host = '127.0.0.1', source_port = ${port}, source_user = 'repl',
          source_password = 'repl', get_source_public_key = 1, source_log_file = '${File}', source_log_pos = ${Position}
          FOR CHANNEL 'named';
        START REPLICA FOR CHANNEL 'named'`);
    }
    const [direct, below] = await Promise.all([
      proxyOn(t, [primary, first]),
      proxyOn(t, [primary, drained(first), second]),
    ]);
    await direct.becomes(first, 'up');
    await below.becomes(second, 'up');
    relay.milliseconds = LAG;
    await servesFresh(t, direct, first);
    await servesFresh(t, below, second);

    await t.test('a row that is not written needs no wait', async (t) => {
      relay.milliseconds = SILENCE;
      for (const [{ app }, replica] of [
        [direct, first],
        [below, second],
      ]) {
        await write(app);
        t.equal(await value(app, 'SELECT @@server_id FROM t WHERE id = 2'), replica.id);
      }
    });
  });
});

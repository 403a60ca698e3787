import t from 'tap';
import { allUp } from '../cli/serve-support.js';
import { connect, eventually, fileFor, MAIN_FLAVORS, rows, startCluster, startProxy, value } from '../support/index.js';

const cluster = await startCluster(t, { replicas: 1, setup: 'CREATE TABLE t (id INT); INSERT INTO t VALUES (1)' });
const proxy = await startProxy(t, fileFor(cluster, { rules: [{ match: { table: 'secret' }, deny: 'not this one' }] }));

async function explain(client, sql) {
  const [{ cluster, role, reason }] = await rows(client, `EXPLAIN ROUTE ${sql}`);
  return `${cluster} ${role} ${reason}`;
}

t.test('it says where a statement would go, and runs nothing', async (t) => {
  const client = await connect(t, proxy);
  await eventually(async () => (await explain(client, 'SELECT * FROM t')) === 'main replica read');
  t.equal(await explain(client, 'DELETE FROM t'), 'main primary write');
  t.equal(await explain(client, 'SELECT * FROM t FOR UPDATE'), 'main primary locking_read');
  t.equal(await explain(client, '/* shunt:primary */ SELECT * FROM t'), 'main primary hint');
  await t.rejects(explain(client, 'SELECT * FROM secret'), { message: /not this one/ });
  t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 1);
});

t.test("it takes the client's state into account", async (t) => {
  const client = await connect(t, proxy);
  const after = async (sql) => (await client.query(sql), explain(client, 'SELECT * FROM t'));
  t.equal(await after('BEGIN'), 'main primary transaction');
  await client.query('START TRANSACTION READ ONLY');
  await eventually(async () => (await explain(client, 'SELECT * FROM t')) === 'main replica read_only_transaction');
  await client.query('COMMIT');
  t.equal(await after("SET @shunt_route = 'primary'"), 'main primary variable');
  await client.query('SET @shunt_route = NULL');
  t.equal(await after('CREATE TEMPORARY TABLE x (a INT)'), 'main primary pinned');
});

t.test('it gives a next step for a read on the primary, and following it moves the read to a replica', async (t) => {
  const client = await connect(t, proxy);
  const stepFor = async (sql) => (await rows(client, `EXPLAIN ROUTE ${sql}`))[0].next_step;
  const onReplica = (sql) => eventually(async () => (await explain(client, sql)).includes(' replica '));

  const [hint] = /\/\*.*\*\//.exec(await stepFor('SELECT @@version'));
  await onReplica(`${hint} SELECT @@version`);
  t.equal(await stepFor(`${hint} SELECT @@version`), null);

  await client.query('BEGIN');
  const [start] = /START TRANSACTION READ ONLY/.exec(await stepFor('SELECT * FROM t'));
  await client.query(start);
  await onReplica('SELECT * FROM t');
  t.equal(await stepFor('SELECT * FROM t'), null);
  await client.query('COMMIT');

  for (const sql of ['DELETE FROM t', 'START TRANSACTION READ ONLY']) t.equal(await stepFor(sql), null, sql);
});

t.test("it takes the replicas' state into account", async (t) => {
  const client = await connect(t, proxy);
  await cluster.replicas[0].delayReplication(3600);
  await client.query('INSERT INTO t VALUES (2)');
  t.match(await explain(client, 'SELECT * FROM t'), /^main primary (replica_behind|no_replica)$/);
});

const SCHEMA = `
  CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, s VARCHAR(9)); INSERT INTO t (s) VALUES ('a'), ('b'), ('c');
  CREATE TABLE unseen (id INT);
  CREATE FUNCTION answer() RETURNS INT NO SQL RETURN 1;
  CREATE VIEW calls AS SELECT answer() AS n`;

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, setup: SCHEMA });
    const { primary, replicas } = cluster;
    // A long wait keeps a busy machine from sending a read to the primary.
    const start = (t, rest) => startProxy(t, fileFor(cluster, { read_wait: '5s', ...rest }));
    const proxy = await start(t);
    await allUp(proxy);

    const routeOf = async (client, sql) => {
      const [{ role, reason, server }] = await rows(client, `EXPLAIN ROUTE ${sql}`);
      return { role, reason, server };
    };
    const onPrimary = (reason) => ({ role: 'primary', reason, server: primary.address });
    const counted = (labels) => proxy.metric('shunt_queries_total', labels);
    /** For a statement whose first column is @@server_id. */
    const serverOf = async (client, sql) => {
      const id = await value(client, sql);
      return [primary, ...replicas].find((server) => server.id === id).address;
    };

    await t.test('it names the server, or NULL for what the proxy answers itself', async (t) => {
      const client = await connect(t, proxy);
      const [row] = await rows(client, 'EXPLAIN ROUTE DELETE FROM t');
      t.strictSame(Object.keys(row), ['cluster', 'role', 'reason', 'detail', 'server', 'next_step', 'shard', 'merge']);
      t.equal(row.server, primary.address);
      for (const sql of ['BEGIN', 'COMMIT', `KILL ${client.threadId}`]) {
        t.equal((await routeOf(client, sql)).server, null, sql);
      }
    });

    await t.test('it looks into a view that no statement has read yet', async (t) => {
      const client = await connect(t, proxy);
      const sql = 'SELECT @@server_id, n FROM calls';
      t.strictSame(await routeOf(client, sql), onPrimary('view'));
      t.equal(await serverOf(client, sql), primary.address);
      t.equal(await counted(onPrimary('view')), 1);
    });

    await t.test('a read just after its EXPLAIN is for the primary, and still runs there', async (t) => {
      const client = await connect(t, proxy);
      const sql = 'SELECT @@server_id FROM t WHERE id = 1';
      await client.query(`EXPLAIN ${sql}`);
      t.strictSame(await routeOf(client, sql), onPrimary('explained'));
      t.equal(await serverOf(client, sql), primary.address);
      t.equal(await counted(onPrimary('explained')), 1);
      t.equal((await routeOf(client, sql)).role, 'replica', 'the next one is for a replica');
    });

    await t.test('a read by LAST_INSERT_ID() is for the connection that inserted', async (t) => {
      const client = await connect(t, proxy);
      const sql = 'SELECT @@server_id FROM t WHERE id = LAST_INSERT_ID()';
      // The connection is given up after an idle second, so a round that took longer shows nothing.
      const { route, ran } = await eventually(async () => {
        const before = await counted(onPrimary('last_statement'));
        const started = performance.now();
        await client.query("INSERT INTO t (s) VALUES ('d')");
        const route = await routeOf(client, sql);
        await client.query(sql);
        if (performance.now() - started > 500) return undefined;
        return { route, ran: (await counted(onPrimary('last_statement'))) - before };
      });
      t.strictSame(route, onPrimary('last_statement'));
      t.equal(ran, 1);
    });

    await t.test("it leaves the client's counts and warnings alone, also when it looks a table up", async (t) => {
      const [direct, proxied] = [await connect(t, primary), await connect(t, proxy)];
      const warns = 'SELECT CAST(s AS SIGNED) FROM t WHERE id < 3';
      for (const [sql, question] of [
        ["UPDATE t SET s = CONCAT(s, 'x') WHERE id < 3", 'SELECT ROW_COUNT()'],
        ['SELECT SQL_CALC_FOUND_ROWS id FROM t LIMIT 1', 'SELECT FOUND_ROWS()'],
        ['SELECT id FROM t WHERE id < 3', 'SELECT FOUND_ROWS()'],
        [warns, 'SHOW WARNINGS'],
        [warns, 'SELECT @@warning_count'],
      ]) {
        await direct.query(sql);
        const expected = await rows(direct, question);
        // DDL makes the proxy forget what it has looked up.
        await proxied.query('DROP VIEW IF EXISTS none');
        await proxied.query(sql);
        for (const other of ['SELECT * FROM unseen', 'DELETE FROM unseen', question]) await routeOf(proxied, other);
        t.strictSame(await rows(proxied, question), expected, `${question} after ${sql}`);
      }
    });

    await t.test('with no fit replica and no fallback, it is refused as the read is', async (t) => {
      const main = { ...cluster.topology, replicas: [{ address: replicas[0].address, drain: true }] };
      const client = await connect(t, await start(t, { clusters: { main }, fallback_to_primary: false }));
      const refusalOf = (sql) =>
        client.query(sql).then(
          () => 'not refused',
          ({ errno, sqlState, message }) => ({ errno, sqlState, message }),
        );
      const explained = await refusalOf('EXPLAIN ROUTE SELECT * FROM t');
      const refusal = await refusalOf('SELECT * FROM t');
      t.match(refusal.message, /fallback_to_primary/);
      t.strictSame(explained, refusal);
      t.strictSame(await routeOf(client, 'DELETE FROM t'), onPrimary('write'));
    });

    await t.test('it names the replica whose turn it is, and does not take the turn', async (t) => {
      // With no writes to wait for and no other client, only the turn tells the replicas apart.
      const users = { app: { password: 'app', read_consistency: 'none' } };
      const client = await connect(t, await start(t, { users }));
      const sql = 'SELECT @@server_id';
      const seen = new Set();
      await eventually(
        async () => seen.add(await serverOf(client, sql)).has(replicas[0].address) && seen.has(replicas[1].address),
        {
          what: 'both replicas to serve',
        },
      );
      const [named, served] = [[], []];
      for (const times of [1, 1, 1, 2, 2, 3]) {
        const names = new Set();
        for (let i = 0; i < times; i++) names.add((await routeOf(client, sql)).server);
        named.push([...names]);
        served.push(await serverOf(client, sql));
      }
      t.strictSame(
        named,
        served.map((server) => [server]),
      );
      t.ok(
        served.every((server, i) => server !== served[i - 1]),
        'the replicas still take turns',
        { served },
      );
    });
  });
}

t.test('prepared, it gives NULL for the server of a statement that the proxy answers', async (t) => {
  const [{ role, server }] = await rows(await connect(t, proxy), 'EXPLAIN ROUTE BEGIN', []);
  t.strictSame({ role, server }, { role: 'primary', server: null });
});

// The process list and KILL, as an operator and pt-kill use them.
import t from 'tap';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const SLOW = "SELECT id, 'é' FROM t WHERE BENCHMARK(1e11, MD5(id)) = 0";
const ACCOUNTS = `
  CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1);
  CREATE USER watcher IDENTIFIED BY 'watcher'; GRANT PROCESS ON *.* TO watcher; GRANT SELECT ON app.* TO watcher;
  CREATE USER dba IDENTIFIED BY 'dba'; GRANT PROCESS, SUPER, SELECT ON *.* TO dba`;
const list = (client) => rows(client, 'SHOW FULL PROCESSLIST');
const rowOf = async (client, { threadId }) => (await list(client)).find(({ Id }) => Id === threadId);

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, {
      flavor,
      replicas: 1,
      setup: ACCOUNTS,
      options: ['--performance-schema=ON'],
    });
    const file = fileFor(cluster, { pool: { max: 4 }, workers: 2 });
    for (const name of ['watcher', 'dba']) file.users[name] = { password: name };
    file.users.viewer = { password: 'viewer', read_only: true, logins: { main: { user: 'dba', password: 'dba' } } };
    const proxy = await startProxy(t, file);
    const as = (t, user, worker = 0) => connectToWorker(t, proxy, worker, 2, { user });
    const slowThreads = async (server) =>
      (
        await server.query("SELECT id AS id FROM information_schema.processlist WHERE info LIKE 'SELECT id, %BENCH%'")
      ).map(({ id }) => id);

    await t.test(
      "a read on a replica is listed under its client's id and address, whichever worker has it",
      async (t) => {
        const [victim, other] = [await as(t, 'app', 0), await as(t, 'app', 1)];
        const result = outcome(victim.query(SLOW));
        await eventually(async () => (await slowThreads(cluster.replicas[0])).length > 0);
        const Host = `127.0.0.1:${victim.connection.stream.localPort}`;
        const expected = { Id: victim.threadId, User: 'app', Host, db: 'app', Command: 'Query', Info: SLOW };
        t.hasStrict(await rowOf(other, victim), expected);
        t.hasStrict(
          (await rows(other, 'SHOW PROCESSLIST', [])).find(({ Id }) => Id === victim.threadId),
          expected,
          'prepared',
        );
        const tables = ['information_schema', ...(flavor === 'mysql-8.4' ? ['performance_schema'] : [])];
        for (const schema of tables) {
          const sql = `SELECT id, host FROM ${schema}.processlist WHERE info LIKE ? AND time >= 0 ORDER BY time`;
          t.strictSame(await rows(other, sql, ['%bench%(1e%']), [{ id: victim.threadId, host: Host }], schema);
        }
        await other.query(`KILL QUERY ${victim.threadId}`);
        t.equal(await result, 1317);
        t.hasStrict(await rowOf(other, victim), { Command: 'Sleep', Info: null, State: '' });
      },
    );

    await t.test('the columns are those of the server, and a long statement is cut without FULL', async (t) => {
      const [client, direct] = [await as(t, 'app'), await connect(t, cluster.primary)];
      const shape = async (on, sql) => (await on.query(sql))[1].map(({ name, columnType }) => `${name} ${columnType}`);
      for (const sql of ['SHOW PROCESSLIST', 'SHOW FULL PROCESSLIST'])
        t.strictSame(await shape(client, sql), await shape(direct, sql));
      const own = 'SELECT * FROM information_schema.processlist WHERE id = CONNECTION_ID()';
      const types = async (on) =>
        Object.entries((await rows(on, own))[0]).map(([name, cell]) => `${name} ${typeof cell}`);
      t.strictSame(await types(client), await types(direct));
      const long = `SHOW PROCESSLIST /* ${'x'.repeat(200)} */`;
      t.equal((await rows(client, long)).find(({ Id }) => Id === client.threadId).Info, long.slice(0, 100));
    });

    await t.test("an account sees its own user's connections, or all with PROCESS, and no pooled one", async (t) => {
      const [app, watcher, direct] = [await as(t, 'app'), await as(t, 'watcher', 1), await connect(t, cluster.primary)];
      await Promise.all([app, watcher].map((client) => client.query('DO 0')));
      const idsOf = async (client, user) =>
        (await list(client)).filter(({ User }) => User === user).map(({ Id }) => Id);
      const expected = [direct.threadId, app.threadId].join();
      await t.resolves(eventually(async () => (await idsOf(app, 'app')).join() === expected));
      t.strictSame(new Set((await list(app)).map(({ User }) => User)), new Set(['app']));
      t.equal((await idsOf(watcher, 'app')).join(), expected);
      t.equal((await idsOf(watcher, 'repl')).length, 1, "the primary's other threads stay");
    });

    await t.test(
      "another user's client and a thread of the primary can be killed by an account that may",
      async (t) => {
        const [watcher, viewer, dba] = [await as(t, 'watcher'), await as(t, 'viewer'), await as(t, 'dba')];
        for (const victim of [await as(t, 'app', 1), await connect(t, cluster.primary)]) {
          t.equal(await outcome(watcher.query(`KILL ${victim.threadId}`)), 1095);
          t.not(await outcome(viewer.query(`KILL ${victim.threadId}`)), 'done');
          t.not(await outcome(dba.query(`/* shunt:replica */ KILL ${victim.threadId}`)), 'done');
          t.equal(await value(victim, 'SELECT 1'), 1);
          t.equal(await outcome(dba.query(`KILL ${victim.threadId}`)), 'done');
          await t.resolves(eventually(async () => (await outcome(victim.query('SELECT 1'))) !== 'done'));
        }
        t.equal(await outcome(dba.query('KILL 999999')), 1094);
        for (const target of [cluster.primary, proxy]) {
          const [killer, root] = await Promise.all(['dba', 'super'].map((user) => connect(t, target, { user })));
          const expected = flavor === 'mysql-8.4' ? 1095 : 'done';
          t.equal(await outcome(killer.query(`KILL ${root.threadId}`)), expected, 'SYSTEM_USER protects');
        }
      },
    );

    await t.test(
      "beside a list of transactions the ids are the server's, and KILL says whose such a thread is",
      async (t) => {
        const [holder, dba] = [await as(t, 'app', 1), await as(t, 'dba')];
        await holder.query('BEGIN');
        await holder.query('DELETE FROM t');
        const joined = `SELECT p.id FROM information_schema.innodb_trx JOIN information_schema.processlist p
        ON p.id = trx_mysql_thread_id WHERE trx_rows_modified > 0`;
        const thread = await eventually(() => value(dba, joined));
        await t.rejects(dba.query(`KILL ${thread}`), { errno: 1094, message: `Its client now is ${holder.threadId}` });
        await t.resolves(holder.query('ROLLBACK'));
      },
    );

    await t.test('the list and KILL work while the pool is full, and show who waits for it', async (t) => {
      const narrow = await startProxy(t, { ...file, workers: 1, pool: { max: 1 } });
      const [holder, waiter, dba] = await Promise.all(
        ['app', 'app', 'dba'].map((user) => connect(t, narrow, { user })),
      );
      await holder.query('BEGIN');
      await holder.query('DELETE FROM t');
      const waited = outcome(waiter.query('UPDATE t SET id = id'));
      await eventually(async () => (await rowOf(dba, waiter)).State === 'Waiting for a server connection');
      await dba.query(`KILL ${holder.threadId}`);
      t.equal(await waited, 'done');
    });

    await t.test('a password in a running statement is not shown', async (t) => {
      const [admin, watcher, locker] = [
        await as(t, 'super'),
        await as(t, 'watcher'),
        await connect(t, cluster.primary, { user: 'super' }),
      ];
      await locker.query('FLUSH TABLES WITH READ LOCK');
      const created = admin.query("CREATE USER secretive IDENTIFIED BY 'hush'");
      const { Info } = await eventually(async () =>
        (await list(watcher)).find((row) => row.Info?.startsWith('CREATE USER')),
      );
      await locker.query('UNLOCK TABLES');
      await created;
      t.notMatch(Info, 'hush');
    });

    await t.test('a read that is killed on its server ends once, and its client can go on', async (t) => {
      const client = await as(t, 'app');
      for (const [server, sql] of [
        [cluster.replicas[0], SLOW],
        [cluster.primary, `${SLOW} /* shunt:primary */`],
      ]) {
        await cluster.caughtUp();
        await eventually(async () => (await value(client, 'SELECT @@server_id FROM t')) === cluster.replicas[0].id);
        const result = client.query(sql).catch((error) => error);
        await server.query(`KILL ${await eventually(async () => (await slowThreads(server))[0])}`);
        t.match(await result, { errno: 1317, message: /ended by a KILL on that server/ });
        t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 1);
      }
    });
  });
}

import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, eventually, fileFor, outcome, rows, startProxy, value, WORKERS } from '../support/index.js';
import { createAccount, identified, KINDS, startAccountsCluster } from './support.js';

const WRITE = 'INSERT INTO t VALUES ()';
/** The promised time from a change on the primary to the refusal of new logins. */
const WITHIN = 5000;
const FILE_USERS = [
  'locked',
  'dropped',
  'altered',
  'set',
  'own',
  'busy',
  'cut',
  'stale',
  'far',
  'back',
  'behind',
  'full',
].map((name) => `file_${name}`);

const setPassword = ({ flavor }, password, account = '') =>
  `SET PASSWORD ${account && `FOR ${account} `}= ${flavor === 'mariadb' ? `PASSWORD('${password}')` : `'${password}'`}`;

// The kinds wait at the same time.
t.jobs = KINDS.length;

for (const kind of KINDS.filter(({ flavor, method }) => flavor === 'mariadb' || method !== 'mysql_native_password')) {
  t.test(`on ${kind.flavor}`, async (t) => {
    const [cluster, bank] = await Promise.all([
      startAccountsCluster(t, kind.flavor, { options: kind.flavor === 'mariadb' ? ['--max-password-errors=100'] : [] }),
      startAccountsCluster(t, kind.flavor, { replicas: 0, schema: 'bank' }),
    ]);
    const users = Object.fromEntries(FILE_USERS.map((name) => [name, { password: 'secret' }]));
    const proxy = await startProxy(
      t,
      fileFor(cluster, {
        users: { ...users, super: { password: 'super', admin: true } },
        server_accounts: { names: 'team_*' },
        clusters: { main: cluster.topology, bank: { ...bank.topology, schemas: ['bank'] } },
        default_cluster: 'main',
      }),
    );
    const login = (t, user, password = 'secret') => connect(t, proxy, { user, password });
    const both = (what) => [`file_${what}`, `team_${what}`];

    t.test(
      "after a lock, a drop or a new password, new logins get the server's error, and open sessions go on",
      async (t) => {
        const changes = {
          locked: (name) => `ALTER USER ${name} ACCOUNT LOCK`,
          dropped: (name) => `DROP USER ${name}`,
          altered: (name) => `ALTER USER ${name} ${identified(kind, 'next')}`,
          set: (name) => setPassword(kind, 'next', name),
        };
        const open = new Map();
        for (const name of [...Object.keys(changes), 'far'].flatMap(both)) {
          await createAccount(cluster, kind, name);
          if (name.endsWith('far'))
            await bank.primary.query(
              `CREATE USER ${name} ${identified(kind, 'secret')}; GRANT ALL ON bank.* TO ${name}`,
            );
          open.set(name, await login(t, name));
          await open.get(name).query(name.endsWith('far') ? 'INSERT INTO bank.t VALUES ()' : WRITE);
        }
        // Once the monitor has seen the accounts made, only a login can show what MariaDB does not count.
        await sleep(1500);
        for (const name of both('set')) await login(t, name);
        for (const name of both('set')) await cluster.primary.query(changes.set(name));
        for (const name of both('far')) await bank.primary.query(changes.locked(name));
        await sleep(WITHIN);
        for (const name of both('set')) t.equal(await outcome(login(t, name)), 1045, name);
        for (const name of both('far')) {
          const client = await login(t, name);
          t.match(
            `${await outcome(client.query('INSERT INTO bank.t VALUES ()'))}`,
            /^(3118|4151)$/,
            'on another cluster',
          );
        }

        for (const [what, change] of Object.entries(changes).slice(0, 3)) {
          for (const name of both(what)) await login(t, name).then(() => cluster.primary.query(change(name)));
        }
        await sleep(WITHIN);
        for (const name of Object.keys(changes).flatMap(both)) {
          const direct = await outcome(connect(t, cluster.primary, { user: name, password: 'secret' }));
          t.equal(await outcome(login(t, name)), direct, name);
          if (!name.endsWith('dropped')) await t.resolves(open.get(name).query(WRITE));
        }
        for (const name of both('locked')) {
          await cluster.primary.query(`ALTER USER ${name} ACCOUNT UNLOCK`);
          await t.resolves(login(t, name), 'and an unlock holds at once');
        }
      },
    );

    t.test('logins do not each cost a login on the server', async (t) => {
      for (const name of both('busy')) {
        await createAccount(cluster, kind, name);
        await login(t, name);
        const before = await cluster.primary.status('Connections');
        for (let i = 0; i < 100; i++) await (await login(t, name)).end();
        t.ok((await cluster.primary.status('Connections')) - before < 25);
      }
    });

    t.test("a client's own new password does not break its session, nor at once those beside it", async (t) => {
      for (const name of both('own')) {
        await createAccount(cluster, kind, name);
        const [client, sibling, admin] = [await login(t, name), await login(t, name), await login(t, 'super', 'super')];
        for (const each of [client, sibling]) await each.query('BEGIN').then(() => each.query(WRITE));
        for (const each of [client, sibling]) await each.query('COMMIT');
        await client.query(setPassword(kind, 'next'));
        t.equal(await outcome(login(t, name)), 1045);
        await t.resolves(sibling.query(WRITE));
        await admin.query('FLUSH PRIVILEGES');
        await client.query(WRITE);
        await client.reset();
        await admin.query('FLUSH PRIVILEGES');
        await client.query(WRITE);
        t.equal(
          await value(client, 'SELECT COUNT(*) FROM t'),
          await cluster.primary.value('SELECT COUNT(*) FROM app.t'),
        );

        await admin.query(setPassword(kind, 'secret', name));
        const [{ reason }] = await rows(admin, 'EXPLAIN ROUTE SELECT 1 FROM t');
        t.notMatch(reason, /pin/, "another account's password pins nobody");
      }
    });

    t.test('sessions with an old password do not run up failures on the servers', async (t) => {
      for (const name of both('stale')) {
        await createAccount(cluster, kind, name);
        const [holder, ...others] = await Promise.all(Array.from({ length: 12 }, () => login(t, name)));
        await holder.query('BEGIN');
        await holder.query(WRITE);
        await cluster.primary.query(setPassword(kind, 'next', name));
        const before = await cluster.primary.status('Aborted_connects');
        const write = (client) => outcome(client.query('BEGIN').then(() => client.query(WRITE)));
        const results = await Promise.all(others.map(write));
        const denied = others[results.indexOf(1045)];
        for (let i = 0; i < 5; i++) await write(denied);
        // The monitor may notice a change of accounts meanwhile, which allows another try.
        t.ok((await cluster.primary.status('Aborted_connects')) - before <= 3 * WORKERS);
        const ping = await outcome(denied.ping());
        t.equal(ping === 'done', name.startsWith('file'), 'only a session that a reload could mend stays open');
        await holder.query('COMMIT');
      }
    });

    t.test('an open session works again once its password has been put back', async (t) => {
      await createAccount(cluster, kind, 'file_back');
      await bank.primary.query(`CREATE USER file_back ${identified(kind, 'secret')}; GRANT ALL ON bank.* TO file_back`);
      const [holder, client] = [await login(t, 'file_back'), await login(t, 'file_back')];
      await holder.query('BEGIN').then(() => holder.query('INSERT INTO bank.t VALUES ()'));
      const write = () => outcome(client.query('INSERT INTO bank.t VALUES ()'));
      await bank.primary.query(setPassword(kind, 'next', 'file_back'));
      t.equal(await write(), 1045);
      await bank.primary.query(setPassword(kind, 'secret', 'file_back'));
      await t.resolves(eventually(async () => (await write()) === 'done'));
    });

    t.test('a replica that is behind does not let in whom the primary has locked', async (t) => {
      const [replica] = cluster.replicas;
      const names = both('behind');
      for (const name of names) await createAccount(cluster, kind, name).then(() => login(t, name));
      await replica.delayReplication(3600);
      t.teardown(() => replica.delayReplication(0));
      for (const name of names) await cluster.primary.query(`ALTER USER ${name} ACCOUNT LOCK`);
      await sleep(WITHIN);
      // A broken connection casts doubt on the primary for a moment, in which a replica judges logins.
      const results = [];
      for (let round = 0; round < 5; round++) {
        await (await login(t, 'super', 'super')).query(WRITE);
        const threads = await cluster.primary.query(
          "SELECT id FROM information_schema.processlist WHERE user = 'super'",
        );
        const logins = [...names, ...names, ...names].map((name, i) => sleep(i).then(() => outcome(login(t, name))));
        for (const { id } of threads) await cluster.primary.query(`KILL ${id}`).catch(() => {});
        results.push(...(await Promise.all(logins)));
      }
      t.notOk(results.includes('done'));
    });

    t.test('a server that is full does not hide a lock', async (t) => {
      for (const name of both('full')) await createAccount(cluster, kind, name).then(() => login(t, name));
      await cluster.primary.query('SET GLOBAL max_connections = 10');
      t.teardown(() => cluster.primary.query('SET GLOBAL max_connections = 1000'));
      await eventually(async () => (await outcome(connect(t, cluster.primary, { user: 'super' }))) === 1040);
      for (const name of both('full')) {
        await cluster.primary.query(`ALTER USER ${name} ACCOUNT LOCK`);
        await t.resolves(eventually(async () => (await outcome(login(t, name))) !== 'done'));
      }
    });

    t.test('a lock through the proxy and a KILL cut an account off at once', async (t) => {
      const admin = await login(t, 'super', 'super');
      for (const name of both('cut')) {
        await createAccount(cluster, kind, name);
        const [idle, inTransaction] = [await login(t, name), await login(t, name)];
        await inTransaction.query('BEGIN');
        await inTransaction.query(WRITE);
        await idle.query('SELECT 1 FROM t');
        await admin.query(`ALTER USER ${name} ACCOUNT LOCK`);
        t.match(`${await outcome(login(t, name))}`, /^(3118|4151)$/);
        for (const { Id, User } of await rows(admin, 'SHOW PROCESSLIST'))
          if (User === name) await admin.query(`KILL ${Id}`);
        for (const client of [idle, inTransaction]) await t.rejects(client.query(WRITE));
        const threads = `SELECT COUNT(*) FROM information_schema.processlist WHERE user = '${name}'`;
        for (const server of cluster.servers) await eventually(async () => (await server.value(threads)) === 0);
      }
    });
  });
}

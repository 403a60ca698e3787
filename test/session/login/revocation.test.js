import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, eventually, fileFor, outcome, rows, startProxy, value } from '../../support/index.js';
import { createAccount, identified, KINDS, startAccountsCluster } from './accounts-support.js';

const WRITE = 'INSERT INTO t VALUES ()';
/** The promised time from a change on the primary to the refusal of new logins. */
const WITHIN = 5000;
const FILE_USERS = ['locked', 'dropped', 'altered', 'set', 'own', 'busy', 'cut', 'stale', 'far'].map(
  (name) => `file_${name}`,
);

const setPassword = ({ flavor }, password, account = '') =>
  `SET PASSWORD ${account && `FOR ${account} `}= ${flavor === 'mariadb' ? `PASSWORD('${password}')` : `'${password}'`}`;

// The kinds wait at the same time.
t.jobs = KINDS.length;

for (const kind of KINDS.filter(({ flavor, method }) => flavor === 'mariadb' || method !== 'mysql_native_password')) {
  t.test(`on ${kind.flavor}`, async (t) => {
    const [cluster, bank] = await Promise.all([
      startAccountsCluster(t, kind.flavor),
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
        for (const name of Object.keys(changes).flatMap(both)) {
          const refused = async () => (await outcome(login(t, name))) !== 'done';
          await eventually(refused, { what: `a refusal of ${name}` });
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
        const results = [];
        for (const client of others) results.push(await outcome(client.query('BEGIN').then(() => client.query(WRITE))));
        t.equal(results.at(-1), 1045);
        t.ok((await cluster.primary.status('Aborted_connects')) - before <= 4);
        const ping = await outcome(others.at(-1).ping());
        t.equal(ping === 'done', name.startsWith('file'), 'only a session that a reload could mend stays open');
        await holder.query('COMMIT');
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

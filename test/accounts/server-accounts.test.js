import t from 'tap';
import { connect, connectToWorker, eventually, fileFor, outcome, rows, startProxy, value } from '../support/index.js';
import {
  BEHIND_BALANCER,
  connectFrom,
  createAccount,
  identified,
  KINDS,
  loginFrom,
  NATIVE,
  SHA2,
  startAccountsCluster,
} from './support.js';
import { refusalLogged } from '../session/login/raw-client.js';

const flavors = [...new Set(KINDS.map(({ flavor }) => flavor))];
const rigs = Object.fromEntries(
  await Promise.all(
    flavors.map(async (flavor) => {
      const cluster = await startAccountsCluster(t, flavor);
      const users = { team_listed: { password: 'listed', logins: { main: { user: 'app', password: 'app' } } } };
      const file = { users, server_accounts: { names: ['team_*'] }, log: { level: 'debug' }, ...BEHIND_BALANCER };
      return [flavor, { cluster, proxy: await startProxy(t, fileFor(cluster, file)) }];
    }),
  ),
);
const ANY_CERTIFICATE = { ssl: { rejectUnauthorized: false } };
const reloaded = (proxy, count = 1) =>
  eventually(() => proxy.logs().filter(({ msg }) => msg === 'settings reloaded').length === count);

for (const [index, kind] of KINDS.entries()) {
  const { cluster, proxy } = rigs[kind.flavor];
  let count = 0;
  const newName = () => `team_${index}_${++count}`;
  const create = async (options, host = '%', name = newName()) => {
    await createAccount(cluster, kind, `${name}@'${host}'`, options);
    return name;
  };

  t.test(`${kind.method} on ${kind.flavor}`, async (t) => {
    t.test('an account logs in with the password that the server knows, and reads on a replica', async (t) => {
      const name = await create();
      const client = await connectFrom(t, proxy, name);
      t.equal(await value(client, 'SELECT CURRENT_USER()'), `${name}@%`);
      await client.query('INSERT INTO t VALUES ()');
      t.ok(await eventually(async () => (await value(client, 'SELECT @@server_id FROM t')) === cluster.replicas[0].id));
      const other = await create();
      await t.rejects(client.changeUser({ user: other, password: 'wrong' }), { errno: 1045 });
      const changing = await connectFrom(t, proxy, name);
      await changing.changeUser({ user: other, password: 'secret' });
      t.equal(await value(changing, 'SELECT CURRENT_USER()'), `${other}@%`);
    });

    t.test('a wrong password is refused before and after the right one has filled the pool', async (t) => {
      const name = await create();
      const message = `Access denied for user '${name}'@'198.51.100.1' (using password: YES)`;
      for (const round of ['cold', 'warm']) {
        await t.rejects(connectFrom(t, proxy, name, { password: 'guess', from: '198.51.100.1' }), {
          errno: 1045,
          message,
        });
        for (const password of ['', 'secret ', 'x'.repeat(200)])
          t.equal(await loginFrom(t, proxy, name, { password }), 1045, round);
        await (await connectFrom(t, proxy, name)).query('INSERT INTO t VALUES ()');
      }
    });

    t.test('a name that is not listed or not there is refused, and a user in the file wins', async (t) => {
      t.equal(await loginFrom(t, proxy, 'super', { password: 'super' }), 1045);
      t.equal(await loginFrom(t, proxy, 'team_absent'), 1045);
      t.ok(await refusalLogged(proxy, { user: 'team_absent', cause: 'unknown_user' }));
      t.equal(await loginFrom(t, proxy, `${await create()} `), 1045);
      await cluster.primary.query('DROP USER IF EXISTS team_listed');
      await create({}, '%', 'team_listed');
      t.equal(await loginFrom(t, proxy, 'team_listed'), 1045);
      t.equal(await loginFrom(t, proxy, 'team_listed', { password: 'listed' }), 'done');
    });

    t.test('a new account, a new password and an empty one work at once', async (t) => {
      const name = newName();
      t.equal(await loginFrom(t, proxy, name), 1045);
      await create({}, '%', name);
      for (const password of ['secret', 'pässword', '']) {
        await cluster.primary.query(`ALTER USER ${name} ${identified(kind, password)}`);
        t.equal(await loginFrom(t, proxy, name, { password }), 'done');
      }
    });

    t.test("a client is admitted only if its address selects the account that the proxy's does", async (t) => {
      const name = await create();
      await create({ rights: 'SELECT' }, '198.51.100.%', name);
      await create({ rights: 'SELECT' }, '203.0.113.0/255.255.255.128', name);
      t.equal(await loginFrom(t, proxy, name, { from: '198.51.100.9' }), 1045);
      t.ok(await refusalLogged(proxy, { user: name, cause: 'account_host' }));
      t.equal(await loginFrom(t, proxy, name, { from: '203.0.113.127' }), 1045);
      t.equal(await loginFrom(t, proxy, name, { from: '203.0.113.128' }), 'done');

      const confined = await create({}, '127.0.0.%');
      t.equal(await loginFrom(t, proxy, confined), 1045);
      t.equal(await loginFrom(t, proxy, confined, { from: '127.0.0.9' }), 'done');
      t.equal(await loginFrom(t, proxy, await create({}, '192.0.%')), 1045, 'the proxy has no account');
    });

    t.test("an account that is made for the proxy's address later is not given to an open session", async (t) => {
      const name = await create({ rights: 'SELECT' });
      const clients = await Promise.all(Array.from({ length: 8 }, () => connectFrom(t, proxy, name)));
      await create({}, '127.0.0.1', name);
      // Each takes a connection of its own, so some need a new one.
      const accountOf = (client) =>
        client.query('BEGIN').then(() => value(client, 'SELECT CURRENT_USER() FROM t LIMIT 1'));
      const answers = await Promise.all(clients.map((client) => accountOf(client).catch(({ message }) => message)));
      t.match(answers.filter((answer) => answer !== `${name}@%`).join('\n'), /^(Shunt: '\w+' may not use 127.*\n?)+$/);
    });

    t.test('what is learned stays out of the log', async (t) => {
      const [{ hash }] = await cluster.primary.query("SELECT SHA1('secret') AS hash");
      t.notMatch(proxy.output(), new RegExp(`secret|${Buffer.from('secret').toString('hex')}|${hash}`, 'i'));
    });

    t.test('the other keys of a user hold for each account, and a reload ends sessions that it bars', async (t) => {
      const [one, other] = [await create(), await create()];
      const accounts = {
        names: 'team_*',
        read_only: true,
        max_connections: 2,
        max_server_connections: 1,
        route: 'primary',
      };
      const file = { clusters: { main: cluster.topology }, server_accounts: accounts, pool: { wait_timeout: '200ms' } };
      const own = await startProxy(t, file);
      const login = (user) => connect(t, own, { user, password: 'secret' });
      const [first, second, stranger] = [await login(one), await login(one), await login(other)];
      await t.rejects(login(one), { errno: 1226, message: /server_accounts\.max_connections is 2/ });
      t.equal(await outcome(first.query('INSERT INTO t VALUES ()')), 1792);
      await first.query('START TRANSACTION');
      await first.query('SELECT 1 FROM t');
      await t.rejects(second.query('SELECT 1 FROM t'), /server_accounts\.max_server_connections \(1\)/);
      await first.query('COMMIT');

      own.rewrite({ ...file, users: { [one]: { password: 'another', admin: true } } });
      await reloaded(own);
      await t.rejects(rows(second, 'SHOW SHUNT SERVERS'), /closed|lost|no longer lets/i);
      await t.resolves(stranger.query('SELECT 1 FROM t'));
    });
  });
}

for (const kind of KINDS.filter(({ flavor }) => flavor !== 'mariadb')) {
  const { cluster, proxy } = rigs[kind.flavor];
  const name = (what) => `team_${what}_${kind.method.slice(0, 5)}`;

  t.test(`both passwords of a rotation are accepted, with ${kind.method}`, async (t) => {
    await createAccount(cluster, kind, name('dual'));
    await cluster.primary.query(`ALTER USER ${name('dual')} IDENTIFIED BY 'next' RETAIN CURRENT PASSWORD`);
    for (const password of ['secret', 'next', 'secret'])
      t.equal(await loginFrom(t, proxy, name('dual'), { password }), 'done');
  });

  t.test(`REQUIRE SSL holds for the client, and REQUIRE X509 is refused, with ${kind.method}`, async (t) => {
    await createAccount(cluster, kind, name('ssl'), { clauses: 'REQUIRE SSL' });
    await createAccount(cluster, kind, name('x509'), { clauses: 'REQUIRE X509' });
    const clusters = { main: { ...cluster.topology, tls: { verify: 'none' } } };
    const own = await startProxy(t, { clusters, server_accounts: { names: 'team_*' }, ...BEHIND_BALANCER });
    t.equal(await loginFrom(t, own, name('ssl'), ANY_CERTIFICATE), 'done');
    t.equal(await loginFrom(t, own, name('ssl')), 1045);
    t.equal(await loginFrom(t, own, name('x509'), ANY_CERTIFICATE), 1045);
    t.ok(await refusalLogged(own, { cause: 'client_certificate' }));
  });
}

for (const kind of KINDS.filter(({ method }) => method === SHA2)) {
  const { cluster, proxy } = rigs[kind.flavor];

  t.test('the password is asked for once, and then no worker needs it', async (t) => {
    await createAccount(cluster, kind, 'team_once');
    const own = await startProxy(t, fileFor(cluster, { server_accounts: { names: 'team_*' }, workers: 2 }));
    const keyless = { user: 'team_once', password: 'secret', allowPublicKeyRetrieval: false };
    await t.rejects(connect(t, own, keyless), /allowPublicKeyRetrieval/);
    await connect(t, own, { ...keyless, ...ANY_CERTIFICATE });
    for (const worker of [0, 1]) await t.resolves(connectToWorker(t, own, worker, 2, keyless));
  });

  t.test(
    'a guess is one whole failed login on the primary, so an account locks as late as without the proxy',
    async (t) => {
      await createAccount(cluster, kind, 'team_guessed', { clauses: 'FAILED_LOGIN_ATTEMPTS 3 PASSWORD_LOCK_TIME 1' });
      const aborted = () => Promise.all(cluster.servers.map((server) => server.status('Aborted_connects')));
      const before = await aborted();
      const guess = (password, user = 'team_guessed') => loginFrom(t, proxy, user, { password, ...ANY_CERTIFICATE });
      // The proxy could not encrypt this one, and would have to break its login off.
      t.equal(await guess('x'.repeat(230)), 1045);
      t.strictSame([await guess('one'), await guess('two'), await guess('secret')], [1045, 1045, 'done']);
      for (const wrong of ['one', 'two', 'three', 'four'])
        t.strictSame([await guess(wrong), await guess('secret')], [1045, 'done']);
      t.strictSame(await aborted(), [before[0] + 2, before[1]], 'once the password is known, none reaches the server');

      await createAccount(cluster, kind, 'team_cold', { clauses: 'FAILED_LOGIN_ATTEMPTS 2 PASSWORD_LOCK_TIME 1' });
      t.strictSame([await guess('one', 'team_cold'), await guess('two', 'team_cold')], [1045, 3955]);
    },
  );

  t.test('an account with sha256_password logs in too, and require_secure_transport holds for clients', async (t) => {
    await createAccount(cluster, { ...kind, method: 'sha256_password' }, 'team_sha256');
    t.strictSame(
      [await loginFrom(t, proxy, 'team_sha256', { password: 'guess' }), await loginFrom(t, proxy, 'team_sha256')],
      [1045, 'done'],
    );
    const clusters = { main: { primary: cluster.primary.address, tls: { verify: 'none' } } };
    const own = await startProxy(t, { clusters, server_accounts: { names: 'team_*' }, ...BEHIND_BALANCER });
    await cluster.primary.query('SET GLOBAL require_secure_transport = ON');
    t.teardown(() => cluster.primary.query('SET GLOBAL require_secure_transport = OFF'));
    t.strictSame(
      [await loginFrom(t, own, 'team_sha256'), await loginFrom(t, own, 'team_sha256', ANY_CERTIFICATE)],
      [1045, 'done'],
    );
  });

  t.test('with no safe way to the server, the password is not sent and the client is told the cure', async (t) => {
    await createAccount(cluster, kind, 'team_keyless');
    const clusters = { main: { primary: cluster.primary.address } };
    const own = await startProxy(t, { clusters, server_accounts: { names: 'team_*' } });
    const before = await cluster.primary.status('Aborted_connects');
    await t.rejects(connect(t, own, { user: 'team_keyless', password: 'secret' }), /give its cluster tls, public_key/);
    t.equal(await cluster.primary.status('Aborted_connects'), before);
  });
}

const { cluster, proxy } = rigs.mariadb;

t.test('guesses at a native password are slowed, and never reach the server', async (t) => {
  await createAccount(cluster, KINDS[0], 'team_slowed');
  const before = await cluster.primary.status('Aborted_connects');
  const guess = () => loginFrom(t, proxy, 'team_slowed', { password: 'guess', from: '203.0.113.200' });
  await Promise.all(Array.from({ length: 12 }, guess));
  const start = performance.now();
  t.equal(await loginFrom(t, proxy, 'team_slowed', { from: '203.0.113.200' }), 'done');
  t.ok(performance.now() - start >= 45);
  t.equal(await cluster.primary.status('Aborted_connects'), before);
});

t.test('a role, an anonymous account and another method let nobody in', async (t) => {
  await cluster.primary.query(`CREATE ROLE team_role; CREATE USER team_socket IDENTIFIED VIA unix_socket;
    CREATE USER ''@'203.0.113.201'`);
  await createAccount(cluster, KINDS[0], 'team_hidden');
  for (const user of ['team_role', 'team_socket', 'team_nobody'])
    t.equal(await loginFrom(t, proxy, user, { password: '', database: undefined }), 1045);
  t.ok(await refusalLogged(proxy, { user: 'team_socket', cause: 'account_method' }));
  t.equal(await loginFrom(t, proxy, 'team_hidden', { from: '203.0.113.201' }), 1045);
});

t.test(
  'each cluster admits the client by its own accounts, and the one of its schema judges the password',
  async (t) => {
    const bank = await startAccountsCluster(t, 'mariadb', { replicas: 0, schema: 'bank' });
    await createAccount(cluster, { flavor: 'mariadb', method: NATIVE }, 'team_both');
    await bank.primary.query(`
    CREATE USER team_both IDENTIFIED BY 'secret', team_both@'198.51.100.%' IDENTIFIED BY 'secret', team_bank IDENTIFIED BY 'secret';
    GRANT ALL ON bank.* TO team_both, team_bank`);
    const clusters = { main: cluster.topology, bank: { ...bank.topology, schemas: ['bank'] } };
    const file = { clusters, default_cluster: 'main', server_accounts: { names: 'team_*' }, ...BEHIND_BALANCER };
    const own = await startProxy(t, file);
    const write = async (user, options) =>
      outcome((await connectFrom(t, own, user, options)).query('INSERT INTO bank.t VALUES ()'));
    t.equal(await write('team_both'), 'done');
    t.equal(await write('team_both', { from: '198.51.100.9' }), 1045);
    t.equal(await write('team_bank', { database: 'bank' }), 'done');

    await createAccount(cluster, KINDS[0], 'team_twin');
    await bank.primary.query("CREATE USER team_twin IDENTIFIED BY 'its own'; GRANT ALL ON bank.* TO team_twin");
    const twin = await connectFrom(t, own, 'team_twin', { password: 'its own', database: 'bank' });
    const [first, second] = [await connectFrom(t, own, 'team_twin'), await connectFrom(t, own, 'team_twin')];
    t.equal((await rows(twin, 'SHOW PROCESSLIST')).length, 1, 'the same name with another password is another user');
    t.strictSame(
      [await outcome(twin.query(`KILL ${first.threadId}`)), await outcome(second.query(`KILL ${first.threadId}`))],
      [1095, 'done'],
    );

    const logins = { main: { user: 'app', password: 'app' } };
    const lending = await startProxy(t, { ...file, server_accounts: { names: 'team_*', logins } });
    t.equal(await value(await connectFrom(t, lending, 'team_twin'), 'SELECT CURRENT_USER()'), 'app@%');
    t.equal(
      await loginFrom(t, lending, 'team_twin', { password: 'its own', database: 'bank' }),
      1045,
      'logins are lent only at home',
    );
    await cluster.primary.query('CREATE USER team_locked ACCOUNT LOCK');
    t.equal(await loginFrom(t, lending, 'team_locked', { password: '' }), 4151, 'and not to a locked account');

    await bank.primary.kill();
    t.equal(await loginFrom(t, own, 'team_both'), 'done', 'a cluster that is down stops no login to another');
  },
);

t.test('a login waits out a primary that hangs, or is judged by a replica', async (t) => {
  await createAccount(cluster, KINDS[0], 'team_patient');
  const file = {
    server_accounts: { names: 'team_*' },
    monitor: { user: 'monitor', password: 'monitor', timeout: '500ms' },
  };
  const own = await startProxy(t, fileFor(cluster, file));
  const client = await connect(t, own);
  await eventually(
    async () => (await value(client, 'SELECT @@server_id FROM (SELECT 1) AS x')) === cluster.replicas[0].id,
  );
  cluster.primary.freeze();
  const result = await outcome(connect(t, own, { user: 'team_patient', password: 'secret' }));
  cluster.primary.thaw();
  t.equal(result, 'done');
});

t.test('without its grant the monitor lets nobody in, and only the log has the details', async (t) => {
  await cluster.primary.query("CREATE USER blind IDENTIFIED BY 'blind'");
  const file = { monitor: { user: 'blind', password: 'blind' }, server_accounts: { names: '*' } };
  const own = await startProxy(
    t,
    fileFor(cluster, { ...file, clusters: { main: { primary: cluster.primary.address } } }),
  );
  await t.rejects(connect(t, own, { user: 'monitor' }), {
    errno: 1105,
    message: /no server can check.*shunt doctor"$/,
  });
  t.match((await refusalLogged(own, { cause: 'account_unchecked' })).detail, /SELECT command denied/);
  await t.resolves(connect(t, own));
});

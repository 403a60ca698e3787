// A cluster that will not have a user says so in several ways, and none may spoil the user's work elsewhere.
import t from 'tap';
import { connect, noMysql, rows, startCluster, startProxy } from '../support/index.js';

const setup = `
  CREATE DATABASE far; GRANT ALL ON far.* TO app;
  CREATE USER locked IDENTIFIED BY 'app' ACCOUNT LOCK; GRANT ALL ON far.* TO locked`;
const [home, mariadb, mysql] = await Promise.all([
  startCluster(t, { replicas: 0 }),
  startCluster(t, { replicas: 0, setup: `${setup}; CREATE USER local IDENTIFIED VIA unix_socket` }),
  noMysql ? undefined : startCluster(t, { flavor: 'mysql-8.4', replicas: 0, setup }),
]);

/** A name that the server does not know and refuses with `errno`. It picks each name's method at random, once. */
async function strangerFor(t, server, errno) {
  for (let n = 0; n < 200; n++) {
    const user = `stranger${n}`;
    if ((await connect(t, server, { user, password: 'app' }).catch((error) => error.errno)) === errno) return user;
  }
  throw new Error(`no name is refused with ${errno}`);
}

/** `accounts` has the error with which `far` refuses each. */
async function check(t, far, accounts) {
  const asApp = { user: 'app', password: 'app' };
  const entryFor = (user) => [user, { password: user, logins: { home: asApp, far: { ...asApp, user } } }];
  const proxy = await startProxy(t, {
    users: Object.fromEntries(['app', ...Object.keys(accounts)].map(entryFor)),
    default_cluster: 'home',
    clusters: { home: home.topology, far: { ...far.topology, schemas: ['far'] } },
  });
  const listed = async (client) =>
    (await rows(client, 'SHOW DATABASES')).map((row) => row.Database).filter((name) => /^(app|far)$/.test(name));

  t.strictSame(await listed(await connect(t, proxy)), ['app', 'far']);
  for (const [user, errno] of Object.entries(accounts)) {
    const client = await connect(t, proxy, { user });
    await t.rejects(client.query('SHOW TABLES FROM far'), { errno });
    t.strictSame(await listed(client), ['app'], `after error ${errno}`);
  }
}

t.test('SHOW DATABASES leaves out a MariaDB cluster that refuses the login', (t) =>
  check(t, mariadb, { super: 1045, local: 1698, locked: 4151 }),
);

t.test('SHOW DATABASES leaves out a MySQL 8.4 cluster that refuses the login', { skip: noMysql }, async (t) => {
  const [denied, unloaded] = [await strangerFor(t, mysql.primary, 1045), await strangerFor(t, mysql.primary, 1524)];
  await check(t, mysql, { [denied]: 1045, [unloaded]: 1524, locked: 3118 });
});

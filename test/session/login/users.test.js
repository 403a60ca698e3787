// What the file says about a user holds: its logins, its limits, and that it exists.
import t from 'tap';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../../support/index.js';
import { refusalLogged } from './raw-client.js';

const cluster = await startCluster(t, {
  replicas: 1,
  setup: `
    CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1);
    CREATE DATABASE billing; CREATE DATABASE vault;
    CREATE USER clerk IDENTIFIED BY 'ledger'; GRANT ALL ON billing.* TO clerk;
    CREATE USER turning IDENTIFIED BY 'old'; GRANT ALL ON app.* TO turning;
    CREATE FUNCTION sneak() RETURNS INT NO SQL BEGIN INSERT INTO t VALUES (2); RETURN 1; END;
    CREATE FUNCTION unlock_inside() RETURNS INT NO SQL BEGIN SET SESSION tx_read_only = 0; RETURN 1; END;
    CREATE PROCEDURE unlock_only() SET SESSION tx_read_only = 0`,
});

const asApp = { main: { user: 'app', password: 'app' } };
const users = {
  app: { password: 'app', logins: { books: { user: 'clerk', password: 'ledger' } } },
  super: { password: 'super' },
  turning: { password: 'new', previous_password: 'old' },
  pair: { password: 'pair', max_connections: 2, logins: asApp },
  reader: { password: 'reader', read_only: true, logins: asApp },
  leaver: { password: 'leaver', logins: asApp },
  mover: { password: 'mover', networks: ['127.0.0.0/8'], logins: asApp },
};
const fileWith = (users) =>
  fileFor(cluster, {
    users,
    pool: { max: 2 },
    default_cluster: 'main',
    clusters: { main: cluster.topology, books: { primary: cluster.primary.address, schemas: ['billing'] } },
  });
const proxy = await startProxy(t, fileWith(users));

const ACCOUNT = 'SELECT CURRENT_USER()';

t.test('a user has its own login on each cluster, and that login is no way in', async (t) => {
  const connection = await connect(t, proxy);
  t.equal(await value(connection, ACCOUNT), 'app@%');
  await connection.query('USE billing');
  t.equal(await value(connection, ACCOUNT), 'clerk@%');
  await t.rejects(connect(t, proxy, { user: 'clerk', password: 'ledger', database: 'billing' }), { errno: 1045 });
});

t.test("users who share a small pool never get each other's connections", async (t) => {
  const names = ['app', 'super', 'app', 'super', 'app', 'super'];
  const seen = await Promise.all(
    names.map(async (user) => {
      const connection = await connect(t, proxy, { user });
      const accounts = new Set();
      for (let i = 0; i < 20; i++)
        accounts.add(await value(connection, `${i % 2 ? '/* shunt:primary */' : ''}${ACCOUNT}`));
      return [...accounts].join();
    }),
  );
  t.strictSame(
    seen,
    names.map((user) => `${user}@%`),
  );
});

t.test('during a rotation both passwords work, whichever of them the servers have', async (t) => {
  async function bothWork() {
    for (const password of ['new', 'old']) {
      t.equal(await value(await connect(t, proxy, { user: 'turning', password }), ACCOUNT), 'turning@%');
    }
  }
  await bothWork();
  await cluster.primary.query("ALTER USER turning IDENTIFIED BY 'new'");
  await cluster.caughtUp();
  for (const server of cluster.servers) await server.query('KILL USER turning');
  await bothWork();
  await t.rejects(connect(t, proxy, { user: 'turning', password: '' }), { errno: 1045 });
});

t.test('a schema that is missing or forbidden fails the login as on a plain server', async (t) => {
  for (const login of [{ database: 'vault' }, { user: 'super', database: 'nowhere' }]) {
    const { errno, sqlState, message } = await connect(t, cluster.primary, login).catch((error) => error);
    await t.rejects(connect(t, proxy, login), { errno, sqlState, message });
  }
});

t.test("a user's connection limit counts logins and changes of user, and frees what leaves", async (t) => {
  const pair = { user: 'pair', password: 'pair' };
  const tooMany = { errno: 1226, message: /users\.pair\.max_connections is 2/ };
  await t.rejects(connect(t, proxy, { ...pair, database: 'vault' }), { errno: 1044 });
  const [first, second] = [await connect(t, proxy, pair), await eventually(() => connect(t, proxy, pair))];
  await t.rejects(connect(t, proxy, pair), tooMany);
  t.ok(await refusalLogged(proxy, { cause: 'user_connections', user: 'pair' }));
  await t.rejects(connect(t, proxy, { ...pair, password: 'wrong' }), { errno: 1045 }, 'a stranger is not told');
  await t.rejects((await connect(t, proxy)).changeUser(pair), tooMany);
  await t.resolves(first.changeUser(pair), 'staying the same user takes no second place');

  await first.changeUser({ user: 'app', password: 'app' });
  await t.resolves(connect(t, proxy, pair));
  second.destroy();
  t.ok(await eventually(() => connect(t, proxy, pair)));
});

const WRITE = 'INSERT INTO t VALUES (4)';
const ESCAPES = [
  [],
  ['SET SESSION TRANSACTION READ WRITE'],
  ['SET TRANSACTION READ WRITE'],
  ['START TRANSACTION READ WRITE'],
  ['START TRANSACTION WITH CONSISTENT SNAPSHOT, READ WRITE'],
  ['SET tx_read_only = 0'],
  ['SET @@tx_read_only = OFF'],
  ['SET @a = 1, @@SESSION.`tx_read_only` = DEFAULT'],
  ['/*!40101 SET tx_read_only = 0 */'],
  [`SET STATEMENT tx_read_only = 0 FOR ${WRITE}`],
  [`SET tx_read_only = 0; ${WRITE}`],
  [`START TRANSACTION READ WRITE; ${WRITE}; COMMIT`],
  ["EXECUTE IMMEDIATE 'SET tx_read_only = 0'"],
  ["EXECUTE IMMEDIATE CONCAT('START TRANSACTION READ', ' WRITE')"],
  ["PREPARE s FROM 'SET tx_read_only = 0'", 'EXECUTE s'],
  [`BEGIN NOT ATOMIC SET tx_read_only = 0; COMMIT; ${WRITE}; END`],
  ["SET session_track_system_variables = ''", 'CALL unlock_only()'],
  ['CALL unlock_only()'],
  [`CALL unlock_only(); ${WRITE}`],
  [`SELECT unlock_inside(); ${WRITE}`],
  ["PREPARE s FROM 'CALL unlock_only()'", `EXECUTE s; ${WRITE}`],
  ['SELECT unlock_inside()'],
  ['BEGIN', 'CALL unlock_only()', 'COMMIT AND CHAIN'],
  ['SET autocommit = 0', 'SET tx_read_only = 0', 'COMMIT'],
  ['SELECT sneak()'],
  ["SET @shunt_route = 'primary'", `/* shunt:primary */ ${WRITE}`],
  ['DROP TABLE t'],
];

t.test('a read-only user reads, and nothing that it says lets it write', async (t) => {
  const open = () => connect(t, proxy, { user: 'reader', multipleStatements: true });
  const unchanged = async (what) => {
    t.strictSame(await cluster.primary.query('SELECT id FROM app.t'), [{ id: 1 }], what);
    await cluster.primary.query('DELETE FROM app.t WHERE id > 1');
  };
  t.strictSame(await rows(await open(), '/* shunt:primary */ SELECT id FROM t'), [{ id: 1 }]);
  await t.rejects((await open()).query(WRITE), { errno: 1792 });

  for (const steps of ESCAPES) {
    const connection = await open();
    for (const sql of [...steps, WRITE, 'COMMIT']) await connection.query(sql).catch(() => {});
    connection.destroy();
    await unchanged(steps.join('; '));
  }
  for (const [what, attempt] of Object.entries({
    'a prepared SET': (connection) => connection.execute('SET tx_read_only = ?', [0]),
    'a reset': (connection) => connection.reset(),
    'a change of user': (connection) => connection.changeUser({ user: 'reader', password: 'reader' }),
  })) {
    const connection = await open();
    await attempt(connection).catch(() => {});
    await t.rejects(connection.query(WRITE), { errno: 1792 }, what);
  }
  await t.resolves((await connect(t, proxy)).query('DELETE FROM t WHERE id = 9'), 'the account itself may write');
});

t.test('a read-only user cannot ask for a writing transaction where the server has none open yet', async (t) => {
  const reader = await connect(t, proxy, { user: 'reader' });
  for (const sql of ['SET autocommit = 0', 'SAVEPOINT a', 'SET TRANSACTION READ WRITE']) await reader.query(sql);
  await t.rejects(reader.query('INSERT INTO t VALUES (3)'), { errno: 1792 });
});

t.test('a reload that removes a user, or its network, ends its connections and no others', async (t) => {
  const [stayer, leaver, mover] = await Promise.all(
    ['app', 'leaver', 'mover'].map((user) => connect(t, proxy, { user })),
  );
  await leaver.query('BEGIN');
  await leaver.query('INSERT INTO t VALUES (5)');
  const ended = [leaver, mover].map(({ connection }) => new Promise((done) => connection.stream.once('close', done)));
  proxy.rewrite(fileWith({ ...users, leaver: undefined, mover: { ...users.mover, networks: ['10.0.0.0/8'] } }));
  await Promise.all(ended);
  for (const user of ['leaver', 'mover']) await t.rejects(connect(t, proxy, { user }), { errno: 1045 });
  t.strictSame(await rows(stayer, 'SELECT id FROM t FOR UPDATE'), [{ id: 1 }], 'its transaction is rolled back');
});

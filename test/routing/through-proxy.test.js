// Tenants and shards through the running proxy, checked on the servers themselves.
import t from 'tap';
import { connect, rows, startCluster, startProxy, value } from '../support/index.js';

const SHARDS = [0, 1, 2, 3, 4, 5, 6, 7];
const schemasOf = (...names) =>
  names.map((name) => `CREATE DATABASE ${name}; GRANT ALL ON ${name}.* TO app`).join('; ');
const notes = (name, ...schemas) =>
  schemas.map((schema) => `CREATE TABLE ${schema}.notes (text CHAR(20)) SELECT '${name}' AS text`).join('; ');
const shardSchemas = (parity) => SHARDS.filter((n) => n % 2 === parity).map((n) => `funds_${n}`);

const [east, west] = await Promise.all([
  startCluster(t, {
    replicas: 1,
    setup: `${schemasOf('tenant_e', 'archive', 'people_0', 'people_1', 'people_2', ...shardSchemas(0))}; ${notes('east', 'app', 'tenant_e', 'archive')}`,
  }),
  startCluster(t, {
    replicas: 0,
    setup: `${schemasOf('tenant_w', 'archive', 'stray', ...shardSchemas(1))}; ${notes('west', 'app', 'tenant_w', 'archive')}`,
  }),
]);
const serverOf = (shard) => (shard % 2 === 0 ? east : west).primary;
const asApp = { user: 'app', password: 'app' };
const proxy = await startProxy(t, {
  users: {
    app: { password: 'app' },
    westerner: { password: 'westerner', cluster: 'west', logins: { east: asApp, west: asApp } },
  },
  default_cluster: 'east',
  clusters: {
    east: { ...east.topology, schemas: ['tenant_e*'] },
    west: { ...west.topology, schemas: ['tenant_w*'] },
  },
  rules: [
    { match: { schema: 'archive', kind: 'delete' }, deny: 'The archive is kept.' },
    { match: { schema: 'archive' }, cluster: 'west' },
  ],
  shards: {
    funds: {
      key: 'uid',
      by: 'modulo',
      clusters: SHARDS.map((n) => ({ cluster: n % 2 === 0 ? 'east' : 'west', schema: `funds_${n}` })),
      unsharded: { rates: 3 },
    },
    people: { key: 'name', by: 'hash', clusters: [0, 1, 2].map((n) => ({ cluster: 'east', schema: `people_${n}` })) },
  },
});

const NOTE = 'SELECT text FROM notes';
const uidsOn = async (shard) =>
  (await serverOf(shard).query(`SELECT uid FROM funds_${shard}.accounts ORDER BY uid`)).map(({ uid }) => Number(uid));

t.test('tenants are routed by the schema of the login, of USE and of the statement', async (t) => {
  const client = await connect(t, proxy, { database: 'tenant_w' });
  t.equal(await value(client, NOTE), 'west');
  t.equal(await value(client, 'SELECT text FROM tenant_e.notes'), 'east');
  t.equal(await value(client, 'SELECT text FROM tenant_e.notes WHERE ?', [1]), 'east');
  t.equal(await value(client, 'SELECT DATABASE()'), 'tenant_w');
  await client.query('USE tenant_e');
  t.equal(await value(client, NOTE), 'east');
  await t.rejects(client.query('USE tenant_wrong'), { errno: 1044 });
  t.equal(await value(client, NOTE), 'east');
});

t.test('tenants are routed by user and by rule', async (t) => {
  t.equal(await value(await connect(t, proxy), NOTE), 'east');
  t.equal(await value(await connect(t, proxy, { user: 'westerner' }), NOTE), 'west');
  const client = await connect(t, proxy, { database: 'archive' });
  t.equal(await value(client, NOTE), 'west');
  await t.rejects(client.query('DELETE FROM notes'), { errno: 1227, message: /The archive is kept/ });
});

t.test('a comment holds for its statement, and the variable until it is cleared', async (t) => {
  const client = await connect(t, proxy);
  await client.query("SET @mine = 7, time_zone = '+05:00'");
  t.equal(await value(client, `/* shunt:cluster=west */ ${NOTE}`), 'west');
  t.equal(await value(client, NOTE), 'east');
  await client.query("SET @shunt_cluster = 'west'");
  t.equal(await value(client, "SELECT CONCAT(text, @mine, FROM_UNIXTIME(0, '%H')) FROM notes"), 'west705');
  t.equal(await value(client, `/* shunt:cluster=east */ ${NOTE}`), 'east');
  t.equal(await value(client, NOTE), 'west');
  await client.query("SET @shunt_cluster = 'north'");
  await t.rejects(client.query(NOTE), { message: /"north", which is not in the file/ });
  await client.query('SET @shunt_cluster = NULL');
  t.equal(await value(client, NOTE), 'east');
});

t.test('a statement for two clusters is refused, naming both', async (t) => {
  const client = await connect(t, proxy);
  await t.rejects(client.query('SELECT * FROM tenant_e.notes, tenant_w.notes'), { message: /east.*west/ });
});

t.test('SHOW DATABASES lists what the user reaches on all clusters, and shards by one name', async (t) => {
  const client = await connect(t, proxy);
  const names = async (sql) => (await rows(client, sql)).map((row) => Object.values(row)[0]);
  const all = await names('SHOW DATABASES');
  t.strictSame(
    all.filter((name) => /^(app|archive|funds|tenant)/.test(name)),
    ['app', 'archive', 'funds', 'tenant_e', 'tenant_w'],
  );
  t.strictSame(await names("SHOW DATABASES LIKE 'fun%s'"), ['funds']);
  t.strictSame(await names("SHOW DATABASES LIKE 'tenant\\_w'"), ['tenant_w']);
});

t.test('DDL reaches every shard, and each that fails is named', async (t) => {
  const client = await connect(t, proxy, { database: 'funds' });
  await client.query('CREATE TABLE accounts (uid BIGINT UNSIGNED PRIMARY KEY, balance INT)');
  t.strictSame(
    await Promise.all(SHARDS.map(uidsOn)),
    SHARDS.map(() => []),
  );
  for (const shard of [2, 5]) await serverOf(shard).query(`CREATE TABLE funds_${shard}.audit (uid INT)`);
  await t.rejects(client.query('CREATE TABLE funds.audit (uid INT)'), { message: /funds_2[^]*funds_5/ });
  for (const shard of SHARDS)
    t.equal(Number(await serverOf(shard).value(`SELECT COUNT(*) FROM funds_${shard}.audit`)), 0);
  await client.query('CREATE TABLE rates (rate INT)');
  await client.query('INSERT INTO rates VALUES (4)');
  t.equal(Number(await west.primary.value('SELECT rate FROM funds_3.rates')), 4);
});

t.test('rows land on shard uid % 8 and are found there, as text and prepared', async (t) => {
  const inside = await connect(t, proxy, { database: 'funds' });
  const outside = await connect(t, proxy);
  for (const n of SHARDS) {
    await inside.query(`INSERT INTO accounts (uid, balance) VALUES (${n}, 1), ('${n + 8}', 2)`);
    await inside.execute('INSERT INTO accounts (balance, uid) VALUES (?, ?)', [3, n + 16]);
    await outside.execute('INSERT INTO funds.accounts SET uid = ?, balance = 4', [String(n + 24)]);
  }
  t.strictSame(
    await Promise.all(SHARDS.map(uidsOn)),
    SHARDS.map((n) => [n, n + 8, n + 16, n + 24]),
  );
  for (const n of SHARDS) {
    await outside.query(`UPDATE funds.accounts SET balance = ${n} WHERE uid = ${n + 16}`);
    t.equal(await value(inside, 'SELECT balance FROM accounts WHERE uid = ?', [n + 16]), n);
    t.equal(await value(outside, 'SELECT balance FROM funds.accounts WHERE uid = ?', [n + 16]), n);
  }
  t.equal(await value(inside, '/* shunt:key=5 */ SELECT MIN(balance + uid) FROM accounts').then(Number), 6);
});

t.test('a bound text key is the same in every character set', async (t) => {
  const usual = await connect(t, proxy, { database: 'people', multipleStatements: true });
  const latin = await connect(t, proxy, { database: 'people', charset: 'LATIN1_SWEDISH_CI' });
  const [oks] = await usual.query('CREATE TABLE p (name VARCHAR(9) COLLATE utf8mb4_bin); CREATE TABLE q (name INT)');
  t.equal(oks.length, 2, 'each statement of a batch of DDL is answered');
  const names = ['josé', 'zoë', 'søren', 'åsa'];
  for (const name of names) await latin.execute('INSERT INTO p (name) VALUES (?)', [name]);
  for (const name of names) t.equal(await value(usual, `SELECT name FROM p WHERE name = '${name}'`), name);
  await t.rejects(usual.execute('INSERT INTO p (name) VALUES (?)', [Buffer.from([0xff, 1])]), /raw bytes/);
});

t.test('a 64-bit key stays exact', async (t) => {
  const client = await connect(t, proxy, { database: 'funds' });
  await client.query('INSERT INTO accounts (uid, balance) VALUES (18446744073709551613, 9)');
  t.equal(Number(await serverOf(5).value('SELECT balance FROM funds_5.accounts WHERE uid > 100')), 9);
  t.equal(await value(client, 'SELECT balance FROM accounts WHERE uid = ?', [18446744073709551613n]), 9);
});

t.test('what needs several shards is refused with its cure, and changes nothing', async (t) => {
  const client = await connect(t, proxy, { database: 'funds' });
  const before = await Promise.all(SHARDS.map(uidsOn));
  for (const [sql, cure, params] of [
    ['DELETE FROM accounts', /Add uid = VALUE/],
    ['DELETE FROM accounts WHERE uid = 1 OR uid > 2', /no OR, NOT/],
    ['DELETE FROM accounts WHERE uid IN (?, ?)', /one statement for each shard/, [1, 2]],
    ['INSERT INTO accounts (uid) VALUES (100), (101)', /one statement for each shard/],
    ['UPDATE accounts SET uid = 102 WHERE uid = 1', /Delete the row and insert it/],
    ['DELETE FROM accounts WHERE uid = 1 AND AND', /could not be parsed/],
  ]) {
    await t.rejects(rows(client, sql, params), { errno: 1235, message: cure }, sql);
  }
  t.strictSame(await Promise.all(SHARDS.map(uidsOn)), before);
});

t.test('a file with 200 clusters starts, and the last of them serves', async (t) => {
  const clusters = Object.fromEntries(
    Array.from({ length: 200 }, (_, n) => [
      `c${n}`,
      { primary: `${proxy.folder}/absent-${n}.sock`, schemas: [`s${n}`] },
    ]),
  );
  clusters.c199 = { ...west.topology, schemas: ['tenant_w'] };
  const started = Date.now();
  const large = await startProxy(t, { users: { app: { password: 'app' } }, default_cluster: 'c199', clusters });
  t.equal(await value(await connect(t, large, { database: 'tenant_w' }), NOTE), 'west');
  t.comment(`The first answer came after ${Date.now() - started} ms.`);
});

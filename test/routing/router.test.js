import t from 'tap';
import { matcher } from '../../dist/config/patterns.js';
import { cluster, routing } from './support.js';

const users = {
  app: { password: 'x' },
  writer: { password: 'x', route: 'primary' },
};
const single = routing({ users, clusters: { main: cluster() } });
const many = routing({
  users: { ...users, tenant: { password: 'x', cluster: 'eu' }, report: { password: 'x', route: 'primary' } },
  default_cluster: 'main',
  clusters: {
    main: cluster({ replicas: [{ address: '127.0.0.1:999', group: 'reporting' }] }),
    eu: cluster({ schemas: ['tenant_*'] }),
    us: cluster({ schemas: ['billing', 'tenant_us_*', 'tenant_big'] }),
  },
  rules: [
    { match: { user: 'app', kind: 'ddl', table: 'scratch_*' }, route: 'primary' },
    { match: { kind: 'ddl' }, deny: 'Schema changes go through migrations.' },
    { match: { schema: 'archive' }, cluster: 'us' },
    { match: { schema: 'closed' }, deny: 'It is closed.' },
    { match: { table: 'shop.stock' }, route: 'primary' },
    { match: { shape: 'select * from jobs where state=?*' }, route: 'primary' },
    { match: { user: 'report' }, group: 'reporting' },
  ],
});

for (const [name, { why }] of Object.entries({ 'one cluster': single, 'several clusters': many })) {
  t.test(`with ${name}, the role follows comment, variable, user and facts in that order`, async (t) => {
    t.equal(why('SELECT 1'), 'replica:read');
    t.equal(why('DELETE FROM t'), 'primary:write');
    t.equal(why('SELECT * FROM user', { schema: 'mysql' }), 'primary:system_schema');
    t.equal(why('SELECT 1', { user: 'writer' }), 'primary:user');
    t.equal(why('SELECT 1', { user: 'writer', routeVariable: 'Replica' }), 'replica:variable');
    t.equal(why('/* shunt:primary */ SELECT 1', { routeVariable: 'replica' }), 'primary:hint');
    t.equal(why('/* shunt:replica */ SELECT 1', { routeVariable: 'primary' }), 'replica:hint');
  });
}

t.test('the replica hint moves only what is harmless there', async (t) => {
  const role = (sql) => single.route(`/* shunt:replica */ ${sql}`).role;
  for (const sql of ['SHOW SLAVE STATUS', 'SELECT @@version', 'EXPLAIN SELECT 1', 'SELECT * FROM sys.version']) {
    t.equal(role(sql), 'replica', sql);
  }
  for (const sql of [
    'DELETE FROM mysql.user',
    'SELECT @@version FROM t FOR UPDATE',
    'SELECT @@version, f()',
    'SELECT @a := @@version',
    "SHOW TABLES WHERE GET_LOCK('a', 0)",
    'ANALYZE DELETE FROM t',
    'SHOW TABLES; DELETE FROM t',
    'SET @a = @@version',
    'BEGIN',
  ]) {
    t.equal(role(sql), 'primary', sql);
  }
});

t.test('with one cluster, equal routes are one object', async (t) => {
  t.equal(single.route('SELECT a FROM t', { schema: 'x' }), single.route('SELECT b FROM u', { schema: 'x' }));
  t.equal(single.where('SELECT a FROM t', { schema: 'y' }), 'main.y');
});

t.test('the cluster follows comment, variable, rule, schema, user and default in that order', async (t) => {
  const { where } = many;
  t.equal(where('SELECT 1'), 'main');
  t.equal(where('SELECT * FROM t', { user: 'tenant', schema: 'shop' }), 'eu.shop');
  t.equal(where('SELECT * FROM t', { user: 'tenant', schema: 'billing' }), 'us.billing');
  t.equal(where('SELECT * FROM tenant_1.t', { schema: 'billing' }), 'eu');
  t.equal(where('SELECT * FROM information_schema.tables', { schema: 'billing' }), 'us.billing');
  t.equal(where('SELECT * FROM t', { schema: 'archive' }), 'us.archive');
  t.equal(where('SELECT * FROM t', { schema: 'archive', clusterVariable: 'eu' }), 'eu.archive');
  t.equal(
    where('/* shunt:cluster=main */ SELECT * FROM t', { schema: 'billing', clusterVariable: 'eu' }),
    'main.billing',
  );
});

t.test('a name beats a pattern, and a longer pattern a shorter one', async (t) => {
  t.strictSame(
    ['tenant_1', 'tenant_us_1', 'tenant_big'].map((name) => many.where(`SELECT * FROM ${name}.t`)),
    ['eu', 'us', 'us'],
  );
  t.strictSame(['aba', 'abba', 'ab', 'a'].map(matcher('ab*ba')), [false, true, false, false]);
});

t.test('a statement that needs two clusters is refused, naming both', async (t) => {
  t.match(
    many.route('SELECT * FROM billing.a JOIN b', { schema: 'tenant_1' }).refusal.message,
    /us .*billing.* eu .*tenant_1/,
  );
  t.equal(many.where('INSERT INTO billing.a SELECT * FROM shop.b'), 'two_clusters');
  t.equal(many.where('USE billing; SELECT * FROM tenant_1.t'), 'two_clusters');
});

t.test('an unknown name is an error, but does not trap the client', async (t) => {
  for (const { where } of [single, many]) {
    t.equal(where('/* shunt:cluster=constructor */ SELECT 1'), 'unknown_cluster');
    t.equal(where('/* shunt:primry */ SELECT 1'), 'unknown_hint');
    t.equal(where('/* shunt:cluster=main */ SELECT 1; SELECT 2'), 'ambiguous_hint');
    t.equal(where('SELECT 1', { clusterVariable: 'nowhere' }), 'unknown_cluster');
    t.equal(where('SELECT 1', { routeVariable: 'fast' }), 'unknown_route');
    for (const sql of ['SET @shunt_cluster = NULL', 'ROLLBACK']) {
      t.equal(where(sql, { clusterVariable: 'nowhere', routeVariable: 'fast' }), 'main', sql);
    }
  }
});

t.test('only a statement that nothing ties may run in any open transaction', async (t) => {
  const anywhere = (sql, state) => many.route(sql, { schema: 'billing', ...state }).anywhere;
  t.strictSame(
    ['SELECT 1', 'COMMIT', 'SET @a = 1'].map((sql) => anywhere(sql)),
    [true, true, true],
  );
  t.strictSame(
    ['SELECT * FROM t', 'CALL p()', 'EXECUTE p', '/* shunt:cluster=eu */ SELECT 1'].map((sql) => anywhere(sql)),
    [false, false, false, false],
  );
  t.strictSame(
    ['COMMIT', 'SELECT 1'].map((sql) => anywhere(sql, { clusterVariable: 'eu' })),
    [true, false],
  );
});

t.test('the first rule that matches decides', async (t) => {
  const { why, route } = many;
  t.equal(why('DROP TABLE scratch_1'), 'primary:write');
  t.match(route('DROP TABLE t').refusal, { errno: 1227, message: /Schema changes go through migrations/ });
  t.equal(why('SELECT * FROM Stock', { schema: 'shop' }), 'primary:rule');
  t.equal(why('SELECT * FROM stock', { schema: 'other' }), 'replica:read');
  t.equal(why("SELECT  * FROM `jobs` WHERE state = 'new' LIMIT 1"), 'primary:rule');
  t.match(route('SELECT 1', { user: 'report' }), { role: 'replica', group: 'reporting' });
  t.match(route('DELETE FROM t', { user: 'report' }), { role: 'primary', group: undefined });
});

t.test('neither a hint nor a batch gets round a denial', async (t) => {
  t.equal(many.why('/* shunt:cluster=eu */ DROP TABLE t'), 'denied');
  t.equal(many.why('DROP TABLE scratch_1; DROP TABLE t'), 'denied');
  t.equal(many.why('/*!DROP*/ TABLE t'), 'denied');
});

t.test('a login and USE are checked where the schema lives', async (t) => {
  const { router, client } = many;
  t.strictSame(
    ['billing', 'archive', 'shop'].map((schema) => router.schemaTarget(schema, client()).cluster),
    ['us', 'us', 'main'],
  );
  t.throws(() => router.schemaTarget('closed', client()), { code: 'denied' });
  t.throws(() => router.schemaTarget('shop', client({ clusterVariable: 'nowhere' })), { code: 'unknown_cluster' });
  t.match(router.home(client({ schema: 'tenant_1' })), { cluster: 'eu', schema: 'tenant_1' });
});

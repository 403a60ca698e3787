import t from 'tap';
import { cluster, routing } from './support.js';

const eight = Array.from({ length: 8 }, (_, n) => ({ cluster: n < 4 ? 'a' : 'b', schema: `funds_${n}` }));
const { route, where, router, client } = routing({
  default_cluster: 'main',
  clusters: { main: cluster(), a: cluster({ schemas: ['beside'] }), b: cluster() },
  shards: {
    funds: { key: 'uid', by: 'modulo', clusters: eight, unsharded: { rates: 2 } },
    hashed: { key: 'k', by: 'hash', clusters: ['main', 'a', 'b'] },
    ranged: {
      key: 'k',
      by: 'range',
      clusters: ['a', 'b'],
      ranges: [{ below: '9007199254740993', shard: 0 }, { shard: 1 }],
    },
    mapped: { key: 'k', by: 'map', clusters: ['a', 'b'], values: { eu: 0, 7: 1 } },
  },
});

/** The number of the shard, or the refusal. */
function shard(sql, state) {
  const place = where(sql, { schema: 'funds', ...state });
  return /^\w\.funds_\d$/.test(place) ? Number(place.at(-1)) : place.replace('shard_', '');
}

function each(name, wanted, statements) {
  t.test(name, async (t) => {
    for (const sql of statements) t.equal(shard(sql), wanted, sql);
  });
}

each('a WHERE that confines the key chooses its shard', 5, [
  'SELECT * FROM t WHERE uid = 5',
  "SELECT * FROM t WHERE '5' = `UID`",
  'SELECT * FROM t WHERE uid = -3',
  'SELECT * FROM t WHERE uid <=> 5.0 && a',
  'SELECT * FROM t WHERE uid = 18446744073709551613',
  "SELECT * FROM t WHERE a IN (1, 2) AND uid IN (5, '13', 21) AND b IN (3, 4)",
  'SELECT * FROM t WHERE (a = 1 OR b = 2) AND ((t.uid = 5)) AND NOT c',
  "SELECT * FROM t WHERE d BETWEEN '2020-01-01' AND NOW() - INTERVAL 1 DAY AND uid = 5 AND s LIKE 'a%' ESCAPE '!'",
  'SELECT SQL_CALC_FOUND_ROWS status, value FROM t FORCE INDEX(a) WHERE uid = 5 ORDER BY a DESC LIMIT 1, 2 FOR SHARE',
  "SELECT COUNT(DISTINCT a), RANK() OVER (ORDER BY a), CASE WHEN a THEN 1 END, j->>'$.a' FROM t WHERE uid = 5 GROUP BY a WITH ROLLUP HAVING 1",
  'SELECT a INTO @a FROM t WHERE uid = 5 AND b = @b LOCK IN SHARE MODE',
  'SELECT * FROM funds.t WHERE funds.t.uid = 5 /*!50000 FOR UPDATE */',
  'SELECT * FROM t a JOIN u b ON a.uid = b.uid LEFT JOIN v ON v.uid = b.uid AND v.x = 1 WHERE a.uid = 5',
  'SELECT * FROM t JOIN u USING (uid) WHERE uid = 5',
  'SELECT * FROM t, u WHERE t.uid = u.uid AND u.uid = 5',
  'SELECT * FROM t WHERE uid = 5 AND EXISTS (SELECT (1) FROM u WHERE u.uid = t.uid)',
  'SELECT * FROM (SELECT * FROM t WHERE uid = 5) x UNION SELECT * FROM u WHERE uid = 13',
  'WITH c AS (SELECT * FROM t WHERE uid = 5) SELECT * FROM c',
  'UPDATE IGNORE t SET a = a + 1, b = DEFAULT WHERE uid = 5 LIMIT 1',
  'UPDATE t SET uid = 5, a = 1 WHERE uid = 5',
  'DELETE FROM t WHERE uid = 5 RETURNING a',
  'DELETE t FROM t JOIN u ON t.uid = u.uid WHERE u.uid = 5',
  'SET @a = (SELECT a FROM t WHERE uid = 5)',
  'EXPLAIN SELECT * FROM t WHERE uid = 5',
]);

each('new rows choose their shard', 5, [
  "INSERT INTO t (a, uid) VALUES (CONCAT('(', 1), 5), (NULL, '13'), ((2), -3)",
  "REPLACE funds.t (`uid`) VALUE (_utf8 '5')",
  'INSERT INTO t (uid, a) VALUES ROW(5, 1), ROW(13, 2)',
  'INSERT INTO t SET a = 1, uid = 5',
  'INSERT INTO t (uid, a) VALUES (5, 1) ON DUPLICATE KEY UPDATE uid = VALUES(uid), a = VALUES(a)',
  'INSERT INTO t (uid, a) VALUES (5, (SELECT MAX(a) FROM u WHERE uid = 5))',
  'INSERT INTO t (a, uid) SELECT a, uid FROM u WHERE uid = 5',
  'INSERT INTO t (a, uid) SELECT a, 13 FROM u WHERE uid = 5',
  'INSERT INTO t (uid, a, b, c) (SELECT uid, 1, 2, 3 FROM u WHERE uid = 5)',
  'INSERT INTO t (uid, a) VALUES (5, 1) AS new ON DUPLICATE KEY UPDATE uid = new.uid, uid = t.uid',
  `INSERT INTO t (a, uid) VALUES ${'(NOW(), 5), (1 + 1, 13), '.repeat(5000)}(1, 5)`,
]);

each('a table without a key is refused', 'no_key', [
  'SELECT * FROM t',
  'DELETE FROM t WHERE a = 5',
  'INSERT INTO t (a) VALUES (5)',
  'SELECT * FROM t JOIN u ON t.a = u.a WHERE t.uid = 5',
  'SELECT * FROM t LEFT JOIN u ON t.uid = u.uid AND u.uid = 5',
  'SELECT * FROM t WHERE uid = 5 AND a IN (SELECT a FROM u)',
  'SELECT * FROM t WHERE EXISTS (SELECT 1 FROM u WHERE t.uid = 5 AND u.uid = 5)',
  'SELECT * FROM t WHERE uid = 5 UNION SELECT * FROM t',
  'SELECT * FROM (SELECT * FROM t LIMIT 1) x',
  'INSERT INTO t (uid, a) VALUES (5, (SELECT MAX(a) FROM u))',
]);

each('OR, NOT and arithmetic around the key are refused', 'key_not_plain', [
  'SELECT * FROM t WHERE uid = 5 OR a = 13',
  'SELECT * FROM t WHERE a OR b AND uid = 5',
  'SELECT * FROM t WHERE uid = 5 AND NOT a XOR b',
  'SELECT * FROM t WHERE uid = 5 AND a || b',
  'SELECT * FROM t WHERE NOT uid = 5',
  'SELECT * FROM t WHERE uid NOT IN (5)',
  'SELECT * FROM t WHERE uid = 5 + 1',
  'SELECT * FROM t WHERE uid = 5 -1',
  'SELECT * FROM t WHERE uid - 1 = 5',
  'SELECT * FROM t WHERE uid = 5 = 0',
  'SELECT * FROM t WHERE uid > 5',
  'SELECT * FROM t WHERE uid = @a',
  'SELECT * FROM t WHERE uid IN (5, a)',
  'SELECT * FROM t LEFT JOIN u ON t.uid = 5 AND t.uid = u.uid',
  'INSERT INTO t (uid) VALUES (5), (5 + 1)',
  'INSERT INTO t (a, uid) SELECT uid, a FROM u WHERE uid = 5',
  'INSERT INTO t (a, b, c, uid, d, e) (SELECT 1, 2, 3, 8, NOW(), 4)',
  'INSERT INTO t (a, b, uid, e) (SELECT 1, 2, 14, uid FROM u WHERE uid = 4)',
  'INSERT INTO t (a, b, uid, e) SELECT (SELECT 1), (SELECT 2), 8, 4',
]);

each('keys on several shards are refused', 'several_shards', [
  'SELECT * FROM t WHERE uid IN (5, 13, 6)',
  'INSERT INTO t (uid) VALUES (5), (13), (6)',
  'INSERT INTO t (uid) SELECT 6 FROM u WHERE uid = 5',
  'SELECT * FROM t JOIN rates WHERE t.uid = 5',
  'DROP TABLE t, rates',
]);

each('a change of the key is refused, with or without a hint', 'key_changed', [
  'UPDATE t SET uid = 13 WHERE uid = 5',
  'UPDATE t x SET a = 1, x.UID = uid + 8 WHERE uid = 5',
  '/* shunt:key=5 */ UPDATE t SET uid = 5',
  'INSERT INTO t (uid) VALUES (5) ON DUPLICATE KEY UPDATE uid = 6',
  'INSERT INTO t (uid) VALUES (5) ON DUPLICATE KEY UPDATE uid = uid + 1',
  'INSERT INTO t (uid) SELECT 5 FROM (SELECT 8 uid) x ON DUPLICATE KEY UPDATE t.uid = x.uid',
  'INSERT INTO t (uid, a) VALUES (5, 8) AS new (a, uid) ON DUPLICATE KEY UPDATE t.uid = new.uid',
]);

each('a value that is no integer is refused', 'unusable_key', [
  "SELECT * FROM t WHERE uid = '5x'",
  'SELECT * FROM t WHERE uid = 5.5',
  'SELECT * FROM t WHERE uid = 0x35',
  'INSERT INTO t (uid) VALUES (NULL)',
  '/* shunt:key=x */ SELECT * FROM t',
]);

t.test('what cannot be read for a key is refused, and a hint is the cure', async (t) => {
  for (const [sql, fault] of [
    ['SELECT * FROM t WHERE uid = 5 AND', 'unparsed'],
    [`SELECT * FROM t WHERE uid = 5${' AND a'.repeat(25_000)}`, 'unparsed'],
    ['INSERT INTO t VALUES (5)', 'no_column_list'],
    ['CALL p(5)', 'opaque'],
    ['SELECT f(5)', 'opaque'],
    ['SELECT f(4) FROM t WHERE uid = 5', 'opaque'],
    ['CREATE TABLE c SELECT a AS uid FROM t', 'opaque'],
    ['CREATE TABLE c AS VALUES (1), (2)', 'opaque'],
    ['CREATE TABLE c AS VALUES ROW(1), ROW(2)', 'opaque'],
    ['CREATE TABLE c TABLE t', 'opaque'],
    ['INSERT INTO t (uid, g) VALUES (6, POINT(1, 2, 3))', 'opaque'],
    ['INSERT INTO t (uid) VALUES (6) UNION ALL SELECT 5', 'unparsed'],
    ["EXECUTE IMMEDIATE 'DELETE FROM t'", 'opaque'],
    ["LOAD DATA LOCAL INFILE 'f' INTO TABLE t", 'opaque'],
  ]) {
    t.equal(shard(sql), fault, sql.slice(0, 50));
    t.match(route(sql, { schema: 'funds' }).refusal.message, 'shunt:key=VALUE');
    t.equal(shard(`/* shunt:key=14 */ ${sql}`), 6);
  }
  t.equal(shard('SELECT * FROM t WHERE uid = 5; SELECT * FROM t WHERE uid = 5'), 'batch');
});

t.test('a point of two literals is no stored function', async (t) => {
  for (const point of ['POINT(1,2)', 'point (-1, 2)', 'LineString(Point(1, 1), Point(2, 2))'])
    t.equal(shard(`INSERT INTO t (uid, g) VALUES (5, ${point}), (13, ${point})`), 5, point);
});

t.test('a hint chooses the shard to read, but never misplaces a row', async (t) => {
  t.equal(shard('/* shunt:key=6 */ SELECT * FROM t WHERE uid = 5'), 6);
  t.equal(shard('/* shunt:key=6 */ INSERT INTO t (uid) VALUES (5)'), 'wrong_shard');
  t.equal(shard('/* shunt:cluster=a */ INSERT INTO t (uid) VALUES (5)'), 'wrong_shard');
  t.equal(shard('/* shunt:cluster=a */ SELECT * FROM t'), 'no_key', 'the cluster has four shards');
  t.equal(where('/* shunt:cluster=b */ SELECT * FROM ranged.t'), 'b');
});

t.test('a variable stands in for a missing key, but not against one, nor for that of a new row', async (t) => {
  const onB = (sql) => where(sql, { schema: 'ranged', clusterVariable: 'b' });
  t.equal(onB('SELECT * FROM t'), 'b.ranged');
  t.equal(onB('SELECT * FROM t WHERE k = 1'), 'shard_wrong_shard');
  t.equal(onB('INSERT INTO t VALUES (1)'), 'shard_no_column_list');
  t.equal(onB('INSERT INTO t (k) VALUES (9007199254740993)'), 'b.ranged');
});

t.test('a batch cannot enter a sharded schema', async (t) => {
  for (const hint of ['', '/* shunt:key=1 */'])
    t.equal(shard(`${hint} USE funds; ${hint} SELECT COUNT(*) FROM t`, { schema: undefined }), 'use_in_batch');
});

t.test('bound parameters are keys', async (t) => {
  const select = "SELECT ?, '?' FROM t WHERE a IN (?, 1, ?) AND uid = ?";
  t.equal(shard(select, { parameters: [['1', '2', '3', '6']] }), 6);
  t.equal(shard(select, { parameters: 'unbound' }), 0);
  t.equal(shard(select, { parameters: [['1', '2', '3', null]] }), 'unusable_key');
  const insert = 'INSERT INTO t (a, uid) VALUES (?, ?)';
  t.equal(
    shard(insert, {
      parameters: [
        ['0', '1'],
        ['0', '9'],
      ],
    }),
    1,
  );
  t.equal(
    shard(insert, {
      parameters: [
        ['0', '1'],
        ['0', '2'],
      ],
    }),
    'several_shards',
  );
  t.equal(shard('SELECT * FROM t WHERE a = ?', { parameters: 'unbound' }), 'no_key');
});

t.test('an unsharded table has one shard, and other schemas must be beside it', async (t) => {
  t.equal(shard('UPDATE rates SET uid = 1'), 2);
  t.equal(shard('SELECT f(4) FROM rates'), 'opaque');
  t.equal(shard('ALTER TABLE rates ADD a INT'), 2);
  t.equal(shard('SELECT * FROM t JOIN rates r ON t.a = r.a WHERE t.uid = 10'), 2);
  t.equal(shard('SELECT * FROM t JOIN beside.u WHERE t.uid = 1'), 1);
  t.equal(shard('SELECT * FROM t JOIN beside.u WHERE t.uid = 5'), 'two_clusters');
});

t.test('DDL goes to every shard, and descriptions to the first', async (t) => {
  t.equal(shard('CREATE TABLE t (uid INT)'), eight.map(({ cluster, schema }) => `${cluster}.${schema}`).join(' '));
  for (const sql of [
    'CREATE TABLE c LIKE t',
    'CREATE VIEW v AS SELECT * FROM t',
    'DROP TABLE t; DROP TABLE u',
    'GRANT SELECT ON funds.* TO a',
  ])
    t.equal(route(sql, { schema: 'funds' }).targets?.length, 8, sql);
  t.equal(route('CREATE DATABASE funds').targets.length, 8);
  t.equal(shard('/* shunt:key=3 */ DROP TABLE t'), 3);
  t.strictSame(
    ['SHOW TABLES', 'DESCRIBE t', 'SHOW CREATE TABLE t', 'SELECT 1'].map((sql) => shard(sql)),
    [0, 0, 0, 0],
  );
  t.match(router.schemaTarget('funds', client()), { cluster: 'a', schema: 'funds_0' });
});

t.test("the schema's name is replaced by the shard's, and only where it names the schema", async (t) => {
  const sql = "SELECT funds.a, 'funds.t', `funds`.funds.a FROM funds.funds WHERE uid = 5";
  const { renames } = route(sql).target;
  const renamed = renames.reduceRight((text, { start, end, sql }) => text.slice(0, start) + sql + text.slice(end), sql);
  t.equal(renamed, "SELECT funds.a, 'funds.t', `funds_5`.funds.a FROM `funds_5`.funds WHERE uid = 5");
  t.strictSame(router.visibleSchemas('a', ['beside', 'funds_0', 'funds_1', 'hashed', 'mysql', 'stray']), [
    'beside',
    'funds',
    'hashed',
    'mysql',
  ]);
  t.strictSame(router.visibleSchemas('main', ['beside', 'funds', 'stray']), ['stray']);
});

t.test('hash, range and map place keys as documented', async (t) => {
  const place = (schema, ...keys) => keys.map((key) => where(`SELECT * FROM ${schema}.t WHERE k = ${key}`));
  // CRC32('123456789') is the standard's check value, 3421780262, which leaves 2.
  t.strictSame(place('hashed', 123456789, "'123456789'", "'0123456789'"), ['b', 'b', 'b']);
  t.strictSame(place('hashed', "'alice '", "'alice  '"), place('hashed', "'alice'", "'alice'"));
  t.strictSame(place('ranged', -1, '9007199254740992', '9007199254740993'), ['a', 'a', 'b']);
  t.strictSame(place('mapped', "'eu'", 7, "'7'", "'constructor'"), ['a', 'b', 'b', 'shard_unmapped_key']);
});

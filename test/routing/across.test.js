import t from 'tap';
import { cluster, routing } from './support.js';

const four = (name) => [0, 1, 2, 3].map((n) => ({ cluster: n < 2 ? 'a' : 'b', schema: `${name}_${n}` }));
const sharded = (name, rest) => ({ key: 'uid', by: 'modulo', clusters: four(name), ...rest });
const { route } = routing({
  default_cluster: 'a',
  clusters: { a: cluster(), b: cluster() },
  shards: {
    shop: sharded('shop', { across_shards: true, copied: ['c', 'd'], unsharded: { lone: 1 } }),
    second: sharded('second', { across_shards: true }),
    ranged: sharded('ranged', {
      across_shards: true,
      by: 'range',
      ranges: [{ below: 10, shard: 0 }, { below: 20, shard: 1 }, { below: 30, shard: 2 }, { shard: 3 }],
    }),
    strict: sharded('strict'),
  },
});
const inShop = (sql, state) => route(sql, { schema: 'shop', ...state });

/** The spread and its shards, one shard, or the refusal. */
function brief(sql, state) {
  const chosen = inShop(sql, state);
  if (chosen.type === 'refused') return chosen.refusal.code.replace('shard_', '');
  const shards = (chosen.targets ?? (chosen.routes ?? [chosen]).map(({ target }) => target)).map(
    (target) => target.shards[0].index,
  );
  return `${chosen.spread?.paged ? 'paged' : (chosen.spread?.type ?? chosen.type)} ${shards.join('')}`;
}

function each(name, wanted, statements) {
  t.test(name, async (t) => {
    for (const sql of statements) t.equal(brief(sql), wanted, sql);
  });
}

/** Each is refused as not tied, with these words. */
function untied(name, words, statements) {
  t.test(name, async (t) => {
    for (const sql of statements) t.match(inShop(sql).refusal, { code: 'shard_not_tied', message: words }, sql);
  });
}

each('a tied read without a usable key goes to every shard', 'read 0123', [
  'SELECT COUNT(*) FROM t',
  'SELECT a FROM t WHERE uid > 5 OR a GROUP BY a ORDER BY 1 LIMIT 3 FOR UPDATE',
  "SELECT * FROM t WHERE uid = 'abc'",
  'SELECT * FROM t WHERE uid IN (1, 1.5)',
  'SELECT * FROM t WHERE uid <=> (NULL)',
  'SELECT * FROM t WHERE 1 = 1',
  'SELECT * FROM t JOIN u ON t.uid = u.uid LEFT JOIN d USING (b) JOIN c',
  'SELECT * FROM t, c, u WHERE u.uid = t.uid',
  'SELECT * FROM t NATURAL JOIN u LEFT JOIN v USING (uid)',
  'SELECT * FROM c RIGHT JOIN t ON c.a = t.a',
  'SELECT * FROM t LEFT JOIN u ON u.uid = t.uid LEFT JOIN v ON v.uid = u.uid',
  'SELECT * FROM t LEFT OUTER JOIN (u INNER JOIN c ON c.a = u.a) ON t.uid = u.uid',
  'SELECT * FROM t LEFT JOIN u JOIN v ON u.uid = v.uid ON t.uid = v.uid',
  'SELECT * FROM t JOIN u ON (t.uid, t.a) = (u.uid, u.a)',
  'SELECT (SELECT MAX(a) FROM u WHERE u.uid = t.uid ORDER BY 1 LIMIT 1) FROM t',
  'SELECT * FROM t WHERE a OR NOT EXISTS (SELECT 1 FROM c LEFT JOIN u ON u.uid = t.uid)',
  'SELECT * FROM t WHERE a IN (SELECT MAX(a) FROM c)',
  'SELECT * FROM t WHERE uid IN (SELECT uid FROM u GROUP BY uid HAVING SUM(a) > 1)',
  'SELECT * FROM t WHERE a OR uid NOT IN (SELECT DISTINCT uid FROM u)',
  'SELECT * FROM t WHERE NOT (t.uid IN (SELECT uid FROM u))',
  'SELECT * FROM t WHERE (uid, a) IN (SELECT uid, MAX(a) FROM t GROUP BY uid)',
  'SELECT COUNT(*) FROM (SELECT a FROM t WHERE b) x',
  'SELECT COUNT(*) FROM (SELECT a FROM t UNION ALL SELECT a FROM u) x',
  'SELECT * FROM (SELECT uid AS k, SUM(a) FROM t GROUP BY uid, b) x JOIN u ON u.uid = x.k',
  'SELECT * FROM (SELECT t.*, ROW_NUMBER() OVER (PARTITION BY uid ORDER BY a) n FROM t) x WHERE n = 1',
  'WITH x (k) AS (SELECT DISTINCT uid FROM t) SELECT * FROM x JOIN x y USING (k)',
  'WITH RECURSIVE n AS (SELECT 1 a UNION SELECT a + 1 FROM n WHERE a < 3) SELECT * FROM t, n',
  'SELECT * FROM t, LATERAL (SELECT a FROM u WHERE u.uid = t.uid LIMIT 1) x',
  'SELECT * FROM (SELECT * FROM (SELECT a FROM t WHERE uid = 1 LIMIT 2) x UNION ALL SELECT a FROM u) y',
  "SELECT * FROM t, JSON_TABLE(t.j, '$[*]' COLUMNS (a INT PATH '$')) j",
]);

each('keys on several shards choose just those', 'read 12', [
  'SELECT * FROM t WHERE uid IN (1, 2, 5, NULL)',
  'SELECT * FROM t WHERE uid = 1 OR a AND (uid = 2 OR uid = 6)',
  'SELECT * FROM t WHERE (id, uid) IN ((3, 1), (4, 2), (7, 5))',
  'SELECT * FROM t JOIN u USING (uid) JOIN c WHERE uid IN (1, 2)',
  'SELECT * FROM (SELECT uid, COUNT(*) FROM t GROUP BY uid) x WHERE uid IN (1, 2)',
]);

t.test('a range of integers chooses the shards of a schema that is sharded by range', async (t) => {
  for (const [where, wanted] of [
    ['uid BETWEEN 10 AND 20', 'read 12'],
    ['uid >= 10 AND a AND uid < 20', 'one 1'],
    ['19 < uid', 'read 23'],
    ['uid <= 10', 'read 01'],
    ['uid < -1 OR uid = 25 OR uid > 40', 'read 023'],
    ['uid > 1 AND uid = 25', 'one 2'],
    ["uid < '10'", 'read 0123'],
    ['uid < 9.5', 'read 0123'],
    ['uid <> 1', 'read 0123'],
    ['uid NOT BETWEEN 10 AND 19', 'read 0123'],
    ['uid BETWEEN 10 AND 19 + a', 'read 0123'],
  ])
    t.equal(brief(`SELECT * FROM ranged.t WHERE ${where}`), wanted, where);
  t.equal(brief('UPDATE ranged.t SET uid = 5 WHERE uid < 10'), 'key_changed');
});

const page = (where) => `(SELECT id, uid FROM t ${where} ORDER BY a LIMIT 10) AS p`;
t.test('a page with its children is marked, and only its own conditions choose shards', async (t) => {
  const children = 'LEFT JOIN u ON p.uid = u.uid';
  t.equal(brief(`SELECT * FROM ${page('')} ${children}`), 'paged 0123');
  t.equal(brief(`SELECT * FROM ${page('')} ${children} WHERE p.uid = 1`), 'paged 0123');
  t.equal(brief(`SELECT * FROM ${page('WHERE uid IN (1, 2)')} ${children}`), 'paged 12');
  t.equal(brief(`SELECT * FROM ${page('WHERE uid = 1')} ${children}`), 'one 1');
  t.equal(brief(`SELECT * FROM ${page('')} RIGHT JOIN u ON p.uid = u.uid`), 'not_tied');
  t.equal(brief(`SELECT * FROM u JOIN ${page('')} ON p.uid = u.uid`), 'not_tied');
  t.equal(brief(`SELECT * FROM ${page('GROUP BY a')} ${children}`), 'not_tied');
});

untied('a join that is not on the key is refused', 'Join on uid too', [
  'SELECT * FROM t JOIN u ON t.a = u.a',
  'SELECT * FROM t, u WHERE t.uid = 1 AND u.uid = 2',
  'SELECT * FROM t JOIN u ON t.uid = u.uid OR t.a',
  'SELECT * FROM t JOIN u LEFT JOIN c ON t.uid = u.uid',
  'SELECT * FROM t JOIN u LEFT JOIN v ON v.uid = t.uid AND v.uid = u.uid',
  'SELECT * FROM t LEFT JOIN u ON t.a = u.a WHERE t.uid <=> u.uid',
  'SELECT * FROM t JOIN c ON c.uid = t.uid JOIN u ON u.a = c.uid',
  'SELECT * FROM (SELECT a AS uid FROM t) x JOIN u USING (uid)',
]);

untied('an outer join that keeps a copied table is refused', 'Begin with the sharded table', [
  'SELECT * FROM c LEFT JOIN t ON c.a = t.a',
  'SELECT * FROM t RIGHT JOIN (SELECT 1 a) x USING (a)',
]);

untied('a subquery that needs other shards is refused', 'inner.uid = outer.uid', [
  'SELECT * FROM t WHERE a > (SELECT AVG(a) FROM t)',
  'SELECT * FROM c WHERE EXISTS (SELECT 1 FROM t WHERE t.a = c.a)',
  'SELECT (SELECT COUNT(*) FROM t)',
  'SELECT a FROM t GROUP BY a HAVING COUNT(*) > (SELECT COUNT(*) FROM u)',
  'SELECT a FROM t ORDER BY IFNULL((SELECT a FROM u WHERE uid = 1), 0)',
  'SELECT * FROM t WHERE EXISTS (SELECT 1 FROM t WHERE t.uid = uid)',
  'SELECT * FROM t WHERE uid IN (SELECT a FROM u)',
  'SELECT * FROM t WHERE uid IN (SELECT uid FROM u GROUP BY a)',
  'SELECT * FROM t LEFT JOIN u USING (uid) WHERE u.uid NOT IN (SELECT uid FROM v)',
  'SELECT (SELECT SUM(t.a) FROM c) FROM t',
  'SELECT * FROM t WHERE a = (SELECT a FROM c ORDER BY RAND() LIMIT 1)',
  'INSERT INTO t (uid, a) VALUES (1, 1), (2, (SELECT a FROM u WHERE uid = 2))',
]);

untied('a derived table that joins the rows of several keys is refused', 'Group it by uid', [
  'SELECT * FROM (SELECT DISTINCT a FROM t) x',
  'SELECT * FROM (SELECT uid, COUNT(*) FROM t) x',
  'SELECT * FROM (SELECT uid FROM t GROUP BY uid WITH ROLLUP) x',
  'SELECT * FROM (SELECT a AS uid FROM t GROUP BY uid) x',
  'SELECT * FROM (SELECT u.uid FROM t LEFT JOIN u USING (uid) GROUP BY u.uid) x',
  'SELECT * FROM (SELECT uid, RANK() OVER (ORDER BY uid) FROM t) x',
  'SELECT * FROM (SELECT a FROM t UNION SELECT a FROM u) x',
  'WITH x AS (SELECT * FROM t LIMIT 1) SELECT * FROM x',
  'WITH x AS (SELECT * FROM t WHERE uid IN (1, 2) LIMIT 1) SELECT * FROM x',
  'WITH x AS (SELECT * FROM t WHERE uid = 1 OR uid = 2 LIMIT 1) SELECT * FROM x',
  'WITH RECURSIVE x AS (SELECT a FROM t UNION ALL SELECT u.a FROM u JOIN x) SELECT * FROM x',
]);

untied('tables that not every shard has are refused', 'unsharded table or another schema', [
  'SELECT * FROM t JOIN lone',
  'SELECT * FROM t JOIN other.u',
  'SELECT * FROM t JOIN second.t u USING (uid)',
  'INSERT INTO lone (a) SELECT a FROM t',
]);

untied('a subquery cannot use a total', 'alias of an aggregate', [
  'SELECT a, SUM(b) AS n FROM t GROUP BY a HAVING EXISTS (SELECT 1 FROM c WHERE c.a > n)',
]);
untied('a listed table in another case is refused', 'only in case', ['SELECT * FROM C', 'SELECT * FROM Lone']);
each('a recursive query that names a later one is not read', 'unparsed', [
  'WITH RECURSIVE x AS (SELECT * FROM y), y AS (SELECT COUNT(*) FROM t) SELECT * FROM x',
]);
untied('a union is refused', 'Send each SELECT alone', ['SELECT a FROM t UNION ALL SELECT a FROM u']);
untied('assignments are refused', 'assigns variables', ['SELECT a INTO @a FROM t', 'UPDATE t SET a = @n := @n + 1']);
untied('other forms are refused', 'only a plain', [
  "SELECT a FROM t INTO OUTFILE 'f'",
  'ANALYZE DELETE FROM t',
  'DO (SELECT COUNT(*) FROM t)',
]);

each('a tied change runs on every shard', 'change 0123', [
  'UPDATE t SET a = 1, uid = uid WHERE id = 9',
  'UPDATE t JOIN c ON c.a = t.a SET t.b = c.b',
  'UPDATE t SET a = (SELECT SUM(a) FROM u WHERE u.uid = t.uid)',
  'DELETE FROM t ORDER BY a LIMIT 1',
  'DELETE t FROM t LEFT JOIN u USING (uid) JOIN c WHERE u.a IS NULL',
  'INSERT INTO t (a, uid) SELECT SUM(a), uid FROM u GROUP BY uid ON DUPLICATE KEY UPDATE a = VALUES(a)',
]);

untied('an INSERT … SELECT that is not row by row is refused', 'a new row may need', [
  'INSERT INTO t (uid) SELECT 1 FROM u',
  'INSERT INTO t (uid) SELECT uid FROM u LIMIT 1',
  'INSERT INTO t (uid, a) SELECT uid, COUNT(*) FROM u',
  'INSERT INTO t (uid) SELECT v.uid FROM u LEFT JOIN v USING (uid)',
]);

each('a change that may move a row is refused', 'key_changed', [
  'UPDATE t SET uid = 5 WHERE id = 9',
  'UPDATE t SET uid = 1 WHERE uid IN (1, 2)',
  'INSERT INTO t (uid) VALUES (1), (2) ON DUPLICATE KEY UPDATE uid = 1',
]);

t.test('new rows go to exactly their shards', async (t) => {
  t.match(inShop('INSERT INTO t (a, uid) VALUES (0, 3), (0, 1)').spread, { type: 'rows', column: 1 });
  t.equal(brief('REPLACE t (uid) VALUES (3), (1), (5), (0)'), 'rows 013');
  t.equal(brief('INSERT INTO t (uid) VALUES (3), (1), (NULL)'), 'unusable_key');
  t.equal(brief('INSERT INTO t (uid) VALUES (3), (1), (1 + 1)'), 'key_not_plain');
  t.equal(brief('INSERT INTO t (uid) VALUES (?)', { parameters: [['1'], ['6']] }), 'rows 12');
});

t.test('bound keys choose shards, and a prepare is not refused for lack of them', async (t) => {
  const sql = 'SELECT * FROM t WHERE uid IN (?, ?)';
  t.equal(brief(sql, { parameters: [['1', '3']] }), 'read 13');
  t.equal(brief(sql, { parameters: [['1', '5']] }), 'one 1');
  t.equal(brief(sql, { parameters: [['1', undefined]] }), 'read 0123');
  const pairs = 'SELECT * FROM t WHERE (id, uid) IN ((?, ?), (?, 2))';
  t.equal(brief(pairs, { parameters: [['0', '3', '1']] }), 'read 23');
  t.equal(brief('SELECT * FROM t WHERE uid = ?', { parameters: [[null]] }), 'one 0');
  t.equal(brief('SELECT * FROM t, u WHERE t.uid = ? AND u.uid = ?', { parameters: 'unbound' }), 'one 0');
});

t.test('each shard has the route that the statement would have there', async (t) => {
  const { routes } = route('SELECT * FROM shop.t WHERE uid IN (1, 2)');
  t.match(routes, [
    { role: 'replica', reason: 'read', anywhere: false, target: { cluster: 'a', renames: [{ to: 'shop_1' }] } },
    { role: 'replica', reason: 'read', anywhere: false, target: { cluster: 'b', renames: [{ to: 'shop_2' }] } },
  ]);
  t.match(inShop('SELECT * FROM t FOR UPDATE').routes[3], { role: 'primary', target: { schema: 'shop_3' } });
  t.equal(brief('/* shunt:key=2 */ SELECT * FROM t'), 'one 2');
  t.equal(brief('/* shunt:cluster=a */ SELECT * FROM t'), 'wrong_shard');
  t.equal(brief('SELECT f(a) FROM t'), 'opaque');
  t.equal(brief('SELECT * FROM t; SELECT 1'), 'batch');
});

t.test('the merge is told the names of a key that is never NULL', async (t) => {
  const names = (sql) => inShop(sql).spread.keyColumns.toSorted().join(' ');
  t.equal(names('SELECT * FROM t O'), 'o.uid uid');
  t.equal(names('SELECT * FROM t JOIN u ON t.uid = u.uid'), 't.uid u.uid');
  t.equal(names('SELECT * FROM t LEFT JOIN u USING (uid)'), 't.uid uid');
  t.equal(names('SELECT a AS uid FROM t'), 't.uid');
  t.equal(names('SELECT * FROM (SELECT uid k, a uid FROM t) x'), 'k x.k');
});

t.test('a copied table is read on one shard', async (t) => {
  t.match(inShop('SELECT * FROM c JOIN d'), { type: 'one', anywhere: false, target: { schema: 'shop_0' } });
  t.equal(brief('/* shunt:key=3 */ SELECT * FROM c'), 'one 3');
  t.equal(brief('SELECT * FROM c JOIN lone'), 'one 1');
  t.equal(brief('SELECT * FROM c LEFT JOIN t ON t.uid = 2'), 'one 2');
  t.equal(brief('INSERT INTO t (uid, a) SELECT 2, a FROM c'), 'one 2');
  t.equal(brief('TRUNCATE c'), 'every_shard 0123');
});

each('a copied table is written on all', 'copies 0123', [
  'INSERT INTO c VALUES (1)',
  'REPLACE c (uid) SELECT a FROM d',
  'UPDATE c JOIN d USING (a) SET b = 1, c.uid = 2',
  'DELETE FROM c WHERE 1 = 0',
]);

each('a write that would leave the copies different is refused', 'copied_write', [
  'INSERT INTO c SELECT a FROM t WHERE uid = 1',
  'UPDATE c SET a = (SELECT a FROM lone)',
  'UPDATE c, other.u SET c.a = 1',
  'UPDATE t JOIN c SET a = 1 WHERE t.uid = 1',
  'DELETE t, x FROM t JOIN c x WHERE t.uid = 1',
  'DELETE FROM x USING t JOIN c x WHERE t.uid = 1',
  'UPDATE c SET a = f(a)',
  'SET STATEMENT max_statement_time = (1) FOR INSERT INTO c VALUES (1)',
  "/* shunt:key=1 */ EXECUTE IMMEDIATE 'DELETE FROM c'",
  '/* shunt:key=1 */ DELETE FROM c',
  '/* shunt:cluster=a */ DELETE FROM c',
  "/* shunt:key=1 */ LOAD DATA LOCAL INFILE 'f' INTO TABLE c",
  '/* shunt:key=1 */ SELECT 1; /* shunt:key=1 */ DELETE FROM c',
  '/* shunt:key=1 */ BEGIN NOT ATOMIC DELETE FROM c; END',
]);

t.test('without across_shards, a refusal names it if it is the cure', async (t) => {
  const names = (sql) => route(sql, { schema: 'strict' }).refusal.message.includes('across_shards');
  t.ok(names('SELECT COUNT(*) FROM t'));
  t.ok(names('INSERT INTO t (uid) VALUES (1), (2)'));
  t.notOk(names('SELECT * FROM t JOIN u'));
  t.notOk(names('INSERT INTO t (a) VALUES (1)'));
});

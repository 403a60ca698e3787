// Each statement is valid on a real server, stays on one shard, and must not be refused for its spelling.
import t from 'tap';
import { MAIN_FLAVORS, startServer } from '../support/index.js';
import { dialectOf, modeOf } from '../sql/support.js';
import { cluster, routing } from './support.js';

const clusters = [0, 1].map((n) => ({ cluster: 'main', schema: `s${n}` }));
const { where } = routing({ clusters: { main: cluster() }, shards: { s: { key: 'uid', by: 'modulo', clusters } } });

/** Each is put before and after the key's condition, and in the select list. */
const EXPRESSIONS = {
  both: [
    "BINARY s = 'x'",
    "s SOUNDS LIKE 'x'",
    "s COLLATE utf8mb4_bin = _utf8mb4 'x' 'y'",
    "s NOT LIKE N'a%' ESCAPE '!'",
    "s NOT REGEXP 'a' = x'41'",
    "d > NOW() - INTERVAL '1:2' HOUR_MINUTE",
    "d BETWEEN DATE '2020-01-01' AND TIMESTAMP '2021-01-01 00:00:00'",
    "d = {d '2020-01-01'}",
    'a NOT BETWEEN 1 AND a BETWEEN 2 AND 3',
    '(a > 1) IS NOT UNKNOWN',
    "a DIV 2 MOD 3 <=> ~a << b'1' ^ 0x1 % .5e1",
    '!a',
    '(@v := a) > @@max_connections',
    'a > ALL (SELECT a FROM u WHERE u.uid = t.uid)',
    'a = SOME ((SELECT a FROM u WHERE uid = 1) UNION (SELECT 1))',
    'ROW(a, id) <> ROW(1, 2)',
    'CASE WHEN end AND a OR id THEN CASE a WHEN 1 THEN NULL END ELSE end END',
    'COALESCE((SELECT MAX(a) FROM u WHERE uid = 3 GROUP BY id ORDER BY id LIMIT 1), 0)',
    "TRIM(LEADING 'x' FROM s) = SUBSTRING(s FROM 1 FOR 2)",
    'CAST(a AS DECIMAL(5, 2)) = CONVERT(s USING latin1)',
    "LEFT(s, 1) = RIGHT(INSERT(s, 1, 1, 'a'), POSITION('a' IN s))",
    'EXTRACT(YEAR_MONTH FROM d) = DEFAULT(a)',
    "MATCH (s) AGAINST ('a' IN NATURAL LANGUAGE MODE WITH QUERY EXPANSION)",
    'status = value + session + t.order + `select`',
    'CURRENT_DATE > d',
  ],
  mariadb: ['COLUMN_GET(s, 1 AS CHAR) IS NULL'],
  mysql: ["j->>'$.a' = j->'$.b'"],
  'mysql-8.4': ['a MEMBER OF (j)', "JSON_VALUE(j, '$.a' RETURNING SIGNED DEFAULT 1 ON EMPTY)"],
};

const STATEMENTS = {
  both: [
    "SELECT * FROM t WHERE BINARY uid = '1'",
    'SELECT * FROM t WHERE (uid) = (1)',
    'SELECT * FROM t WHERE (uid, id) = (1, 2)',
    'SELECT * FROM t WHERE (id, uid) IN ((2, 1), (4, 3), (a, 5))',
    'SELECT * FROM t WHERE uid = 1 AND a = 2 OR (uid = 3 AND id OR uid IN (5, NULL))',
    'SELECT * FROM t WHERE uid = 1 AND (uid = 1 OR uid = 2)',
    'SELECT * FROM t WHERE uid = 1 AND @v := a',
    'SELECT * FROM t JOIN u ON t.uid = u.uid WHERE t.uid = 1 OR u.uid = 3',
    'SELECT * FROM t WHERE uid IN (SELECT uid FROM u WHERE uid = 1)',
    'SELECT /*!40001 SQL_NO_CACHE */ * FROM `t` WHERE uid = 1',
    "SELECT DISTINCTROW HIGH_PRIORITY STRAIGHT_JOIN SQL_BUFFER_RESULT a 'x', @v := id FROM t WHERE uid = 1",
    "SELECT GROUP_CONCAT(DISTINCT a ORDER BY a SEPARATOR ',') FROM t WHERE uid = 1 GROUP BY id WITH ROLLUP",
    'SELECT 1 FROM t AS status USE INDEX FOR JOIN (a) IGNORE KEY FOR ORDER BY (a) WHERE status.uid = 1',
    'SELECT 1 FROM u PARTITION (p0) x STRAIGHT_JOIN t ON LEFT(t.s, 1) AND t.uid = x.uid WHERE x.uid = 1',
    'SELECT 1 FROM t NATURAL LEFT OUTER JOIN u WHERE uid = 1',
    'SELECT 1 FROM ((t), (u CROSS JOIN t x)) WHERE t.uid = 1 AND u.uid = t.uid AND x.uid = u.uid',
    'SELECT 1 FROM t LEFT JOIN (u INNER JOIN t x ON x.uid = u.uid) ON u.uid = t.uid WHERE t.uid = 1',
    'SELECT 1 FROM t LEFT JOIN u JOIN t x ON x.uid = u.uid ON u.uid = t.uid WHERE t.uid = 1',
    'SELECT 1 FROM { OJ t LEFT OUTER JOIN u ON u.uid = t.uid } WHERE t.uid = 1',
    'SELECT 1 FROM (SELECT uid FROM t WHERE uid = 1 LIMIT 1) x LEFT JOIN u ON x.uid = u.uid',
    'SELECT 1 FROM (SELECT * FROM t) x WHERE uid = 1',
    '(SELECT a FROM t WHERE uid = 1 LIMIT 1) UNION ALL (SELECT 1 FROM DUAL) ORDER BY 1 LIMIT 1',
    'SELECT a FROM t WHERE uid = 1 LIMIT 1 INTO @v',
    'UPDATE s.t SET s.t.a = 1, s.t.id := DEFAULT WHERE s.t.uid = 1',
    'UPDATE LOW_PRIORITY t, u SET t.a = u.a WHERE t.uid = 1 AND u.uid = t.uid',
    'DELETE o.* FROM t o WHERE o.uid = 1',
    'DELETE QUICK IGNORE FROM t, u.* USING t JOIN u USING (uid) WHERE uid = 1',
    'DELETE FROM u PARTITION (p0) WHERE uid = 1 ORDER BY a LIMIT 1',
    'INSERT t SET s.t.uid := 1, a = BINARY 1',
    'INSERT INTO t (t.uid, a) SELECT x.uid, 1 FROM u x JOIN u y ON x.uid = y.uid WHERE x.uid = 1 ON DUPLICATE KEY UPDATE t.a = 2',
  ],
  mariadb: [
    'SELECT 1 FROM v FOR SYSTEM_TIME ALL x WHERE x.uid = 1',
    'SELECT 1 FROM v FOR SYSTEM_TIME FROM NOW() - INTERVAL 1 DAY TO NOW() + INTERVAL 1 DAY WHERE v.uid = 1',
    "SELECT 1 FROM v FOR SYSTEM_TIME AS OF TIMESTAMP '2020-01-01 00:00:00' AS x JOIN t USING (uid) WHERE x.uid = 1",
    'SELECT 1 FROM v FOR SYSTEM_TIME BETWEEN NOW() AND NOW() WHERE uid = 1',
    "DELETE FROM v FOR PORTION OF p FROM '2020-01-01' TO '2021-01-01' WHERE uid = 1",
    "UPDATE v FOR PORTION OF p FROM '2020-01-01' TO '2021-01-01' SET a = 1 WHERE uid = 1",
    'SELECT a FROM t WHERE uid = 1 ORDER BY a OFFSET 1 ROW FETCH FIRST 1 ROW WITH TIES',
    'SELECT a FROM t WHERE uid = 1 LIMIT ROWS EXAMINED 100 FOR UPDATE WAIT 1',
    'SELECT PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY a) OVER () FROM t WHERE uid = 1',
    'SELECT 1 FROM t JOIN (VALUES (1, 2), (3, 4)) x WHERE uid = 1',
    'WITH RECURSIVE r (n) AS (SELECT a FROM t WHERE uid = 1 UNION SELECT n FROM r) CYCLE n RESTRICT SELECT * FROM r',
    'SET STATEMENT max_statement_time = 1 FOR SELECT * FROM t WHERE uid = 1',
    'INSERT INTO t (uid) VALUES (1) RETURNING *',
  ],
  modern: [
    'SELECT SUM(a) OVER w, RANK() OVER (w ORDER BY a) FROM t WHERE uid = 1 WINDOW w AS (PARTITION BY id)',
    'SELECT SUM(a) OVER (ORDER BY a ROWS BETWEEN 1 PRECEDING AND CURRENT ROW) FROM t WHERE uid = 1',
    "SELECT 1 FROM t, JSON_TABLE(t.j, '$[*]' COLUMNS (n INT PATH '$' NULL ON EMPTY)) AS x WHERE uid = 1",
    'WITH x (k) AS (SELECT uid FROM t), y AS (SELECT k FROM x) SELECT * FROM y WHERE k = 1',
    'SELECT a FROM t WHERE uid = 1 EXCEPT SELECT a FROM u WHERE uid = 3 INTERSECT SELECT 1',
  ],
  'mysql-8.4': [
    'SELECT 1 FROM t, LATERAL (SELECT a FROM u WHERE u.uid = t.uid LIMIT 1) x (n) WHERE t.uid = 1',
    'SELECT 1 FROM t JOIN (VALUES ROW(1, 2), ROW(3, 4)) AS x (m, n) WHERE uid = 1',
    'SELECT 1 FROM t WHERE uid = 1 AND a IN (VALUES ROW(1), ROW(2))',
    'SELECT 1 FROM t JOIN u USING (uid) WHERE uid = 1 FOR SHARE OF t NOWAIT FOR UPDATE OF u SKIP LOCKED',
    'SELECT NTH_VALUE(a, 1) FROM FIRST OVER () FROM t WHERE uid = 1',
    'WITH x AS (SELECT 1 n) UPDATE t, x SET a = n WHERE uid = 1',
    'DELETE FROM t AS x WHERE x.uid = 1',
    'DELETE FROM u AS x PARTITION (p0) WHERE x.uid = 1',
    'INSERT INTO t (uid, a) VALUES ROW(1, 2), ROW(3, 4)',
    'INSERT INTO t (uid, a) VALUES (1, 2) AS new ON DUPLICATE KEY UPDATE a = new.a',
  ],
};

const KINDS = {
  mariadb: ['both', 'modern', 'mariadb'],
  'mysql-5.7': ['both', 'mysql'],
  'mysql-8.4': ['both', 'modern', 'mysql', 'mysql-8.4'],
};

for (const flavor of MAIN_FLAVORS) {
  t.test(`no spelling of ${flavor} hides the key`, async (t) => {
    const server = await startServer(t, { flavor });
    await server.query(`CREATE DATABASE s; USE s;
      CREATE TABLE t (uid INT, id INT, a INT, s TEXT, d DATE, j JSON, end INT, status INT, value INT, session INT,
        \`order\` INT, \`select\` INT, KEY (a), FULLTEXT (s)) CHARSET utf8mb4;
      CREATE TABLE u (uid INT, id INT, a INT) PARTITION BY HASH (uid)`);
    if (flavor === 'mariadb')
      await server.query(
        'CREATE TABLE s.v (uid INT, a INT, b DATE, e DATE, PERIOD FOR p (b, e)) WITH SYSTEM VERSIONING',
      );
    const mode = modeOf(await dialectOf(server));
    const all = (lists) => KINDS[flavor].flatMap((kind) => lists[kind] ?? []);
    const placed = all(EXPRESSIONS).map((text) => `SELECT ${text} FROM t WHERE ${text} AND uid = 1 AND ${text}`);
    for (const sql of [...placed, ...all(STATEMENTS)]) {
      const error = await server.query(`USE s; ${sql}`).then(() => '', String);
      t.equal(error || where(sql, { schema: 's', mode }), 'main.s1', sql);
    }
  });
}

t.test('a statement that can have no rows needs no key, unlike another of its shape', async (t) => {
  for (const [empty, full] of [
    ['WHERE 1 = 0', 'WHERE 1 = 1'],
    ['WHERE a AND (0 = 1)', 'WHERE a AND (0 = 0)'],
    ['WHERE 1 <> 1', 'WHERE 1 <> 2'],
    ['WHERE 2 <= 1', 'WHERE 1 <= 1'],
    ['WHERE 0', 'WHERE 1'],
    ['WHERE FALSE', 'WHERE FALSE OR a'],
    ['WHERE (FALSE)', 'WHERE (TRUE)'],
    ['WHERE id IN (NULL)', 'WHERE id IN (NULL, 1)'],
    ['WHERE uid IN (NULL)', 'WHERE uid NOT IN (1)'],
    ['WHERE uid IN (1, 2) AND 0 = 1', 'WHERE uid IN (1, 2) AND 1 = 1'],
    ['JOIN u WHERE 0 = 1', "JOIN u WHERE 0 = 'a'"],
    ['JOIN (SELECT a FROM u) x LIMIT 0', 'JOIN (SELECT a FROM u) x LIMIT 1'],
    ['LIMIT 1, 0', 'LIMIT 0, 1'],
    ['LIMIT 0 OFFSET 1', 'LIMIT 1 OFFSET 0'],
  ]) {
    t.equal(where(`SELECT * FROM s.t ${empty}`), 'main', empty);
    t.match(where(`SELECT * FROM s.t ${full}`), /^shard_/, full);
  }
  t.equal(where('DELETE FROM s.t WHERE 0 = 1'), 'main');
  t.equal(where('SELECT SQL_CALC_FOUND_ROWS * FROM s.t LIMIT 0'), 'shard_no_key');
  t.equal(where('SELECT COUNT(*), (SELECT COUNT(*) FROM s.u) FROM s.t WHERE 0 = 1'), 'shard_no_key');
});

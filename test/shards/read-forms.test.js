// Forms of SELECT that the seeded test does not make. Each is compared with a plain schema, as text and prepared.
import t from 'tap';
import { FLAVORS, rows } from '../support/index.js';
import { answer } from './answers.js';
import { onAll, startShop } from './support.js';

const each = (count, row) => Array.from({ length: count }, (_, i) => `(${row(i)})`).join();
const SETUP = [
  "CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(20), level ENUM('low', 'high', 'mid'), pin INT(4) ZEROFILL)",
  'CREATE TABLE orders (uid INT, ref INT PRIMARY KEY, total DECIMAL(12, 2), weight FLOAT, day DATE, at DATETIME, note TEXT)',
  'CREATE TABLE currencies (code CHAR(3) PRIMARY KEY, rate DECIMAL(8, 4))',
  "INSERT INTO currencies VALUES ('EUR', 1), ('USD', 0.9)",
  `INSERT INTO users (uid, name, level, pin) VALUES ${each(11, (i) => `${i}, '${'kcjAfbHgDie'[i]}x', ${1 + (i % 3)}, ${(i * 7) % 5}`)}`,
  `INSERT INTO orders (uid, ref, total, weight, day, at, note) VALUES ${each(40, (i) => `${(i * i) % 10}, ${i}, ${i % 9 ? (i * 37) % 101 : null}, ${i % 4}.1, '2024-0${1 + (i % 3)}-1${i % 4}', '2024-01-0${1 + (i % 2)} 0${i % 3}:00', 'n${i % 6}'`)}`,
];

/** A statement, or one with its parameters. */
const SAME = {
  'names in ORDER BY, GROUP BY and HAVING mean what they mean to a server': [
    'SELECT -ref AS ref FROM orders ORDER BY ref LIMIT 5',
    'SELECT -ref AS ref FROM orders ORDER BY ref + 0 LIMIT 5',
    'SELECT -ref AS r FROM orders ORDER BY r + 0 LIMIT 5',
    'SELECT -ref AS ref FROM orders ORDER BY orders.ref LIMIT 5',
    'SELECT ref AS total, total AS ref FROM orders ORDER BY ref DESC, total LIMIT 5',
    'SELECT DATE(at) AS at, COUNT(*) AS n FROM orders GROUP BY at ORDER BY 1, 2',
    'SELECT DATE(at) AS d, COUNT(*) AS n FROM orders GROUP BY d ORDER BY n * 2 DESC, d',
    'SELECT day, SUM(total) AS total FROM orders GROUP BY day HAVING total > 150 ORDER BY total, day',
    'SELECT day, SUM(total) AS total FROM orders GROUP BY day HAVING SUM(total) > 150 ORDER BY SUM(total), day',
    "SELECT level, COUNT(*) 'How Many' FROM users GROUP BY level HAVING level <> 'mid' AND `how many` > 1 ORDER BY level",
    'SELECT level, COUNT(*) FROM users GROUP BY level HAVING level > 1 OR COUNT(*) > 100 ORDER BY 1 DESC',
    'SELECT ref, total * 2 AS twice FROM orders HAVING twice > 150 ORDER BY twice, ref',
    'SELECT u.*, o.ref FROM users u JOIN orders o ON o.uid = u.uid ORDER BY uid DESC, ref LIMIT 7',
    'SELECT u.*, o.ref AS r, o.* FROM users u JOIN orders o ON o.uid = u.uid ORDER BY 2, r DESC LIMIT 7',
    'SELECT * FROM users JOIN orders USING (uid) ORDER BY uid, 5 LIMIT 3, 7',
    'SELECT $.users.name FROM $.users ORDER BY $.users.name LIMIT 3',
    'SELECT ref, uid FROM orders ORDER BY +1 DESC LIMIT 3',
    'SELECT -ref AS ref FROM orders ORDER BY +ref LIMIT 3',
    'SELECT note, COUNT(*) FROM orders GROUP BY +1 ORDER BY 1',
    'SELECT -é AS `É` FROM (SELECT ref AS é FROM orders) o ORDER BY é LIMIT 3',
    'SELECT -ref AS ` ref` FROM orders ORDER BY ref LIMIT 3',
    'SELECT note, COUNT(*) FROM orders GROUP BY note HAVING `count(*)` > 1 ORDER BY `COUNT(*)`, 1',
    'SELECT DISTINCT uid, UPPER(note) AS n FROM orders ORDER BY REVERSE(n), uid',
  ],
  'keywords are not taken for columns or aliases': [
    'SELECT day + INTERVAL 1 DAY, ref FROM orders ORDER BY 1, 2 LIMIT 4',
    'SELECT day + INTERVAL 1 DAY day, ref FROM orders ORDER BY day, 2 LIMIT 4',
    "SELECT CASE WHEN ref > 3 THEN 'b' ELSE 'a' END, ref `end` FROM orders ORDER BY 1 DESC, `end` LIMIT 4",
    'SELECT TIMESTAMPDIFF(DAY, MIN(day), MAX(day)), EXTRACT(MONTH FROM MAX(day)), CAST(SUM(total) AS SIGNED INTEGER) FROM orders',
    "SELECT MAX(day) > DATE '2024-02-01', CONVERT(COUNT(*), CHAR), SUM(ref) IS NOT UNKNOWN, SUM(ref) DIV 7 FROM orders",
    "SELECT MAX(note) LIKE 'n!_%' ESCAPE '!', TRIM(LEADING 'n' FROM MIN(note)), COUNT(*) IN (39, 40) FROM orders",
    "SELECT 'all' AS what, NULL, 1.50, COUNT(DISTINCT day) FROM orders",
    "SELECT 'none' AS what, COUNT(DISTINCT day), SUM(DISTINCT total), MAX(note) FROM orders WHERE ref < 0",
  ],
  'comments and options change nothing': [
    'SELECT /*!40001 SQL_NO_CACHE */ ref /* why */ + 1 FROM orders /*!40001 WHERE ref > 30 */ ORDER BY 1 -- so\n;',
    'SELECT ALL STRAIGHT_JOIN COUNT( * ) FROM orders FORCE INDEX FOR GROUP BY (PRIMARY) WHERE ref > 3',
    'SELECT DISTINCTROW day FROM orders ORDER BY (day) DESC LIMIT 18446744073709551615 OFFSET 9',
    'SELECT COUNT(*) FROM orders ORDER BY NULL',
    'SELECT ref FROM orders WHERE ref > 35 ORDER BY ref FOR UPDATE',
    'SELECT SUM(ref), MIN(note) FROM orders LOCK IN SHARE MODE',
  ],
  'numbers have the digits of a plain server': [
    'SELECT SUM(total / 7), AVG(total / 7), SUM(total / 7) * 1000, AVG(total) * 1000000, SUM(ref) / 3 FROM orders',
    'SELECT ROUND(SUM(weight), 2), SUM(ref * 1e15), SUM(ref / 1e20) > 0 FROM orders',
    'SELECT pin, COUNT(*), MAX(pin) FROM users GROUP BY pin ORDER BY pin DESC',
    'SELECT SUM(day), SUM(level), FLOOR(AVG(ref)), -COUNT(*), COUNT(*) - 100 FROM orders JOIN users USING (uid)',
    'SELECT total * COUNT(*), total FROM orders GROUP BY total ORDER BY 1 DESC, 2 LIMIT 5',
    'SELECT SUM(total / 7), AVG(ref / 7), COUNT(DISTINCT note) FROM orders',
    'SELECT day, SUM(total / 7), COUNT(DISTINCT note) FROM orders GROUP BY day ORDER BY day',
    'SELECT SUM(share), AVG(share) FROM (SELECT total / 7 AS share FROM orders) o',
    'SELECT MAX(ref / 7) * 100, MIN(total / 7) * 100, CONCAT(MAX(ref / 7)) FROM orders',
  ],
  'a group that is on one shard may have any aggregate': [
    'SELECT uid, GROUP_CONCAT(ref ORDER BY ref DESC), BIT_OR(ref), VAR_POP(ref) > 1 FROM orders GROUP BY uid ORDER BY 2',
    'SELECT DISTINCT u.* FROM users u JOIN orders o ON o.uid = u.uid ORDER BY u.name LIMIT 1, 4',
  ],
  'long strings are compared whole': ["SELECT COUNT(DISTINCT CONCAT(REPEAT('x', 3000), note)) FROM orders"],
  'parameters may stand anywhere': [
    ['SELECT ?, ref + ? AS r FROM orders WHERE note <> ? ORDER BY r * ? LIMIT ?, ?', ['x', 1, 'n1', -1, '2', '3']],
    [
      'SELECT DATE_FORMAT(day, ?) AS m, SUM(total * ?) > ? FROM orders GROUP BY m HAVING COUNT(*) > ? ORDER BY m',
      ['%m', 2, 1200, 1],
    ],
    ['SELECT COUNT(*) FROM orders WHERE total <=> ? AND at < ?', [null, new Date(2030, 1, 1)]],
  ],
  'a page and its children': [
    'SELECT u.name, o.ref FROM (SELECT * FROM users ORDER BY name LIMIT 2, 5) u LEFT JOIN orders o ON o.uid = u.uid ORDER BY 1, 2',
    'SELECT COUNT(*), SUM(u.uid) FROM (SELECT uid FROM users ORDER BY name DESC LIMIT 4) AS u',
    'SELECT COUNT(*) FROM (SELECT uid FROM users LIMIT 7) AS u',
    'SELECT u.uid FROM (SELECT uid FROM users ORDER BY uid LIMIT 50, 4) AS u',
    'SELECT COUNT(*) FROM (SELECT DISTINCT uid FROM orders LIMIT 5) AS u',
    'SELECT name, n FROM (SELECT uid, COUNT(*) AS n FROM orders GROUP BY uid ORDER BY n, uid LIMIT 3) o JOIN users USING (uid) ORDER BY 1',
    'SELECT uid FROM (SELECT * FROM users ORDER BY name DESC LIMIT 8) AS u',
    'SELECT * FROM (SELECT ref, -ref FROM orders ORDER BY 2 LIMIT 2, 9) o WHERE ref <> 35 LIMIT 5',
  ],
  'the rows of any query that can be merged can be counted': [
    "select exists(select * from `orders` where `note` = 'n3') as `exists`",
    'SELECT EXISTS (SELECT 1 FROM orders WHERE ref = 900);',
    'SELECT EXISTS (SELECT day FROM orders GROUP BY day HAVING COUNT(*) > 3) AS anon_1',
    'SELECT EXISTS (SELECT MAX(ref) FROM orders WHERE ref < 0) AS anon_1',
    'SELECT COUNT(*) FROM (SELECT DISTINCT note FROM orders ORDER BY note) subquery',
    'SELECT count(*) AS n FROM (SELECT day, SUM(total) AS t FROM orders GROUP BY day HAVING t > 150) AS anon_1',
    'SELECT COUNT(*) FROM (SELECT DISTINCT note FROM (SELECT * FROM orders ORDER BY ref LIMIT 4) o) subquery',
    ['SELECT COUNT(*) FROM (SELECT DISTINCT day FROM orders WHERE ref > ? LIMIT ? OFFSET ?) d', [3, '5', '9']],
  ],
  'errors are those of a plain server': [
    'SELECT COUNT(*) FROM (SELECT DISTINCT day, day FROM orders) d',
    'SELECT nothing FROM orders',
    'SELECT ref FROM orders ORDER BY 2',
    'SELECT SUM(nothing) FROM orders',
    'SELECT COUNT(*) FROM orders WHERE SUM(ref) > 1',
    'SELECT uid FROM users JOIN orders ON users.uid = orders.uid ORDER BY ref',
  ],
};

/** MySQL 5.7 lacks these, or has a format of its own for the least FLOAT. */
const NEWER = [
  'SELECT MIN(weight), MAX(weight) FROM orders',
  'WITH big AS (SELECT uid, total FROM orders WHERE total > 50) SELECT COUNT(*), MAX(total) - 1 FROM big',
  'SELECT ref, ROW_NUMBER() OVER (PARTITION BY uid ORDER BY ref) AS place FROM orders ORDER BY place DESC, ref LIMIT 9',
];

/** Their aliases stand for expressions that ONLY_FULL_GROUP_BY would not let the proxy repeat. */
const GROUPED_ALIASES = [
  "SELECT DATE_FORMAT(day, '%m') AS m, SUM(total) FROM orders GROUP BY m HAVING m > '01' ORDER BY m IS NULL, m DESC",
  'SELECT uid, UPPER(note) AS n, COUNT(*) FROM orders GROUP BY uid, n ORDER BY CONCAT(COUNT(*), n), n, uid',
  "SELECT DISTINCT UPPER(note) AS n FROM orders HAVING n > 'N1' ORDER BY REVERSE(n)",
  "SELECT CASE WHEN total > 50 THEN 'big' ELSE 'small' END AS size, COUNT(*) FROM orders GROUP BY size ORDER BY FIELD(size, 'small')",
];

const REFUSED = {
  'SELECT EXISTS (SELECT 1 FROM orders LIMIT 1 OFFSET 50)': /OFFSET within EXISTS/,
  'SELECT COUNT(*) FROM (SELECT DISTINCT day FROM orders) d WHERE day > 0': /derived table/,
  "SELECT AVG(CAST(REPEAT('9', 65) AS DECIMAL(65))) FROM orders": /sum that is too large/,
  'SELECT uid FROM (SELECT uid FROM users ORDER BY name LIMIT 8) u': /Add an ORDER BY outside/,
  'SELECT SUM(DISTINCT at) FROM orders': /DISTINCT values that are no numbers/,
  'SELECT GROUP_CONCAT(ref) FROM orders': /GROUP_CONCAT\(\).*GROUP BY/,
  'SELECT STDDEV(ref) FROM orders GROUP BY day': /STDDEV/,
  'SELECT day, COUNT(*) FROM orders GROUP BY day WITH ROLLUP': /ROLLUP/,
  'SELECT SUM(ref) OVER () FROM orders': /window function.*PARTITION BY/,
  'SELECT level + COUNT(*) FROM users GROUP BY level': /ENUM or SET.*Cast/,
  "SELECT CONCAT(MAX(weight), 'kg') FROM orders": /FLOAT/,
  "SELECT MAX(note) = BINARY 'N5' FROM orders": /collation/,
  'SELECT (SELECT SUM(o.ref) FROM currencies LIMIT 1) FROM orders o': /subquery/,
  'SELECT ref, ROW_COUNT() FROM orders': /ROW_COUNT/,
  'SELECT * FROM per_day': /per_day is a view/,
  'DELETE FROM per_day': /per_day is a view/,
};

for (const flavor of FLAVORS) {
  t.test(`on ${flavor}`, async (t) => {
    const shop = await startShop(t, { flavor, replicas: 0 });
    const pair = await shop.pair(t, { supportBigNumbers: true, bigNumberStrings: true });
    const [sharded, plain] = pair;
    await onAll(pair, ...SETUP, 'CREATE VIEW per_day AS SELECT day, COUNT(*) AS n FROM orders GROUP BY day');
    const same = async (t, statements) => {
      for (const [sql, values] of statements.map((statement) => [statement].flat())) {
        for (const method of values ? ['execute'] : ['query', 'execute']) {
          const got = await answer(sharded, method, [sql.replaceAll('$.', 'shop.'), values]);
          t.strictSame(got, await answer(plain, method, [sql.replaceAll('$.', 'plain.'), values]), `${method}: ${sql}`);
        }
      }
    };

    for (const [name, statements] of Object.entries(SAME)) await t.test(name, (t) => same(t, statements));

    if (flavor !== 'mysql-5.7') await t.test('forms of newer servers', (t) => same(t, NEWER));

    await t.test("a column that is named after its expression has the schema's name, not a shard's", async (t) => {
      for (const name of ['shop.orders.ref + 1', 'COUNT(`shop`.`orders`.`ref`)'])
        for (const where of ['ref < 9', 'uid = 1'])
          for (const method of ['query', 'execute']) {
            const [, [field]] = await sharded[method](`SELECT ${name} FROM shop.orders WHERE ${where}`);
            t.equal(field.name, name);
          }
    });

    await t.test('MIN and MAX of all rows have no ZEROFILL', async (t) => {
      const typeCast = (field) => field.string();
      const [got, want] = await Promise.all(
        pair.map((each) => each.query({ sql: 'SELECT MIN(pin), MAX(pin), MAX(name) FROM users', typeCast })),
      );
      t.strictSame(got[0], want[0]);
    });

    await t.test('an alias of a grouped expression may stand within another', async (t) => {
      await onAll(pair, "SET sql_mode = 'ONLY_FULL_GROUP_BY'");
      await same(t, GROUPED_ALIASES);
      await onAll(pair, 'SET sql_mode = DEFAULT');
    });

    await t.test('what cannot be merged is refused, with the cause', async (t) => {
      for (const [sql, message] of Object.entries(REFUSED))
        await t.rejects(sharded.query(sql), { errno: 1235, message }, sql);
    });

    await t.test(
      'strings that a server sorts by their first bytes alone are never merged in another order',
      async (t) => {
        const sql = "SELECT ref FROM orders ORDER BY CONCAT(REPEAT('x', 3000), 100 - ref), ref";
        const got = await answer(sharded, 'query', [sql]);
        if (got.refused) t.match(got.refused, /max_sort_length/);
        else t.strictSame(got, await answer(plain, 'query', [sql]));
      },
    );

    await t.test('totals are refused in a character set whose digits are wider than ASCII', async (t) => {
      for (const name of ['character_set_results', 'character_set_connection']) {
        const [wide] = await shop.pair(t);
        await wide.query(`SET ${name} = utf16`);
        await t.rejects(wide.query('SELECT AVG(ref) FROM orders'), { errno: 1235 }, name);
      }
    });

    await t.test('TIMESTAMP sorts by the instant, where local times repeat', async (t) => {
      const zone = "SET time_zone = 'Test/Back'";
      for (const { primary } of [shop.east, shop.west])
        await primary.query(`INSERT INTO mysql.time_zone VALUES (9001, 'N'); INSERT INTO mysql.time_zone_name VALUES ('Test/Back', 9001);
          INSERT INTO mysql.time_zone_transition_type VALUES (9001, 0, 3600, 0, 'A'), (9001, 1, 0, 0, 'B');
          INSERT INTO mysql.time_zone_transition VALUES (9001, 1000, 0), (9001, 1700000000, 1)`);
      const pair = await shop.pair(t);
      const values = each(8, (i) => `${i}, FROM_UNIXTIME(${1700000000 + (((i * 5) % 8) - 4) * 700})`);
      await onAll(pair, 'CREATE TABLE events (uid INT, at TIMESTAMP NULL)', "SET time_zone = '+00:00'");
      await onAll(pair, `INSERT INTO events (uid, at) VALUES ${values}`, zone);
      const [got, want] = await Promise.all(pair.map((client) => rows(client, 'SELECT * FROM events ORDER BY at')));
      t.strictSame(got, want);
      t.notSame(
        want.map(({ at }) => at),
        want.map(({ at }) => at).sort(),
      );
    });

    await t.test("the dialect's own types and forms", async (t) => {
      if (flavor === 'mariadb') {
        const uuid = (i) => `'${i}bcdef0${9 - i}-0000-${i % 2 ? 1 : 7}00${i}-8000-00000000000${(i * 3) % 10}'`;
        await onAll(pair, 'CREATE TABLE own (uid INT, id UUID, ip INET6)');
        await onAll(
          pair,
          `INSERT INTO own (uid, id, ip) VALUES ${each(9, (i) => `${i}, ${uuid(i)}, '${(i * 7) % 12}::${i % 2}'`)}`,
        );
        await same(t, [
          'SELECT uid FROM own ORDER BY id',
          'SELECT ip, COUNT(DISTINCT id) FROM own GROUP BY ip',
          'SELECT ref FROM orders ORDER BY ref OFFSET 3 ROWS FETCH NEXT 2 ROWS ONLY',
          'SELECT ref FROM orders ORDER BY ref DESC FETCH FIRST ROW ONLY',
          'SELECT ref FROM orders ORDER BY ref OFFSET 37 ROWS',
          'SELECT uid, COUNT(*) FROM orders GROUP BY uid DESC',
          "SELECT JSON_OBJECT('of', JSON_ARRAY(note, note > 'n2'), 'n', COUNT(*)) FROM orders GROUP BY note",
        ]);
        await t.rejects(sharded.query('SELECT AVG(CAST(total AS DECIMAL(50, 35))) FROM orders'), {
          message: /over 30 decimals/,
        });
        await onAll(pair, 'ALTER TABLE own ADD doc JSON');
        await t.rejects(sharded.query('SELECT JSON_ARRAY(MAX(doc)) FROM own'), { message: /may be JSON/ });
      } else {
        const docs = [
          'null',
          '2',
          '10',
          '-1.5',
          '"10"',
          '"B"',
          '"a"',
          'true',
          'false',
          '9007199254740993',
          '9007199254740992',
          '2.0',
          '[9, 1]',
          '[10, 1]',
        ];
        await onAll(pair, 'CREATE TABLE own (uid INT, doc JSON)');
        await onAll(
          pair,
          `INSERT INTO own (uid, doc) VALUES ${each(docs.length, (i) => `${i}, '{"a": ${docs[i]}}'`)}, (20, '{}')`,
        );
        await same(
          t,
          [
            "SELECT uid FROM own ORDER BY doc->'$.a', uid",
            "SELECT COUNT(*) FROM own GROUP BY doc->>'$.a' ORDER BY MIN(uid)",
            "SELECT COUNT(DISTINCT doc->'$.a') FROM own WHERE uid > 11",
            ...(flavor === 'mysql-5.7' ? [] : ["SELECT MAX(doc->'$.a') FROM own WHERE uid BETWEEN 1 AND 3"]),
          ].map((sql) => sql.replaceAll('$.a', '$[0].a')),
        );
        const most = flavor === 'mysql-5.7' ? "MAX(doc->'$.a')" : 'MAX(doc)';
        await t.rejects(sharded.query(`SELECT ${most} FROM own WHERE uid < 4`), { message: /MAX\(\) of JSON/ });
      }
    });

    await t.test("the session's settings and values hold on every shard", async (t) => {
      await onAll(pair, 'SET sql_select_limit = 3, div_precision_increment = 7, @least = 30', 'DO LAST_INSERT_ID(33)');
      await same(t, [
        'SELECT ref FROM orders WHERE ref > @least ORDER BY ref',
        'SELECT day, AVG(ref) FROM orders GROUP BY day ORDER BY 2 DESC, 1',
        'SELECT ref FROM orders ORDER BY ref LIMIT 20',
        'SELECT COUNT(*) FROM (SELECT DISTINCT day FROM orders) d',
        'SELECT uid FROM orders WHERE ref = LAST_INSERT_ID()',
      ]);
      await onAll(
        pair,
        'SET sql_select_limit = DEFAULT',
        "SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PIPES_AS_CONCAT'",
      );
      await same(t, [`SELECT "level", MAX("name") || '\\' AS "m" FROM "users" GROUP BY "level" ORDER BY "m"`]);
      await onAll(pair, 'SET sql_mode = DEFAULT');
    });

    await t.test('it leaves the counts and warnings of one statement', async (t) => {
      const after = async (client, sql, question) => (await client.query(sql), rows(client, question));
      for (const [sql, question] of [
        ['SELECT ref FROM orders ORDER BY ref LIMIT 4, 3', 'SELECT FOUND_ROWS(), ROW_COUNT()'],
        ['SELECT SQL_CALC_FOUND_ROWS ref FROM orders ORDER BY ref LIMIT 3', 'SELECT FOUND_ROWS()'],
        ['SELECT SQL_CALC_FOUND_ROWS day FROM orders GROUP BY day LIMIT 2', 'SELECT FOUND_ROWS()'],
        [
          "SELECT ref FROM orders WHERE ref < 4 AND CONCAT('x', '') + ref * 0 + note = 1",
          'SELECT @@warning_count > 3 AS many',
        ],
        ['SELECT note + 0 FROM orders WHERE ref IN (6, 12)', 'SHOW WARNINGS'],
        ['SELECT COUNT(*) FROM orders', 'SHOW WARNINGS'],
      ])
        t.strictSame(await after(sharded, sql, question), await after(plain, sql, question), sql);
    });
  });
}

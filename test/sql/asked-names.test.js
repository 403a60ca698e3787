import t from 'tap';
import { askedNames } from '../../dist/proxy/sql/asked-names.js';
import { MARIADB } from './support.js';

const TABLES = 'SELECT 1 FROM information_schema.tables';
const VIEWS = 'information_schema.views v';

/** The session is in `own`, and the parameters are `p0`, NULL and one that is not known. */
function asked(sql, what = 'schemas') {
  const { confined, names, patterns } = askedNames(what, Buffer.from(sql), MARIADB, 'own', (i) => ['p0', null][i]);
  return confined ? [...names, ...patterns.map((pattern) => `like ${pattern}`)].sort().join() : 'all';
}

t.test('a condition that no row of another schema can meet names the schemas', async (t) => {
  for (const [where, expected] of [
    ["table_schema = 'a'", 'a'],
    ["'a' = `tables`.`TABLE_SCHEMA` AND (x OR y)", 'a'],
    ["BINARY table_schema = _utf8'a' COLLATE utf8_bin", 'a'],
    ["table_schema IN ('a', ?) ORDER BY 1", 'a,p0'],
    ["(table_schema = 'a' AND x) OR (y AND table_schema = SCHEMA())", 'a,own'],
    ["x BETWEEN 1 AND 2 AND CASE WHEN x OR y THEN 1 END AND table_schema = 'a'", 'a'],
    ['x = ? AND table_schema = IFNULL(?, (SELECT DATABASE()))', 'own'],
    ["LOWER(table_schema) = LOWER('A')", 'like a'],
    ['? IS NULL OR table_schema = DATABASE()', 'own'],
    ["table_schema LIKE 'a' OR table_schema LIKE 'b\\_%'", 'a,like b\\_%'],
  ])
    t.equal(asked(`${TABLES} WHERE ${where}`), expected, where);
});

t.test('any other condition may be about every schema', async (t) => {
  for (const where of [
    "table_name = 'a'",
    "table_schema = 'a' OR x",
    "table_schema = 'a' || x",
    "table_schema = 'a' XOR x",
    "NOT table_schema = 'a'",
    "NOT (table_schema = 'a')",
    "table_schema NOT IN ('a')",
    "table_schema <> 'a'",
    "table_schema >= 'a'",
    "table_schema = 'a' IS FALSE",
    "table_schema = CONCAT('a', x)",
    'table_schema = @name',
    "my_schema = 'a'",
    "other.table_schema = 'a'",
    "table_schema IN ('a', x)",
    "x = ? AND (? IS NULL OR table_schema = 'a')",
    "x IN (SELECT 1 FROM information_schema.views WHERE table_schema = 'a')",
    `${'('.repeat(100)}table_schema = 'a'${')'.repeat(100)}`,
  ])
    t.equal(asked(`${TABLES} WHERE ${where}`), 'all', where);
});

t.test('each query in a statement needs a condition, or a tie to the one around it', async (t) => {
  const A = `${TABLES} t WHERE t.table_schema = 'a'`;
  for (const [sql, expected] of [
    [`${A} UNION ${TABLES} WHERE table_schema = 'b'`, 'a,b'],
    [`${A} UNION ${TABLES}`, 'all'],
    [`${A}; ${TABLES}`, 'all'],
    [`${A} AND EXISTS (${TABLES} u WHERE u.table_schema = t.table_schema)`, 'a'],
    [`${A} AND x < (${TABLES})`, 'all'],
    [`SELECT * FROM (${TABLES}) d WHERE d.table_schema = 'a'`, 'a'],
    [`${TABLES} t LEFT JOIN information_schema.views v ON v.table_schema = 'b' WHERE t.table_schema = 'a'`, 'a,b'],
    [`${TABLES} t JOIN ${VIEWS} USING (table_name, table_schema) WHERE v.table_schema = 'a'`, 'a'],
    [`${TABLES} t, ${VIEWS} WHERE v.table_schema = t.table_schema AND t.table_schema = 'a'`, 'a'],
    [`${TABLES} t, ${VIEWS} WHERE t.table_schema = 'a' AND v.table_name = t.table_name`, 'all'],
    [`${TABLES} t LEFT JOIN ${VIEWS} ON v.table_schema = 'a' AND v.table_schema = t.table_schema`, 'all'],
    [`${TABLES} t RIGHT OUTER JOIN ${VIEWS} ON v.table_schema = 'a' WHERE t.table_schema = 'a'`, 'all'],
    [`CREATE TABLE c AS ${A}`, 'a'],
    ["SHOW FUNCTION STATUS WHERE Db = 'a'", 'a'],
  ])
    t.equal(asked(sql), expected, sql);
});

t.test('the names of tables are found in the same way', async (t) => {
  t.equal(
    asked(`${TABLES} t JOIN ${VIEWS} ON v.table_name = t.table_name WHERE t.table_name IN ('a', ?)`, 'tables'),
    'a,p0',
  );
  t.equal(asked(`${TABLES} t, ${VIEWS} WHERE t.table_name = 'a'`, 'tables'), 'all');
});

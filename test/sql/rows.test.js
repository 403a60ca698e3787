// Which rows a statement's text confines it to. test/cluster/tracking.test.js has the same against real servers.
import t from 'tap';
import { readTable, readTrigger } from '../../dist/proxy/sql/definitions.js';
import { mentionsOf } from '../../dist/proxy/sql/filters.js';
import { keysInRows, keysInSlots } from '../../dist/proxy/sql/keys.js';
import { withShapeTokens } from '../../dist/proxy/sql/values.js';
import { MARIADB, MYSQL_8, tablesOf } from './support.js';

/** The values of `id` at each place that names the table `t`. */
function keysOf(text, parameters = []) {
  const sql = Buffer.from(text);
  const values = () => [parameters.map((value) => value && Buffer.from(value))];
  return withShapeTokens(sql, MARIADB, mentionsOf)
    .filter(({ table }) => table.name === 't')
    .map(
      ({ filters }) =>
        (filters.has('id') && keysInSlots({ mode: MARIADB, sql: () => sql, values }, [filters.get('id')])) || 'any',
    )
    .join(' ');
}

t.test('a WHERE confines a table to the keys that every row must have', async (t) => {
  for (const [rest, keys, parameters] of [
    ['t WHERE id = 1', '1'],
    ["t WHERE ((a > 2 AND (t.`ID` IN (-1, '2')))) AND (b OR c) LIMIT 1", '-1,2'],
    ['t WHERE a = ? AND ? = id FOR UPDATE', '7', ['6', '7']],
    ['t WHERE a BETWEEN 1 AND 2 AND id = 3', '3'],
    ['s.t WHERE s.t.id = 1', '1'],
    ['u LEFT JOIN t AS x ON x.a = u.a WHERE x.id = 1', '1'],
    ['t WHERE id = 1 UNION SELECT 1 FROM t WHERE id = 2', '1 2'],
    ['t WHERE id = 1 AND a = (SELECT MAX(a) FROM t)', '1 any'],
    ['t a, t b WHERE a.id = 1', '1 any'],
  ])
    t.equal(keysOf(`SELECT 1 FROM ${rest}`, parameters), keys, rest);
});

t.test('a condition that other rows can meet, or a value that is no plain integer, confines nothing', async (t) => {
  const conditions = `id = 1 OR a; a || b AND id = 1; id = 1 AND a XOR b; NOT id = 1; id = 1 = 0; id = 1 + 1; id > 1
    a BETWEEN 0 AND id = 1; CASE WHEN a AND id = 1 AND b THEN 0 ELSE 1 END; (SELECT a AND id = 1 AND b FROM u)
    id = 1 AND window OR a; id NOT IN (1); id IN (1, a); id IN (1, TRUE); u.id = 1; id = 1.5; id = 1e0; id = '1x'
    id = 0x01; id = _utf16 '11'; id = '1' '2'; id = ?; id = 1 AND MATCH (a) AGAINST ('x')`;
  const sources = ['t EXCEPT SELECT 1 FROM u', 'u JOIN t USING (id)', 'u NATURAL JOIN t', '(SELECT 1 FROM t) x'];
  for (const rest of [
    ...conditions.split(/; |\n +/).map((condition) => `t WHERE ${condition}`),
    ...sources.map((source) => `${source} WHERE id = 1`),
    't x JOIN u t WHERE t.id = 1',
    't PARTITION (p) x JOIN u t WHERE t.id = 1',
  ])
    t.equal(keysOf(`SELECT 1 FROM ${rest}`, [null]), 'any', rest);
});

t.test("a new row's key is known only if its cell is a plain value", async (t) => {
  const keysIn = (rows) =>
    keysInRows(
      { mode: MARIADB, sql: () => Buffer.from(`INSERT s.values VALUES ${rows}`), values: () => [[Buffer.from('7')]] },
      1,
    );
  t.strictSame(keysIn("(0, -1), (0, '2'), (0, ?)"), [-1, 2, 7]);
  for (const cell of ['-?', '_n - 3', '- - 3', 'NULL', 'DEFAULT', '1 + 1', '(1)'])
    t.equal(keysIn(`(0, ${cell})`), undefined, cell);
});

t.test('on MySQL, RETURNING may be a name among the tables', async (t) => {
  t.strictSame(tablesOf('SELECT 1 FROM a JOIN b ON returning = 1 JOIN c', MYSQL_8), ['a', 'b', 'c']);
});

t.test('only a stored integer column that is the whole primary key is a key', async (t) => {
  const read = (columns, options = 'ENGINE=InnoDB') => readTable(`CREATE TABLE \`t\` (${columns}) ${options}`, MYSQL_8);
  const KEY = 'PRIMARY KEY (`id`)';
  t.hasStrict(read(`\`a\` int COMMENT 'invisible', \`id\` tinyint(3) unsigned AUTO_INCREMENT, ${KEY}`).key, {
    ...{ name: 'id', place: 1, least: 0, most: 255, autoIncrement: true, alone: true },
  });
  t.hasStrict(read(`\`a\` int /*!80023 INVISIBLE */, \`id\` int, ${KEY}, UNIQUE KEY \`a\` (\`a\`)`).key, {
    ...{ place: undefined, alone: false },
  });
  for (const columns of [
    `\`id\` varchar(9), ${KEY}`,
    `\`a\` int, \`id\` int GENERATED ALWAYS AS (\`a\`) STORED, ${KEY}`,
    '`id` int, `a` int, PRIMARY KEY (`id`,`a`)',
  ])
    t.equal(read(columns).key, undefined, columns);
  for (const options of ['ENGINE=MRG_MyISAM UNION=(`a`)', 'ENGINE=FEDERATED', 'ENGINE=InnoDB SEQUENCE=1', ''])
    t.equal(read('`id` int', options).type, 'indirect', options);
});

t.test('a trigger writes the tables of all its statements, and anything if it runs a routine', async (t) => {
  const written = (body) =>
    readTrigger(`CREATE TRIGGER x AFTER UPDATE ON t FOR EACH ROW ${body}`, MARIADB)?.writes.map(
      ({ table }) => table.name,
    );
  t.strictSame(written("SET NEW.a = REPLACE(NEW.a, 'delete from u', '')"), []);
  t.strictSame(
    written(`BEGIN IF (SELECT 1 FROM r FOR UPDATE) THEN INSERT INTO a (n) SELECT n FROM r;
      ELSE UPDATE b JOIN c SET c.n = 1; END IF; DELETE FROM d; END`),
    ['a', 'b', 'c', 'd'],
  );
  for (const body of [
    'CALL p',
    'SET @a = f()',
    'BEGIN IF f(1) THEN DO 1; END IF; END',
    'DELETE FROM a WHERE s.f(n)',
    'SET STATEMENT a = 1 FOR UPDATE b SET n = 1',
  ])
    t.equal(written(body), undefined, body);
});

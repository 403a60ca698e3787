// A real server holds all the rows in one schema and each shard's in another. What is routed must answer alike in both.
import fc from 'fast-check';
import t from 'tap';
import { startServer } from '../support/index.js';
import { runs } from '../sql/support.js';
import { cluster, routing } from './support.js';

const SHARDS = [0, 1];
const { route } = routing({
  clusters: { main: cluster() },
  shards: {
    whole: { key: 'uid', by: 'modulo', clusters: SHARDS.map((n) => ({ cluster: 'main', schema: `part${n}` })) },
  },
});

const text = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => all.join(' '));
const oneOf = (...options) =>
  fc.oneof(...options.map((option) => (typeof option === 'string' ? fc.constant(option) : option)));

function condition(...aliases) {
  const key = oneOf(...aliases.map((alias) => `${alias}.uid`));
  const other = oneOf(...aliases.map((alias) => `${alias}.v`));
  const confining = oneOf(text(key, oneOf('= 1', "= '3'", 'IN (1, 3)', '<=> 1')), text(key, oneOf('=', '<=>'), key));
  const loose = oneOf(
    text(
      oneOf(key, other),
      oneOf('= 1', '<> 1', 'IS NULL', '= 1 IS NULL', '= 1 = 0', 'BETWEEN 0 AND 1', 'LIKE 1', 'IN (0)'),
    ),
    text(oneOf('NOT', '!', '- ', '1 +', '0 BETWEEN 0 AND', '@a :=', '1 IN (1) OR', 'BINARY'), confining),
    text(other, '=', other),
  );
  const glue = oneOf('AND', 'AND', 'AND', 'AND', '&&', 'OR', 'XOR', '||');
  const atom = oneOf(confining, confining, loose, text(oneOf('(', 'NOT ('), confining, glue, loose, ')'));
  return oneOf(confining, text(atom, glue, atom), text(atom, glue, atom, glue, atom));
}

const join = oneOf('JOIN', 'LEFT JOIN', 'RIGHT JOIN');
const query = oneOf(
  text('SELECT * FROM t a WHERE', condition('a')),
  text('SELECT * FROM t a', join, 'u b ON', condition('a', 'b'), 'WHERE', condition('a', 'b')),
  text('SELECT * FROM t a', join, 'u b USING (uid) WHERE', oneOf('uid = 1', condition('a', 'b'))),
  text(
    'SELECT * FROM t a',
    join,
    'u b ON',
    condition('a', 'b'),
    join,
    't c ON',
    condition('a', 'b', 'c'),
    'WHERE',
    condition('a', 'c'),
  ),
  text(
    'SELECT * FROM t a',
    join,
    '(u b',
    join,
    't c ON',
    condition('b', 'c'),
    ') ON',
    condition('a', 'b', 'c'),
    'WHERE',
    condition('a'),
  ),
  text(
    'SELECT * FROM t a WHERE',
    condition('a'),
    oneOf('AND', 'AND NOT'),
    'EXISTS (SELECT 1 FROM u b WHERE',
    condition('a', 'b'),
    ')',
  ),
);

const server = await startServer(t);
await server.query(`CREATE DATABASE whole; USE whole;
  CREATE TABLE t (uid INT, v INT); INSERT INTO t VALUES (0, 0), (0, 1), (1, 0), (1, 1), (2, NULL), (3, 2);
  CREATE TABLE u (uid INT, v INT); INSERT INTO u VALUES (0, 2), (1, 1), (2, 0), (2, 1), (5, NULL)`);
for (const n of SHARDS) {
  await server.query(`CREATE DATABASE part${n}`);
  for (const table of ['t', 'u']) {
    await server.query(`CREATE TABLE part${n}.${table} SELECT * FROM whole.${table} WHERE uid % 2 = ${n}`);
  }
}

async function answer(schema, sql) {
  // Columns of one name would overwrite each other in a row.
  const columns = ['a', 'b', 'c'].filter((alias) =>
    new RegExp(`(FROM|JOIN) \\(?\\w ${alias}`).test(sql.split('WHERE')[0]),
  );
  const list = columns.map((alias) => `${alias}.uid AS ${alias}k, ${alias}.v AS ${alias}v`).join(', ');
  const rows = await server.query(sql.replace('*', list).replace(/\b([tu]) ([abc])\b/g, `${schema}.$1 $2`));
  return rows
    .map((row) => JSON.stringify(row))
    .sort()
    .join();
}

t.test('a query that is sent to one shard has no rows on another', async (t) => {
  const wrong = [];
  let routed = 0;
  for (const sql of fc.sample(query, runs(2500, 0.05))) {
    const { target } = route(sql, { schema: 'whole' });
    if (target === undefined) continue;
    routed++;
    if ((await answer(target.schema, sql)) !== (await answer('whole', sql))) wrong.push(sql);
  }
  t.strictSame(wrong, []);
  t.ok(routed > 200, `${routed} were routed`);
});

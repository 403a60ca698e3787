import { createRequire } from 'node:module';
import t from 'tap';
import { cluster, routing } from './support.js';

const tables = (count) => Array.from({ length: count }, (_, i) => `t${i}`).join();

t.test('a statement with more names than the rules can be compared with is refused, never let past', async (t) => {
  const patterns = Array.from({ length: 999 }, (_, i) => `secret_${i}*`);
  const { why } = routing({ clusters: { a: cluster() }, rules: [{ match: { table: patterns }, deny: 'No.' }] });
  t.equal(why(`SELECT 1 FROM ${tables(1999)}, secret_7`), 'denied');
  t.equal(why(`SELECT 1 FROM ${tables(2000)}, secret_7`), 'too_complex');
});

t.test("the rule for a shape with many names is each client's own", async (t) => {
  const { why } = routing({
    users: { app: { password: 'a' }, other: { password: 'a' } },
    clusters: { a: cluster() },
    rules: [{ match: { user: 'app', table: 'closed.t7' }, deny: 'No.' }],
  });
  const sql = `SELECT 1 FROM ${tables(200)}`;
  t.equal(why(sql, { schema: 'open' }), 'replica:read');
  t.equal(why(sql, { schema: 'closed' }), 'denied');
  t.equal(why(sql, { schema: 'closed', user: 'other' }), 'replica:read');
});

t.test('the keys of a join of more tables than a server takes are not looked for', async (t) => {
  const { where } = routing({
    clusters: { a: cluster() },
    shards: { funds: { key: 'uid', by: 'modulo', clusters: ['a'] } },
  });
  const join = (count) => `SELECT 1 FROM t ${tables(count).replace(/(\w+),?/g, 'JOIN $1 USING (uid) ')}WHERE uid = 1`;
  t.equal(where(join(60), { schema: 'funds' }), 'a.funds');
  t.equal(where(join(100), { schema: 'funds' }), 'shard_unparsed');
});

t.test('a statement is parsed once, however many sharded schemas it uses', async (t) => {
  const { Parser } = createRequire(import.meta.url)('node-sql-parser/build/mysql.js');
  const parses = t.capture(Parser.prototype, 'astify', Parser.prototype.astify);
  const sharded = (name) => ({
    key: 'id',
    by: 'modulo',
    clusters: [0, 1].map((i) => ({ cluster: 'a', schema: name + i })),
  });
  const { route } = routing({ clusters: { a: cluster() }, shards: { f: sharded('f'), g: sharded('g') } });
  const { target } = route('SELECT 1 FROM f.t x, g.t y WHERE x.id = 2 AND y.id = 3');
  t.strictSame(
    target.renames.map(({ to }) => to),
    ['f0', 'g1'],
  );
  t.equal(parses().length, 1);
});

// A real server holds all the rows in one schema and each shard's in another. The shards of a route must together give
// the answer of the whole.
import fc from 'fast-check';
import t from 'tap';
import { connect, MAIN_FLAVORS, startServer } from '../support/index.js';
import { dialectOf, modeOf, runs } from '../sql/support.js';
import { Queries } from './queries.js';
import { cluster, routing } from './support.js';

const PARTS = ['part0', 'part1', 'part2'];
const clusters = PARTS.map((schema) => ({ cluster: 'main', schema }));
// Keys 0 to 7 are on the shard of their remainder by 3, and conditions such as `uid > 1` choose shards too.
const ranges = [0, 1, 2, 3, 4, 5, 6, 7].map((key) => ({ below: key + 1, shard: key % 3 }));
const { route } = routing({
  clusters: { main: cluster() },
  shards: { whole: { key: 'uid', by: 'range', ranges, clusters, across_shards: true, copied: ['c'] } },
});

const TABLES = {
  t: '(0, 0), (0, 1), (1, 0), (1, 1), (2, NULL), (3, 2), (4, 1)',
  u: '(0, 2), (1, 1), (2, 0), (2, 1), (5, NULL), (7, 4)',
  c: '(1, 1), (2, 0), (6, 3), (NULL, 1)',
};

async function load(server) {
  await server.query("CREATE USER app IDENTIFIED BY 'app'; GRANT ALL ON *.* TO app");
  for (const [n, schema] of [...PARTS, 'whole'].entries()) {
    await server.query(`CREATE DATABASE ${schema}`);
    for (const [name, rows] of Object.entries(TABLES)) {
      const table = `${schema}.${name}`;
      await server.query(`CREATE TABLE ${table} (uid INT, v INT); INSERT INTO ${table} VALUES ${rows}`);
      if (schema !== 'whole' && name !== 'c') await server.query(`DELETE FROM ${table} WHERE uid % 3 <> ${n}`);
    }
  }
}

const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const server = await startServer(t, { flavor });
    await load(server);
    const mode = modeOf(await dialectOf(server));
    const connections = {};
    for (const database of [...PARTS, 'whole'])
      connections[database] = await connect(t, server, { database, rowsAsArray: true });
    // With these, MySQL's own answer to some nested queries depends on its plan.
    if (mode.version >= 80022 && !mode.mariadb)
      for (const connection of Object.values(connections))
        await connection.query("SET optimizer_switch = 'semijoin=off,derived_condition_pushdown=off'");
    const ask = async (schema, sql) => (await connections[schema].query(sql))[0];

    /** Gives each statement that is routed, and that the server takes, to `differs`. */
    async function check(t, count, write, differs) {
      const [numbers] = fc.sample(fc.infiniteStream(fc.noBias(fc.nat())), { ...runs(1), numRuns: 1 });
      const queries = new Queries(numbers, { lateral: !mode.mariadb });
      const wrong = [];
      let spread = 0;
      const { numRuns } = runs(count, 0.05);
      for (let i = 0; i < numRuns; i++) {
        const sql = write(queries);
        const chosen = route(sql, { schema: 'whole', mode });
        if (chosen.type === 'refused' || chosen.spread?.paged) continue;
        if (!(await ask('whole', `EXPLAIN ${sql}`).catch(() => false))) continue;
        const schemas = (chosen.routes ?? [chosen]).map(({ target }) => target.schema);
        if (schemas.length > 1) spread++;
        if (await differs(sql, schemas, chosen.spread)) wrong.push(`${schemas}: ${sql}`);
      }
      t.strictSame(wrong.sort((a, b) => a.length - b.length).slice(0, 5), []);
      t.ok(spread > numRuns / 10, `${spread} of ${numRuns} were spread`);
    }

    await t.test('the shards of a read together give its rows, each with its key', (t) =>
      check(
        t,
        900,
        (queries) => {
          const { from, where, aliases } = queries.rows();
          const list = aliases.map((alias) => `${alias}.uid, ${alias}.v`).join(', ');
          return `SELECT ${list}, ${queries.pick('1', '1', '1', () => queries.scalar(aliases))} FROM ${from} WHERE ${where}`;
        },
        async (sql, schemas, { keyColumns = [] } = {}) => {
          const keyed = sql.replace('SELECT', `SELECT ${keyColumns.map((name) => `${name},`).join(' ')}`);
          const answers = [];
          // A bare name is ambiguous if a copied table has it too.
          const text = await ask('whole', keyed).then(
            () => keyed,
            () => sql,
          );
          for (const schema of schemas) {
            const rows = await ask(schema, text);
            const keys = text === sql ? [] : rows.flatMap((row) => row.slice(0, keyColumns.length));
            if (keys.some((key) => key === null || PARTS[key % 3] !== schema)) return true;
            answers.push(...rows);
          }
          return sorted(answers).join() !== sorted(await ask('whole', text)).join();
        },
      ),
    );

    async function rowsAfter(schema, sql) {
      await ask(schema, 'BEGIN');
      if (sql) await ask(schema, sql);
      const rows = await ask(schema, "SELECT 't', t.* FROM t UNION ALL SELECT 'u', u.* FROM u");
      await ask(schema, 'ROLLBACK');
      return rows;
    }

    await t.test('the shards of a change are left with the rows of the whole, each on its own', (t) =>
      check(
        t,
        300,
        (queries) => {
          const { from, where, aliases } = queries.rows();
          const alias = queries.pick(...aliases);
          if (new RegExp(`\\bc ${alias}\\b`).test(from)) return `DELETE FROM u WHERE v < ${queries.scalar(['u'])}`;
          return queries.pick(
            `DELETE ${alias} FROM ${from} WHERE ${where}`,
            `INSERT INTO u (v, uid) SELECT ${alias}.v, ${alias}.uid FROM ${from} WHERE ${where} AND ${alias}.uid >= 0`,
            `INSERT INTO u (uid, v) SELECT ${alias}.uid, COUNT(*) FROM ${from} WHERE ${where} GROUP BY ${alias}.uid`,
          );
        },
        async (sql, schemas) => {
          const left = [];
          for (const schema of PARTS) {
            const rows = await rowsAfter(schema, schemas.includes(schema) && sql);
            if (rows.some(([, key]) => (key === null ? schemas.length > 1 : PARTS[key % 3] !== schema))) return true;
            left.push(...rows);
          }
          return sorted(left).join() !== sorted(await rowsAfter('whole', sql)).join();
        },
      ),
    );
  });
}

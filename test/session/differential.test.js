// Random statements from several clients over a pool of two, compared with the same on direct connections.
// With odd seeds, each must also run where EXPLAIN ROUTE has just said. With even ones, nothing looks views up for it.
// Further runs turn on `transaction_reads`, `cache` and `follow_binlog`.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { stringify } from 'yaml';
import { reloaded } from '../cli/serve-support.js';
import { connect, fileFor, MAIN_FLAVORS, rows, startProxy } from '../support/index.js';
import { failure, startStateCluster, summary } from './player.js';
import { RouteCheck } from './route-check.js';

const CLIENTS = 4;
// Each routine reads a table: whether one that does not clears the warnings depends on the server's routine cache.
const SCHEMA = `
  DROP DATABASE IF EXISTS app; CREATE DATABASE app; USE app;
  CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT, s VARCHAR(40));
  INSERT INTO t (v, s) VALUES (1, 'one'), (2, '2'), (3, 'three');
  CREATE TABLE own (id INT PRIMARY KEY, v INT); INSERT INTO own VALUES (1, 0);
  CREATE TRIGGER counts BEFORE INSERT ON t FOR EACH ROW SET @inserts = COALESCE(@inserts, 0) + 1;
  CREATE PROCEDURE tune(n INT) BEGIN SET div_precision_increment = n; SELECT n * id INTO @b FROM own; END;
  CREATE FUNCTION peek() RETURNS TEXT READS SQL DATA RETURN (SELECT CONCAT_WS('/', id, @a, LAST_INSERT_ID()) FROM own);
  CREATE VIEW latest AS SELECT LAST_INSERT_ID() AS id;
  CREATE TABLE IF NOT EXISTS other.t (id INT, v INT, s TEXT);
  CREATE DATABASE IF NOT EXISTS fleeting`;

const ACCOUNT = `
  CREATE DATABASE other; GRANT ALL ON other.* TO app; GRANT ALL ON fleeting.* TO app;
  CREATE DATABASE secret; CREATE TABLE secret.t (v INT); INSERT INTO secret.t VALUES (1);
  GRANT REPLICATION SLAVE ON *.* TO monitor;
  SET GLOBAL interactive_timeout = 4321`;
const ROLE = 'CREATE ROLE insider; GRANT SELECT ON secret.* TO insider; GRANT insider TO app';

/** Without these, MySQL's clients would be pinned by their routines, and take the whole pool. */
const LISTING = ['threads', 'user_variables_by_thread'].map(
  (name) => `GRANT SELECT ON performance_schema.${name} TO app`,
);

/** A step by which a client leaves, and another logs in in its place. */
const RECONNECT = 'RECONNECT';

/** `#` is a small number. A statement with `?` is prepared. */
const ANY_CLIENT = [
  'SELECT id, v, s FROM t WHERE id <= # ORDER BY id',
  'SELECT v / 7 AS q, FROM_UNIXTIME(#) AS at FROM t WHERE id = ?',
  'SELECT SQL_CALC_FOUND_ROWS id FROM t ORDER BY id LIMIT #',
  'SELECT CAST(s AS SIGNED) AS n FROM t WHERE id <= # ORDER BY id',
  'SELECT * FROM missing',
  "SELECT 'a' || 'b' AS c, COLLATION('a') AS o, DATABASE() AS d",
  'SELECT @a AS a, @b AS b, @inserts AS n',
  'SELECT LAST_INSERT_ID() AS id',
  'SELECT ROW_COUNT() AS n',
  'SELECT ROW_COUNT() AS n, ? AS p',
  'SELECT COUNT(*) AS n FROM t WHERE v = @a',
  'SELECT @@warning_count AS n',
  'SELECT @@time_zone AS z, @@in_transaction AS t',
  'SELECT /*+ SET_VAR(div_precision_increment = #) */ @@time_zone AS z, 1 / 7 AS q',
  'SELECT app.peek() AS p',
  'SELECT * FROM app.latest',
  'SHOW WARNINGS',
  "INSERT INTO app.t (v, s) VALUES (#, 'x'), (@a, LAST_INSERT_ID())",
  'INSERT INTO app.t (v) VALUES (?)',
  'INSERT IGNORE INTO app.t (id) VALUES (1)',
  'INSERT INTO app.t (id) VALUES (2)',
  'UPDATE app.t SET v = v + 1 WHERE id <= #',
  'SET @a = #',
  "SET @a = 'text #', @b = #.5",
  'SELECT v INTO @b FROM app.t WHERE id = #',
  "SET time_zone = '+0#:00'",
  "SET sql_mode = 'PIPES_AS_CONCAT'",
  'SET sql_mode = DEFAULT',
  'SET NAMES latin1',
  'SET NAMES utf8mb4 COLLATE utf8mb4_bin',
  'CALL app.tune(#)',
  'BEGIN NOT ATOMIC SET @a = #; END',
  'USE other',
  'USE app',
  'USE app',
  // A schema that comes and goes under its clients.
  'USE fleeting',
  'DROP DATABASE fleeting',
  'CREATE DATABASE IF NOT EXISTS fleeting CHARACTER SET latin1',
  'SET ROLE insider',
  'SET ROLE NONE',
  'SELECT v, CURRENT_ROLE() AS r FROM secret.t',
  // What a login gives. Every other client is interactive.
  'SELECT @@wait_timeout AS w, @@pseudo_thread_id = CONNECTION_ID() AS own',
  'SELECT @@max_statement_time AS m',
  'SET wait_timeout = 10#0',
  'SET max_statement_time = 10#',
  'SET wait_timeout = DEFAULT',
  'SELECT db, info FROM information_schema.processlist WHERE id = CONNECTION_ID()',
  RECONNECT,
];
/** One client may also hold a connection; two could take the whole pool, or wait for each other's locks. */
const FIRST_CLIENT = [
  'BEGIN',
  'START TRANSACTION READ ONLY',
  'COMMIT',
  'ROLLBACK',
  'SET autocommit = 0',
  'SET autocommit = 1',
  'SAVEPOINT s',
  'ROLLBACK TO s',
  'UPDATE app.own SET v = v + #',
  'SELECT v FROM app.own',
  'CREATE TEMPORARY TABLE app.mine SELECT # AS v',
  'SELECT v FROM app.mine',
  'DROP TEMPORARY TABLE IF EXISTS app.mine',
  "SELECT GET_LOCK('k', 0) AS got",
  "SELECT RELEASE_LOCK('k') AS released",
  ...ANY_CLIENT.filter((sql) => !/^(INSERT|UPDATE)/.test(sql)),
];

/** They push all that a query does past the 2 KB of a shape's text. */
const PADDING = Array.from({ length: 40 }, (_, i) => `${i} AS ${'padding_'.repeat(7)}${i}, `).join('');
const lengthen = (sql) => (/INTO|\*|SQL_CALC/.test(sql) ? sql : sql.replace(/^SELECT /, `SELECT ${PADDING}`));

const stepAmong = (firstClient, anyClient) =>
  fc.tuple(fc.nat(CLIENTS), fc.nat(), fc.integer({ min: 1, max: 4 }), fc.nat(5)).map(([who, pick, n, long]) => {
    const client = who % CLIENTS;
    const choices = client === 0 ? firstClient : anyClient;
    const short = choices[pick % choices.length].replaceAll('#', n);
    const sql = long === 0 ? lengthen(short) : short;
    return { client, sql, params: sql.includes('?') ? [n] : undefined };
  });

const times = (count, statements) => Array(count).fill(statements).flat();
const without = (pattern, statements) => statements.filter((sql) => !pattern.test(sql));
const READS = ANY_CLIENT.slice(0, 4);
const IN_TRANSACTIONS = [...FIRST_CLIENT, ...times(3, [...FIRST_CLIENT.slice(0, 10), 'COMMIT AND CHAIN', ...READS])];
/** Many transactions and many reads that come again, but no statement that matches `left`. */
const keyedStep = (left, others = []) =>
  stepAmong(without(left, IN_TRANSACTIONS), [...without(left, ANY_CLIENT), ...others]);
const SCHEMAS = /DATABASE |USE (other|fleeting)/;
/** After these, a REPEATABLE READ transaction reads in its second snapshot, where a server has none. */
const SECOND_SNAPSHOT = /DATABASE |USE (other|fleeting)|peek|latest|^CALL|^BEGIN NOT|mine|ROLE|processlist/;
const REPEATED = times(40, READS).map((sql) => sql.replace('#', 2));
const SPLIT = { transaction_reads: 'replicas' };
const COMMITTED = 'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED';

/** Each must show some reads in its `role`, or its key has not been put to the test. */
const KEYS = {
  'transaction_reads at READ COMMITTED': { keys: SPLIT, first: COMMITTED, step: keyedStep(SCHEMAS) },
  'transaction_reads at REPEATABLE READ': { keys: SPLIT, step: keyedStep(SECOND_SNAPSHOT) },
  cache: { keys: { cache: {} }, role: 'cache', step: keyedStep(/fleeting/, REPEATED) },
  'follow_binlog and the other two at level cluster': {
    keys: { ...SPLIT, cache: {}, follow_binlog: true, read_consistency: 'cluster' },
    first: COMMITTED,
    step: keyedStep(/^$/, REPEATED),
  },
};

/** Where SET autocommit ends a READ ONLY transaction, a server leaves the next one read-only too. The proxy does not. */
const endsReadOnly = ({ client, sql }, i, steps) =>
  sql === 'SET autocommit = 1' &&
  /READ ONLY/.test(
    steps.slice(0, i).findLast((step) => step.client === client && /^(START.*|COMMIT|ROLLBACK)$/.test(step.sql))?.sql,
  );

/** After a routine, trigger or view, a server takes a session out of a schema that no longer exists. The proxy leaves it there. */
const EVICTS = /^(INSERT|CALL|BEGIN NOT ATOMIC)|peek|latest/;

const rebuild = (cluster) => cluster.primary.query(SCHEMA).then(() => cluster.caughtUp());

/** `first` is what each client sends after its login. */
async function play(t, target, steps, routes, first = 'DO 0') {
  async function logIn(number) {
    const client = await connect(t, target, { flags: number % 2 ? ['INTERACTIVE'] : [] });
    // What a login leaves in ROW_COUNT() is not defined.
    await client.query(first);
    return client;
  }
  // Unlike closing, a reset has let go of the locks by the time it returns.
  const leave = (client) => client.reset().then(() => client.end());
  const clients = await Promise.all(Array.from({ length: CLIENTS }, (_, i) => logIn(i)));
  routes?.othersRan();
  const answers = [];
  const lastUse = [];
  let dropped = false;
  for (const { client, sql, params } of steps) {
    if (sql === RECONNECT) {
      clients[client] = await leave(clients[client]).then(() => logIn(client));
      lastUse[client] = undefined;
      routes?.othersRan();
    }
    if (sql === RECONNECT || (dropped && lastUse[client] === 'USE fleeting' && EVICTS.test(sql))) {
      answers.push({ client, sql });
      continue;
    }
    const run = (text, values) => {
      const send = () => rows(clients[client], text, values);
      return routes ? routes.run(clients[client], text, send) : send();
    };
    const answer = await run(sql, params).then(summary, failure);
    const counted = sql.includes('SQL_CALC') && !answer.error ? await run('SELECT FOUND_ROWS() AS n') : undefined;
    answers.push({ client, sql, answer, counted });
    if (sql.startsWith('USE') && !answer.error) lastUse[client] = sql;
    if (/^(CREATE|DROP) DATABASE/.test(sql) && !answer.error) dropped = sql.startsWith('DROP');
  }
  for (const client of clients) await leave(client);
  return answers;
}

const first = Number(process.env.FUZZ_SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.SEEDS ?? 2) }, (_, i) => first + i);
const isExplained = (seed) => seed % 2 !== 0;

function assertSame(t, steps, proxied, direct) {
  const at = direct.findIndex((answer, i) => !isDeepStrictEqual(answer, proxied[i]));
  const before = steps.slice(0, at).filter(({ client }) => client === steps[at]?.client);
  t.strictSame(proxied[at], direct[at], {
    step: steps[at],
    before: before.slice(-8).map(({ sql }) => sql.replace(PADDING, '…')),
  });
}

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const own = { mariadb: [ROLE, 'ALTER USER app WITH MAX_STATEMENT_TIME 50'], 'mysql-8.4': [ROLE, ...LISTING] };
    const cluster = await startStateCluster(t, flavor, [ACCOUNT, ...(own[flavor] ?? LISTING)].join(';'));
    // A long wait keeps a busy machine from sending a read to the primary.
    const file = (keys) => fileFor(cluster, { pool: { max: 2 }, read_wait: '5s', ...keys });
    const proxy = await startProxy(t, file());
    const check = await RouteCheck.start(t, cluster, proxy);

    for (const seed of seeds) {
      await t.test(`seed ${seed} gives the answers of a plain server`, async (t) => {
        const steps = fc.sample(fc.noBias(stepAmong(FIRST_CLIENT, ANY_CLIENT)), { seed, numRuns: 400 });
        const direct = await rebuild(cluster).then(() => play(t, cluster.primary, steps));
        const routes = isExplained(seed) ? check : undefined;
        assertSame(t, steps, await rebuild(cluster).then(() => play(t, proxy, steps, routes)), direct);
        routes?.assertAgreement(t);
      });
    }

    const explained = seeds.filter(isExplained).length;
    const skip = explained === 0 && 'no seed is odd';
    await t.test('EXPLAIN ROUTE was compared on many statements, with many reasons', { skip }, async (t) => {
      const reasons = ['read', 'write', 'setting', 'stored_function', 'last_statement', 'view'];
      check.assertCoverage(t, { statements: 300 * explained, reasons });
    });

    await t.test('replicas ran a good part of the reads', async (t) => {
      t.ok((await proxy.metric('shunt_queries_total', { role: 'replica' })) > 40 * seeds.length);
    });

    for (const [name, { keys, first, step, role = 'replica' }] of Object.entries(KEYS)) {
      for (const seed of process.env.SEEDS ? seeds : [seeds[0]]) {
        await t.test(`with ${name}, seed ${seed} gives the answers of a plain server`, async (t) => {
          const steps = fc.sample(fc.noBias(step), { seed, numRuns: 400 }).filter((...each) => !endsReadOnly(...each));
          const direct = await rebuild(cluster).then(() => play(t, cluster.primary, steps, undefined, first));
          await rebuild(cluster);
          await reloaded(proxy, () => proxy.rewrite(`${stringify(file(keys))}# seed ${seed}`));
          const readsSoFar = () => proxy.metric('shunt_reads_total', { role });
          const before = await readsSoFar();
          assertSame(t, steps, await play(t, proxy, steps, undefined, first), direct);
          const reads = (await readsSoFar()) - before;
          t.ok(reads >= 10, `${reads} reads had the role ${role}`);
        });
      }
    }
  });
}

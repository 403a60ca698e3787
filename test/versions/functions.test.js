// Finds the built-in functions of each real server, and compares what it says of them with what the scanner says.
// The converse, that no stored function is taken for a built-in, is among the claims of scanner.test.js.
import fs from 'node:fs';
import t from 'tap';
import { isDeterministic } from '../../dist/proxy/sql/determinism.js';
import { Reads } from '../../dist/proxy/sql/facts.js';
import { withShapeTokens } from '../../dist/proxy/sql/values.js';
import { dialectOf, factsOf, modeOf } from '../sql/support.js';
import { FLAVORS, OTHER_VERSIONS } from '../support/engines.js';
import { connect, outcome, rows, startCluster } from '../support/index.js';

const SYNTAX = 1064;
const NO_SUCH_FUNCTION = [1305, 1630];
const READ_ONLY = [1290, 1792];
/** MySQL keeps some functions for the views of its data dictionary. */
const INTERNAL = 3566;
const NOT_FOR_GENERATED_COLUMNS = [1901, 3102, 3763];

const TAILS = ['()', '(1)', '(1, 2)', '(1, 2, 3)', '(1, 2, 3, 4)', '() OVER ()', '(1) OVER ()', '(1, 2) OVER ()'];

/** By their names, these depend on a server's locks, files, logs, threads or place in replication. */
const OF_ONE_SERVER = /^(wsrep|group_replication|asynchronous|ps)_|_locks?$|_file$|_wait$|^wait_|^binlog_|uuid_short/;
const OF_THE_SESSION = {
  connection_id: Reads.CONNECTION_ID,
  found_rows: Reads.FOUND_ROWS,
  last_insert_id: Reads.INSERT_ID,
  row_count: Reads.ROW_COUNT,
};
/** A generated column may not use these, although their answers hold for as long as a cached one does. */
const REPEATABLE = [
  // They depend on the account, the schema or settings, which are in the cache's key.
  'aes_decrypt current_role current_user database date_format dayname from_unixtime kdf monthname schema',
  'unix_timestamp week',
  // They aggregate, or are options of SELECT.
  'avg bit_and bit_or bit_xor count group_concat json_arrayagg json_objectagg max min sql_buffer_result sql_cache std',
  'stddev stddev_pop stddev_samp sum var_pop var_samp variance',
  // They depend only on their arguments, within one version of the server.
  'etag json_merge name_const natural_sort_key statement_digest statement_digest_text',
].flatMap((names) => names.split(' '));

/** Only MariaDB lists its functions, and the help tables leave some out, so the program's strings are tried too. */
async function candidates(server) {
  const names = new Set();
  const lists = [
    'SELECT name FROM mysql.help_topic',
    'SELECT word FROM information_schema.keywords',
    'SELECT `function` FROM information_schema.sql_functions',
  ];
  for (const sql of lists)
    for (const row of await server.query(sql).catch(() => [])) names.add(Object.values(row)[0]?.toLowerCase());
  const program = [`${server.engine.binary}.elf`, server.engine.binary].find((file) => fs.existsSync(file));
  for (const [text] of fs.readFileSync(program, 'latin1').matchAll(/[A-Z][A-Z\d_]{1,63}(?=\0)/g)) {
    // A linker stores a string that is the end of another only once.
    for (let at = 0; at < text.length; at++)
      if (at === 0 || text[at - 1] === '_') names.add(text.slice(at).toLowerCase());
  }
  return [...names].filter((name) => /^[a-z]\w*$/.test(name ?? '')).sort();
}

/** For each built-in function, the calls that the server parses as its own. Some have the wrong arguments. */
async function builtIns(server) {
  const calls = new Map();
  for (const name of await candidates(server)) {
    for (const call of TAILS.map((tail) => name + tail)) {
      const errno = await outcome(server.query(`PREPARE p FROM 'SELECT ${call}'`));
      if (NO_SUCH_FUNCTION.includes(errno) || errno === INTERNAL) break;
      if (errno !== SYNTAX) calls.set(name, [...(calls.get(name) ?? []), { call, valid: errno === 'done' }]);
    }
  }
  return calls;
}

async function checkFunctions(t, flavor) {
  const options = flavor.startsWith('mysql') ? ['--performance-schema=ON'] : [];
  const cluster = await startCluster(t, { flavor, replicas: 1, options });
  const { primary } = cluster;
  const dialect = await dialectOf(primary);
  const mode = modeOf(dialect);
  const factsFor = (call) => factsOf(`SELECT ${call}`, mode);
  const found = await builtIns(primary);
  const calls = [...found].flatMap(([name, each]) => each.map((call) => ({ name, ...call })));
  const namesOf = (some) => [...new Set(some.map(({ name }) => name))];
  const forReplicas = calls.filter(({ call, valid }) => valid && factsFor(call).primaryCause === undefined);
  const cacheable = forReplicas.filter(
    ({ call }) => factsFor(call).reads === 0 && withShapeTokens(Buffer.from(`SELECT ${call}`), mode, isDeterministic),
  );

  await t.test('every built-in function is known', async (t) => {
    t.ok(found.size > 350, `${primary.engine.title} has ${found.size}`);
    t.same(namesOf(calls.filter(({ call }) => factsFor(call).opaque)), []);
    // This list also has those with a grammar of their own.
    const listed = dialect.mariadb ? await primary.query('SELECT * FROM information_schema.sql_functions') : [];
    t.same(
      listed.filter((row) => factsFor(`${row.FUNCTION}(1, 2)`).opaque),
      [],
    );
  });

  await t.test(
    "those that depend on one server run on the primary, and the session's values are followed",
    async (t) => {
      t.same(namesOf(forReplicas.filter(({ name }) => OF_ONE_SERVER.test(name))), []);
      for (const [name, reads] of Object.entries(OF_THE_SESSION)) t.equal(factsFor(`${name}()`).reads, reads, name);
    },
  );

  await t.test('none is cached that the server holds to be non-deterministic', async (t) => {
    const refused = [];
    for (const each of cacheable.filter(({ call }) => !call.includes('OVER'))) {
      const sql = `CREATE TEMPORARY TABLE g (a BLOB AS (${each.call}) STORED) ENGINE = MyISAM; DROP TEMPORARY TABLE g`;
      if (NOT_FOR_GENERATED_COLUMNS.includes(await outcome(primary.query(sql)))) refused.push(each);
    }
    t.ok(refused.length > 0, 'it does refuse some');
    t.same(
      namesOf(refused).filter((name) => !REPEATABLE.includes(name)),
      [],
    );
  });

  await t.test("on a replica none fails as a write, and those that are cached give the primary's answer", async (t) => {
    const [writer, reader] = await Promise.all(cluster.servers.map((server) => connect(t, server)));
    await reader.query('SET SESSION TRANSACTION READ ONLY');
    const answer = (client, call) => rows(client, `SELECT ${call} AS v`).then(JSON.stringify, ({ errno }) => errno);
    const wrong = [];
    for (const each of forReplicas) {
      const given = await answer(reader, each.call);
      if (READ_ONLY.includes(given) || (cacheable.includes(each) && given !== (await answer(writer, each.call))))
        wrong.push(each.call);
    }
    t.same(wrong, []);
  });

  if (dialect.mariadb || dialect.version < 80000) return;
  await t.test("the functions of plugins, such as Group Replication's, run on the primary", async (t) => {
    await primary.query("INSTALL PLUGIN group_replication SONAME 'group_replication.so'");
    const loaded = await primary.query('SELECT udf_name AS name FROM performance_schema.user_defined_functions');
    t.ok(loaded.some(({ name }) => name === 'group_replication_set_as_primary'));
    t.same(
      loaded.filter(({ name }) => factsFor(`${name}()`).primaryCause === undefined),
      [],
    );
  });
}

const skips = { ...Object.fromEntries(FLAVORS.map((flavor) => [flavor, false])), ...OTHER_VERSIONS };
for (const [flavor, skip] of Object.entries(skips)) t.test(flavor, { skip }, (t) => checkFunctions(t, flavor));

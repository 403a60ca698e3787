// Clients that take turns on one connection: what each write costs, and that none of them can tell.
import { Readable } from 'node:stream';
import t from 'tap';
import { failure, summary } from '../session/player.js';
import {
  connect,
  eventually,
  fileFor,
  MAIN_FLAVORS,
  outcome,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { countingRelay } from './round-trips.js';

const COLUMNS = '(id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, v INT)';
const TABLES = `
  DROP DATABASE IF EXISTS app; CREATE DATABASE app; USE app;
  CREATE TABLE t ${COLUMNS}; INSERT INTO t VALUES (1, 1);
  CREATE TABLE bare (v INT);
  CREATE TABLE audited ${COLUMNS};
  CREATE TRIGGER audit AFTER INSERT ON audited FOR EACH ROW INSERT INTO bare VALUES (NEW.v)`;
/** On MySQL, `app` sees triggers and `listing` its variables; `narrow` sees neither. */
const accounts = (mysql) => `
  CREATE DATABASE other; CREATE TABLE other.t ${COLUMNS} AUTO_INCREMENT = 9000; GRANT ALL ON other.* TO app;
  ${['narrow', 'listing']
    .flatMap((user) => [
      `CREATE USER ${user} IDENTIFIED BY '${user}';`,
      ...['app', 'other'].map((schema) => `GRANT SELECT, INSERT, UPDATE, DELETE ON ${schema}.* TO ${user};`),
    ])
    .join(' ')}
  ${mysql ? ['threads', 'user_variables_by_thread'].map((name) => `GRANT SELECT ON performance_schema.${name} TO listing;`).join(' ') : ''}
  ${TABLES}`;
const USERS = Object.fromEntries(['app', 'super', 'narrow', 'listing'].map((user) => [user, { password: user }]));

const WRITES_TO_SETTLE = 100;
const INSERT = 'INSERT INTO t (v) VALUES (1)';
const PREPARED = 'INSERT INTO t (v) VALUES (?)';
const ID = 'SELECT CAST(LAST_INSERT_ID() AS CHAR) AS id';
const withVariable = (i) => `SET @who = ${i}`;

/** `trips` are those of all its statements: where the catalogue shows the triggers, and where it does not. */
const COSTS = {
  'an UPDATE': { work: ['UPDATE t SET v = v + 1 WHERE id = 1'], trips: [1, 2] },
  'a DELETE': { work: ['DELETE FROM t WHERE id = 0'], trips: [1, 2] },
  'an INSERT': { work: [INSERT], trips: [1, 2] },
  'a prepared INSERT': { work: [PREPARED], trips: [1, 2] },
  'an INSERT without AUTO_INCREMENT': { work: ['INSERT INTO bare VALUES (1)'], trips: [1, 2] },
  'an INSERT that names its key': { work: ['INSERT INTO t VALUES (NULL, 1)'], trips: [1, 2] },
  'an INSERT with a trigger': { work: ['INSERT INTO audited (v) VALUES (1)'], trips: [2, 2] },
  'an INSERT after SET @x': { first: withVariable, work: [INSERT], trips: [2, 2] },
  'a prepared INSERT after SET @x': { first: withVariable, work: [PREPARED], trips: [2, 2] },
  'a prepared INSERT with variables of other names': {
    first: (i) => `SET @v${i} = 1`,
    work: [PREPARED],
    trips: [2, 2],
  },
  'an INSERT with its own settings': { first: (i) => `SET time_zone = '+0${i}:00'`, work: [INSERT], trips: [2, 2] },
  'an INSERT in its own schema': { first: (i) => `USE ${i ? 'other' : 'app'}`, work: [INSERT], trips: [2, 2] },
  'a transaction': { work: ['BEGIN', INSERT, 'COMMIT'], trips: [3, 3] },
  'a transaction after SET @x': { first: withVariable, work: ['BEGIN', INSERT, 'COMMIT'], trips: [3, 3] },
};

const eachThen = (question, statements) => statements.flatMap((sql) => [sql, question]);

/** The neighbour writes before each step, but for one that begins with `+`. It then runs `peek`, which must give NULL. */
const CASES = {
  'LAST_INSERT_ID() follows generated ids only': {
    setup: `
      CREATE VIEW renamed AS SELECT id AS v, v AS w FROM t;
      CREATE TABLE unkeyed (v INT PRIMARY KEY, n INT AUTO_INCREMENT UNIQUE);
      CREATE TABLE huge ${COLUMNS} AUTO_INCREMENT = 9007199254740993;
      CREATE TABLE keyed ${COLUMNS}; CREATE TRIGGER keys_it BEFORE INSERT ON keyed FOR EACH ROW SET NEW.id = 70;
      CREATE TABLE strict (id INT AUTO_INCREMENT PRIMARY KEY, v INT UNIQUE) AUTO_INCREMENT = 300`,
    steps: eachThen(ID, [
      'INSERT INTO t (v) VALUES (1), (2)',
      'INSERT INTO t (id, v) VALUES (20, 1)',
      'INSERT INTO t (_rowid, v) VALUES (22, 1)',
      'INSERT INTO t () VALUES (25, 1)',
      'INSERT INTO t VALUES (30, 1), (NULL, 2)',
      'INSERT INTO t VALUES (1, 1) ON DUPLICATE KEY UPDATE v = v + 1',
      'INSERT INTO t (v) SELECT v FROM t WHERE id < 3',
      'INSERT INTO t (v) SELECT v FROM t WHERE id = 0',
      'INSERT INTO t (v) VALUES (LAST_INSERT_ID())',
      'INSERT INTO bare VALUES (LAST_INSERT_ID(44))',
      'INSERT INTO bare VALUES (1)',
      'INSERT INTO renamed (v) VALUES (60)',
      'INSERT INTO unkeyed (v, n) VALUES (1, 50)',
      'INSERT INTO huge (v) VALUES (1)',
      'INSERT INTO keyed (v) VALUES (1)',
      'INSERT INTO strict (v) VALUES (1), (1)',
      'INSERT INTO strict (v) VALUES (2)',
      'INSERT INTO t (v) VALUES (3) RETURNING v',
      'INSERT INTO strict (v) VALUES (2)',
      'INSERT IGNORE INTO strict (v) VALUES (2)',
      'INSERT INTO strict (v) VALUES (2) ON DUPLICATE KEY UPDATE v = 3',
      'UPDATE t SET v = LAST_INSERT_ID(v + 80) WHERE id = 1',
      PREPARED,
    ]),
  },
  "an id that equals the neighbour's last is not taken for a generated one": {
    steps: [INSERT, 'INSERT INTO t VALUES (9001, 1)', ID, 'INSERT INTO t VALUES (NULL, 1)', ID],
  },
  'a temporary table is not taken for the table that it hides': {
    steps: [
      INSERT,
      'CREATE TEMPORARY TABLE t (v INT AUTO_INCREMENT PRIMARY KEY)',
      '+INSERT INTO t (v) VALUES (50)',
      '+DROP TEMPORARY TABLE t',
      ID,
    ],
  },
  'warnings, errors and counts outlast the questions behind a write': {
    steps: [
      ...['SHOW WARNINGS', 'SELECT @@warning_count AS n', 'SELECT ROW_COUNT() AS n'].flatMap((question) =>
        ['INSERT IGNORE INTO t VALUES (1, 1), (NULL, 1)', 'INSERT INTO t VALUES (1, 1)'].flatMap((sql) => [
          ...[sql, question],
          ...[sql, `+${question}`],
        ]),
      ),
      'INSERT INTO t (v) SELECT SQL_CALC_FOUND_ROWS v FROM t LIMIT 1',
      'SELECT FOUND_ROWS() AS n',
    ],
  },
  'a variable that a trigger sets without a word stays with its client': {
    user: 'listing',
    setup: `
      CREATE TRIGGER quiet AFTER DELETE ON t FOR EACH ROW SELECT OLD.v INTO @left;
      CREATE VIEW through AS SELECT * FROM t`,
    peek: 'SELECT @left FROM t LIMIT 1 FOR UPDATE',
    steps: [
      ...eachThen('SELECT @left AS l', ['REPLACE INTO t VALUES (1, 2)', 'INSERT INTO t VALUES (2, 3)']),
      ...['BEGIN', 'DELETE FROM through WHERE id = 2', '+COMMIT', 'SELECT @left AS l'],
    ],
  },
  'so does one that a default sets': {
    only: 'mariadb',
    setup: 'CREATE TABLE counted (v INT, n INT DEFAULT (@left := 7))',
    peek: 'SELECT @left FROM t LIMIT 1 FOR UPDATE',
    steps: ['INSERT INTO counted (v) VALUES (1)', 'SELECT @left AS l'],
  },
  'and one that a function behind a view sets': {
    user: 'super',
    setup: `
      CREATE FUNCTION leave_one() RETURNS INT NO SQL BEGIN SELECT 7 INTO @left; RETURN 1; END;
      CREATE VIEW leaving AS SELECT leave_one() AS v`,
    peek: 'SELECT @left FROM t LIMIT 1 FOR UPDATE',
    steps: ['INSERT INTO bare SELECT v FROM leaving', 'SELECT @left AS l'],
  },
  'one that the server will not list reaches no other client': {
    user: 'narrow',
    setup: 'CREATE TRIGGER quiet AFTER INSERT ON bare FOR EACH ROW SELECT NEW.v INTO @left',
    peek: 'SELECT @left FROM t LIMIT 1 FOR UPDATE',
    steps: ['INSERT INTO bare VALUES (1)', 'INSERT INTO bare VALUES (2)', ID],
  },
  'after a reset on its way, a write has all of its settings and variables': {
    options: { flags: ['INTERACTIVE'], charset: 'latin1_german1_ci' },
    setup: 'CREATE TABLE seen (s TEXT)',
    peek: 'SELECT @who FROM t LIMIT 1 FOR UPDATE',
    neighbour: "SET @other = 1, time_zone = '-09:00', foreign_key_checks = 0, sql_mode = ''",
    steps: [
      "SET @who = 'ann', div_precision_increment = 2",
      ...['1', '?'].map(
        (n) =>
          `INSERT INTO seen SELECT CONCAT_WS('/', ${n}, @who, 1 / 7, @@time_zone, @@sql_mode, @@foreign_key_checks,
             @@wait_timeout, @@collation_connection, @@collation_database, DATABASE())`,
      ),
      'SELECT s FROM seen',
    ],
  },
  "a variable that the neighbour has too keeps nothing of the neighbour's": {
    neighbour: 'SET @who = 1.5',
    peek: 'SELECT @left FROM t LIMIT 1 FOR UPDATE',
    steps: [
      ...eachThen('SELECT CAST(COALESCE(@who, 7) AS CHAR) AS w FROM t LIMIT 1 FOR UPDATE', [
        "SET @who = 'ann'",
        'SET @who = CAST(NULL AS BINARY)',
      ]),
      ...['SET @left = 1', INSERT, 'SELECT @left AS l'],
    ],
  },
  'a transaction that starts with its settings has them, and can be rolled back': {
    steps: [
      'SET SESSION TRANSACTION READ ONLY',
      ...['BEGIN', INSERT, '+ROLLBACK'],
      'SET SESSION TRANSACTION READ WRITE',
      "SET time_zone = '+01:00'",
      ...['BEGIN', INSERT, '+ROLLBACK', 'SELECT COUNT(*) AS n FROM t', ID],
    ],
  },
  'nothing is queued behind a statement that takes a file': {
    options: { infileStreamFactory: () => Readable.from([Buffer.from('5\n6\n')]) },
    steps: ["LOAD DATA LOCAL INFILE 'rows' INTO TABLE t (v)", ID, 'SELECT v FROM t'],
  },
};

const run = (client, sql) => rows(client, sql, sql.includes('?') ? [1] : undefined);

for (const flavor of MAIN_FLAVORS) {
  await t.test(flavor, async (t) => {
    const mysql = flavor !== 'mariadb';
    const cluster = await startCluster(t, {
      flavor,
      replicas: 0,
      setup: `SET GLOBAL interactive_timeout = 4321, GLOBAL local_infile = 1,
        GLOBAL log_bin_trust_function_creators = 1; ${accounts(mysql)}`,
      options: mysql ? ['--performance-schema=ON'] : [],
    });
    const { primary } = cluster;
    const relay = await countingRelay(t, primary);
    // The monitor stays out of it: the proxy hears of DDL only from `announce`.
    const main = { ...cluster.topology, primary: relay.address };
    const monitor = { user: 'monitor', password: 'monitor', interval: '10m' };
    const proxy = await startProxy(
      t,
      fileFor(cluster, { users: USERS, workers: 1, pool: { max: 1 }, monitor, clusters: { main } }),
    );
    const operator = await connect(t, proxy, { user: 'super', database: 'other' });
    const unsettle = () => operator.query('DROP VIEW IF EXISTS none');
    async function announce() {
      await unsettle();
      for (let i = 0; i < WRITES_TO_SETTLE; i++) await operator.query('DELETE FROM t WHERE id = 0');
    }
    const rebuild = (setup = 'DO 0') => primary.query(`${TABLES}; ${setup}`).then(announce);
    const pair = async (t, options, target = proxy) => [
      await connect(t, target, options),
      await connect(t, target, options),
    ];

    /** What each turn adds to the relay's counts, once every table is known. */
    async function costOf(t, user, { first, work }) {
      const clients = await pair(t, { user });
      for (const [i, client] of clients.entries())
        await client.query(INSERT).then(() => first && client.query(first(i)));
      const rounds = async (count) => {
        for (let i = 0; i < count; i++) for (const client of clients) for (const sql of work) await run(client, sql);
      };
      await rounds(2);
      const before = { ...relay.counts };
      await rounds(8);
      // A client that has been idle for a second is saved from, so a busy machine can add a few.
      const each = (key) => Math.round((relay.counts[key] - before[key]) / 16);
      return { trips: each('trips'), commands: each('commands'), resets: each('resets') };
    }

    for (const user of mysql ? ['app', 'listing', 'narrow'] : ['narrow']) {
      await t.test(`as ${user}, a write holds its connection for few round trips`, async (t) => {
        await announce();
        const column = mysql && user !== 'app' ? 1 : 0;
        for (const [name, each] of Object.entries(COSTS))
          t.equal((await costOf(t, user, each)).trips, each.trips[column], name);
      });
    }

    await t.test('clients with the same variables need no reset between them', async (t) => {
      t.equal((await costOf(t, 'app', { first: withVariable, work: [PREPARED] })).resets, 0);
    });

    await t.test('a plain INSERT needs no reset, and no command but its insert id', async (t) => {
      t.strictSame(await costOf(t, 'app', { work: [INSERT] }), { trips: 1, commands: 2, resets: 0 });
    });

    for (const [name, { only = flavor, setup, user = 'app', options, peek, neighbour, steps }] of Object.entries(
      CASES,
    )) {
      if (only !== flavor) continue;
      await t.test(name, async (t) => {
        async function play(target) {
          await primary.query('TRUNCATE other.t; ALTER TABLE other.t AUTO_INCREMENT = 9000');
          await rebuild(setup);
          const [client, other] = await pair(t, { user, ...options }, target);
          if (neighbour) await other.query(neighbour);
          const answers = [];
          for (const step of steps) {
            const alone = step.startsWith('+');
            if (peek && !alone) answers.push(['the neighbour sees', await value(other, peek)]);
            if (!alone) await other.query('INSERT INTO other.t (v) VALUES (1)');
            answers.push([step, await run(client, step.slice(Number(alone))).then(summary, failure)]);
          }
          return answers;
        }
        const direct = await play(primary);
        t.strictSame(await play(proxy), direct);
      });
    }

    /** Two clients, each with an insert id of its own. The catalogue knows `t` and `bare`, and `other` has the connection. */
    async function takeTurns(t, user = 'super') {
      await rebuild();
      const [client, other] = await pair(t, { user });
      await client.query('INSERT INTO bare VALUES (0)');
      const { insertId } = await rows(client, INSERT);
      const jostle = () => other.query('INSERT INTO other.t (v) VALUES (1)');
      await jostle();
      return { client, other, insertId, jostle };
    }
    const addTrigger = (body) =>
      primary.query(`CREATE TRIGGER app.late BEFORE INSERT ON app.bare FOR EACH ROW ${body}`);
    const stored = async () => Number(await primary.value('SELECT SUM(v) FROM app.bare'));

    await t.test("a trigger that the catalogue lacks still sees its own client's state", async (t) => {
      const { client, insertId, jostle } = await takeTurns(t);
      await addTrigger('SET NEW.v = NEW.v + LAST_INSERT_ID()');
      await client.query('INSERT INTO bare VALUES (0)');
      t.equal(await stored(), insertId);
      await primary.query('DROP TRIGGER app.late; DELETE FROM app.bare');
      await addTrigger('SET @who = @who + 1');
      await client.query('SET @who = 5');
      await jostle();
      await client.query('INSERT INTO bare VALUES (0)');
      await jostle();
      t.equal(await value(client, 'SELECT @who'), 6);
    });

    for (const [how, body] of [
      ['a tracker reports', 'SET @left = 7'],
      ['an error follows', "BEGIN SELECT 7 INTO @left; SIGNAL SQLSTATE '45000'; END"],
    ]) {
      await t.test(`what such a trigger sets is saved if ${how}`, async (t) => {
        const { client, other } = await takeTurns(t);
        await addTrigger(body);
        await outcome(client.query('INSERT INTO bare VALUES (0)'));
        t.strictSame([await value(other, 'SELECT @left'), await value(client, 'SELECT @left')], [null, 7]);
      });
    }

    await t.test('what it sets without a word is found by its client, or goes once the DDL is known', async (t) => {
      const { client, other, jostle } = await takeTurns(t);
      await addTrigger('SELECT NEW.v INTO @left');
      await other.query('INSERT INTO bare VALUES (7)');
      await client.query('DO 0');
      await announce();
      t.equal(await value(client, 'SELECT @left'), null);
      await rebuild();
      await client.query('INSERT INTO bare VALUES (0)');
      await jostle();
      await addTrigger('SELECT NEW.v INTO @left');
      await client.query('INSERT INTO bare VALUES (8)');
      await client.query('DO @left');
      await jostle();
      t.equal(await value(client, 'SELECT @left'), 8);
    });

    await t.test(
      'soon after other DDL, nothing is taken on trust and a write still costs one round trip',
      async (t) => {
        await rebuild();
        await unsettle();
        const { trips, resets } = await costOf(t, 'narrow', { work: [INSERT] });
        t.strictSame([trips, resets], [mysql ? 2 : 1, mysql ? 1 : 0]);
        await unsettle();
        t.match(await costOf(t, 'app', { work: [INSERT] }), { trips: 1, resets: 0 });
        await unsettle();
        const [client, other] = await pair(t, { user: 'super' });
        const { insertId } = await rows(client, INSERT);
        await other.query(INSERT);
        await primary.query(`CREATE TRIGGER app.late BEFORE INSERT ON app.t FOR EACH ROW
        BEGIN SELECT NEW.v INTO @left; SET NEW.id = 700; END`);
        await client.query(INSERT);
        t.equal(await value(other, 'SELECT @left FROM t LIMIT 1 FOR UPDATE'), null);
        t.strictSame([await value(client, 'SELECT @left'), await value(client, ID)], [1, `${insertId}`]);
      },
    );

    await t.test("a trigger's named lock never passes to another client", async (t) => {
      await rebuild("CREATE TRIGGER locks BEFORE INSERT ON bare FOR EACH ROW DO GET_LOCK('job', 0)");
      const [client, other] = await pair(t, { user: 'super' });
      await other.query(INSERT);
      await client.query('INSERT INTO bare VALUES (1)');
      t.equal(await value(other, "SELECT IS_FREE_LOCK('job')"), 1);
      await eventually(async () => (await outcome(client.query('DO 0'))) !== 'done');
    });

    await t.test(
      "if the insert id ahead of a write fails, the client is refused it and not given another's",
      async (t) => {
        const { client } = await takeTurns(t);
        relay.spoil('last_insert_id =', 'last_insert_xx =');
        await client.query('INSERT INTO t VALUES (50, 1)');
        t.ok(relay.spoiled());
        await t.rejects(client.query(ID), { message: /LAST_INSERT_ID/ });
        const { insertId } = await rows(client, INSERT);
        t.equal(await value(client, ID), `${insertId}`);
      },
    );

    await t.test("a client whose variables could not be set does not find the last client's", async (t) => {
      const { client, other } = await takeTurns(t);
      await client.query('SET @who = 1');
      await other.query('SET @who = 2');
      relay.spoil('SET @`who` =', 'SET @`who` +');
      t.equal(await outcome(client.query('INSERT INTO bare VALUES (@who)')), 1064);
      const { resets } = relay.counts;
      await client.query('INSERT INTO bare VALUES (@who)');
      t.strictSame([await stored(), relay.counts.resets - resets], [1, 1]);
    });

    await t.test('a write does not run if its schema cannot be entered', async (t) => {
      const { client, other } = await takeTurns(t);
      await other.query('USE other');
      await client.query('BEGIN');
      const count = () => primary.value('SELECT (SELECT COUNT(*) FROM app.t) + (SELECT COUNT(*) FROM other.t)');
      const before = await count();
      relay.spoil('\x02app', '\x02apx');
      t.equal(await outcome(client.query(INSERT)), flavor === 'mysql-8.4' ? 1049 : 1146);
      await client.query('COMMIT');
      t.equal(await count(), before);
    });

    for (const [what, from, to] of [
      ['the reset', 'session_track_schema =', 'session_track_xxxxxx ='],
      ['the first SET', 'session.time_zone =', 'session.time_xxxx ='],
    ]) {
      await t.test(`a write runs once, in its transaction and with its settings, although ${what} fails`, async (t) => {
        const { client, other, jostle } = await takeTurns(t);
        const sql = 'INSERT INTO bare VALUES (? * @n * HOUR(FROM_UNIXTIME(0)))';
        await client.query("SET time_zone = '+03:00', @n = 2");
        await other.query('SET @n = 100, @more = 1');
        await run(client, sql);
        await jostle();
        await client.query('BEGIN');
        relay.spoil(from, to);
        await run(client, sql);
        t.ok(relay.spoiled());
        t.equal(await stored(), 6);
        await client.query('COMMIT');
        t.equal(await stored(), 12);
      });
    }
  });
}

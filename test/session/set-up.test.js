// Statements that set a connection up are answered from memory, exactly as a server answered them.
import t from 'tap';
import { allUp } from '../cli/serve-support.js';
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
import { summary } from './player.js';

const setup =
  'CREATE DATABASE other; GRANT ALL ON other.* TO app; CREATE DATABASE fleeting; GRANT ALL ON fleeting.* TO app; ' +
  'CREATE PROCEDURE drops() DROP DATABASE fleeting';
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms' };
const SET_UP = [
  "SET NAMES 'utf8mb4' COLLATE 'utf8mb4_unicode_520_ci'",
  "SET SESSION sql_mode = CONCAT(@@sql_mode, ',ANSI_QUOTES'), wait_timeout = 999",
  'SET autocommit = 0',
  'SELECT @@session.sql_mode, @@wait_timeout',
  'SET autocommit = 1',
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
  'USE other',
  'SET div_precision_increment = 99',
];
const LOOK = `SELECT @@warning_count AS w, ROW_COUNT() AS r, FOUND_ROWS() AS f, DATABASE() AS d, COLLATION('a') AS c,
  1 / 3 AS q, @@sql_mode AS m, @@autocommit AS a`;

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const db = await startCluster(t, { flavor, replicas: 0, setup });
    const proxy = await startProxy(t, fileFor(db, { monitor }));
    await allUp(proxy);
    return { flavor, db, proxy };
  }),
);

for (const { flavor, db, proxy } of labs) {
  const sent = () => proxy.metric('shunt_queries_total');
  const fresh = (options) => connect(t, proxy, { database: undefined, ...options });

  /** The replies to the first `count` statements, and what the session is like after them. */
  async function play(target, count) {
    const client = await connect(t, target, { database: undefined });
    const replies = [await rows(client, 'SELECT 1 UNION SELECT 2')];
    const before = await sent();
    for (const sql of SET_UP.slice(0, count)) replies.push(summary(await rows(client, sql)));
    const asked = (await sent()) - before;
    replies.push(await rows(client, count % 2 ? LOOK : 'SHOW WARNINGS'), await rows(client, LOOK));
    await client.end();
    return { replies, asked };
  }

  t.test(`${flavor}: a second client gets the same replies, warnings and state, and no server is asked`, async (t) => {
    for (let count = 1; count <= SET_UP.length; count++) {
      const { replies } = await play(db.primary, count);
      // The first client asks a server, and so does one that comes when an outcome has expired.
      const remembered = await eventually(async () => {
        const played = await play(proxy, count);
        return played.asked === 0 && played;
      });
      t.strictSame(remembered.replies, replies, SET_UP[count - 1]);
    }
  });

  t.test(`${flavor}: what depends on more than the text and the settings goes to a server each time`, async (t) => {
    for (const statements of [
      ['SET sql_mode = DEFAULT'],
      ['SET sql_mode = @@global.sql_mode'],
      ['SET CHARACTER SET latin1'],
      ['SET max_sort_length = 100 + (RAND() > 0.5)'],
      ['SET timestamp = 1'],
      ['SELECT @@read_only'],
      ['SELECT @@sql_mode, NOW()'],
      ['SET TRANSACTION READ ONLY'],
      ['SET @a = 100', 'SET max_sort_length = @a'],
      ['BEGIN', 'SET autocommit = 1'],
    ]) {
      let asked;
      for (const client of [await fresh(), await fresh()]) {
        for (const sql of statements.slice(0, -1)) await client.query(sql);
        const before = await sent();
        await client.query(statements.at(-1));
        asked = (await sent()) - before;
        await client.end();
      }
      t.equal(asked, 1, statements.join('; '));
    }
  });

  t.test(`${flavor}: one user's outcome is not another's`, async (t) => {
    for (const sql of ['USE mysql', "SET binlog_format = 'ROW'"]) {
      await (await fresh({ user: 'super' })).query(sql);
      t.not(await outcome((await fresh()).query(sql)), 'done', sql);
    }
  });

  t.test(`${flavor}: it is forgotten when globals, grants or schemas change`, async (t) => {
    const ask = async (sql) => value(await fresh(), sql);
    const change = async (sql) => (await fresh({ user: 'super' })).query(sql);
    await ask('SELECT @@wait_timeout');
    await change('SET GLOBAL wait_timeout = 4321');
    t.equal(await ask('SELECT @@wait_timeout'), 4321);
    await ask('USE other');
    await change('REVOKE ALL ON other.* FROM app');
    t.equal(await outcome(ask('USE other')), 1044);
    await ask('USE fleeting');
    await change('CALL app.drops()');
    t.equal(await outcome(ask('USE fleeting')), 1049);
    await change('CREATE DATABASE fleeting');
    await ask('USE fleeting');
    await db.primary.query('DROP DATABASE fleeting');
    await eventually(async () => (await outcome(ask('USE fleeting'))) === 1049, { what: 'the monitor to notice' });
  });
}

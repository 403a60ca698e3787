// Statements that a thread reads: they run, and are guarded, like short ones.
import t from 'tap';
import { Command } from '../../dist/proxy/wire/constants.js';
import { command, PacketClient, query } from '../session/packet-client.js';
import {
  connect,
  eventually,
  fileFor,
  outcome,
  MAIN_FLAVORS,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';

const TOO_COMPLEX = { errno: 1153, message: /^Shunt: the statement has/ };
const PADDING = ` /*${' '.repeat(200_000)}*/ `;
const list = (count, item, separator = ',') => Array.from({ length: count }, (_, i) => item(i)).join(separator);
const SLOW_TO_READ = `1 IN (${'NULL,1,'.repeat(1_500_000)}1)`;
const isBeingRead = async (observer, { threadId }) =>
  (await rows(observer, 'SHOW PROCESSLIST')).some(
    ({ Id, Command: doing, Info }) => Number(Id) === threadId && doing === 'Query' && Info === null,
  );
const SETUP = ['app', 's0', 's1']
  .map((name) => `CREATE DATABASE IF NOT EXISTS ${name}; GRANT ALL ON ${name}.* TO app`)
  .concat(['app', 's0', 's1'].map((name) => `CREATE TABLE ${name}.t (id INT PRIMARY KEY, s LONGBLOB)`))
  .join('; ');

for (const flavor of MAIN_FLAVORS) {
  await t.test(`on ${flavor}`, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup: SETUP });
    const reader = { password: 'reader', read_only: true, logins: { main: { user: 'app', password: 'app' } } };
    const proxy = await startProxy(
      t,
      fileFor(cluster, {
        users: { app: { password: 'app' }, reader },
        rules: [{ match: { table: 'secret' }, deny: 'It is secret.' }],
        shards: {
          funds: { key: 'id', by: 'modulo', clusters: ['s0', 's1'].map((schema) => ({ cluster: 'main', schema })) },
        },
      }),
    );
    const client = await connect(t, proxy, { multipleStatements: true });
    const countIn = async (schema) => Number(await cluster.primary.value(`SELECT COUNT(*) FROM ${schema}.t`));

    await t.test("a dump's rows, a long list, a blob and 65,535 parameters get through", async (t) => {
      await client.query(`INSERT INTO t VALUES ${list(20_000, (i) => `(${i}, ${i % 2 ? 'NULL' : "UNHEX('ab')"})`)}`);
      t.equal(await value(client, `SELECT COUNT(*) FROM t WHERE id IN (${list(100_000, (i) => 2 * i)})`), 10_000);
      t.equal(await value(client, `SELECT LENGTH('${'\\0'.repeat(9 << 20)}')`), 9 << 20);
      const ids = Array.from({ length: 65_535 }, (_, i) => i);
      t.equal(
        await value(client, `SELECT COUNT(*) FROM t WHERE id IN (${ids.map(() => '?').join(', ')})`, ids),
        20_000,
      );
    });

    await t.test('the end of a long statement is guarded like its start', async (t) => {
      await t.rejects(client.query(`DO 1;${PADDING}SELECT 1 FROM secret`), /It is secret/);
      await t.rejects(client.query(`DO 1;${PADDING}PREPARE s FROM 'KILL 1'`), /KILL works only as a statement/);
      const limited = await connect(t, proxy, { user: 'reader' });
      await t.rejects(limited.query(`PREPARE s FROM${PADDING}'SET TRANSACTION READ WRITE'`), /is read_only/);
    });

    await t.test('what a long statement leaves stays with its client', async (t) => {
      const own = await connect(t, proxy, { multipleStatements: true });
      await own.query(`DO 1;${PADDING}SET @a = 7; DO GET_LOCK('k', 0); CREATE TEMPORARY TABLE mine SELECT 8 AS b`);
      t.strictSame(await rows(client, "SELECT @a IS NULL AS unset, GET_LOCK('k', 0) AS got"), [{ unset: 1, got: 0 }]);
      t.equal(await value(own, 'SELECT @a + b FROM mine'), 15);
      t.equal(await value(own, `SELECT${PADDING}CONNECTION_ID()`), own.threadId);
      t.match(await rows(own, `EXPLAIN ROUTE SELECT 1 FROM t${PADDING}FOR UPDATE`), [{ reason: 'locking_read' }]);
    });

    await t.test('every row of a long INSERT counts for its shard, and long DDL reaches all', async (t) => {
      const insert = `INSERT INTO funds.t (id) VALUES ${list(20_000, (i) => `(${2 * i + 1})`)}`;
      await t.rejects(client.query(`${insert}, (0)`), /several shards/);
      await client.query(insert);
      t.strictSame([await countIn('s0'), await countIn('s1')], [0, 20_000]);
      await client.query(`TRUNCATE${PADDING}funds.t`);
      t.equal(await countIn('s1'), 0);
    });

    await t.test('a statement past a limit is refused, and its client goes on', async (t) => {
      await t.rejects(client.query(`SELECT 1 FROM ${list(130_000, (i) => `t${i}`)}`), TOO_COMPLEX);
      await t.rejects(client.prepare(`SELECT ${'('.repeat(3 << 20)}`), TOO_COMPLEX);
      await t.rejects(client.query(`KILL 0${' + 0'.repeat(50_000)}`), TOO_COMPLEX);
      await t.rejects(client.query(`SHOW SHUNT${PADDING}POOLS`), TOO_COMPLEX);
      t.equal(await value(client, 'SELECT 1'), 1);
    });

    await t.test('huge prepared statements that differ only at their end are told apart', async (t) => {
      const own = await connect(t, proxy);
      for (const last of [1, 2, 1]) {
        const start = `SELECT /*${' '.repeat(5 << 20)}*/ ? + ${last}`;
        t.equal(await value(own, start, [10]), 10 + last);
        t.equal(await value(own, `${start} + CONNECTION_ID()`, [10]), 10 + last + own.threadId);
      }
    });

    await t.test('KILL QUERY stops a statement that is still being read', async (t) => {
      const victim = await connect(t, proxy);
      const written = outcome(victim.query(`INSERT INTO t (id) SELECT -1 FROM DUAL WHERE 1 OR ${SLOW_TO_READ}`));
      await eventually(() => isBeingRead(client, victim));
      await client.query(`KILL QUERY ${victim.threadId}`);
      t.equal(await written, 1317);
      t.equal(await value(victim, 'SELECT COUNT(*) FROM t WHERE id = -1'), 0);
    });

    await t.test('a client that leaves gives up its locks while its statement still waits to be read', async (t) => {
      const [leaver, ...ahead] = await Promise.all(Array.from({ length: 5 }, () => connect(t, proxy)));
      await leaver.query("DO GET_LOCK('left', 0)");
      const stillRead = () => Promise.all(ahead.map((each) => isBeingRead(client, each)));
      const ends = ahead.map((each) => outcome(each.query(`DO ${SLOW_TO_READ}`)));
      await eventually(async () => (await stillRead()).filter(Boolean).length >= 3);
      void outcome(leaver.query(`DO ${SLOW_TO_READ}`));
      await eventually(() => isBeingRead(client, leaver));
      leaver.destroy();
      t.equal(await value(client, "SELECT GET_LOCK('left', 30)"), 1);
      t.ok((await stillRead()).includes(true));
      for (const { threadId } of ahead) await client.query(`KILL QUERY ${threadId}`);
      await Promise.all(ends);
    });

    await t.test('a server is not asked about each of very many tables', async (t) => {
      const asked = async () => (await cluster.primary.query("SHOW GLOBAL STATUS LIKE 'Com_show_create_table'"))[0];
      const before = await asked();
      const [{ role }] = await rows(client, `EXPLAIN ROUTE SELECT 1 FROM ${list(1001, (i) => `t${i}`)}`);
      t.equal(role, 'primary');
      t.strictSame(await asked(), before);
    });

    await t.test('long and short commands in one write are answered in their order', async (t) => {
      const raw = await PacketClient.connect(t, proxy);
      const paddings = ['', PADDING, ' '.repeat(2000), PADDING, ''];
      const packets = await raw.exchange(
        ...paddings.map((padding, i) => query(`SELECT${padding} CONCAT('answer', ${i}) AS a`)),
        command(Command.INIT_DB, 'x'.repeat(20_000)),
      );
      t.strictSame(
        Buffer.concat(packets)
          .toString('latin1')
          .match(/answer\d|Shunt: the statement has a name/g),
        [...paddings.map((_, i) => `answer${i}`), 'Shunt: the statement has a name'],
      );
    });
  });
}

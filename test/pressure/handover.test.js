// A connection changes hands with several commands in one write. None may act on another's failure or leavings.
import t from 'tap';
import { connect, eventually, fileFor, MAIN_FLAVORS, rows, startCluster, startProxy, value } from '../support/index.js';
import { countingRelay } from './round-trips.js';

const SETUP = `
  SET NAMES utf8mb4; CREATE DATABASE é; CREATE TABLE é.t (v INT);
  USE app; CREATE TABLE t (v INT)`;

for (const flavor of MAIN_FLAVORS) {
  await t.test(flavor, async (t) => {
    const options = flavor === 'mariadb' ? [] : ['--performance-schema=ON'];
    const cluster = await startCluster(t, { flavor, replicas: 0, setup: SETUP, options });
    const relay = await countingRelay(t, cluster.primary);
    const main = { ...cluster.topology, primary: relay.address };
    const proxy = await startProxy(t, fileFor(cluster, { workers: 1, pool: { max: 1 }, clusters: { main } }));
    const pair = async (t) => [await connect(t, proxy, { user: 'super' }), await connect(t, proxy, { user: 'super' })];

    await t.test('a setting that no transaction may change is not taken for a refused one', async (t) => {
      const [client, other] = await pair(t);
      await client.query('USE é');
      await client.query("SET binlog_format = 'STATEMENT'");
      await other.query('INSERT INTO t VALUES (1)');
      await client.query('BEGIN');
      await client.query('INSERT INTO t VALUES (1)');
      t.equal(await value(client, 'SELECT @@binlog_format'), 'STATEMENT');
      await client.query('ROLLBACK');
      t.equal(await value(client, 'SELECT COUNT(*) FROM t'), 0);
    });

    await t.test("a function does not take a variable for the type of the last client's", async (t) => {
      const [client, other] = await pair(t);
      await client.query('CREATE FUNCTION who() RETURNS TEXT NO SQL RETURN @who');
      await client.query('CREATE TABLE signed (s TEXT)');
      await client.query('CREATE TRIGGER signs BEFORE INSERT ON signed FOR EACH ROW SET NEW.s = who()');
      await client.query("SET @who = 'ann'");
      await other.query('SET @who = 1');
      await other.query('INSERT INTO signed () VALUES ()');
      await other.query("SET @who = 'bob'");
      await client.query('INSERT INTO signed () VALUES ()');
      t.strictSame(await rows(client, 'SELECT s FROM signed'), [{ s: '1' }, { s: 'ann' }]);
    });

    await t.test("a trigger's variables outlast a question that fails behind its write", async (t) => {
      const [client, other] = await pair(t);
      await client.query('CREATE TABLE noted (v INT)');
      await client.query('CREATE TRIGGER notes AFTER INSERT ON noted FOR EACH ROW SELECT 2, 3 INTO @known, @fresh');
      await client.query('SET @known = 1');
      await other.query('INSERT INTO t VALUES (1)');
      relay.spoil('NULLIF(@`fresh`', 'NULLIF(+`fresh`');
      await client.query('INSERT INTO noted VALUES (1)');
      await other.query('INSERT INTO t VALUES (1)');
      t.ok(relay.spoiled());
      t.strictSame(await rows(client, 'SELECT @known AS known, @fresh AS fresh'), [{ known: 2, fresh: 3 }]);
    });

    await t.test('they also outlast a KILL that fails once the write has ended', async (t) => {
      const [client, other] = await pair(t);
      await client.query("CREATE PROCEDURE p() BEGIN DO SLEEP(0.7); SIGNAL SQLSTATE '45000'; END");
      await client.query('CREATE TABLE slow (v INT)');
      await client.query(
        'CREATE TRIGGER waits AFTER INSERT ON slow FOR EACH ROW SELECT SLEEP(NEW.v / 2) + 7 INTO @left',
      );
      await client.query('INSERT INTO slow SELECT 0 FROM DUAL WHERE 0');
      await other.query('INSERT INTO t VALUES (1)');
      // The write ends after 0.5 s, the KILL fails after 0.7 s, and the questions are answered after 1.3 s.
      relay.spoil('SHOW WARNINGS LIMIT 65535', 'DO SLEEP(0.8) #');
      const writing = client.query('INSERT INTO slow VALUES (1)');
      await eventually(relay.spoiled);
      relay.spoil('KILL QUERY ', 'CALL app.p#');
      await Promise.all([writing, other.query(`KILL QUERY ${client.threadId}`)]);
      t.ok(relay.spoiled());
      t.equal(await value(client, 'SELECT @left'), 7);
    });
  });
}

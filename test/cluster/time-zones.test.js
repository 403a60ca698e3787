// A replica whose host is in another zone, or that lacks the zone tables, must not give its own idea of the time.
import t from 'tap';
import { connect, eventually, fileFor, MAIN_FLAVORS, rows, startCluster, startProxy, value } from '../support/index.js';

/** A zone that is always three hours ahead, on one server alone. */
const ZONE = `SET sql_log_bin = 0;
  INSERT INTO mysql.time_zone VALUES (1, 'N'); INSERT INTO mysql.time_zone_name VALUES ('Far/East', 1);
  INSERT INTO mysql.time_zone_transition_type VALUES (1, 0, 10800, 0, 'FE'); SET sql_log_bin = 1`;
const SETUP = `CREATE TABLE t (at TIMESTAMP NULL, zone TEXT); INSERT INTO t VALUES ('2026-01-01 12:00:00', 'Far/East');
  CREATE VIEW eastern AS SELECT CONVERT_TZ(at, '+00:00', 'Far/East') AS at FROM t`;

async function restartIn(server, zone) {
  const before = process.env.TZ;
  process.env.TZ = zone;
  await server.restart().finally(() => (before === undefined ? delete process.env.TZ : (process.env.TZ = before)));
  await server.startReplication();
}

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const cluster = await startCluster(t, { flavor, setup: SETUP });
    const {
      primary,
      replicas: [alike, abroad],
    } = cluster;
    for (const server of [primary, abroad]) await server.query(ZONE);
    await restartIn(abroad, 'XYZ-9:17');
    const proxy = await startProxy(t, fileFor(cluster, { read_wait: '5s' }));
    const admin = await connect(t, proxy, { user: 'super' });
    await eventually(async () => (await rows(admin, 'SHOW SHUNT SERVERS')).every(({ state }) => state === 'up'));

    /** The servers that run the read, which must give the primary's answer. */
    async function serversOf(t, setting, expression, { params, from = 't' } = {}) {
      const [client, direct] = [await connect(t, proxy), await connect(t, primary)];
      for (const each of [client, direct]) await each.query(setting);
      const sql = `SELECT @@server_id AS id, ${expression} AS at FROM ${from}`;
      const [{ at }] = await rows(direct, sql, params);
      const answers = [];
      for (let i = 0; i < 6; i++) answers.push(...(await rows(client, sql, params)));
      t.strictSame(new Set(answers.map((row) => row.at)), new Set([at ?? 'a time']), `${setting}; ${expression}`);
      await client.query('COMMIT');
      return new Set(answers.map(({ id }) => id));
    }
    const only = (...servers) => new Set(servers.map(({ id }) => id));
    const OFFSET = "SET time_zone = '+01:00'";

    await t.test("under SYSTEM, only the replica in the primary's zone reads; under an offset, both do", async (t) => {
      t.strictSame(await serversOf(t, 'DO 0', 'at'), only(alike));
      t.strictSame(await serversOf(t, 'START TRANSACTION READ ONLY', 'at'), only(alike));
      t.strictSame(await serversOf(t, OFFSET, 'at'), only(alike, abroad));
      t.strictSame(await serversOf(t, OFFSET, "CONVERT_TZ(at, '+00:00', 'SYSTEM')"), only(alike));
      const hinted = "SELECT /*+ SET_VAR(time_zone = 'SYSTEM') */ @@server_id FROM t";
      const client = await connect(t, proxy);
      await client.query(OFFSET);
      for (let i = 0; i < 4; i++) {
        t.equal(await value(client, hinted), alike.id, 'a hint may set any zone');
        await client.query('START TRANSACTION READ ONLY');
        t.equal(await value(client, 'SELECT @@server_id FROM t'), alike.id, "and so may a transaction's later reads");
        await client.query('COMMIT');
      }
      const listed = await rows(admin, 'SHOW SHUNT SERVERS');
      t.strictSame(
        listed.filter(({ detail }) => /time zone/.test(detail)).map(({ server }) => server),
        [abroad.address],
      );
    });

    await t.test('a named zone is converted only where it is known', async (t) => {
      t.strictSame(await serversOf(t, "SET time_zone = 'Far/East'", 'at'), only(abroad));
      t.strictSame(await serversOf(t, OFFSET, "CONVERT_TZ(at, '+00:00', 'Far/East')"), only(abroad));
      t.strictSame(
        await serversOf(t, OFFSET, 'CONVERT_TZ(at, ?, ?)', { params: ['+00:00', 'Far/East'] }),
        only(abroad),
      );
      t.strictSame(await serversOf(t, OFFSET, "CONVERT_TZ(at, '+00:00', zone)"), only(primary));
      t.strictSame(await serversOf(t, OFFSET, 'at', { from: 'eastern' }), only(primary));
    });

    await t.test('where no replica agrees, the primary reads, and EXPLAIN ROUTE says why', async (t) => {
      const expression = "CONVERT_TZ(at, '+00:00', 'Far/East')";
      t.strictSame(await serversOf(t, 'DO 0', expression), only(primary));
      t.match(await rows(admin, `EXPLAIN ROUTE SELECT ${expression} FROM t`), [
        { role: 'primary', reason: 'time_zone' },
      ]);
      await admin.query('START TRANSACTION READ ONLY');
      t.equal(await value(admin, 'SELECT @@server_id FROM t'), alike.id);
      t.ok(await value(admin, `SELECT ${expression} FROM t`), 'also in a transaction that has begun on such a replica');
    });
  });
}

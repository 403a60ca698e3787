import t from 'tap';
import { connect, fileFor, MAIN_FLAVORS, startCluster, startProxy, value } from '../support/index.js';

const COLUMNS = Array.from({ length: 150 }, (_, i) => `column_number_${i} INT`).join(', ');
const SETUP = 'CREATE DATABASE other; CREATE TABLE other.t (id INT); INSERT INTO other.t VALUES (1)';
const READ = 'SELECT id FROM other.t';
const TABLE_ACCESS_DENIED = 1142;
const REVOKE = 'REVOKE SELECT ON *.* FROM app';

for (const flavor of MAIN_FLAVORS) {
  await t.test(`on ${flavor}`, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 0, setup: SETUP });
    const proxy = await startProxy(t, fileFor(cluster));
    const admin = await connect(t, proxy, { user: 'super', multipleStatements: true });

    for (const [where, sql] of [
      ['past 2 KB of a batch', `CREATE TABLE wide (${COLUMNS}); ${REVOKE}`],
      ['in a batch that sets sql_mode', `SET sql_mode = ''; SELECT 'a\\\\b'; ${REVOKE}`],
      ...(flavor === 'mariadb' ? [['after SET STATEMENT', `SET STATEMENT lock_wait_timeout = 9 FOR ${REVOKE}`]] : []),
      ...(flavor === 'mariadb' ? [['in a compound statement', `BEGIN NOT ATOMIC ${REVOKE}; END`]] : []),
    ]) {
      await t.test(`a REVOKE ${where} holds for the next login`, async (t) => {
        await admin.query('GRANT SELECT ON *.* TO app');
        t.equal(await value(await connect(t, proxy), READ), 1);
        await admin.query(sql);
        await t.rejects(value(await connect(t, proxy), READ), { errno: TABLE_ACCESS_DENIED });
      });
    }

    await t.test("CONNECTION_ID() is the handshake's id under any alias", async (t) => {
      const client = await connect(t, proxy);
      t.equal(await value(client, 'SELECT CONNECTION_ID() AS processlist_id'), client.threadId);
    });
  });
}

import t from 'tap';
import { noDebian } from '../support/debian.js';
import { connect, eventually, fileFor, rows, startCluster, startProxy, value } from '../support/index.js';

t.test('on MariaDB 11.8, a read sees a write whatever was set on its connection', { skip: noDebian }, async (t) => {
  const setup = 'CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)';
  const cluster = await startCluster(t, { flavor: 'mariadb-11.8', replicas: 1, setup });
  const [replica] = cluster.replicas;
  const proxy = await startProxy(t, fileFor(cluster, { pool: { max: 1 } }));
  const [writer, reader] = [await connect(t, proxy), await connect(t, proxy)];
  await writer.query('INSERT INTO t VALUES ()');
  // The tracker starts anew, and meets `last_insert_id` before `last_gtid`.
  await writer.query('SET session_track_schema = ON');
  await writer.query('SET last_insert_id = 7');
  await eventually(async () => (await value(reader, 'SELECT @@server_id FROM t')) === replica.id);

  await replica.delayReplication(3600);
  const { insertId } = await rows(writer, 'INSERT INTO t VALUES ()');
  t.equal(await value(reader, `SELECT COUNT(*) FROM t WHERE id = ${insertId}`), 1);
});

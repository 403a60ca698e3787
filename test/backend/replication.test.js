// Positions and status rows by themselves. The cluster tests get them from real servers.
import t from 'tap';
import { MariadbPosition } from '../../dist/proxy/backend/replication-mariadb.js';
import { GtidSet } from '../../dist/proxy/backend/replication-mysql.js';
import { readChannel } from '../../dist/proxy/backend/replication-status.js';
import { replicationOf } from '../../dist/proxy/backend/replication.js';

const UUID = '3e11fa47-71ca-11e1-9e33-c80aa9429562';

t.test('the greeting decides how a server is asked', async (t) => {
  for (const [version, statusSql, privileges] of [
    ['5.5.5-10.11.19-MariaDB-log', 'SHOW ALL SLAVES STATUS', 'SLAVE MONITOR, BINLOG MONITOR'],
    ['5.5.5-10.4.30-MariaDB', 'SHOW ALL SLAVES STATUS', 'REPLICATION CLIENT'],
    ['11.4.2-MariaDB', 'SHOW ALL SLAVES STATUS', 'SLAVE MONITOR, BINLOG MONITOR'],
    ['5.7.29-log', 'SHOW SLAVE STATUS', 'REPLICATION CLIENT'],
    ['8.0.21', 'SHOW SLAVE STATUS', 'REPLICATION CLIENT'],
    ['8.0.22-13', 'SHOW REPLICA STATUS', 'REPLICATION CLIENT'],
    ['8.4.3', 'SHOW REPLICA STATUS', 'REPLICATION CLIENT'],
  ]) {
    t.has(replicationOf({ version }), { statusSql, privileges }, version);
  }
});

t.test("MySQL 8.4's status is read under its new column names", async (t) => {
  const row = {
    Channel_Name: 'east',
    Source_Log_File: 'binlog.000002',
    Read_Source_Log_Pos: '158',
    Source_Host: 'db1',
    Source_Port: '3306',
    Source_Server_Id: '1',
    Source_UUID: UUID,
    Replica_IO_Running: 'Yes',
    Replica_SQL_Running: 'Yes',
    Seconds_Behind_Source: '3',
    Last_IO_Errno: '0',
    Last_SQL_Errno: '0',
  };
  const channel = { sourceId: UUID, host: 'db1', port: 3306, receiving: 'yes', applying: true, lag: 3000, error: 0 };
  t.hasStrict(readChannel(row), { ...channel, name: 'east', received: (2n << 64n) + 158n });
  t.hasStrict(
    readChannel({ ...row, Replica_IO_Running: 'Connecting', Seconds_Behind_Source: null, Last_IO_Errno: '2003' }),
    { ...channel, receiving: 'connecting', lag: undefined, error: 2003 },
  );
});

t.test('MySQL 8.4 without GTIDs is asked in the words that it still has', async (t) => {
  const answers = new Map([['SHOW BINARY LOG STATUS', { File: 'binlog.000002', Position: '158' }]]);
  const variables = { executed: '', mode: 'OFF', logged: '1', read_only: '0', uuid: UUID };
  const control = { query: async (sql) => [sql.startsWith('SELECT') ? variables : answers.get(sql)] };
  const { position } = await replicationOf({ version: '8.4.3' }).head(control);
  t.equal(position.waitSql({ channel: 'east' }, 1), "SELECT SOURCE_POS_WAIT('binlog.000002', 158, 1, 'east') >= 0");
});

t.test('a MySQL position keeps the gaps of the primary and tags, and does not grow with writes', async (t) => {
  const position = GtidSet.parse(`${UUID.toUpperCase()}:1-5:9:nightly:1-2`);
  for (let number = 11; number < 1000; number += 2) position.add(`${UUID}:${number}`);
  position.add(`${UUID}:nightly:3`);
  t.equal(position.waitSql({}, 1), `SELECT WAIT_FOR_EXECUTED_GTID_SET('${UUID}:1-5:9-999,${UUID}:nightly:1-3', 1) = 0`);
});

t.test("a group's position never claims the numbers between two blocks, and stays small", async (t) => {
  const position = GtidSet.parse(`${UUID}:1-13`).inBlocks().copy();
  for (const number of [1000013, 14, 1000014]) t.ok(position.add(`${UUID}:${number}`));
  t.equal(position.text, `${UUID}:1-14:1000013-1000014`);
  const added = Array.from({ length: 1000 }, (_, i) => position.add(`${UUID}:${16 + 2 * i}`));
  t.equal(added.filter(Boolean).length, 62, 'past 64 ranges, the primary must be asked');
});

t.test('a MariaDB position keeps the newest exact number of each domain', async (t) => {
  const position = MariadbPosition.parse('0-1-9007199254740992,7-1-3');
  for (const gtid of ['0-1-9007199254740993', '7-1-2', '8-2-1']) t.ok(position.add(gtid));
  t.equal(position.waitSql({ id: '9' }, 1), "SELECT MASTER_GTID_WAIT('0-1-9007199254740993,7-1-3,8-2-1', 1) = 0");
  t.equal(position.waitSql({ id: '1' }, 1), "SELECT MASTER_GTID_WAIT('8-2-1', 1) = 0", 'a server has its own writes');
});

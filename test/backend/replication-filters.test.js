import t from 'tap';
import { channelFilters, logFilters, originFilter } from '../../dist/proxy/backend/replication-filters.js';

const TABLES = ['app.t', 'app.u', 'App.t', 'logs.t', 'logs.u', 'log_s.t', 'copy.t'];

const filtersOf = (row) => [...channelFilters(row), ...logFilters(row)];
const keptBy = (row) => TABLES.filter((table) => !filtersOf(row).some(({ drops }) => drops(...table.split('.'))));
const allBut = (...dropped) => TABLES.filter((table) => !dropped.includes(table));

t.test('each filter leaves out the tables that the server does', async (t) => {
  for (const [row, kept] of [
    [{ Binlog_Do_DB: 'app,copy' }, ['app.t', 'app.u', 'copy.t']],
    [{ Binlog_Ignore_DB: 'mysql,logs' }, allBut('logs.t', 'logs.u')],
    [{ Replicate_Do_DB: 'logs' }, ['logs.t', 'logs.u']],
    [{ Replicate_Ignore_DB: 'logs' }, allBut('logs.t', 'logs.u')],
    [{ Replicate_Do_Table: 'app.t', Replicate_Wild_Do_Table: 'logs.%' }, ['app.t', 'logs.t', 'logs.u']],
    [{ Replicate_Ignore_Table: 'logs.t,app.u' }, allBut('logs.t', 'app.u')],
    [{ Replicate_Wild_Ignore_Table: 'log_.t' }, allBut('logs.t')],
    [{ Replicate_Wild_Ignore_Table: 'log\\_%.%' }, allBut('log_s.t')],
    [{ Replicate_Wild_Ignore_Table: '%.u' }, allBut('app.u', 'logs.u')],
    [{ Replicate_Rewrite_DB: 'logs->copy' }, allBut('logs.t', 'logs.u', 'copy.t')],
    [{ Replicate_Rewrite_DB: '(logs,copy),(a,log_s)' }, ['app.t', 'app.u', 'App.t']],
    [{ Replicate_Do_DB: 'logs', Replicate_Ignore_Table: 'logs.u' }, ['logs.t']],
  ])
    t.same(keptBy(row), kept, JSON.stringify(row));
});

t.test("a name that differs from a filter's only in case counts as left out", async (t) => {
  t.same(keptBy({ Replicate_Do_DB: 'App' }), ['App.t']);
  t.same(keptBy({ Replicate_Wild_Do_Table: 'app.%' }), ['app.t', 'app.u']);
  t.same(keptBy({ Replicate_Ignore_DB: 'APP' }), allBut('app.t', 'app.u', 'App.t'));
});

t.test('leaving out system schemas is no filter', async (t) => {
  for (const row of [
    { Replicate_Do_DB: '', Binlog_Ignore_DB: null },
    { Binlog_Ignore_DB: 'mysql', Replicate_Ignore_DB: 'mysql,information_schema' },
    { Replicate_Ignore_Table: 'mysql.user', Replicate_Wild_Ignore_Table: 'mysql.%,performance\\_schema.%' },
  ])
    t.same(filtersOf(row), [], JSON.stringify(row));
  t.equal(filtersOf({ Replicate_Wild_Ignore_Table: 'mysql%.%' }).length, 1);
});

t.test("a filter by origin is named if it skips a server's writes", async (t) => {
  for (const [row, setting] of [
    [{}, undefined],
    [{ Replicate_Ignore_Server_Ids: '3, 12' }, 'IGNORE_SERVER_IDS'],
    [{ Replicate_Ignore_Server_Ids: '1, 2' }, undefined],
    [{ Replicate_Do_Domain_Ids: '1' }, 'DO_DOMAIN_IDS'],
    [{ Replicate_Do_Domain_Ids: '1, 5' }, undefined],
    [{ Replicate_Ignore_Domain_Ids: '5' }, 'IGNORE_DOMAIN_IDS'],
  ])
    t.equal(originFilter(row)({ serverNumber: '12', domain: '5' }), setting, JSON.stringify(row));
});

import t from 'tap';
import { requireProgram } from '../support/index.js';
import { mysqlClient, noMysql } from '../support/programs.js';
import { dumpsAndRestores, interruptsQuery, runsScript } from './command-line.js';
import { onEachServer } from './compare.js';

const [mariadb, mariadbDump] = ['mariadb', 'mariadb-dump'].map((name) =>
  requireProgram(name, { 'apt-get': ['mariadb-client'] }),
);
const [mysql, mysqldump] = noMysql ? [] : [await mysqlClient(), await mysqlClient('mysqldump')];

/** MySQL 9 takes `connect` in a script only when told to. */
const CLIENTS = { mariadb: [mariadb], mysql: [mysql, '--commands'] };

/** Tablespaces and GTIDs need more than the rights to one schema. */
const OF_ONE_SCHEMA = ['--no-tablespaces', '--set-gtid-purged=OFF'];

onEachServer(t, async (t, stack) => {
  for (const [name, client] of Object.entries(CLIENTS)) {
    const skip = name === 'mysql' && noMysql;
    await t.test(`${name} runs a script as on a plain server`, { skip }, (t) => runsScript(t, stack, client));
    await t.test(`Ctrl-C in ${name} ends its query on the server`, { skip }, (t) => interruptsQuery(t, stack, client));
  }

  const sameDump = 'gives the dump of a direct connection, which restores through the proxy';
  await t.test(`mariadb-dump ${sameDump}`, (t) => dumpsAndRestores(t, stack, [mariadb], [mariadbDump]));
  if (stack.flavor === 'mysql-8.4')
    await t.test(`mysqldump ${sameDump}`, (t) => dumpsAndRestores(t, stack, [mysql], [mysqldump, ...OF_ONE_SCHEMA]));
});

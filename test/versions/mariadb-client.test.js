import t from 'tap';
import { interruptsQuery, runsScript } from '../clients/command-line.js';
import { startStack } from '../clients/compare.js';
import { newMariadbClient, noDebian, noMysql } from '../support/programs.js';

for (const [flavor, skip] of Object.entries({ 'mariadb-11.8': noDebian, 'mysql-8.4': noDebian || noMysql })) {
  t.test(`MariaDB 11.8's client on ${flavor}`, { skip }, async (t) => {
    const client = [await newMariadbClient(), '--skip-ssl'];
    const stack = await startStack(t, flavor);
    await t.test('runs a script as on a plain server', (t) => runsScript(t, stack, client));
    await t.test('ends its query on the server at Ctrl-C', (t) => interruptsQuery(t, stack, client));
  });
}

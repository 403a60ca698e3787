import t from 'tap';
import { interruptsQuery, runsScript } from '../clients/command-line.js';
import { startStack } from '../clients/compare.js';
import { runClient } from '../clients/drivers.js';
import { createAuthority } from '../support/certificates.js';
import { startDemo } from '../support/demo.js';
import { fileFor, freePort, run, startCluster, startProxy } from '../support/index.js';
import { newMariadbClient, noDebian, noMysql } from '../support/programs.js';

for (const [flavor, skip] of Object.entries({ 'mariadb-11.8': noDebian, 'mysql-8.4': noDebian || noMysql })) {
  t.test(`MariaDB 11.8's client on ${flavor}`, { skip }, async (t) => {
    const client = [await newMariadbClient()];
    const stack = await startStack(t, flavor);
    await t.test('runs a script as on a plain server', (t) => runsScript(t, stack, client));
    await t.test('ends its query on the server at Ctrl-C', (t) => interruptsQuery(t, stack, client));
  });
}

t.test('where it verifies the certificate, the proof in the login satisfies it', { skip: noDebian }, async (t) => {
  const client = await newMariadbClient();
  const setup = "GRANT SELECT ON mysql.user TO monitor; CREATE USER team_a IDENTIFIED BY 'secret', guest";
  const cluster = await startCluster(t, { flavor: 'mariadb-11.8', replicas: 0, setup });
  const { cert, key } = await (await createAuthority()).issue();
  // It takes only 127.0.0.1 and ::1 for its own machine.
  const [host, users] = ['127.0.0.2', { app: { password: 'app' }, guest: { password: '' } }];
  const start = async (keys) => {
    const port = await freePort();
    await startProxy(
      t,
      fileFor(cluster, { listen: `${host}:${port}`, users, server_accounts: { names: 'team_*' }, ...keys }),
    );
    return (user, password) => runClient(client, { host, port, user, password }, '--ssl-verify-server-cert');
  };

  for (const keys of [{}, { workers: 2 }, { tls: { cert, key } }]) {
    const logIn = await start(keys);
    t.equal(await logIn('app', 'app'), 'app@%');
    t.equal(await logIn('team_a', 'secret'), 'team_a@%');
    await t.rejects(logIn('app', 'wrong'), /ERROR 1045/);
    await t.rejects(logIn('guest', ''), /ERROR 2026/, 'as on a server, an empty password proves nothing');
  }
  await t.rejects((await start({ tls: false }))('app', 'app'), /ERROR 2026/);
});

t.test("the demo's command works with it", { skip: noDebian }, async (t) => {
  const args = /^ +(?:mariadb|mysql) (-h .*)/m.exec((await startDemo(t)).output())[1].split(' ');
  const { stdout } = await run(await newMariadbClient(), ['--no-defaults', ...args, '-Nse', 'SELECT 7']);
  t.equal(stdout, '7\n');
});

// From `shunt init` to real clients whose passwords are in no file.
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { startDemo } from '../support/demo.js';
import { MAIN_FLAVORS, run, scratchFolder, shunt, startCluster, startProxy } from '../support/index.js';
import { mysqlClient, noMysql } from '../support/programs.js';
import { DRIVERS, runClient } from './drivers.js';

const newMysql = noMysql ? undefined : await mysqlClient();
const CLIENTS = Object.entries({
  ...DRIVERS,
  ...(newMysql && { 'the MySQL 9 client': (login) => runClient(newMysql, login) }),
});
const env = { MONITOR_PASSWORD: 'monitor' };

for (const flavor of MAIN_FLAVORS) {
  t.test(`on ${flavor}`, async (t) => {
    const cluster = await startCluster(t, { flavor, replicas: 1 });
    const cwd = scratchFolder('init');
    const { primary, replicas } = cluster.topology;
    const flags = ['--server-accounts', 'team_*', '--replica', replicas[0], '--fetch-public-key'];
    const { stdout } = await shunt(['init', `mysql://monitor@${primary}`, ...flags], { cwd, env });
    const text = fs.readFileSync(path.join(cwd, 'shunt.yaml'), 'utf8');
    t.notMatch(text, /^users:/m);
    t.match(await shunt(['doctor'], { cwd, env }), { status: 1, stdout: /error \(accounts\).*\n.*may not read/ });
    await cluster.primary.query(/GRANT SELECT ON mysql\.user .*;/.exec(stdout)[0]);

    for (const workers of [1, 2]) {
      const names = CLIENTS.map((_, i) => `team_${workers}_${i}`);
      await cluster.primary.query(`CREATE USER ${names.map((name) => `${name} IDENTIFIED BY 'of ${name}'`)}`);
      await cluster.caughtUp();
      const own = `${text.replace(/^(listen|admin| {2}listen):.*\n/gm, '')}workers: ${workers}\n`;
      const { port } = await startProxy(t, own, { env });
      for (const [i, [client, logIn]] of CLIENTS.entries()) {
        const login = { port, user: names[i], password: `of ${names[i]}` };
        for (const round of ['cold', 'warm']) {
          t.equal(await logIn(login), `${names[i]}@%`, `${client} logs in ${round}, with ${workers} workers`);
        }
        await t.rejects(logIn({ ...login, password: 'wrong' }), /Access denied for user/, `${client} is refused`);
      }
    }
    t.match(await shunt(['doctor', '--strict'], { cwd, env }), { status: 0 });
  });
}

t.test("the demo's command works with MariaDB's client and with MySQL's", async (t) => {
  const [own, ...args] = /^ +((?:mariadb|mysql) -h .*)/m.exec((await startDemo(t)).output())[1].split(' ');
  for (const client of [own, newMysql ?? []].flat()) {
    t.equal(
      (await run(client, ['--no-defaults', ...args, '-Nse', 'SELECT name FROM products WHERE id = 2'])).stdout,
      'teapot\n',
    );
  }
});

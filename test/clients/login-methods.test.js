// Each driver logs in by each method, with and without TLS, and is refused with a wrong password.
import t from 'tap';
import { createAuthority } from '../support/certificates.js';
import { eventually, fileFor, freePort, startCluster, startProxy } from '../support/index.js';
import { commandLine, DRIVERS, output, python } from './drivers.js';

const authority = await createAuthority();
const { cert, key } = await authority.issue();
const cluster = await startCluster(t, { replicas: 0 });

const C_CLIENT_CHANGE = `
import os, MySQLdb
e = os.environ
c = MySQLdb.connect(host='127.0.0.1', port=int(e['PORT']), user='app', password='app', ssl={'ca': e['CA']} if e['CA'] else None)
c.change_user('super', 'super', 'app')
c.query('SELECT CURRENT_USER()')
print(c.store_result().fetch_row()[0][0])`;

const MYSQLI_CHANGE = `
$c = mysqli_init();
if (getenv('CA')) $c->ssl_set(null, null, getenv('CA'), null, null);
$c->real_connect('127.0.0.1', 'app', 'app', null, (int) getenv('PORT'));
$c->change_user('super', 'super', 'app');
echo $c->query('SELECT CURRENT_USER()')->fetch_row()[0];`;

const METHODS = ['mysql_native_password', 'caching_sha2_password'];

t.test('with no server in reach, each driver shows what is wrong with each server, and soon', async (t) => {
  const [primary, replica] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const clusters = { main: { primary, replicas: [replica] } };
  const proxy = await startProxy(t, fileFor(cluster, { clusters }), { wait: 'healthy' });
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'serving'));
  const diagnosis = new RegExp(`has no primary: ${primary} is down .*; ${replica} is down`);
  const since = Date.now();
  const login = { port: proxy.port, password: 'app' };
  await Promise.all(Object.entries(DRIVERS).map(([name, logIn]) => t.rejects(logIn(login), diagnosis, name)));
  t.ok(Date.now() - since < 5000);
});

for (const method of METHODS) {
  for (const tls of [false, true]) {
    t.test(`${method} ${tls ? 'with TLS required' : 'without TLS'}`, async (t) => {
      const file = fileFor(cluster, { auth_method: method, ...(tls && { tls: { cert, key, required: true } }) });
      const proxy = await startProxy(t, file);
      const login = { port: proxy.port, password: 'app', authority: tls ? authority : undefined };

      for (const [name, logIn] of Object.entries(DRIVERS)) {
        t.equal(await logIn(login), 'app@%', `${name} logs in`);
        await t.rejects(logIn({ ...login, password: 'wrong' }), /Access denied for user 'app'/, `${name} is refused`);
      }
      const refusals = () => proxy.logs().filter((line) => line.cause === 'wrong_password' && line.user === 'app');
      t.ok(await eventually(() => refusals().length === Object.keys(DRIVERS).length), 'each refusal is logged');

      t.equal(await output(python, ['-c', C_CLIENT_CHANGE], login), 'super@%', 'the C client changes user');
      t.equal(await output('php', ['-r', MYSQLI_CHANGE], login), 'super@%', 'mysqli changes user');

      for (const preferred of [...METHODS, 'client_ed25519']) {
        t.equal(await commandLine(login, `--default-auth=${preferred}`), 'app@%', `a client may prefer ${preferred}`);
      }
      t.equal(await commandLine(login, '--compress'), 'app@%', 'a client may ask for compression');
    });
  }
}

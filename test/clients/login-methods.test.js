// Each driver logs in by each method, with and without TLS, and is refused with a wrong password.
import mysql from 'mysql2/promise';
import t from 'tap';
import { createAuthority } from '../support/certificates.js';
import {
  eventually,
  fileFor,
  freePort,
  requireProgram,
  run,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { requirePackages } from './compare.js';

const mariadb = requireProgram('mariadb', { 'apt-get': ['mariadb-client'] });
const python = '/usr/bin/python3';
await requirePackages(
  ['python3-pymysql', 'python3-cryptography', 'python3-mysqldb'],
  [python, '-c', 'import pymysql, cryptography, MySQLdb'],
);
await requirePackages(['php-cli', 'php-mysql'], ['php', '--ri', 'pdo_mysql']);

const authority = await createAuthority();
const { cert, key } = await authority.issue();
const cluster = await startCluster(t, { replicas: 0 });

const PYMYSQL = `
import os, pymysql
e = os.environ
ssl = {'ca': e['CA'], 'check_hostname': True} if e['CA'] else None
c = pymysql.connect(host='127.0.0.1', port=int(e['PORT']), user='app', password=e['PASSWORD'], ssl=ssl).cursor()
c.execute('SELECT CURRENT_USER()')
print(c.fetchone()[0])`;

const PDO = `
$ssl = getenv('CA') ? [PDO::MYSQL_ATTR_SSL_CA => getenv('CA')] : [];
$pdo = new PDO('mysql:host=127.0.0.1;port=' . getenv('PORT'), 'app', getenv('PASSWORD'), $ssl);
echo $pdo->query('SELECT CURRENT_USER()')->fetchColumn();`;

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

async function output(command, args, { port, password, tls }) {
  const env = { PORT: port, PASSWORD: password, MYSQL_PWD: password, CA: tls ? authority.certFile : '' };
  return (await run(command, args, { env })).stdout.trim();
}

function commandLine(login, ...more) {
  const tls = login.tls ? [`--ssl-ca=${authority.certFile}`, '--ssl-verify-server-cert'] : ['--skip-ssl'];
  const target = ['--no-defaults', '-h127.0.0.1', `-P${login.port}`, '-uapp'];
  return output(mariadb, [...target, ...tls, ...more, '-Nse', 'SELECT CURRENT_USER()'], login);
}

/** Each resolves with the account that it ran as. */
const DRIVERS = {
  'the mariadb client': commandLine,
  PyMySQL: (login) => output(python, ['-c', PYMYSQL], login),
  PDO: (login) => output('php', ['-r', PDO], login),
  async mysql2({ port, password, tls }) {
    const secure = { ssl: tls && { ca: authority.cert }, allowPublicKeyRetrieval: true };
    const connection = await mysql.createConnection({ host: '127.0.0.1', port, user: 'app', password, ...secure });
    return value(connection, 'SELECT CURRENT_USER()').finally(() => connection.end());
  },
};

const METHODS = ['mysql_native_password', 'caching_sha2_password'];

t.test('with no server in reach, each driver shows what is wrong with each server, and soon', async (t) => {
  const [primary, replica] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const clusters = { main: { primary, replicas: [replica] } };
  const proxy = await startProxy(t, fileFor(cluster, { clusters }), { wait: 'healthy' });
  await eventually(() => proxy.logs().some(({ msg }) => msg === 'serving'));
  const diagnosis = new RegExp(`has no primary: ${primary} is down .*; ${replica} is down`);
  const since = Date.now();
  const login = { port: proxy.port, password: 'app', tls: false };
  await Promise.all(Object.entries(DRIVERS).map(([name, logIn]) => t.rejects(logIn(login), diagnosis, name)));
  t.ok(Date.now() - since < 5000);
});

for (const method of METHODS) {
  for (const tls of [false, true]) {
    t.test(`${method} ${tls ? 'with TLS required' : 'without TLS'}`, async (t) => {
      const file = fileFor(cluster, { auth_method: method, ...(tls && { tls: { cert, key, required: true } }) });
      const proxy = await startProxy(t, file);
      const login = { port: proxy.port, password: 'app', tls };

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

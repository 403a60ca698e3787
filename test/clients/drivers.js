// One login by each driver. Each resolves with the account that it ran as.
import mysql from 'mysql2/promise';
import { requireProgram, run, value } from '../support/index.js';
import { requirePackages } from './compare.js';

const mariadb = requireProgram('mariadb', { 'apt-get': ['mariadb-client'] });
export const python = '/usr/bin/python3';
await requirePackages(
  ['python3-pymysql', 'python3-cryptography', 'python3-mysqldb'],
  [python, '-c', 'import pymysql, cryptography, MySQLdb'],
);
await requirePackages(['php-cli', 'php-mysql'], ['php', '--ri', 'pdo_mysql']);

const PYMYSQL = `
import os, pymysql
e = os.environ
ssl = {'ca': e['CA'], 'check_hostname': True} if e['CA'] else None
c = pymysql.connect(host='127.0.0.1', port=int(e['PORT']), user=e['ACCOUNT'], password=e['PASSWORD'], ssl=ssl).cursor()
c.execute('SELECT CURRENT_USER()')
print(c.fetchone()[0])`;

const PDO = `
$ssl = getenv('CA') ? [PDO::MYSQL_ATTR_SSL_CA => getenv('CA')] : [];
$pdo = new PDO('mysql:host=127.0.0.1;port=' . getenv('PORT'), getenv('ACCOUNT'), getenv('PASSWORD'), $ssl);
echo $pdo->query('SELECT CURRENT_USER()')->fetchColumn();`;

/** With an `authority`, a login uses TLS and trusts that. */
export async function output(command, args, { port, user = 'app', password, authority }) {
  const env = { PORT: port, ACCOUNT: user, PASSWORD: password, MYSQL_PWD: password, CA: authority?.certFile ?? '' };
  return (await run(command, args, { env })).stdout.trim();
}

/** A command-line client, with its defaults but for `options`. */
export function runClient(client, login, ...options) {
  const { host = '127.0.0.1', port, user = 'app' } = login;
  const target = ['--no-defaults', `-h${host}`, `-P${port}`, `-u${user}`];
  return output(client, [...target, ...options, '-Nse', 'SELECT CURRENT_USER()'], login);
}

export function commandLine(login, ...more) {
  const { authority } = login;
  const tls = authority ? [`--ssl-ca=${authority.certFile}`, '--ssl-verify-server-cert'] : ['--skip-ssl'];
  return runClient(mariadb, login, ...tls, ...more);
}

export const DRIVERS = {
  'the mariadb client': commandLine,
  PyMySQL: (login) => output(python, ['-c', PYMYSQL], login),
  PDO: (login) => output('php', ['-r', PDO], login),
  async mysql2({ port, user = 'app', password, authority }) {
    const secure = { ssl: authority && { ca: authority.cert }, allowPublicKeyRetrieval: true };
    const connection = await mysql.createConnection({ host: '127.0.0.1', port, user, password, ...secure });
    return value(connection, 'SELECT CURRENT_USER()').finally(() => connection.end());
  },
};

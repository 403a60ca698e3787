// Real clients that compress, on both dialects.
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { HAS_ZSTD } from '../../dist/proxy/wire/codecs.js';
import { createAuthority } from '../support/certificates.js';
import { condaPackage } from '../support/engines.js';
import {
  fileFor,
  MAIN_FLAVORS,
  noMysql,
  requireProgram,
  run,
  scratchFolder,
  startCluster,
  startProxy,
} from '../support/index.js';
import { noZstd, withZstd } from '../support/new-node.js';
import { mysqlClient } from '../support/programs.js';
import { program, requirePackages } from './compare.js';

const JAR = '/usr/share/java/mariadb-java-client.jar';
await requirePackages(['libmariadb-java'], ['ls', JAR]);
await requirePackages(['php-cli', 'php-mysql'], ['php', '--ri', 'pdo_mysql']);
const [mariadb, mariadbBinlog] = ['mariadb', 'mariadb-binlog'].map((name) =>
  requireProgram(name, { 'apt-get': ['mariadb-client'] }),
);
const folder = scratchFolder('compression');
const classPath = ['-cp', `${folder}:${JAR}`];
await run(requireProgram('javac', { 'apt-get': ['default-jdk-headless'] }), [
  ...classPath,
  '-d',
  folder,
  program('Compressed.java'),
]);
const mysql = !noMysql && (await mysqlClient());
const python = !noMysql && path.join(await condaPackage('mysql-connector-python=9.6.0'), 'bin/python');

/** More frames than their numbers can count. */
const FILE = path.join(folder, 'lines');
fs.writeFileSync(FILE, Array.from({ length: 5000 }, () => `${randomBytes(500).toString('hex')}\n`).join(''));
const LARGE = 'abcdefgh'.repeat(17 << 17);
const md5 = (text) => createHash('md5').update(text).digest('hex');
const COMMON = ['compression ON', `large ${md5(LARGE)}`, 'rows 10000', 'results 1 20000', 'loaded 5000', 'error 1054'];
const DRIVER = [...COMMON, 'long data 3100010'];

const setup = `CREATE TABLE loaded (line TEXT);
  CREATE TABLE digits (n INT); INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
  CREATE TABLE many SELECT REPEAT(SHA2(RAND(), 256), 1 + a.n * b.n) AS s FROM digits a, digits b, digits c, digits d;
  CREATE PROCEDURE two() BEGIN SELECT 1 AS a; SELECT REPEAT('b', 20000) AS b; END`;
const { certFile, keyFile } = await (await createAuthority()).issue();
const keys = { workers: 2, tls: { cert_file: certFile, key_file: keyFile } };
const labs = [];
for (const flavor of MAIN_FLAVORS) {
  const options = ['--max-allowed-packet=64M', '--local-infile'];
  const cluster = await startCluster(t, { flavor, replicas: 0, options, setup });
  const proxy = await startProxy(t, fileFor(cluster, keys));
  const zstd = !noZstd && (await startProxy(t, fileFor(cluster, keys), await withZstd()));
  labs.push({ flavor, cluster, proxy, zstd });
}

const linesOf = async (...command) => (await run(...command)).stdout.trimEnd().split('\n');
const target = ({ port }, user = 'app') => ['--no-defaults', '-h127.0.0.1', `-P${port}`, `-u${user}`, `-p${user}`];

/** Rows whose packets end at, just before and just after the largest size. */
const EDGES = [-9, -8, -5, -4, -3].map((offset) => 0xffffff + offset);

async function commandLineWorks(t, client, proxy, ...options) {
  const input = `SHOW STATUS LIKE 'Compression'; SELECT '${LARGE}' AS v; CALL two();
    LOAD DATA LOCAL INFILE '${FILE}' INTO TABLE loaded; SELECT ROW_COUNT();
    SELECT nothing;
    ${EDGES.map((size) => `SELECT REPEAT('x', ${size});`).join(' ')} SELECT * FROM many;`;
  const args = [...target(proxy), ...options, '--local-infile', '--max-allowed-packet=64M', '-Nrf', 'app'];
  const { stdout, stderr } = await run(client, args, { input, mayFail: true });
  const [status, large, one, two, loaded, ...rest] = stdout.trimEnd().split('\n');
  const edges = rest.splice(0, EDGES.length).map((line) => line.length);
  const errors = stderr.match(/(?<=^ERROR )\d+/gm);
  const seen = [status.toLowerCase().replace('\ton', ' ON'), `large ${md5(large ?? '')}`, `rows ${rest.length}`];
  t.strictSame([...seen, `results ${one} ${two?.length}`, `loaded ${loaded}`, `error ${errors}`], COMMON);
  t.strictSame(edges, EDGES);
}

for (const { flavor, cluster, proxy, zstd } of labs) {
  const args = [String(proxy.port), FILE];

  t.test(`on ${flavor}, PDO and mysqli compress`, async (t) => {
    t.strictSame(await linesOf('php', [program('compressed.php'), ...args]), [...DRIVER, 'user super@%']);
  });

  t.test(`on ${flavor}, Connector/J compresses`, async (t) => {
    const java = [...classPath, '-XX:TieredStopAtLevel=1', 'Compressed', ...args];
    t.strictSame(await linesOf('java', java), [...DRIVER, 'batch 200']);
  });

  for (const [kind, user] of Object.entries({ pure: 'app', native: 'super' })) {
    t.test(`on ${flavor}, ${kind} Connector/Python compresses`, { skip: noMysql }, async (t) => {
      t.strictSame(await linesOf(python, ['-B', program('compressed.py'), ...args, kind]), [
        ...DRIVER,
        `user ${user}@%`,
      ]);
    });
  }

  t.test(`on ${flavor}, the mariadb client compresses`, (t) =>
    commandLineWorks(t, mariadb, proxy, '--compress', '--skip-ssl'),
  );

  t.test(`on ${flavor}, the mysql client compresses with zlib over TLS`, { skip: noMysql }, (t) =>
    commandLineWorks(t, mysql, proxy, '--compression-algorithms=zlib', '--ssl-mode=REQUIRED'),
  );

  t.test(`on ${flavor}, the mysql client compresses with zstd`, { skip: noMysql }, (t) =>
    commandLineWorks(t, mysql, zstd, '--compression-algorithms=zstd', '--ssl-mode=DISABLED'),
  );

  t.test(`on ${flavor}, the mariadb client compresses where zstd is offered too`, { skip: noZstd }, (t) =>
    commandLineWorks(t, mariadb, zstd, '--compress'),
  );

  t.test(`on ${flavor}, a reader of the binary log is told to go to a server`, async (t) => {
    const [{ Log_name: log }] = await cluster.primary.query('SHOW BINARY LOGS');
    const reader = flavor === 'mariadb' ? mariadbBinlog : await mysqlClient('mysqlbinlog');
    const { status, stderr } = await run(reader, [...target(proxy, 'super'), '-R', log], { mayFail: true });
    t.not(status, 0);
    t.match(stderr, /Shunt: this address is a proxy.* to a server directly/);
  });
}

t.test('the status gives the algorithm and the level that are used', { skip: noMysql }, async (t) => {
  const { proxy, zstd } = labs.find(({ flavor }) => flavor === 'mysql-8.4');
  const status = async (to, algorithms, level = 3) => {
    const options = [`--compression-algorithms=${algorithms}`, `--zstd-compression-level=${level}`];
    const lines = await linesOf(mysql, [...target(to), ...options, '-Ne', "SHOW STATUS LIKE 'Compression%'"]);
    return lines.map((line) => line.split('\t')[1]).join(' ');
  };
  t.equal(await status(zstd, 'zstd', 7), 'ON zstd 7');
  t.equal(await status(zstd, 'zstd', 22), 'ON zstd 9');
  t.equal(await status(zstd, 'zstd,zlib'), 'ON zlib 3');
  t.match(await status(proxy, 'zstd,uncompressed'), HAS_ZSTD ? /^ON zstd/ : /^OFF/);
});

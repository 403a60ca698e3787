import { spawn } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { adopt, eventually, requireProgram, run } from '../support/index.js';
import { behavesAsDirect, startStack } from './compare.js';

const [mariadb, mariadbDump] = ['mariadb', 'mariadb-dump'].map((name) =>
  requireProgram(name, { 'apt-get': ['mariadb-client'] }),
);
const login = (port) => [
  '--no-defaults',
  '-h127.0.0.1',
  `-P${port}`,
  '-uapp',
  '-papp',
  '--default-character-set=utf8mb4',
];
const script = async (port, input, ...flags) =>
  (await run(mariadb, [...login(port), '-N', ...flags, 'app'], { input })).stdout;

const stack = await startStack(t);
const { cluster, proxy } = stack;

const SCHEMA = `
  CREATE TABLE parent (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40), data BLOB, at TIMESTAMP NULL) CHARSET utf8mb4;
  CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parent (id));
  INSERT INTO parent SELECT seq, CONCAT('it''s 😀 ', seq), UNHEX(MD5(seq)), FROM_UNIXTIME(seq) FROM seq_1_to_5000;
  INSERT INTO child SELECT seq, seq FROM seq_1_to_100;
  CREATE VIEW names AS SELECT name FROM parent;
  CREATE TRIGGER shout BEFORE INSERT ON parent FOR EACH ROW SET NEW.name = UPPER(NEW.name);
  CREATE FUNCTION twice(n INT) RETURNS INT DETERMINISTIC RETURN 2 * n;`;

t.test('the mariadb client runs a script as on a plain server', (t) => {
  const input = `${SCHEMA}
    SET @n = 20; SELECT twice(@n + 1);
    INSERT INTO parent (name) VALUES ('quiet'); SELECT name FROM parent WHERE id = LAST_INSERT_ID();
    SELECT CAST('7x' AS SIGNED);
    BEGIN; DELETE FROM child; ROLLBACK; SELECT COUNT(*) FROM child;
    use information_schema
    SELECT DATABASE();
    use app
    ${"SELECT CONCAT('server ', @@server_id);\n".repeat(50)}`;
  return behavesAsDirect(t, stack, (port) => script(port, input, '--show-warnings'), [
    '42',
    'QUIET',
    "Warning (Code 1292): Truncated incorrect INTEGER value: '7x'",
    '100',
    'information_schema',
  ]);
});

t.test('Ctrl-C in the mariadb client ends its query on the server', async (t) => {
  const sql = "SELECT 'interrupt me' FROM seq_1_to_10000000000 WHERE MD5(seq) = ''";
  const running = async () => {
    const count = (server) => server.value('SELECT COUNT(*) FROM information_schema.processlist WHERE info = ?', [sql]);
    return (await Promise.all(cluster.servers.map(count))).some(Boolean);
  };
  const client = adopt(spawn(mariadb, [...login(proxy.port), 'app', '-e', sql]));
  let output = '';
  client.stderr.on('data', (text) => (output += text));
  await eventually(running);
  client.kill('SIGINT');
  await once(client, 'close');
  t.match(output, 'ERROR 1317');
  await t.resolves(eventually(async () => !(await running())));
});

t.test('a dump through the proxy is that of a direct connection, and restores through it', async (t) => {
  await script(proxy.port, `DROP DATABASE app; CREATE DATABASE app; USE app; ${SCHEMA}`);
  const dump = async ({ port }, locking) =>
    (await run(mariadbDump, [...login(port), locking, '--routines', '--hex-blob', '--skip-comments', 'app'])).stdout;
  const direct = await dump(cluster.primary, '--lock-tables');
  t.match(direct, "it\\'s 😀 5000");
  t.ok((await dump(proxy, '--lock-tables')) === direct, 'with table locks');
  t.ok((await dump(proxy, '--single-transaction')) === direct, 'in one transaction');

  await cluster.primary.query('DROP DATABASE app; CREATE DATABASE app');
  await script(proxy.port, direct);
  t.ok((await dump(cluster.primary, '--lock-tables')) === direct, 'the restored schema dumps the same');
});

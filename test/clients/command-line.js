// What every command-line client and dump program must do. Each is given as its path and the options that it needs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { adopt, eventually, run } from '../support/index.js';
import { behavesAsDirect } from './compare.js';

function commandLine([command, ...options], port, ...args) {
  const login = ['--no-defaults', '-h127.0.0.1', `-P${port}`, '-uapp', '-papp', '--default-character-set=utf8mb4'];
  return [command, [...login, ...options, ...args, 'app']];
}

const script = async (client, port, input, ...flags) =>
  (await run(...commandLine(client, port, '-N', ...flags), { input })).stdout;

const SCHEMA = `
  CREATE TABLE parent (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40), data BLOB, at TIMESTAMP NULL) CHARSET utf8mb4;
  CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES parent (id));
  INSERT INTO parent (id) VALUES ${Array.from({ length: 5000 }, (_, i) => `(${i + 1})`)};
  UPDATE parent SET name = CONCAT('it''s 😀 ', id), data = UNHEX(SHA2(id, 256)), at = FROM_UNIXTIME(id);
  INSERT INTO child SELECT id, id FROM parent WHERE id <= 100;
  CREATE VIEW names AS SELECT name FROM parent;
  CREATE TRIGGER shout BEFORE INSERT ON parent FOR EACH ROW SET NEW.name = UPPER(NEW.name);
  DELIMITER //
  CREATE FUNCTION twice(n INT) RETURNS INT DETERMINISTIC BEGIN RETURN 2 * n; END//
  DELIMITER ;
`;

export function runsScript(t, stack, client) {
  const input = `${SCHEMA}
    SET @n = 20; SELECT twice(@n + 1);
    INSERT INTO parent (name) VALUES ('quiet'); SELECT name FROM parent WHERE id = LAST_INSERT_ID();
    SELECT CAST('7x' AS SIGNED);
    BEGIN; DELETE FROM child; ROLLBACK; SELECT COUNT(*) FROM child;
    use information_schema
    SELECT DATABASE();
    use app
    connect
    SELECT CONCAT('after connect ', IFNULL(@n, 'unset'));
    ${"SELECT CONCAT('server ', @@server_id);\n".repeat(50)}`;
  return behavesAsDirect(t, stack, (port) => script(client, port, input, '--show-warnings'), [
    '42',
    'QUIET',
    "Warning (Code 1292): Truncated incorrect INTEGER value: '7x'",
    '100',
    'information_schema',
    'after connect unset',
  ]);
}

export async function interruptsQuery(t, { cluster, proxy }, client) {
  await cluster.primary.query('CREATE TABLE IF NOT EXISTS app.endless (id INT); INSERT INTO app.endless VALUES (1)');
  await cluster.caughtUp();
  const sql = 'SELECT id FROM endless WHERE BENCHMARK(1e11, SHA2(id, 256)) = 0';
  const running = async () => {
    const count = (server) => server.value('SELECT COUNT(*) FROM information_schema.processlist WHERE info = ?', [sql]);
    return (await Promise.all(cluster.servers.map(count))).some(Boolean);
  };
  const child = adopt(spawn(...commandLine(client, proxy.port, '-e', sql)));
  let output = '';
  child.stderr.on('data', (text) => (output += text));
  await eventually(running);
  child.kill('SIGINT');
  await once(child, 'close');
  t.match(output, 'ERROR 1317');
  await t.resolves(eventually(async () => !(await running())));
}

export async function dumpsAndRestores(t, { cluster, proxy }, client, dumper) {
  await script(client, proxy.port, `DROP DATABASE app; CREATE DATABASE app; USE app; ${SCHEMA}`);
  const dump = async ({ port }, locking) =>
    (await run(...commandLine(dumper, port, locking, '--routines', '--hex-blob', '--skip-comments'))).stdout;
  const direct = await dump(cluster.primary, '--lock-tables');
  t.match(direct, "it\\'s 😀 5000");
  t.match(direct, 'RETURN 2 * n');
  t.ok((await dump(proxy, '--lock-tables')) === direct, 'with table locks');
  t.ok((await dump(proxy, '--single-transaction')) === direct, 'in one transaction');

  await cluster.primary.query('DROP DATABASE app; CREATE DATABASE app');
  await script(client, proxy.port, direct);
  t.ok((await dump(cluster.primary, '--lock-tables')) === direct, 'the restored schema dumps the same');
}

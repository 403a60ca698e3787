// `shunt apply` on real servers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { SHUNT_BIN } from '../../dist/proxy/sandbox/shunt.js';
import { save } from '../config/files.js';
import {
  adopt,
  eventually,
  freePort,
  MAIN_FLAVORS,
  requireProgram,
  run,
  scratchFolder,
  shunt,
  startCluster,
} from '../support/index.js';

const TABLES = `CREATE TABLE orders (id INT AUTO_INCREMENT PRIMARY KEY, uid INT, note BLOB, KEY (uid));
CREATE TABLE countries (id INT AUTO_INCREMENT PRIMARY KEY, name TEXT, at TIMESTAMP(6) DEFAULT NOW(6));
CREATE TABLE rates (id INT PRIMARY KEY);
`;

async function setUp(t, flavor) {
  const [main, eu] = await Promise.all([0, 1].map((replicas) => startCluster(t, { flavor, replicas })));
  const shards = [{ cluster: 'main', schema: 'shop_0' }, 'eu', { cluster: 'eu', schema: 'shop_2' }];
  const file = {
    monitor: { user: 'monitor', password: 'monitor' },
    users: { super: { password: 'super' } },
    default_cluster: 'main',
    clusters: {
      main: main.topology,
      // The file is out of date about its primary.
      eu: { ...eu.topology, primary: eu.replicas[0].address, replicas: [eu.primary.address], schemas: ['tenant_eu*'] },
      down: { primary: `127.0.0.1:${await freePort()}`, schemas: ['logs_*'] },
    },
    rules: [{ match: { kind: 'ddl' }, deny: 'Schema changes go through migrations.' }],
    shards: {
      shop: {
        ...{ key: 'uid', by: 'modulo', clusters: shards, unsharded: { rates: 2 } },
        ...{ across_shards: true, copied: ['countries'], unique_ids: true },
      },
    },
  };
  const cwd = path.dirname(save(scratchFolder('apply'), 'shunt.yaml', JSON.stringify(file)));
  const apply = (script, args, env) => {
    save(cwd, 'script.sql', script);
    return shunt(['apply', 'script.sql', ...args.split(' ')], { cwd, env });
  };
  const column = async ({ primary }, sql) => (await primary.query(sql)).map((row) => Object.values(row)[0]);
  const places = Object.entries({ shop_0: main, shop: eu, shop_2: eu });
  const onShards = (sql) => Promise.all(places.map(([schema, cluster]) => column(cluster, sql.replace('%', schema))));
  return { main, eu, cwd, apply, column, onShards };
}

/** The arguments of the command line that a report ends with. */
const again = ({ stdout }) => /shunt apply script.sql (.*)\n$/.exec(stdout)[1];

async function tenants(t, { main, eu, cwd, apply, column }) {
  await t.test('a new tenant is created on the primary of the cluster that claims it', async (t) => {
    const script =
      'CREATE TABLE t (id INT PRIMARY KEY);\nDELIMITER $$\nCREATE PROCEDURE p() BEGIN SELECT 1; END$$\nCALL p()';
    const names = '-s tenant_a -s tenant_eu1 -s tenantXb';
    t.match(await apply(script, names), { status: 1, stdout: /main\/tenant_a failed: .* Add --create/ });
    t.match(await apply(script, `${names} --create --dry-run`), { status: 0, stderr: /eu\/tenant_eu1: would run 3/ });
    t.strictSame(await column(main, "SHOW DATABASES LIKE 'tenant%'"), []);
    t.match(await apply(script, `${names} --create`), { status: 0, stdout: '3 targets: 3 done.\n' });
    t.strictSame(await column(eu, 'SHOW TABLES FROM tenant_eu1'), ['t']);
  });

  await t.test('a pattern finds the schemas that routing does, and a failure goes on from its line', async (t) => {
    await main.primary.query('CREATE DATABASE tenant_eu1; INSERT INTO tenant_a.t VALUES (3)');
    const script =
      'SET @n = 3;\nDO 1; INSERT INTO t VALUES (1); BEGIN;\nINSERT INTO t VALUES (2);\nINSERT INTO t VALUES (@n);\nCOMMIT';
    const failed = await apply(script, '-s tenant_*');
    t.match(failed, {
      status: 1,
      stdout: /^main\/tenant_a failed at line 4: error 1062.*\n2 targets: 1 done, 1 failed/,
    });
    t.match(again(failed), /--target main\/tenant_a:2.3$/);
    await main.primary.query('DELETE FROM tenant_a.t WHERE id = 3');
    t.has(await apply(script, again(failed)), { status: 0 });
    t.strictSame(await column(main, 'SELECT id FROM tenant_a.t'), [1, 2, 3]);
    t.strictSame(await column(eu, 'SELECT id FROM tenant_eu1.t'), [1, 2, 3]);
  });

  await t.test('DDL that fails has committed what came before, and a CALL that fails is in doubt', async (t) => {
    const ddl = await apply('BEGIN;\nINSERT INTO t VALUES (4);\nCREATE TABLE t (a INT);', '-s tenant_a');
    t.match(again(ddl), /tenant_a:3$/);
    const { targets, again: line } = JSON.parse((await apply('DO 1;\nCALL p(1)', '-s tenant_a --json')).stdout);
    t.match(targets, [{ state: 'failed', line: 2, resume: 'main/tenant_a:2', doubt: /a part/ }]);
    t.equal(line, undefined);
  });

  await t.test('a transaction that is left open fails its target', async (t) => {
    const result = await apply('SET autocommit = 0;\nDELETE FROM t', '-s tenant_a');
    t.match(result, { status: 1, stdout: /ended inside a transaction/ });
    t.strictSame(await column(main, 'SELECT id FROM tenant_a.t'), [1, 2, 3, 4]);
  });

  await t.test('a cluster that is down fails its own targets alone', async (t) => {
    const result = await apply('DO 1', '--cluster down --cluster eu --user app', { SHUNT_APPLY_PASSWORD: 'app' });
    t.match(result, { status: 1, stdout: /^down failed: there is no primary.*\n2 targets: 1 done, 1 failed/ });
    t.match(again(await apply('DO 1', '-s logs_* --cluster down')), /--target 'down\/logs_\*'$/);
  });

  await t.test('a script may create its schema, and come from standard input or in UTF-16', async (t) => {
    const input = 'CREATE DATABASE fresh CHARACTER SET latin1;\r\nCREATE TABLE t (a TEXT);\r\n';
    t.has(await shunt(['apply', '-', '-s', 'fresh', '--create'], { cwd, input }), { status: 0 });
    await apply(Buffer.from("\ufeffINSERT INTO t VALUES ('é\r\n')", 'utf16le'), '-s fresh');
    t.strictSame(await column(main, 'SELECT HEX(a) FROM fresh.t'), ['E90A']);
  });

  await t.test('a first signal lets the statement end, and a second breaks it off', async (t) => {
    save(cwd, 'script.sql', 'DO 1;\nDELETE FROM t WHERE id = 1;\nDELETE FROM t');
    await main.primary.query('BEGIN; SELECT * FROM tenant_a.t FOR UPDATE');
    const args = [SHUNT_BIN, 'apply', 'script.sql', '-s', 'tenant_a', '-s', 'tenant_eu1', '-j', '1'];
    const child = adopt(spawn(process.execPath, args, { cwd }));
    const report = Promise.all([text(child.stdout), once(child, 'close')]);
    await eventually(async () =>
      (await main.primary.query('SHOW PROCESSLIST')).some(({ Info }) => /DELETE/.test(Info)),
    );
    child.kill('SIGINT');
    await once(child.stderr, 'data');
    child.kill('SIGINT');
    const [stdout, [status]] = await report;
    await main.primary.query('ROLLBACK');
    t.match({ status, stdout }, { status: 1, stdout: /line 2: error 1317.*\n2 targets: 1 failed, 1 stopped/ });
    t.match(again({ stdout }), /--target main\/tenant_a:2 --target eu\/tenant_eu1$/);
  });
}

async function shards(t, { main, eu, apply, onShards }, flavor) {
  await t.test('each shard gets its tables and its own rows', async (t) => {
    const script = `CREATE DATABASE shop; USE shop; ${TABLES}
      INSERT INTO countries (name) VALUES ('a'), ('b');
      INSERT INTO shop.rates VALUES (1);
      INSERT INTO shop.orders (uid) VALUES (0), (1), (2), (3), (4), (5);
      INSERT INTO orders VALUES (NULL, 7, NULL);
      SET @id = LAST_INSERT_ID();
      UPDATE orders SET note = @id WHERE uid = 1;
      DELETE FROM orders WHERE uid > 3`;
    t.has(await apply(script, '-s shop'), { status: 0, stdout: '3 targets: 3 done.\n' });
    t.strictSame(await onShards("SELECT CONCAT_WS(':', uid, id, CAST(note AS CHAR)) FROM %.orders ORDER BY id"), [
      ['0:3', '3:6'],
      ['1:1:7'],
      ['2:2'],
    ]);
    const copies = await onShards("SELECT CONCAT(id, '@', UNIX_TIMESTAMP(at)) FROM %.countries");
    t.match(copies[0], [/^1@/, /^2@/]);
    t.strictSame(copies, Array(3).fill(copies[0]));
    t.strictSame(await onShards("SHOW TABLES FROM % LIKE 'rates'"), [[], [], ['rates']]);
  });

  await t.test("a view that names the schema reads its own shard's rows", async (t) => {
    t.has(await apply('CREATE VIEW own AS SELECT uid FROM shop.orders', '-s shop'), { status: 0 });
    t.strictSame(await onShards('SELECT uid FROM %.own ORDER BY uid'), [[0, 3], [1], [2]]);
  });

  await t.test("a shard's own name means that shard, with its rows alone", async (t) => {
    await apply('INSERT INTO orders (uid) VALUES (30), (31), (32)', '-s shop_2');
    t.strictSame(await onShards('SELECT uid FROM %.orders WHERE uid > 9'), [[], [], [32]]);
  });

  await t.test('the copies get the same ids, wherever their counters stand', async (t) => {
    const script = `INSERT INTO countries (name) VALUES ('c'), ('d'); INSERT INTO countries (id, name) VALUES (JOBS0, 'e');
      INSERT INTO countries (id, name) VALUES (NULL, 'f')`;
    for (const jobs of [1, 4]) {
      await eu.primary.query(`ALTER TABLE shop_2.countries AUTO_INCREMENT = ${jobs}00`);
      t.has(await apply(script.replace('JOBS', jobs), `-s shop -j ${jobs}`), { status: 0 });
    }
    const copies = await onShards('SELECT CONCAT(id, name) FROM %.countries ORDER BY id');
    t.equal(copies[0].length, 10);
    t.strictSame(copies, Array(3).fill(copies[0]));
  });

  await t.test('a shard that has missed new ids of a copied table is not sent on by itself', async (t) => {
    await eu.primary.query('CREATE TABLE shop_2.extra (uid INT)');
    const script = "CREATE TABLE extra (uid INT);\nINSERT INTO countries (name) VALUES ('g')";
    const result = await apply(script, '-s shop');
    t.match(result, { status: 1, stdout: /shop_2 failed at line 1.*\n {2}In doubt: line 2 has numbered copied rows/ });
    t.notMatch(result.stdout, /To go on/);
  });

  await t.test('a copy that would differ from the others fails its shard', async (t) => {
    t.match(await apply("INSERT INTO countries (id) SELECT id + 900 FROM countries WHERE name = 'g'", '-s shop -j 1'), {
      status: 1,
      stdout: /^eu\/shop_2 failed: line 1 gave a copied row the id 0 here and \d+ on main\/shop_0/,
    });
    const script =
      "ALTER TABLE countries ADD u CHAR(36); ALTER TABLE countries ALTER u SET DEFAULT (UUID());\nINSERT INTO countries (name) VALUES ('d')";
    const result = await apply(script, '-s shop');
    t.match(result, { status: 1, stdout: /line 2: .* the default of countries.u.*3 failed/s });
    t.match(again(result), /--timestamp \d+ --target main\/shop_0:2 /);
  });

  if (flavor !== 'mariadb') return;
  await t.test("a plain schema's dump is spread over the shards, byte for byte", async (t) => {
    const note = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
    await main.primary.query(`CREATE DATABASE plain; USE plain; ${TABLES}
      INSERT INTO orders (uid, note) SELECT seq, 0x0d0a${note.toString('hex')} FROM seq_1_to_6;
      INSERT INTO countries (name) VALUES ('é'); INSERT INTO rates VALUES (9);
      CREATE VIEW v AS SELECT uid FROM orders;
      CREATE TRIGGER g BEFORE UPDATE ON orders FOR EACH ROW BEGIN SET @a = 1; SET @b = 2; END;
      CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN RETURN 1; END`);
    const dump = path.join(scratchFolder('dump'), 'dump.sql');
    const login = ['--no-defaults', '-uroot', `--socket=${main.primary.socket}`];
    await run(requireProgram('mariadb-dump', { 'apt-get': ['mariadb-client'] }), [
      ...login,
      '--routines',
      `--result-file=${dump}`,
      'plain',
    ]);
    t.has(await apply(readFileSync(dump), '-s shop -s copy --create'), { status: 0 });
    t.strictSame(await onShards('SELECT uid FROM %.v ORDER BY uid'), [
      [3, 6],
      [1, 4],
      [2, 5],
    ]);
    t.strictSame(await onShards('SELECT DISTINCT note FROM %.orders'), Array(3).fill([Buffer.from([13, 10, ...note])]));
    const line = readFileSync(dump, 'latin1').split('\n').indexOf('DROP TABLE IF EXISTS `orders`;') + 1;
    t.has(await apply(readFileSync(dump), `--target main/copy:${line}`), { status: 0 }, 'it can go on midway');
    t.equal(await main.primary.value('SELECT COUNT(*) FROM copy.orders JOIN plain.orders USING (id, uid, note)'), 6);
  });
}

async function refusals(t, { main, apply, column }) {
  const cases = [
    ["DO 'a", '-s app', /script.sql:2: a quote or a comment is never closed/],
    [Buffer.from("DO '\xe9'", 'latin1'), '-s app', /:2: .* not UTF-8/],
    ['CREATE TABLE u (\u00a0id INT)', '-s app', /:2: .* no-break space/],
    ['BEGIN;\nDO 1', '-s app', /:2: this transaction is never committed/],
    ['USE tenant_a', '-s tenant_*', /USE tenant_a would leave tenant_eu1/],
    ['SET sql_log_bin = 0', '-s app', /from the replicas/],
    ["LOAD DATA LOCAL INFILE 'a' INTO TABLE t", '-s app', /LOAD DATA LOCAL/],
    ['INSERT INTO shop.orders (uid) VALUES (1)', '--cluster eu', /shop is a sharded schema/],
    ['SET @a = UUID();\nDO @a', '--target main/app:3', /:3: it needs @a/],
    ['\nDO 1', '--target main/app:2', /the next begins at 3/],
    ['DO 1', '-s nobody_*', /no schema matches/],
    ['DO 1', '-s tenant_eu1 --cluster main', /puts tenant_eu1 on eu/],
    ['DO 1', '--target main/shop', /no shard of shop/],
    ['DO 1', '-j 2', /say where/],
    ['INSERT INTO orders VALUES (1, 1, 1)', '-s shop', /:2: .* does not name its columns/],
    ['INSERT INTO orders (uid) VALUES (1), (1 + 1)', '-s shop', /:2: Schema shop is sharded by uid/],
    ['INSERT INTO countries (name) VALUES (UUID())', '-s shop', /:2: .*cop/],
    [
      'INSERT INTO orders (uid) VALUES (1);\nINSERT INTO rates VALUES (LAST_INSERT_ID())',
      '-s shop',
      /:3: it needs LAST/,
    ],
    ['ALTER TABLE countries ADD v CHAR(36) DEFAULT (UUID())', '-s shop', /:2: .*fills a new column with UUID/],
    ['SET @a = (SELECT COUNT(*) FROM orders)', '-s shop', /:2: /],
    ['DELETE FROM orders LIMIT 1', '-s shop', /:2: .*LIMIT/],
    ['SET @a = RAND()', '-s shop', /another value/],
    ['CALL p()', '-s shop', /the key cannot be read/],
    ['CREATE USER a', '-s shop', /--cluster/],
    ['DELETE FROM app.t', '-s shop', /names the schema app/],
    ['CREATE PROCEDURE w() SELECT * FROM shop.orders', '-s shop', /cannot name shop/],
  ];
  for (const [statement, args, stderr] of cases) {
    const script = Buffer.concat([Buffer.from('CREATE TABLE ran (a INT);\n'), Buffer.from(statement)]);
    t.match(await apply(script, args), { status: 2, stderr }, `${statement}`);
  }
  t.strictSame(await column(main, "SELECT 1 FROM information_schema.tables WHERE table_name = 'ran'"), []);
}

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const rig = await setUp(t, flavor);
    await tenants(t, rig);
    await shards(t, rig, flavor);
    if (flavor === 'mariadb') await t.test('what cannot work is refused before anything runs', (t) => refusals(t, rig));
  });
}

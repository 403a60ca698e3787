// A dump of eight shards on two clusters, beside that of a plain schema with the same rows.
import t from 'tap';
import { LAYOUTS, startAtomicShop, startServers } from '../shards/names-support.js';
import { MAIN_FLAVORS, requireProgram, run } from '../support/index.js';
import { mysqlClient } from '../support/programs.js';

const INSTALL = { 'apt-get': ['mariadb-client'] };

const programsFor = async (flavor) =>
  flavor === 'mariadb'
    ? [[requireProgram('mariadb', INSTALL)], [requireProgram('mariadb-dump', INSTALL)]]
    : [
        [await mysqlClient(), '--get-server-public-key'],
        [await mysqlClient('mysqldump'), '--get-server-public-key', '--set-gtid-purged=OFF'],
      ];

const list = (count, row) => Array.from({ length: count }, (_, i) => `(${row(i + 1)})`).join();
const SHOP = `
  CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(40), data BLOB, score DOUBLE) CHARSET utf8mb4;
  CREATE TABLE orders (id INT PRIMARY KEY, uid INT, at TIMESTAMP NULL, FOREIGN KEY (uid) REFERENCES users (uid));
  CREATE TABLE lands (code CHAR(2) PRIMARY KEY);
  CREATE TABLE rates (id INT PRIMARY KEY, rate DECIMAL(6, 3));
  CREATE TABLE nothing (uid INT PRIMARY KEY);
  INSERT INTO users (uid, name, data, score) VALUES ${list(300, (n) => `${n}, 'it''s 😀 ${n}', X'00FF${n % 10}0', ${n / 7}`)};
  INSERT INTO orders (id, uid, at) VALUES ${list(900, (n) => `${n}, ${(n % 300) + 1}, '2020-01-02 03:04:05'`)};
  INSERT INTO lands (code) VALUES ('de'), ('fr');
  INSERT INTO rates (id, rate) VALUES (1, 1.5), (2, NULL);
  CREATE VIEW names AS SELECT uid, name FROM users;
  CREATE TRIGGER shout BEFORE INSERT ON users FOR EACH ROW SET NEW.name = UPPER(NEW.name);
  CREATE TRIGGER halved BEFORE INSERT ON rates FOR EACH ROW SET NEW.rate = NEW.rate / 2;
  CREATE FUNCTION twice(n INT) RETURNS INT DETERMINISTIC RETURN 2 * n;
  CREATE PROCEDURE idle() DO 0;`;

const WAYS = [[], ['--single-transaction'], ['--skip-lock-tables'], ['--single-transaction', '--databases']];

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const [client, dumper] = await programsFor(flavor);
    const servers = await startServers(t, flavor);
    const options = { across_shards: true, unsharded: { rates: 3 }, copied: ['lands'] };
    const proxy = await startAtomicShop(t, servers, LAYOUTS['eight shards on two clusters'], options);
    const plain = servers.whole.primary;
    const call = async ([program, ...own], { port }, flags, input) => {
      const login = [
        '--no-defaults',
        '-h127.0.0.1',
        `-P${port}`,
        '-usuper',
        '-psuper',
        '--default-character-set=utf8mb4',
      ];
      return (await run(program, [...login, ...own, ...flags, 'shop'], { input })).stdout;
    };
    const dump = (from, ...flags) =>
      call(dumper, from, ['--routines', '--triggers', '--hex-blob', '--skip-comments', ...flags]);
    const load = (to, script) => call(client, to, [], script);
    const restored = async (script) => {
      await plain.query('DROP DATABASE shop; CREATE DATABASE shop');
      await load(plain, script);
      return dump(plain);
    };
    for (const each of [proxy, plain]) await load(each, SHOP);
    // A restore spells some definitions in another way.
    const wanted = await restored(await dump(plain));
    t.match(wanted, "it\\'s 😀 300");

    await t.test('a dump of the shards restores into a plain schema', async (t) => {
      for (const flags of WAYS) t.equal(await restored(await dump(proxy, ...flags)), wanted, `${flags}`);
    });

    await t.test("a plain schema's dump restores into the shards", async (t) => {
      await t.rejects(load(proxy, await dump(plain, '--complete-insert')), /LOCK TABLES/);
      await load(proxy, await dump(plain, '--complete-insert', '--skip-add-locks'));
      t.equal(await restored(await dump(proxy)), wanted);
    });
  });
}

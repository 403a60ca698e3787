// The catalogue, SHOW, DATABASE(), metadata and messages of a sharded schema, beside those of a plain one.
import t from 'tap';
import { Command } from '../../dist/proxy/wire/constants.js';
import { command, PacketClient, query } from '../session/packet-client.js';
import { connect, MAIN_FLAVORS, rows, value } from '../support/index.js';
import { LAYOUTS, startServers, startShop } from './names-support.js';

const BINARY = 63;

const SCHEMA = [
  'CREATE TABLE users (uid INT PRIMARY KEY, name VARCHAR(20))',
  `CREATE TABLE orders (id INT PRIMARY KEY, uid INT, total INT, CONSTRAINT positive CHECK (total > 0),
    CONSTRAINT owner FOREIGN KEY (uid) REFERENCES users (uid))`,
  'CREATE TABLE rates (rate INT PRIMARY KEY, CONSTRAINT low CHECK (rate < 9))',
  'CREATE TABLE visits (uid INT) ENGINE = MyISAM',
  'CREATE VIEW large AS SELECT shop.orders.uid, total FROM shop.orders WHERE total > 100',
  'CREATE TRIGGER named BEFORE INSERT ON users FOR EACH ROW SET NEW.name = UPPER(NEW.name)',
  'CREATE TRIGGER halved BEFORE INSERT ON rates FOR EACH ROW SET NEW.rate = NEW.rate / 2',
  'CREATE PROCEDURE nothing(a INT) DO a',
  ...[1, 2, 3, 4, 5].map((uid) => `INSERT INTO visits (uid) VALUES (${uid})`),
];

const from = (table) => `FROM information_schema.${table}`;
const TABLES = `SELECT table_schema, table_name, table_type ${from('tables')}`;
const KEYS = `SELECT constraint_schema, constraint_name, table_name, referenced_table_schema ${from('key_column_usage')}`;

/** They need the rows of one shard, so even their types are the server's own. */
const ONE_TABLE = [
  `${TABLES} WHERE table_schema = 'shop' AND table_name = 'orders'`,
  [`${TABLES} WHERE table_schema = ? AND table_name = ?`, ['shop', 'users']],
  `SELECT * ${from('columns')} WHERE table_schema = DATABASE() AND table_name = 'orders' ORDER BY ordinal_position`,
  `SELECT * ${from('schemata')} WHERE schema_name = SCHEMA()`,
  `SELECT table_rows, data_length ${from('tables')} WHERE table_schema = 'shop' AND table_name = 'visits'`,
];
const CATALOG = [
  `${TABLES} WHERE table_schema = 'shop' ORDER BY 2`,
  `${TABLES} WHERE table_schema = DATABASE() AND table_name = 'rates'`,
  `${TABLES} WHERE table_schema = 'SHOP'`,
  `${TABLES} WHERE table_schema = @name ORDER BY 2`,
  `${TABLES} WHERE table_schema LIKE 'sho%' ORDER BY 2`,
  `${TABLES} WHERE table_schema IN ('app', 'shop') ORDER BY 1, 2`,
  `${TABLES} WHERE table_name IN ('orders', 'rates', 'notes') ORDER BY 1, 2`,
  `SELECT schema_name ${from('schemata')} ORDER BY 1`,
  `${KEYS} WHERE referenced_table_schema = 'shop' AND referenced_table_name = 'users'`,
  `${KEYS} WHERE constraint_schema = DATABASE() ORDER BY 3, 2`,
  `SELECT * ${from('referential_constraints')} WHERE unique_constraint_schema = 'shop'`,
  `SELECT k.column_name, r.delete_rule ${from('referential_constraints')} r JOIN information_schema.key_column_usage k
    USING (constraint_schema, constraint_name) WHERE k.table_schema = DATABASE() AND r.constraint_schema = DATABASE()`,
  `SELECT t.table_name, COUNT(*) ${from('tables')} t JOIN information_schema.columns c ON c.table_schema = t.table_schema
    AND c.table_name = t.table_name WHERE t.table_schema = 'shop' GROUP BY t.table_name ORDER BY 1`,
  `SELECT index_schema, table_name, index_name ${from('statistics')} WHERE table_schema = 'shop' ORDER BY 2, 3`,
  `SELECT constraint_schema, constraint_name ${from('check_constraints')} WHERE constraint_schema = 'shop' ORDER BY 2`,
  `SELECT table_schema, view_definition ${from('views')} WHERE table_schema = 'shop'`,
  `SELECT trigger_name, event_object_schema ${from('triggers')} WHERE trigger_schema = 'shop' ORDER BY 1`,
  `SELECT routine_schema, routine_name ${from('routines')} WHERE routine_name = 'nothing'`,
  `SELECT specific_schema, parameter_name ${from('parameters')} WHERE specific_schema = DATABASE()`,
];
const SHOWS = [
  'SHOW TABLES',
  ["SHOW FULL TABLES FROM shop LIKE '%r%'", []],
  "SHOW FULL TABLES WHERE Tables_in_shop IN ('rates', 'large') AND DATABASE() = 'shop'",
  ['SHOW TABLES WHERE `tables_in_shop` <> ?', ['users']],
  'SHOW FULL COLUMNS FROM shop.rates',
  'SHOW INDEX FROM orders',
  'SHOW CREATE DATABASE IF NOT EXISTS shop',
  'SHOW CREATE TABLE orders',
  'SHOW CREATE VIEW shop.large',
];
const VALUES = [
  'SELECT DATABASE(), schema( ), CONCAT(DATABASE(), uid) FROM users WHERE uid = 1',
  ['SELECT DATABASE(), COLLATION(DATABASE()) AS c, DATABASE() = ? AS here', ['shop']],
  'SELECT o.*, name AS n, 1 FROM orders o JOIN shop.users u USING (uid) WHERE uid = 1',
  ['SELECT * FROM users WHERE uid = ?', [1]],
];
const FAILURES = [
  'SELECT * FROM absent WHERE uid = 1',
  ['SELECT * FROM shop.absent WHERE uid = ?', [1]],
  'INSERT INTO orders (id, uid) VALUES (1, 3)',
  "INSERT INTO orders (id, uid, total) VALUES (1, 1, 'shop_1')",
  'SHOW COLUMNS FROM absent',
  'CREATE TABLE users (uid INT)',
  'DROP TABLE absent, gone',
  'ALTER TABLE orders DROP COLUMN absent',
  'DROP PROCEDURE absent',
];

const send = (client, question) => {
  const [sql, params] = [question].flat(1);
  return params ? client.execute(sql, params) : client.query(sql);
};
const named = async (client, question) => {
  const [result, fields] = await send(client, question);
  return { result, names: fields.map(({ name }) => name) };
};
const typed = async (client, question) => {
  const [result, fields] = await send(client, question);
  return {
    result,
    fields: fields.map(({ name, columnType, characterSet }) => [name, columnType, characterSet === BINARY]),
  };
};
const placed = async (client, question) => ({
  ...(await typed(client, question)),
  places: (await send(client, question))[1].map(({ schema, table }) => `${schema}.${table}`),
});
const failure = async (client, question) => {
  const { errno, sqlState, message } = await send(client, question).catch((error) => error);
  return { errno, sqlState, message, listed: await rows(client, 'SHOW WARNINGS') };
};
const only =
  (...columns) =>
  async (client, question) =>
    (await send(client, question))[0].map((row) => columns.map((column) => row[column]));

for (const flavor of MAIN_FLAVORS) {
  t.test(flavor, async (t) => {
    const servers = await startServers(
      t,
      flavor,
      'CREATE TABLE notes (a INT); SET GLOBAL log_bin_trust_function_creators = 1',
    );
    for (const [layout, shards] of Object.entries(LAYOUTS)) {
      await t.test(layout, async (t) => {
        const proxy = await startShop(t, servers, shards, { unsharded: { rates: 1 } });
        const both = (t, options) =>
          Promise.all([proxy, servers.whole.primary].map((to) => connect(t, to, { database: 'shop', ...options })));
        const clients = await both(t);
        const [client] = clients;
        const same = async (t, observe, questions, among = clients) => {
          for (const question of questions) {
            const [found, wanted] = await Promise.all(among.map((each) => observe(each, question)));
            t.strictSame(found, wanted, `${question}`);
          }
        };
        const run = async (...statements) => {
          for (const sql of statements) for (const each of clients) await each.query(sql);
        };
        await run(...SCHEMA, 'SET @name = DATABASE()');

        await t.test('information_schema lists the schema once, with all its tables', async (t) => {
          await same(t, typed, ONE_TABLE);
          await same(t, named, CATALOG);
        });

        await t.test('so does SHOW, from inside the schema and from outside', async (t) => {
          await same(t, placed, SHOWS);
          await same(t, only('Name', 'Engine', 'Rows'), ['SHOW TABLE STATUS', ["SHOW TABLE STATUS LIKE 'v%'", []]]);
          await same(t, only('Trigger', 'Table'), ['SHOW TRIGGERS']);
          await same(t, only('SQL Original Statement'), ['SHOW CREATE TRIGGER named', 'SHOW CREATE TRIGGER halved']);
          await same(t, only('Db', 'Name'), [
            "SHOW PROCEDURE STATUS WHERE Db = 'shop'",
            'SHOW PROCEDURE STATUS WHERE Db = DATABASE()',
            "SHOW PROCEDURE STATUS LIKE 'nothing'",
          ]);
          await same(t, named, ["SHOW DATABASES WHERE `Database` = 'shop'"]);
          const outside = ['SHOW TABLES FROM shop', 'SHOW CREATE VIEW shop.large', CATALOG[0]];
          await same(t, named, outside, await both(t, { database: 'app' }));
          await t.rejects(client.query('SHOW TABLE STATUS WHERE `Rows` > 1'), /Query information_schema.tables/);
          const batches = await both(t, { multipleStatements: true });
          await same(t, rows, ['SHOW CREATE TABLE users; SHOW COLUMNS FROM orders'], batches);
          await t.rejects(batches[0].query('SHOW TABLES; SHOW TRIGGERS'), /Send it alone/);
        });

        await t.test('DATABASE() and the definitions of columns name it', (t) => same(t, placed, VALUES));

        await t.test('a transaction on any shard can ask all that', async (t) => {
          await run('BEGIN', 'SELECT * FROM users WHERE uid = 1 FOR UPDATE');
          await same(t, named, [...ONE_TABLE, CATALOG[0], ...SHOWS, 'SELECT DATABASE()']);
          await run('COMMIT');
        });

        await t.test("errors and warnings are a plain server's", async (t) => {
          await same(t, failure, FAILURES);
          const warned = async (client, sql) => {
            const { warningStatus, info } = await rows(client, sql);
            return { warningStatus, info, listed: await rows(client, 'SHOW WARNINGS') };
          };
          await same(t, warned, [
            'DROP TABLE IF EXISTS absent',
            'CREATE TABLE IF NOT EXISTS users (uid INT)',
            'ALTER TABLE visits ADD COLUMN b INT',
            'DROP TRIGGER halved',
          ]);
        });

        await t.test('replies are the same packets', async (t) => {
          for (const classic of [false, true]) {
            const raw = [proxy, servers.whole.primary].map((to) =>
              PacketClient.connect(t, to, { classic, tracks: true }),
            );
            const pair = await Promise.all(raw);
            await same(
              t,
              (each, payload) => each.exchange(payload),
              [
                query('USE shop'),
                command(Command.FIELD_LIST, 'orders\0'),
                command(Command.FIELD_LIST, 'rates\0'),
                query('SELECT * FROM users WHERE uid = 1'),
              ],
              pair,
            );
            await same(
              t,
              async (each, sql) => (await each.prepare(sql))[1],
              ['SELECT * FROM users WHERE uid = ?'],
              pair,
            );
          }
        });

        await t.test('a shard that is named or chosen speaks for itself', async (t) => {
          const size = `SELECT table_rows ${from('tables')} WHERE table_name = 'visits' AND table_schema`;
          const first = [1, 2, 3, 4, 5].filter((uid) => uid % shards.length === 1).length;
          t.equal(await value(client, `/* shunt:key=1 */ ${size} = DATABASE()`), first);
          t.equal((await rows(client, '/* shunt:key=0 */ SHOW TABLES')).length, 4);
          if (shards[0].schema === 'shop') return;
          t.equal(await value(client, `${size} = 'shop_1'`), first);
          t.equal((await rows(client, `${size} LIKE 'shop\\_%'`)).length, shards.length);
          t.equal((await rows(client, `${size} IN ('shop', 'shop_0')`)).length, 2);
          const [, [{ schema }]] = await client.query('SELECT * FROM shop_0.users');
          t.equal(schema, 'shop_0');
          t.equal((await rows(client, "SHOW PROCEDURE STATUS WHERE Db = 'shop_0'"))[0].Db, 'shop_0');
        });

        await t.test('a client that drops the schema is in none', async (t) => {
          await run('DROP DATABASE shop');
          await same(t, named, ['SELECT DATABASE()']);
          await same(t, async (each, sql) => (await rows(each, sql)).affectedRows, ['CREATE DATABASE shop']);
        });
      });
    }
  });
}

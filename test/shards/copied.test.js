// Writes to copied tables: each copy must end up as the plain schema's table does.
import t from 'tap';
import { rows, startProxy } from '../support/index.js';
import { compare, lockRow, run, startShards } from './writes-support.js';

const { sites, near, wide, main, other, file } = await startShards(
  t,
  `CREATE TABLE tags (id INT AUTO_INCREMENT PRIMARY KEY, code VARCHAR(9) UNIQUE, n INT,
     at TIMESTAMP(6) DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6));
   CREATE TABLE tokens (token CHAR(36) DEFAULT (UUID()), n INT);
   CREATE TABLE stamped (n INT, at DATETIME(6));
   CREATE TRIGGER stamp BEFORE INSERT ON stamped FOR EACH ROW SET NEW.at = NOW(6);
   CREATE TRIGGER shake BEFORE UPDATE ON stamped FOR EACH ROW SET NEW.n = RAND() * 100;
   CREATE TABLE users (uid INT PRIMARY KEY, id INT AUTO_INCREMENT UNIQUE);
   CREATE TABLE teams (id INT PRIMARY KEY, n INT);
   CREATE VIEW named_teams AS SELECT id AS uid, n FROM teams;
   CREATE TABLE members (uid INT, n INT, FOREIGN KEY (uid) REFERENCES teams (id) ON UPDATE CASCADE ON DELETE CASCADE);
   CREATE TRIGGER tally AFTER UPDATE ON members FOR EACH ROW UPDATE teams SET n = n + 1`,
  { copied: ['tags', 'tokens', 'stamped', 'teams'] },
);

async function allAlike(t, site, table) {
  const [first, ...others] = await site.onShards(`SELECT * FROM $.${table} ORDER BY 1`);
  for (const copy of others) t.strictSame(copy, first, table);
  return first;
}

for (const site of sites) {
  t.test(`${site.name}: each copy gets the same rows, ids and times, and the reply is that of one`, async (t) => {
    const pair = await site.pair(t);
    await site.shards[2].server.query(`ALTER TABLE ${site.shards[2].schema}.tags AUTO_INCREMENT = 500`);
    await compare(t, pair, [
      "INSERT INTO tags (code) VALUES ('a'), ('b'), ('c')",
      ['INSERT INTO tags (code, n) VALUES (?, LAST_INSERT_ID())', ['d']],
      "INSERT INTO tags (code) VALUES ('a'), ('d') ON DUPLICATE KEY UPDATE n = 7",
      "INSERT INTO tags (code) VALUES ('b'), ('e') ON DUPLICATE KEY UPDATE n = 8",
      "INSERT IGNORE INTO tags (code) VALUES ('a'), ('f'), ('g')",
      "INSERT INTO tags (id, code) VALUES (40, 'h'), (NULL, 'i')",
      "REPLACE INTO tags (code) VALUES ('c')",
      'BEGIN',
      "INSERT INTO tags (code) VALUES ('j'), ('a')",
      "INSERT INTO tags (code) VALUES ('k')",
      'ROLLBACK',
      "INSERT INTO tags SET code = 'l'",
      'UPDATE tags SET n = 1 WHERE id > 2',
      'UPDATE tags SET n = 2 ORDER BY code DESC LIMIT 2',
      ['DELETE FROM tags WHERE code = ? LIMIT 1', ['b']],
      "INSERT INTO tokens (token, n) SELECT code, id FROM tags WHERE code < 'e'",
      'UPDATE tokens SET n = 0',
      'INSERT INTO stamped (n) VALUES (1)',
    ]);
    const stored = (await allAlike(t, site, 'tags')).map(({ id, code, n }) => JSON.stringify({ id, code, n }));
    t.strictSame(stored.sort(), await site.storedPlainly('tags', 'id, code, n'));
    await pair[0].query('UPDATE tags SET n = MICROSECOND(NOW(6)) LIMIT 3');
    for (const table of ['tags', 'tokens', 'stamped']) await allAlike(t, site, table);
  });

  t.test(`${site.name}: a write that could differ between the copies is refused`, async (t) => {
    const client = await site.connect(t);
    const before = await allAlike(t, site, 'tags');
    for (const [sql, cause] of [
      ['UPDATE tags SET n = RAND() * 9', /uses RAND\(\)/],
      ['INSERT INTO tags (code) VALUES (LEFT(UUID(), 8))', /uses UUID\(\)/],
      ['UPDATE tags SET at = SYSDATE()', /uses SYSDATE/],
      ['UPDATE tags SET n = @@server_id', /uses a system variable/],
      ['UPDATE tags SET n = (SELECT n FROM tokens LIMIT 1)', /subquery with LIMIT/],
      ['INSERT INTO tags (n) SELECT n FROM tokens', /generates ids for the rows of a query/],
      ['REPLACE INTO tags (id, code) SELECT n, token FROM tokens', /order in which rows are met/],
      ['INSERT INTO tags (id) VALUES (LAST_INSERT_ID())', /reads LAST_INSERT_ID/],
      ['DELETE FROM tokens LIMIT 1', /without a total order/],
      ['INSERT INTO tokens (n) VALUES (1)', /default of tokens.token/],
      ['UPDATE tokens SET token = DEFAULT', /default of tokens.token/],
      ['UPDATE stamped SET n = 1', /fires trigger shake/],
    ])
      await t.rejects(client.query(sql), cause, sql);
    t.strictSame(await allAlike(t, site, 'tags'), before);
  });

  t.test(`${site.name}: no view or trigger changes one copy, and no cascade a shard key`, async (t) => {
    const client = await site.connect(t);
    await run(client, 'INSERT INTO teams VALUES (1, 0), (2, 0)', 'INSERT INTO members (uid) VALUES (1), (2)');
    for (const [sql, cause] of [
      ['UPDATE named_teams SET n = 1 WHERE uid = 1', /reaches teams through the view named_teams/],
      ['UPDATE members SET n = 1 WHERE uid = 1', /reaches teams through the trigger tally/],
      ['UPDATE members SET n = 1', /reaches teams through the trigger tally/],
      ['UPDATE teams SET id = 3 WHERE id = 1', /cascades to the shard key uid/],
      ['INSERT INTO teams VALUES (1, 0) ON DUPLICATE KEY UPDATE id = 3', /cascades to the shard key uid/],
    ])
      await t.rejects(client.query(sql), cause, sql);
    await run(client, 'UPDATE tags SET id = id WHERE id = 1', 'DELETE FROM teams WHERE id = 2');
    t.strictSame(await allAlike(t, site, 'teams'), [{ id: 1, n: 0 }]);
    t.strictSame(await site.stored('members', 'uid'), ['{"uid":1}']);
  });

  t.test(`${site.name}: a new column is filled alike in each copy`, async (t) => {
    const client = await site.connect(t);
    const token = 'ALTER TABLE teams ADD (a INT, token CHAR(36) DEFAULT (UUID()))';
    await t.rejects(client.query(token), /fills a new column with UUID/);
    await client.query('ALTER TABLE teams ADD at DATETIME(6) DEFAULT NOW(6), ADD INDEX version (n)');
    t.ok((await allAlike(t, site, 'teams'))[0].at);
  });

  t.test(`${site.name}: at READ COMMITTED, what a write reads holds still between the copies`, async (t) => {
    const client = await site.connect(t);
    const write = 'UPDATE teams SET n = (SELECT COUNT(*) FROM stamped)';
    await client.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
    const { holder, met } = await lockRow(t, site, 1, 'teams WHERE id = 1');
    const writing = client.query(write);
    await met();
    const rival = await site.connect(t);
    await rival.query('SET innodb_lock_wait_timeout = 1');
    await t.rejects(rival.query('INSERT INTO stamped (n) VALUES (2)'), { errno: 1205 });
    await holder.query('ROLLBACK');
    await writing;
    await allAlike(t, site, 'teams');
    await run(client, 'BEGIN', 'UPDATE teams SET n = 5 WHERE id = 1');
    for (const sql of [write, 'DELETE FROM teams LIMIT 1'])
      await t.rejects(client.query(sql), /not locked at READ COMMITTED/, sql);
    await client.query('ROLLBACK');
  });

  t.test(`${site.name}: copies that have diverged are named, and the write is undone`, async (t) => {
    const client = await site.connect(t);
    const { server, schema } = site.shards[3];
    await server.query(`INSERT INTO ${schema}.tags (id, code) VALUES (900, 'stray')`);
    const before = await site.stored('tags');
    const named = new RegExp(`${site.name}_0 and \\w+/${site.name}_3, and was rolled back`);
    for (const begin of ['DO 0', 'BEGIN']) {
      await client.query(begin);
      await t.rejects(client.query('UPDATE tags SET n = 99'), named);
      await t.rejects(client.query("INSERT INTO tags (code) VALUES ('stray')"), named);
      await client.query('COMMIT');
    }
    t.strictSame(await site.stored('tags'), before);
  });

  t.test(`${site.name}: an id that a failed copy did not use goes to no other row`, async (t) => {
    const { server, schema } = site.shards[1];
    await server.query(`ALTER TABLE ${schema}.tags RENAME COLUMN n TO renamed`);
    const client = await site.connect(t);
    t.match(await rows(client, "INSERT INTO tags (code, n) VALUES ('z', 1)").catch((error) => error), { errno: 1054 });
    await server.query(`ALTER TABLE ${schema}.tags RENAME COLUMN renamed TO n`);
    t.equal((await rows(client, 'INSERT INTO users (uid) VALUES (1)')).insertId, 1);
  });
}

t.test('a transaction that has the only connection of its pool can write to a table for the first time', async (t) => {
  const client = await wide.connect(t, {}, await startProxy(t, { ...file, pool: { max: 1 } }));
  await run(client, 'BEGIN', 'INSERT INTO users (uid) VALUES (20)', 'UPDATE teams SET n = 6', 'COMMIT');
  t.match(await allAlike(t, wide, 'teams'), [{ n: 6 }]);
});

t.test('a server that lets no session set the time takes only the writes that do not need it', async (t) => {
  await main.primary.restart(['--secure-timestamp=YES']);
  const clusters = { main: { primary: main.topology.primary }, other: other.topology };
  const client = await near.connect(t, {}, await startProxy(t, { ...file, clusters }));
  await t.rejects(client.query("INSERT INTO tags (code) VALUES ('y')"), /secure_timestamp/);
  await run(client, 'UPDATE tokens SET n = 5', 'INSERT INTO users (uid) VALUES (10), (11)');
  t.equal((await allAlike(t, near, 'tokens'))[0].n, 5);
});

// Marks by table and row, with the replica stalled: what it still serves, and that all of it is right.
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { parseSettings } from '../../dist/config/load.js';
import { diagnose } from '../../dist/proxy/cli/doctor/diagnose.js';
import { noticed } from '../cli/serve-support.js';
import { runs } from '../sql/support.js';
import { connect, eventually, fileFor, MAIN_FLAVORS, rows, startCluster, startProxy } from '../support/index.js';
import { READS, SCHEMA, WRITES } from './tracking-schema.js';

const LIMITED = `
  CREATE USER limited IDENTIFIED BY 'limited'; GRANT SELECT, INSERT, UPDATE, DELETE ON app.* TO limited;
  CREATE DATABASE funds_0; CREATE DATABASE funds_1; GRANT ALL ON \`funds\\_%\`.* TO app;
  CREATE TABLE funds_0.purse (uid INT PRIMARY KEY, v INT); INSERT INTO funds_0.purse VALUES (2, 0), (4, 0);
  CREATE TABLE funds_1.purse LIKE funds_0.purse; INSERT INTO funds_1.purse VALUES (1, 0)`;
const monitor = { user: 'monitor', password: 'monitor', interval: '100ms' };
const users = { app: { password: 'app' }, limited: { password: 'limited' } };
const clusters = [0, 1].map((n) => ({ cluster: 'main', schema: `funds_${n}` }));
const shards = { funds: { key: 'uid', by: 'modulo', clusters } };
// MySQL 8 takes this option only when its data is first made.
const optionsFor = (flavor) => (flavor === 'mariadb' ? ['--lower-case-table-names=1'] : []);

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => {
    const db = await startCluster(t, {
      flavor,
      replicas: 1,
      setup: `${SCHEMA}; ${LIMITED}`,
      options: optionsFor(flavor),
    });
    const file = fileFor(db, { monitor, users, shards, max_lag: '1h', read_wait: 0 });
    const proxy = await startProxy(t, file);
    const open = (target) => connect(t, target, { multipleStatements: true });
    const [direct, writer, reader] = await Promise.all([db.primary, proxy, proxy].map(open));
    return { flavor, db, file, proxy, direct, writer, reader };
  }),
);

for (const { flavor, db, file, proxy, direct, writer, reader } of labs) {
  const { primary } = db;
  const [replica] = db.replicas;

  /** Reads `from` through the proxy, and says where that ran and whether the primary has the same answer. */
  async function read(from, params, oracle = from) {
    // The outer join gives the server's id also where there is no row.
    const sql = (source) =>
      `SELECT @@server_id AS server, r.* FROM (SELECT 1) one LEFT JOIN (SELECT t.* FROM ${source}) r ON 1`;
    const ask = (connection, source) => rows(connection, sql(source), params).catch(({ errno }) => [{ errno }]);
    const [got, wanted] = await Promise.all([ask(reader, from), ask(direct, oracle)]);
    const data = (found) => found.map((row) => JSON.stringify({ ...row, server: 0 })).sort();
    return { right: isDeepStrictEqual(data(got), data(wanted)), onReplica: got[0].server === replica.id };
  }

  /** Runs `work` while the replica has all that came before it, and gets nothing more. */
  async function stalled(work) {
    await db.caughtUp();
    // A read that a table's footprint cannot narrow is served by a replica that has everything.
    const caughtUp = async () =>
      (await rows(reader, 'EXPLAIN ROUTE /* shunt:replica */ SHOW TABLES'))[0].role === 'replica';
    await eventually(caughtUp, { what: 'the proxy to see that the replica has caught up' });
    await replica.query('FLUSH TABLES WITH READ LOCK');
    try {
      await work();
    } finally {
      await replica.query('UNLOCK TABLES');
    }
  }

  /** After the writes, `spared` must run on the replica and `held` on the primary. */
  async function expect(t, writes, spared, held, client = writer) {
    await stalled(async () => {
      for (const write of [writes].flat()) await (typeof write === 'string' ? client.query(write) : write());
      for (const [sqls, onReplica] of [
        [spared, true],
        [held, false],
      ])
        for (const sql of sqls) t.strictSame(await read(sql), { right: true, onReplica }, `${sql} after ${writes}`);
    });
  }

  const row = (table, id) => `${table} t WHERE id = ${id}`;
  const QUIET = 'quiet t';

  t.test(`${flavor}: a write holds back only the reads that it may change`, async (t) => {
    const byKey = [
      [QUIET, row('plain', 2)],
      [row('plain', 1), 'plain t', 'plain t WHERE id IN (2, 1)'],
    ];
    await expect(t, 'UPDATE plain SET v = v + 1 WHERE id = 1', ...byKey);
    await expect(t, () => writer.execute('UPDATE plain SET v = v + ? WHERE id = ?', [2, 1]), ...byKey);
    await expect(t, ['BEGIN', 'SELECT * FROM tally', 'UPDATE plain SET v = 9 WHERE id = 1', 'COMMIT'], ...byKey);
    await expect(t, 'BEGIN; UPDATE plain SET v = 8 WHERE id = 1; DELETE FROM uniq WHERE id = 5; COMMIT', ...byKey);
    await expect(t, 'REPLACE INTO plain VALUES (1, 7)', ...byKey);
    await expect(t, 'UPDATE plain SET v = v + 1 WHERE v < 100', [QUIET], [row('plain', 2)]);
    await expect(t, 'INSERT INTO counted (v) VALUES (1)', [row('counted', 2)], [row('counted', 1)]);
    await expect(t, 'INSERT INTO counted (v) SELECT id FROM quiet', [QUIET], ['counted t']);
    await expect(t, () => t.rejects(writer.query('INSERT INTO myisam VALUES (9), (9)')), [QUIET], [row('myisam', 9)]);
  });

  t.test(`${flavor}: a key or a table that is spelt oddly is still found`, async (t) => {
    await expect(t, () => writer.execute('INSERT INTO plain VALUES (-?, 1)', [50]), [], [row('plain', -50)]);
    const quoted = `SET sql_mode = 'ANSI_QUOTES'; UPDATE plain SET v = 5; UPDATE "tally" SET n = 7; SET sql_mode = DEFAULT`;
    await expect(t, quoted, [], ['tally t']);
  });

  t.test(`${flavor}: a transaction's writes count from its commit`, async (t) => {
    await expect(
      t,
      ['BEGIN', 'UPDATE plain SET v = 70 WHERE id = 1', 'DELETE FROM tree WHERE id = 5'],
      ['plain t'],
      [],
    );
    await expect(t, 'COMMIT AND CHAIN', [row('plain', 2)], [row('plain', 1), 'tree t']);
    await expect(t, ['UPDATE plain SET v = 71 WHERE id = 2', 'COMMIT'], [row('plain', 1), 'tree t'], [row('plain', 2)]);
  });

  t.test(`${flavor}: views, triggers and cascades hold back what they reach, and no more`, async (t) => {
    await expect(t, 'UPDATE swapped SET id = 50 WHERE v = 1', [QUIET], [row('uniq', 1), row('swapped', 50)]);
    const views = ['swapped t', 'other.across t', 'shadowed t'];
    await expect(t, 'UPDATE plain SET v = 0', views, []);
    await expect(t, 'UPDATE uniq SET v = v + 1', [], views);
    await expect(t, 'UPDATE watched SET v = 1 WHERE id = 1', [QUIET, row('watched', 2)], ['audit t', 'tally t']);
    await expect(t, 'INSERT INTO watched VALUES (10, 0)', ['audit t'], [row('watched', 11)]);
    await expect(t, 'INSERT INTO parent VALUES (10, 10)', ['child t', 'grandchild t'], []);
    await expect(t, 'UPDATE parent SET code = 20 WHERE id = 1', ['child t'], [row('coded', 1)]);
    await expect(t, 'DELETE FROM parent WHERE id = 5', [QUIET], [row('child', 5), row('grandchild', 5)]);
    await expect(t, 'DELETE FROM watched WHERE id = 11', [], [QUIET]);
    await expect(t, ['BEGIN', 'SELECT * FROM touching', 'UPDATE plain SET v = 1', 'COMMIT'], [], ['tally t']);
  });

  t.test(`${flavor}: a shard's writes hold back its own rows`, async (t) => {
    await stalled(async () => {
      await writer.query('UPDATE funds.purse SET v = 1 WHERE uid = 2');
      for (const uid of [1, 2, 4]) {
        const sql = (schema) => `${schema}.purse t WHERE uid = ${uid}`;
        const outcome = await read(sql('funds'), undefined, sql(`funds_${uid % 2}`));
        t.strictSame(outcome, { right: true, onReplica: uid !== 2 }, `key ${uid}`);
      }
    });
  });

  t.test(`${flavor}: a definition is asked for once, whatever the settings of the client that needs it`, async (t) => {
    await writer.query('CREATE TABLE fresh (id INT PRIMARY KEY, v INT UNIQUE)');
    await noticed(db);
    const odd = await connect(t, proxy);
    await odd.query("SET sql_mode = 'ANSI', character_set_results = utf16, sql_select_limit = 0, autocommit = 0");
    await expect(t, ['INSERT INTO fresh VALUES (1, 1)', 'COMMIT'], [row('fresh', 2)], [row('fresh', 1)], odd);
    const lookups = async () => (await Promise.all(db.servers.map((s) => s.status('Com_show_create_table')))).join();
    const before = await lookups();
    await expect(t, 'REPLACE INTO fresh VALUES (2, 1)', [], [row('fresh', 1)]);
    t.equal(await lookups(), before);
  });

  t.test(`${flavor}: lookups of transactions at the same time leave the pool no larger`, async (t) => {
    const own = await startProxy(t, file);
    const clients = [];
    for (let n = 0; n < 4; n++) clients.push(await connect(t, own));
    const each = (sql) => Promise.all(clients.map((client) => client.query(sql)));
    await each('BEGIN');
    await each('SELECT 1 FOR UPDATE');
    const before = await primary.status('Com_show_create_table');
    await each('UPDATE plain SET v = v WHERE id = -1');
    t.ok((await primary.status('Com_show_create_table')) > before, 'the table is looked up');
    // A statement does not wait for a slow lookup.
    const size = () => own.metric('shunt_server_connections', { server: primary.address });
    await t.resolves(eventually(async () => (await size()) === clients.length));
    await each('ROLLBACK');
  });

  t.test(`${flavor}: new triggers count at once, or past the proxy from the monitor's next check`, async (t) => {
    const create = 'CREATE TRIGGER late AFTER UPDATE ON fresh FOR EACH ROW UPDATE tally SET n = n + 1';
    const write = 'UPDATE fresh SET v = v + 1 WHERE id = 2';
    const ways = [() => writer.query(create), () => primary.query(create).then(() => noticed(db))];
    if (flavor === 'mariadb') ways.push(() => writer.query(`EXECUTE IMMEDIATE '${create}'`));
    for (const way of ways) {
      await expect(t, write, ['tally t'], []);
      await way();
      await expect(t, write, [], ['tally t']);
      await writer.query('DROP TRIGGER late');
      await noticed(db);
    }
  });

  t.test(
    `${flavor}: writes whose triggers are hidden hold back all reads, until the grant that is named`,
    async (t) => {
      const limited = await connect(t, proxy, { user: 'limited' });
      const write = 'UPDATE watched SET v = v + 1 WHERE id = 1';
      await expect(t, write, [], [QUIET, 'audit t'], limited);
      const cure = "GRANT TRIGGER ON `app`.* TO 'limited'@'%';";
      const listed = async () => JSON.parse((await proxy.get('/status.json')).text).clusters[0].wideWrites;
      t.match(await listed(), [{ table: 'app.watched', why: /limited@% may not/, cure }]);
      const { findings } = await diagnose(parseSettings(JSON.stringify(file)));
      const [ofApp, ofLimited] = findings.filter(({ check }) => check === 'tracking');
      t.match(ofApp, { message: /app\.watched holds back .* trigger touches of app\.watched runs a routine/ });
      t.match(ofLimited, { message: /each write of limited to app\./, cure });

      await primary.query(cure);
      await noticed(db);
      await expect(t, write, [QUIET], ['audit t'], limited);
      t.strictSame(await listed(), []);
    },
  );

  t.test(`${flavor}: after random writes every read is the primary's, and many run on the replica`, async (t) => {
    const step = (texts) => fc.tuple(fc.constantFrom(...texts), fc.array(fc.nat(6), { minLength: 4, maxLength: 4 }));
    const round = fc.record({
      writes: fc.array(step(WRITES), { minLength: 1, maxLength: 2 }),
      ending: fc.constantFrom('', '', 'COMMIT', 'COMMIT', 'ROLLBACK'),
      numbers: fc.array(fc.nat(6), { minLength: 2, maxLength: 2 }),
    });
    const fill = (text, numbers, top) => {
      let i = 0;
      const next = () => numbers[i++ % numbers.length];
      const sql = text.replace(/[#$]/g, (sign) => (sign === '#' ? next() : top - (next() % 2)));
      return [sql, sql.includes('?') ? [next()] : undefined];
    };
    const tally = { reads: 0, onReplica: 0, wrong: [] };
    for (const { writes, ending, numbers } of fc.sample(round, { ...runs(60, 0.002), unbiased: true })) {
      const sent = writes.map(([text, own]) => fill(text, own));
      await stalled(async () => {
        if (ending) await writer.query('BEGIN');
        for (const [sql, params] of sent)
          await rows(writer, sql, params).catch((error) => error.errno ?? t.error(error));
        if (ending) await writer.query(ending);
        const top = await primary.value('SELECT MAX(id) FROM app.counted');
        const written = new RegExp(sent.map(([sql]) => /(?:UPDATE|INTO|FROM) (\w+)/.exec(sql)[1]).join('|'), 'i');
        // Each key of the tables that it names, and one of every other.
        const reads = READS.flatMap((text) =>
          (written.test(text) && /id = [#?]$/.test(text) ? [0, 1, 2, 3, 4, 5, 6, 7].map((n) => [n]) : [numbers]).map(
            (own) => fill(text, own, top),
          ),
        );
        for (const [sql, params] of reads) {
          const { right, onReplica } = await read(sql, params);
          tally.reads++;
          tally.onReplica += onReplica;
          if (!right) tally.wrong.push({ sent, ending, sql, params });
        }
      });
    }
    t.strictSame(tally.wrong.slice(0, 3), []);
    t.ok(tally.onReplica > tally.reads / 2, `${tally.onReplica} of ${tally.reads} reads ran on the replica`);
  });
}

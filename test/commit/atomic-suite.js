// The commit protocol and recovery, driven directly so that a crash can come at any statement.
import { Control } from '../../dist/proxy/backend/control.js';
import { dialectOf } from '../../dist/proxy/backend/dialect.js';
import { AtomicCommit } from '../../dist/proxy/commit/atomic.js';
import { Recovery } from '../../dist/proxy/commit/recovery.js';
import { setupSql } from '../../dist/proxy/commit/setup.js';
import { settingsOf, startClusters } from '../cluster/harness.js';
import { eventually, startCluster } from '../support/index.js';

export async function testAtomicCommits(t, secondFlavor) {
  const setup = 'CREATE TABLE t (id INT, cluster VARCHAR(20), PRIMARY KEY (id, cluster))';
  const [one, two] = await Promise.all(
    ['mariadb', secondFlavor].map((flavor) => startCluster(t, { flavor, replicas: 0, setup })),
  );
  /** `one` is MariaDB and `two` of the second flavor; `three` shares the server of `one`. */
  const servers = { one: one.primary, two: two.primary, three: one.primary };
  const fileOf = (names) => ({
    users: { app: { password: 'app' }, "o'd`d": { password: 'x' }, absent: { password: 'x' } },
    clusters: Object.fromEntries(
      names.map((name) => [name, { primary: servers[name].address, fetch_public_key: true }]),
    ),
    default_cluster: names[0],
    transactions: { across_clusters: 'atomic', recovery_interval: '100ms' },
  });
  const settings = settingsOf(fileOf(Object.keys(servers)));
  const clusters = startClusters(t, settings);
  const ORDERS = [
    ['one', 'two', 'three'],
    ['two', 'one', 'three'],
  ];
  /** The anchor's and a branch's statements in a commit, in order. */
  const STEPS = ['XA END', 'INSERT INTO shunt', 'XA PREPARE', 'COMMIT', 'XA COMMIT'];
  const MOMENTS = STEPS.flatMap((step) => [`before ${step}`, `after ${step}`]);
  let lastId = 0;

  /**
   * Writes one row on each cluster. `at(moment, cluster)` is awaited before and after each statement;
   * the statement fails as on a lost connection if the connection has been closed by then.
   */
  async function begin(t, names, { at = () => {}, readers = [] } = {}) {
    const id = ++lastId;
    const participants = await Promise.all(
      names.map(async (cluster) => {
        await clusters.get(cluster).awaitPrimary(Date.now());
        const control = await Control.open(
          settings.clusters[cluster].primary,
          { user: 'app', password: 'app' },
          30_000,
        );
        t.teardown(() => control.close());
        const run = async (sql) => {
          const step = STEPS.find((start) => sql.startsWith(start));
          if (step) await at(`before ${step}`, cluster);
          await control.query(sql);
          if (step) await at(`after ${step}`, cluster);
        };
        const isPrimary = async () => (await control.value('SELECT @@global.read_only')) === '0';
        const dialect = dialectOf(control.identity.version);
        return { cluster, dialect, control, run, isPrimary, discard: () => control.close() };
      }),
    );
    const [anchor, ...others] = participants;
    const transaction = new AtomicCommit(anchor, clusters);
    await anchor.run('BEGIN');
    for (const participant of others) await transaction.join(participant);
    for (const { cluster, run } of participants) {
      await run(
        readers.includes(cluster) ? 'SELECT COUNT(*) FROM app.t' : `INSERT INTO app.t VALUES (${id}, '${cluster}')`,
      );
    }
    return {
      transaction,
      participants,
      crash: () => participants.forEach(({ discard }) => discard()),
      rows: async () => {
        const count = (server) => server.value('SELECT COUNT(*) FROM app.t WHERE id = ?', [id]);
        return (await count(servers.one)) + (await count(servers.two));
      },
    };
  }

  /** Runs a commit up to a moment, on `cluster` or any, and stops it there until `resume`. */
  async function pauseAt(t, names, moment, { cluster, ...options } = {}) {
    let arrive, resume;
    const arrived = new Promise((resolve) => (arrive = resolve));
    const resumed = new Promise((resolve) => (resume = resolve));
    const at = (now, where) => now === moment && where === (cluster ?? where) && (arrive(), resumed);
    const started = await begin(t, names, { ...options, at });
    const result = started.transaction.commit();
    await Promise.race([arrived, result]);
    return { ...started, moment, result, resume };
  }

  function recover(t, file = settings, known = clusters) {
    const recovery = new Recovery(file, known);
    t.teardown(() => recovery.close());
    recovery.start();
  }

  const onBoth = (sql) => Promise.all([servers.one, servers.two].map((server) => server.query(sql)));
  const prepared = async () => (await onBoth('XA RECOVER')).flat();
  const recovered = () => eventually(async () => (await prepared()).length === 0, { what: 'XA RECOVER to be empty' });
  const isDecided = (moment) => MOMENTS.indexOf(moment) >= MOMENTS.indexOf('after COMMIT');

  t.test('without the set-up, a commit rolls back and names the cure', async (t) => {
    const { transaction, rows } = await begin(t, ORDERS[0]);
    t.match(await transaction.commit(), { type: 'rolled_back', error: { message: /"one".*shunt setup/ } });
    t.equal(await rows(), 0);
    t.strictSame(await prepared(), []);
  });

  t.test('the set-up can run twice, grants to the accounts that exist, and creates none', async (t) => {
    await onBoth("CREATE USER `o'd``d`@'10.%' IDENTIFIED BY 'x'");
    await onBoth(setupSql(settings));
    await onBoth(`SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'; ${setupSql(settings)} SET sql_mode = DEFAULT`);
    for (const grants of await onBoth(
      "SELECT CONCAT(User, '@', Host, ' ', Table_priv) AS g FROM mysql.tables_priv WHERE Db = 'shunt'",
    )) {
      t.strictSame(grants.map(({ g }) => String(g)).sort(), [
        'app@% Insert',
        'monitor@% Select,Insert,Delete',
        "o'd`d@10.% Insert",
      ]);
    }
  });

  for (const order of ORDERS) {
    const anchor = `with ${order[0]} as the anchor`;

    t.test(`${anchor}, it commits or rolls back everywhere and leaves the connections clean`, async (t) => {
      for (const [end, count] of Object.entries({ commit: 3, rollback: 0 })) {
        const { transaction, participants, rows } = await begin(t, order);
        for (const { run } of participants) await run('SET completion_type = CHAIN');
        await transaction[end]();
        t.equal(await rows(), count);
        for (const { run } of participants)
          await t.resolves(
            run("XA START 'next'")
              .then(() => run("XA END 'next'"))
              .then(() => run("XA ROLLBACK 'next'")),
          );
      }
    });

    t.test(`${anchor}, a crash of the proxy at any step ends all or nothing`, async (t) => {
      const commits = await Promise.all(
        MOMENTS.flatMap((moment) =>
          [undefined, order[1]].map((cluster) =>
            pauseAt(t, order, moment, { cluster: moment.includes('XA') ? cluster : undefined }),
          ),
        ),
      );
      for (const { crash } of commits) crash();
      t.not((await prepared()).length, 0);
      recover(t);
      await recovered();
      for (const { moment, rows } of commits) t.equal(await rows(), isDecided(moment) ? 3 : 0, moment);
    });

    for (const victim of order.slice(0, 2)) {
      t.test(`${anchor}, a crash of ${victim} at any step ends all or nothing, as the client was told`, async (t) => {
        const where = (moment) => ({ cluster: victim !== order[0] && moment.includes('XA') ? victim : undefined });
        const commits = await Promise.all(MOMENTS.map((moment) => pauseAt(t, order, moment, where(moment))));
        recover(t);
        await servers[victim].kill();
        for (const { resume } of commits) resume();
        const results = await Promise.all(commits.map(({ result }) => result));
        await servers[victim].start();
        await recovered();
        for (const [i, { moment, rows }] of commits.entries()) {
          const allowed = { committed: [3], rolled_back: [0], unknown: [0, 3] }[results[i].type];
          t.ok(allowed.includes(await rows()), `${moment}: ${results[i].type}`);
          if (isDecided(moment)) t.equal(results[i].type, 'committed');
        }
      });
    }

    // A commit alone on its servers: any other would flush their logs for it.
    for (const moment of ['after XA PREPARE', 'after COMMIT']) {
      t.test(`${anchor}, a branch's server that restarts right ${moment} loses no part of a commit`, async (t) => {
        const { resume, result, rows } = await pauseAt(t, order.slice(0, 2), moment);
        await servers[order[1]].kill();
        await servers[order[1]].start();
        await clusters.get(order[1]).awaitPrimary(Date.now());
        resume();
        const { type } = await result;
        recover(t);
        await recovered();
        t.equal(await rows(), { committed: 2, rolled_back: 0 }[type]);
      });
    }

    t.test(`${anchor}, recovery leaves a slow commit alone, even one that has lost a prepared branch`, async (t) => {
      const slow = await pauseAt(t, order, 'before COMMIT');
      slow.participants[1].discard();
      recover(t);
      const looks = () => servers[order[1]].status('Com_xa_recover');
      const before = await looks();
      await eventually(async () => (await looks()) > before + 6, { what: 'a whole round of recovery' });
      t.equal((await prepared()).length, 2);
      slow.resume();
      t.match(await slow.result, { type: 'committed', rescued: [order[1]] });
      await recovered();
      t.equal(await slow.rows(), 3);
    });

    t.test(`${anchor}, a branch that loses its connection after the decision is there before the OK`, async (t) => {
      const { participants, resume, result, rows } = await pauseAt(t, order, 'after COMMIT');
      const { mark } = clusters.get(order[1]);
      participants[1].discard();
      resume();
      t.equal((await result).type, 'committed');
      t.equal(await rows(), 3);
      t.ok(clusters.get(order[1]).mark > mark);
    });

    t.test(`${anchor}, branches that only read commit, live or by recovery`, async (t) => {
      const readers = order.slice(1);
      const live = await begin(t, order, { readers });
      t.strictSame(await live.transaction.commit(), { type: 'committed', rescued: [] });
      (await pauseAt(t, order, 'after COMMIT', { readers })).crash();
      recover(t);
      await recovered();

      const known = await begin(t, order, { readers });
      const inserts = await servers[order[0]].status('Com_insert');
      for (const participant of known.participants.slice(1)) participant.wrote = false;
      t.equal((await known.transaction.commit()).type, 'committed');
      t.equal(await servers[order[0]].status('Com_insert'), inserts, 'and need no decision if that is known');
      t.notOk(known.participants.some(({ control }) => control.closed));
    });

    t.test(`${anchor}, an anchor that turns read-only before its COMMIT rolls all back`, async (t) => {
      const { resume, result, rows } = await pauseAt(t, order.slice(0, 2), 'before COMMIT');
      await servers[order[0]].setReadOnly(true);
      resume();
      t.match(await result, { type: 'rolled_back', error: { errno: 1290 } });
      await servers[order[0]].setReadOnly(false);
      t.equal(await rows(), 0);
      t.strictSame(await prepared(), []);
    });

    t.test(`${anchor}, a branch's server that steps down just before its prepare rolls all back`, async (t) => {
      const branch = servers[order[1]];
      const { resume, result, rows, participants } = await pauseAt(t, order.slice(0, 2), 'after XA END');
      t.ok(await participants[1].isPrimary(), 'the first question has been answered');
      await branch.setReadOnly(true);
      resume();
      t.match(await result, { type: 'rolled_back' });
      await branch.setReadOnly(false);
      recover(t);
      await recovered();
      t.equal(await rows(), 0);
    });

    for (const [moment, type, counter] of [
      ['after XA PREPARE', 'rolled_back', 'Com_xa_rollback'],
      ['after COMMIT', 'committed', 'Com_xa_commit'],
    ]) {
      t.test(`${anchor}, a branch is not ended on a server that has stepped down ${moment}`, async (t) => {
        const branch = servers[order[1]];
        const { resume, result, rows, participants } = await pauseAt(t, order.slice(0, 2), moment);
        // The answer that follows the prepare was on its way, so the anchor is what fails.
        if (type === 'rolled_back') await servers[order[0]].setReadOnly(true);
        await branch.setReadOnly(true);
        const before = await branch.status(counter);
        resume();
        t.match(await result, { type });
        t.ok(participants[1].control.closed);
        t.equal(await branch.status(counter), before);
        for (const server of [servers.one, servers.two]) await server.setReadOnly(false);
        recover(t);
        await recovered();
        t.equal(await rows(), type === 'committed' ? 2 : 0);
      });
    }
  }

  // MySQL 8 takes a prepared branch off its connection, so anyone can end it.
  if (secondFlavor === 'mysql-8.4') {
    t.test('a commit succeeds when recovery has committed its branch first', async (t) => {
      const { resume, result, rows } = await pauseAt(t, ['one', 'two'], 'before XA COMMIT');
      recover(t);
      await recovered();
      resume();
      t.equal((await result).type, 'committed');
      t.equal(await rows(), 2);
    });
  }

  t.test('ids of others, of later versions and of unknown anchors are left alone', async (t) => {
    const hex = '0'.repeat(32);
    const ids = [
      `'shunt1:${hex}','1:one',1`,
      `'shunt2:${hex}','1:one',1397247572`,
      `'shunt1:${hex}','1:far',1397247572`,
    ];
    const prepare = async (xid) => {
      const control = await Control.open(settings.clusters.two.primary, { user: 'app', password: 'app' }, 30_000);
      const insert = `INSERT INTO app.t VALUES (${++lastId}, 'x')`;
      for (const sql of [`XA START ${xid}`, insert, `XA END ${xid}`, `XA PREPARE ${xid}`]) await control.query(sql);
      control.close();
      return lastId;
    };
    for (const xid of ids) await prepare(xid);
    // Version 1, spelt out: every later release must recover this.
    const id = await prepare("'shunt1:0190a1b2c3d4ffffffffffffffffffff','1:one',1397247572");
    await servers.one.query(
      "INSERT INTO shunt.decisions (id, outcome, branches) VALUES ('shunt1:0190a1b2c3d4ffffffffffffffffffff', 'committed', 'two')",
    );
    recover(t);
    await eventually(() => servers.two.value('SELECT COUNT(*) FROM app.t WHERE id = ?', [id]));
    t.equal((await prepared()).length, 3);
    for (const xid of ids) await servers.two.query(`XA ROLLBACK ${xid}`);
  });

  t.test('old decisions are deleted, but none that a branch may still need', async (t) => {
    const left = () =>
      servers.one.query('SELECT outcome, CAST(branches AS CHAR) AS branches FROM shunt.decisions ORDER BY 2');
    await servers.one.query('DELETE FROM shunt.decisions');
    // On MariaDB, recovery cannot end a branch while its owner is connected.
    const stuck = await pauseAt(t, ['one', 'three'], 'before XA COMMIT');
    for (const other of ['two', 'three']) await (await begin(t, ['one', other])).transaction.commit();
    await servers.one.query('UPDATE shunt.decisions SET decided_at = NOW() - INTERVAL 1 HOUR');
    const withoutTwo = settingsOf(fileOf(['one', 'three']));
    recover(t, withoutTwo, startClusters(t, withoutTwo));
    await eventually(async () => (await left()).length === 2);
    t.strictSame(
      await left(),
      [
        { outcome: 'committed', branches: 'three' },
        { outcome: 'committed', branches: 'two' },
      ],
      'one has a prepared branch, and one names a cluster that this file lacks',
    );
    stuck.crash();
    await (await begin(t, ['one', 'two'])).transaction.commit();
    recover(t);
    await eventually(async () => (await left()).length === 1, { what: 'only the new decision to be left' });
    t.equal(await stuck.rows(), 2);
  });
}

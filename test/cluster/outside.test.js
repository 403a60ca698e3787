// Writes past the proxy, as the journal of the cluster layer takes them in.
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { diagnose } from '../../dist/proxy/cli/doctor/diagnose.js';
import { discover } from '../../dist/proxy/cli/init/discover.js';
import { NO_CHANGES } from '../../dist/proxy/cluster/ledger.js';
import { UnfinishedCommits } from '../../dist/proxy/cluster/unfinished.js';
import { Command } from '../../dist/proxy/wire/constants.js';
import {
  connect,
  connectToWorker,
  eventually,
  fileFor,
  freePort,
  MAIN_FLAVORS,
  rows,
  startCluster,
  startProxy,
  value,
} from '../support/index.js';
import { events, settingsOf, watch } from './harness.js';

const setup = `
  GRANT REPLICATION SLAVE, PROCESS ON *.* TO monitor;
  CREATE TABLE own (id INT AUTO_INCREMENT PRIMARY KEY);
  CREATE TABLE other (id INT AUTO_INCREMENT PRIMARY KEY, v LONGBLOB);
  CREATE TABLE plain (id INT) ENGINE = MyISAM;
  CREATE TABLE merged (id INT) ENGINE = MERGE UNION = (plain) INSERT_METHOD = LAST;
  CREATE TABLE \`Größe\` (id INT);
  CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1), (2), (3);
  CREATE TABLE child (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES parent (id) ON DELETE CASCADE);
  INSERT INTO child VALUES (1), (2), (3);
  CREATE TABLE watched (id INT); CREATE TABLE audit (id INT);
  CREATE TRIGGER noting AFTER INSERT ON watched FOR EACH ROW INSERT INTO audit VALUES (NEW.id)`;
const patient = { read_wait: '30s', max_lag: '1h', monitor: { interval: '1h' } };
const byPositions = { ...patient, transaction_reads: 'replicas' };
const byLog = { ...patient, follow_binlog: true };
const FOREIGN = 'INSERT INTO app.other VALUES ()';
const OWN_ROW = new Map([['app.own', { rows: new Set([1]), displaces: false }]]);

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => [
    flavor,
    await startCluster(t, { flavor, replicas: 1, setup, options: ['--report-host='] }),
  ]),
);

/** Watches `db`, with all its writes so far in the journal. */
async function journalOf(t, db, file, topology = db.topology) {
  const watched = await watch(t, topology, file);
  const { cluster } = watched;
  await eventually(() => cluster.outside.catchUp());
  /** What the journal takes in during `work` and a catch-up: 'everything', or the whole tables, with `!` if displaced. */
  async function noted(work) {
    const { journal } = cluster.tracking;
    journal.forgetUpTo(cluster.mark);
    const before = journal.floor;
    await (typeof work === 'string' ? db.primary.query(work) : work());
    if (!(await cluster.outside.catchUp())) return 'unknown';
    if (journal.floor > before) return 'everything';
    const whole = [...journal.listed].filter(([, { rows }]) => rows === undefined);
    return whole.map(([id, { displaces }]) => (displaces ? `${id}!` : id)).sort();
  }
  /** Waits until the binary log names the table of a foreign write. */
  const follows = () =>
    eventually(async () => String(await noted(FOREIGN)) === 'app.other', { what: 'the binary log to be followed' });
  if (file.follow_binlog) await follows();
  return { ...watched, noted, follows };
}

/** Writes as a session does, one at a time. `meanwhile` runs after the commit and before its OK is taken. */
async function ownWriter(t, { primary }, cluster) {
  const connection = await connect(t, primary);
  const uuid = primary.engine.flavor === 'mysql' && (await primary.value('SELECT @@server_uuid'));
  async function lastGtid() {
    if (!uuid) return value(connection, 'SELECT @@last_gtid');
    const executed = await value(connection, 'SELECT @@global.gtid_executed');
    return `${uuid}:${new RegExp(`${uuid}:(?:\\d+-)?(\\d+)`).exec(executed)[1]}`;
  }
  return async (meanwhile) => {
    cluster.tracking.commits.begin({ client: 1, changes: OWN_ROW, redefines: 'no' });
    await connection.query('INSERT INTO own VALUES ()');
    const gtid = await lastGtid();
    await meanwhile?.();
    cluster.noteWrite(gtid, false, OWN_ROW);
    cluster.tracking.endCommit(1);
  };
}

/** A relay to `server` that can hold back, or swallow, all that comes on the streams of the binary log that it has now. */
async function relayTo(t, server) {
  const links = new Set();
  const listener = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ host: '127.0.0.1', port: server.port, noDelay: true });
    const link = { near, far };
    links.add(link);
    near.on('data', (chunk) => (link.dumps ||= chunk[3] === 0 && chunk[4] === Command.BINLOG_DUMP));
    near.pipe(far).pipe(near);
    for (const socket of [near, far])
      socket.on('error', () => {}).on('close', () => [near, far].map((s) => s.destroy()));
  });
  const port = await freePort();
  await once(listener.listen(port, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  const onStreams = (act) => () => [...links].filter(({ dumps }) => dumps).forEach(act);
  return {
    address: `127.0.0.1:${port}`,
    hold: onStreams(({ far }) => far.unpipe()),
    release: onStreams(({ far, near }) => far.pipe(near)),
    silence: onStreams(({ far }) => far.unpipe().resume()),
  };
}

const dumpThreads = async (server, user = 'monitor') =>
  (await server.query('SHOW PROCESSLIST'))
    .filter((row) => row.User === user && /Dump/.test(row.Command))
    .map(({ Id }) => Id);
const findingsOn = async (main, file) =>
  (await diagnose(settingsOf({ ...file, clusters: { main } }))).findings.filter(({ check }) => check === 'binlog');
const failures = (since) => events.slice(since).filter(({ message }) => message === 'cannot follow the binary log');

for (const [flavor, db] of labs) {
  const mariadb = flavor === 'mariadb';

  t.test(`${flavor}: by positions, own writes count as they are and any other for everything`, async (t) => {
    const { cluster, noted, member } = await journalOf(t, db, byPositions);
    const write = await ownWriter(t, db, cluster);
    t.same(await noted(() => write().then(write).then(write)), []);
    const { floor } = cluster.tracking.ledger;
    const between = async () => {
      await write();
      await db.primary.query(FOREIGN);
      await write();
    };
    t.equal(await noted(between), 'everything', 'also between two own ones');
    t.equal(cluster.tracking.ledger.floor, floor, 'but not in the ledger');
    t.same(await noted(() => {}), [], 'and only once');

    const [replica] = db.replicas;
    await db.caughtUp();
    await replica.query('FLUSH TABLES WITH READ LOCK');
    await noted(FOREIGN);
    const need = cluster.tracking.journal.need('app.other');
    const read = cluster.awaitReplica(need, undefined);
    await sleep(50);
    t.ok(member(replica).reached < need, 'a replica that lacks it has not reached its mark');
    await replica.query('UNLOCK TABLES');
    t.equal(await read, member(replica));
  });

  t.test(`${flavor}: a commit that is ahead of its OK is waited for, but not for ever`, async (t) => {
    const { cluster, noted } = await journalOf(t, db, byPositions);
    const write = await ownWriter(t, db, cluster);
    const { marks } = cluster.replicas;
    const answered = async () => {
      const { answer } = marks;
      void cluster.outside.catchUp();
      while (marks.answer === answer) await new Promise(setImmediate);
    };
    t.same(await noted(() => write(answered)), []);
    t.equal(await noted(() => write(() => cluster.outside.catchUp())), 'everything');
  });

  t.test(`${flavor}: the journal is kept fresh unasked, and only if it is kept at all`, async (t) => {
    const { cluster, reload, member } = await journalOf(t, db, { ...byPositions, monitor: {} });
    await db.primary.query(FOREIGN);
    const [written, mark] = [performance.now(), cluster.mark];
    await eventually(() => cluster.outside.knownUntil > written);
    t.ok(cluster.tracking.journal.floor >= mark);
    reload(db.topology, { transaction_reads: 'primary' });
    t.equal(await cluster.outside.catchUp(), false);
    const { knownUntil } = cluster.outside;
    for (let n = 0; n < 3; n++) await member(db.primary).check();
    t.equal(cluster.outside.knownUntil, knownUntil);
  });

  t.test(`${flavor}: the binary log names the tables of foreign writes, or they count for everything`, async (t) => {
    const { cluster, noted } = await journalOf(t, db, byLog);
    const { catalog } = cluster.tracking;
    const [large, compressible] = ["REPEAT('x', 17000000)", "REPEAT('y', 5000)"];
    const cases = [
      ['INSERT INTO other VALUES (), (); INSERT INTO watched VALUES (1)', ['app.audit', 'app.other', 'app.watched']],
      ["BEGIN; UPDATE other SET v = 'a'; INSERT INTO other VALUES (); COMMIT", ['app.other!']],
      ['DELETE FROM parent WHERE id = 1', /app\.parent!/],
      [
        'BEGIN; INSERT INTO audit VALUES (1); SAVEPOINT s; INSERT INTO other VALUES (); COMMIT',
        ['app.audit', 'app.other'],
      ],
      ['INSERT INTO plain VALUES (1)', ['app.plain']],
      ['INSERT INTO merged VALUES (1)', /app\.plain|everything/],
      ['INSERT INTO `Größe` VALUES (1)', ['app.grosse']],
      ['FLUSH BINARY LOGS; INSERT INTO audit VALUES (1)', ['app.audit']],
      [
        `BEGIN; INSERT INTO other (v) VALUES (${large}), (${large}); DELETE FROM audit; COMMIT`,
        ['app.audit!', 'app.other'],
      ],
      ['SET binlog_format = STATEMENT; INSERT INTO audit VALUES (1); SET binlog_format = ROW', 'everything'],
      ["XA START 'x'; INSERT INTO audit VALUES (1); XA END 'x'; XA PREPARE 'x'", 'everything'],
      ["XA COMMIT 'x'", 'everything'],
    ];
    const compressed = (name) => `SET ${name} = 1; INSERT INTO other (v) VALUES (${compressible}); SET ${name} = 0`;
    const misnumbered = `SET server_id = 99, gtid_seq_no = 1; INSERT INTO audit VALUES (1); SET server_id = ${db.primary.id}`;
    if (mariadb)
      cases.push([compressed('GLOBAL log_bin_compress'), ['app.other']], [`${misnumbered}; ${FOREIGN}`, 'everything']);
    else if (flavor !== 'mysql-5.7') cases.push([compressed('binlog_transaction_compression'), 'everything']);
    const { epoch } = catalog;
    for (const [sql, wanted] of cases) {
      const found = await noted(`USE app; ${sql}`);
      if (wanted instanceof RegExp) t.match(String(found), wanted, sql);
      else t.same(found, wanted, sql);
    }
    t.equal(catalog.epoch, epoch, 'none of these drops the catalogue');
    t.equal(await noted('TRUNCATE app.other'), 'everything');
    t.not(catalog.epoch, epoch, 'but DDL does');
    if (mariadb) {
      const before = catalog.epoch;
      const replace = `CREATE OR REPLACE TABLE copy (id INT COMMENT '${'z'.repeat(300)}') SELECT 1 AS id`;
      await noted(`SET GLOBAL log_bin_compress = 1; ${replace}; SET GLOBAL log_bin_compress = 0`);
      t.not(catalog.epoch, before, 'also compressed, and with rows behind it');
    }
    const write = await ownWriter(t, db, cluster);
    t.same(
      await noted(() =>
        write()
          .then(() => db.primary.query(FOREIGN))
          .then(() => write()),
      ),
      ['app.other'],
    );
    t.same(cluster.tracking.journal.listed.get('app.own'), OWN_ROW.get('app.own'), 'own writes keep their rows');
  });

  t.test(`${flavor}: a link that breaks or falls silent costs precision until the next one`, async (t) => {
    const relay = await relayTo(t, db.primary);
    const file = { ...byLog, read_wait: '300ms', monitor: { interval: '1h', timeout: '1500ms' } };
    const topology = { ...db.topology, primary: relay.address, replicas: [] };
    const { cluster, noted, follows } = await journalOf(t, db, file, topology);
    const { catalog } = cluster.tracking;
    const redefine = 'CREATE OR REPLACE VIEW app.shifting AS SELECT id FROM app.other';
    const since = events.length;
    let { epoch } = catalog;
    relay.hold();
    t.equal(await noted(redefine), 'everything');
    relay.release();
    await follows();
    t.not(catalog.epoch, epoch, 'DDL that comes late still drops the catalogue');

    ({ epoch } = catalog);
    await db.primary.query('KILL ?', [Math.max(...(await dumpThreads(db.primary)))]);
    await eventually(() => failures(since).length === 1);
    t.equal(await noted(redefine), 'everything');
    await db.primary.query(`FLUSH BINARY LOGS; PURGE BINARY LOGS BEFORE NOW() + INTERVAL 1 DAY`);
    await follows();
    t.not(catalog.epoch, epoch, 'and so does a gap between two streams');
    relay.silence();
    t.equal(await noted(FOREIGN), 'everything');
    await follows();
    t.match(failures(since).at(-1).fields.detail, /sent nothing/);
  });

  t.test(`${flavor}: readers are not replicas, end nobody's stream, and leave no thread behind`, async (t) => {
    const [replicating, since] = [await dumpThreads(db.primary, 'repl'), events.length];
    const [one, two] = [await journalOf(t, db, byLog), await journalOf(t, db, byLog)];
    await one.follows();
    t.same([failures(since), await dumpThreads(db.primary, 'repl')], [[], replicating]);
    t.equal((await db.primary.query(flavor === 'mysql-8.4' ? 'SHOW REPLICAS' : 'SHOW SLAVE HOSTS')).length, 1);
    const { primary, monitor } = one.cluster.settings;
    t.equal((await discover(primary, monitor, monitor)).replicas.length, 1, 'init finds the one in the process list');
    for (const { reload } of [one, two]) reload(db.topology, { follow_binlog: false, transaction_reads: 'replicas' });
    await eventually(async () => (await dumpThreads(db.primary)).length === 0, { what: 'the dump threads to end' });
    t.equal(await one.noted(FOREIGN), 'everything');
    one.reload(db.topology);
    await one.follows();
  });

  t.test(`${flavor}: a missing grant is reported once with its cure, by the doctor too`, async (t) => {
    const { primary } = db;
    await primary.query(
      `CREATE USER blind IDENTIFIED BY 'blind'; GRANT ${primary.engine.monitorPrivileges} ON *.* TO blind`,
    );
    await db.caughtUp();
    const file = { ...byLog, monitor: { user: 'blind', password: 'blind' } };
    const findings = () => findingsOn(db.topology, file);
    const since = events.length;
    const { cluster } = await watch(t, db.topology, file);
    const cure = "GRANT REPLICATION SLAVE ON *.* TO 'blind'@'%';";
    await eventually(() => cluster.snapshot().detail.includes(cure));
    await primary.query('SET GLOBAL binlog_format = MIXED');
    t.matchOnly(await findings().then((all) => all.map((finding) => finding.cure)), [cure, /binlog_format = 'ROW'/]);
    t.ok(await cluster.outside.catchUp());
    await primary.query(`SET GLOBAL binlog_format = ROW; ${cure}`);
    await eventually(() => cluster.snapshot().detail === '');
    t.equal(failures(since).length, 1);
    t.same(await findings(), []);
  });

  t.test(
    `${flavor}: the reader acknowledges nothing, and a commit that waits is marked once it is visible`,
    async (t) => {
      const {
        primary,
        replicas: [replica],
      } = db;
      const [source, plugin] =
        flavor === 'mysql-8.4' ? ['source', 'semisync_source.so'] : ['master', 'semisync_master.so'];
      const semisync = `rpl_semi_sync_${source}`;
      if (!mariadb) await primary.query(`INSTALL PLUGIN ${semisync} SONAME '${plugin}'`);
      await primary.query(`SET GLOBAL ${semisync}_timeout = 600000, GLOBAL ${semisync}_wait_point = AFTER_SYNC`);
      const { cluster, noted } = await journalOf(t, db, byLog);
      await primary.query(`SET GLOBAL ${semisync}_enabled = 1`);
      const written = (await connect(t, primary)).query('INSERT INTO audit VALUES (77)');
      await eventually(async () => (await primary.status(`${semisync}_wait_sessions`)) === 1);
      t.equal(await primary.status(`${semisync}_clients`), 0);
      t.ok(await cluster.outside.catchUp());
      t.equal(await primary.value('SELECT COUNT(*) FROM app.audit WHERE id = 77'), 0);
      const released = async () => {
        await primary.query(`SET GLOBAL ${semisync}_enabled = 0`);
        await written;
      };
      t.same(await noted(released), ['app.audit']);
      t.same(await noted(() => {}), []);
      await replica.catchUp(primary);
    },
  );

  t.test(`${flavor}: with a stalled replica, a proxy reads another's writes and keeps other reads there`, async (t) => {
    const [replica] = db.replicas;
    const monitor = { user: 'monitor', password: 'monitor', interval: '1h' };
    const file = fileFor(db, { monitor, read_consistency: 'cluster', follow_binlog: true, read_wait: '500ms' });
    const earlier = Math.max(0, ...(await dumpThreads(db.primary)));
    const [here, there] = await Promise.all([
      startProxy(t, { ...file, workers: 2 }),
      startProxy(t, { ...file, workers: 1 }),
    ]);
    const [reader, neighbour] = await Promise.all([0, 1].map((worker) => connectToWorker(t, here, worker, 2)));
    const stranger = await connect(t, there);
    const read = async (from) => {
      const [{ server, n }] = await rows(reader, `SELECT @@server_id AS server, COUNT(*) AS n FROM ${from}`);
      return {
        onReplica: server === replica.id,
        right: n === (await db.primary.value(`SELECT COUNT(*) FROM app.${from}`)),
      };
    };
    await eventually(async () => (await dumpThreads(db.primary)).filter((id) => id > earlier).length === 3);
    await eventually(async () => (await read('own')).onReplica);
    await db.caughtUp();
    await replica.query('FLUSH TABLES WITH READ LOCK');
    t.teardown(() => replica.query('UNLOCK TABLES'));
    await stranger.query('INSERT INTO watched VALUES (2)');
    await neighbour.query('INSERT INTO own VALUES (-1)');
    await stranger.query('DELETE FROM parent WHERE id = 2');
    for (const from of ['other', 'own WHERE id = 1']) t.same(await read(from), { onReplica: true, right: true }, from);
    for (const from of ['watched', 'audit', 'parent', 'child', 'own WHERE id = -1'])
      t.same(await read(from), { onReplica: false, right: true }, from);

    await replica.query('UNLOCK TABLES');
    await neighbour.query('INSERT INTO other VALUES ()');
    await db.primary.query(
      'CREATE TRIGGER app.late AFTER INSERT ON app.other FOR EACH ROW INSERT INTO app.audit VALUES (0)',
    );
    t.teardown(() => db.primary.query('DROP TRIGGER app.late'));
    await db.caughtUp();
    await eventually(async () => (await read('audit')).onReplica);
    await replica.query('FLUSH TABLES WITH READ LOCK');
    await neighbour.query('INSERT INTO other VALUES ()');
    t.same(await read('audit'), { onReplica: false, right: true }, 'a trigger that one worker has found, all know of');
  });

  t.test(`${flavor}: a switchover counts for everything, and then the new primary's log is followed`, async (t) => {
    const { cluster, noted, follows, member } = await journalOf(t, db, { ...byLog, monitor: {} });
    const switchover = async () => {
      await db.demote();
      await db.promote(db.replicas[0]);
      await eventually(() => cluster.primary === member(db.primary));
    };
    t.equal(await noted(switchover), 'everything');
    await follows();
    await eventually(async () => (await dumpThreads(db.replicas[0])).length === 0, {
      what: 'the former stream to end',
    });
  });
}

t.test(
  'while a primary is too busy to say what is visible, no round waits twice and nothing is forgotten',
  async (t) => {
    const unfinished = new UnfinishedCommits({ controlLine: () => ({ use: (work) => work() }) });
    let answer;
    const head = { progress: () => new Promise((resolve) => (answer = resolve)) };
    const take = async (found, patience) => [...(await unfinished.take(found, head, patience)).keys()];
    t.same(await take(OWN_ROW, 0), ['app.own']);
    t.same(await take(NO_CHANGES, 3_600_000), ['app.own']);
    answer({ logged: 5n, visible: 5n });
    await new Promise(setImmediate);
    t.same(await take(NO_CHANGES, 0), ['app.own'], 'they get one mark after they have become visible');
    t.same(await take(NO_CHANGES, 0), []);
  },
);

t.test('the doctor names the grant that shows where the log ends', async (t) => {
  const [[, db]] = labs;
  await db.primary.query("CREATE USER dim IDENTIFIED BY 'dim'; GRANT SLAVE MONITOR ON *.* TO dim");
  const file = {
    ...byPositions,
    monitor: { user: 'dim', password: 'dim' },
    clusters: { main: { primary: db.primary.address } },
  };
  t.match((await diagnose(settingsOf(file))).findings, [
    { message: /where the binary log ends/, cure: /BINLOG MONITOR/ },
  ]);
});

t.test('a large transaction passes through the reader without being held in memory', async (t) => {
  const [[, db]] = labs;
  await db.replicas[0].kill();
  const { noted } = await journalOf(t, db, byLog, { primary: db.primary.address });
  const before = process.memoryUsage().arrayBuffers;
  let most = before;
  const sampler = setInterval(() => (most = Math.max(most, process.memoryUsage().arrayBuffers)), 2);
  t.teardown(() => clearInterval(sampler));
  await db.primary.query("INSERT INTO app.other (v) SELECT REPEAT('x', 30e6) FROM app.seq_1_to_3");
  await eventually(async () => String(await noted(FOREIGN)) === 'app.other', { what: 'the reader to pass it' });
  t.ok(most - before < 15e6, `buffers grew by ${most - before} bytes`);
});

t.test('a log that leaves schemas out is not followed, and without a log nothing can be known', async (t) => {
  const [[, db]] = labs;
  const topology = { primary: db.primary.address };
  const { cluster, noted } = await journalOf(t, db, { ...byLog, monitor: {} }, topology);
  await db.primary.restart(['--binlog-ignore-db=hidden']);
  await eventually(() => cluster.snapshot().detail.includes('binlog_ignore_db'));
  t.equal(await noted(FOREIGN), 'everything');
  await db.primary.restart(['--skip-log-bin']);
  await eventually(() => cluster.replicas.marks.positionless);
  t.equal(await noted(FOREIGN), 'unknown');
  t.match(await findingsOn(topology, { cache: { size: '1MB' } }), [{ message: /the cache serves nothing/ }]);
});

// Writes past the proxy, as the journal of the cluster layer takes them in.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connect, eventually, MAIN_FLAVORS, rows, startCluster, value } from '../support/index.js';
import { watch } from './harness.js';

const setup = `
  CREATE TABLE own (id INT AUTO_INCREMENT PRIMARY KEY);
  CREATE TABLE other (id INT AUTO_INCREMENT PRIMARY KEY, v LONGBLOB)`;
const patient = { read_wait: '30s', max_lag: '1h', monitor: { interval: '1h' } };
const byPositions = { ...patient, transaction_reads: 'replicas' };
const OWN_ROW = new Map([['app.own', { rows: new Set([1]), displaces: false }]]);

const labs = await Promise.all(
  MAIN_FLAVORS.map(async (flavor) => [flavor, await startCluster(t, { flavor, replicas: 1, setup })]),
);

/** Watches `db`, with all its writes so far in the journal. */
async function journalOf(t, db, file) {
  const watched = await watch(t, db.topology, file);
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
  return { ...watched, noted };
}

/** Writes as a session does, one at a time. `meanwhile` runs after the commit and before its OK is taken. */
async function ownWriter(t, { primary }, cluster) {
  const connection = await connect(t, primary);
  const [{ uuid } = {}] = await rows(connection, "SHOW VARIABLES LIKE 'server_uuid'").then((found) =>
    found.map(({ Value }) => ({ uuid: Value })),
  );
  const lastGtid = async () =>
    uuid
      ? `${uuid}:${new RegExp(`${uuid}:(?:\\d+-)?(\\d+)`).exec(await value(connection, 'SELECT @@gtid_executed'))[1]}`
      : value(connection, 'SELECT @@last_gtid');
  return async (meanwhile) => {
    cluster.tracking.commits.begin({ client: 1, changes: OWN_ROW, redefines: 'no' });
    await connection.query('INSERT INTO own VALUES ()');
    const gtid = await lastGtid();
    await meanwhile?.();
    cluster.noteWrite(gtid, false, OWN_ROW);
    cluster.tracking.endCommit(1);
  };
}

const FOREIGN = 'INSERT INTO app.other VALUES ()';

for (const [flavor, db] of labs) {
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
}

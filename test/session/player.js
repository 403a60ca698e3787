// Plays each case of cases/*.yaml straight to the primary and through a proxy whose pool other clients keep taking.
// There, each statement must also run where EXPLAIN ROUTE has just said.
//
// A case starts from `t (id, v, s)` with three rows. Its keys: `only`, `setup` (SQL run first), `user`,
// `options` (for mysql2), `one_connection` (its clients take turns on a pool of one, with no crowd) and `steps`.
// `only` lists servers: a dialect (`mysql`), one series (`mysql-8.0`), or that and all later ones (`mysql-8.0+`).
// A step is SQL, or a map of:
//   sql, params  the statement; with `params` it is prepared
//   as           which client; `a` by default. At its first step, `user` may say who it is.
//   on           `primary` or `replica`: where it must run; its first column is @@server_id
//   fails        it fails on a plain server, and must fail alike
//   refused      the proxy must refuse it with a message that has this text; it is not sent to the plain server
//   do           `reset`, `change_user` or `disconnect`
//   only         as for a case
//   id_of        that client's handshake id replaces $ID
import fs from 'node:fs';
import { parse } from 'yaml';
import { connect, eventually, fileFor, startCluster, startProxy } from '../support/index.js';
import { RouteCheck } from './route-check.js';

const POOL = 4;
const SCHEMA = `
  DROP DATABASE IF EXISTS app; CREATE DATABASE app; USE app;
  CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT, s VARCHAR(40) CHARSET utf8mb4);
  INSERT INTO t (v, s) VALUES (10, 'ten'), (20, 'twenty'), (30, 'é€😀')`;
const CROWD_SCHEMA = `
  CREATE DATABASE other; CREATE TABLE other.crowd (id INT AUTO_INCREMENT PRIMARY KEY, n INT) AUTO_INCREMENT = 9000;
  GRANT ALL ON other.* TO app`;
/**
 * EXPLAIN ROUTE looks the statement's tables up, so the statement never has to. Cases that such a lookup could upset
 * are also played without it.
 */
const UPSET_BY_LOOKUP = /\bVIEW\b|TEMPORARY|WARNING|ERRORS|DIAGNOSTICS|ROW_COUNT|FOUND_ROWS/i;

export function summary(result) {
  if (Array.isArray(result)) return result.map((part) => (Array.isArray(part) || isOk(part) ? summary(part) : part));
  const { affectedRows, insertId, warningStatus, info, serverStatus } = result;
  // In a transaction, autocommit, read-only transaction.
  return { affectedRows, insertId, warningStatus, info, status: serverStatus & 0x2003 };
}

const isOk = (part) => 'warningStatus' in part;
export const failure = (error) => ({ error: error.errno ?? error.code, state: error.sqlState });

/** What a crowd runs between steps, as SHOW SHUNT QUERIES spells it. */
const CROWD_SHAPES = [/^INSERT INTO crowd SELECT/i, /^SELECT SLEEP ?\(\?\), CAST/i];

/** Clients of one user that between them take every connection, and leave state of their own on each. */
async function startCrowd(t, proxy, user) {
  const clients = await Promise.all(Array.from({ length: POOL }, () => connect(t, proxy, { user, database: 'other' })));
  for (const client of clients) await client.query("SET time_zone = '-09:00', sql_mode = 'PIPES_AS_CONCAT'");
  await clients[0].query("SET @a = 'crowd', @crowd = 1");
  return () =>
    Promise.all(
      clients.map(async (client) => {
        await client.query("INSERT INTO crowd SELECT NULL, CAST('x' AS SIGNED) FROM DUAL WHERE SLEEP(0.004) = 0");
        await client.query("SELECT SLEEP(0.003), CAST('y' AS SIGNED)");
      }),
    );
}

async function perform(connection, step, user, primaryId) {
  if (step.do === 'reset') return connection.reset().then(() => 'done');
  if (step.do === 'change_user')
    return connection.changeUser({ user, password: user, database: 'app' }).then(() => 'done');
  if (step.do === 'disconnect') return (connection.destroy(), 'done');
  const [result] = await (step.params ? connection.execute(step.sql, step.params) : connection.query(step.sql));
  if (!step.on) return summary(result);
  return Object.values(result[0])[0] === primaryId ? 'primary' : 'replica';
}

async function play(t, cluster, target, { setup = [], user = 'app', options, steps }, { jostle, routes } = {}) {
  await cluster.primary.query(SCHEMA);
  for (const sql of setup) await cluster.primary.query(sql);
  await cluster.caughtUp();
  const clients = {};
  const answers = [];
  routes?.othersRan();
  for (const step of steps) {
    const connection = (clients[step.as ?? 'a'] ??= await connect(t, target, { user: step.user ?? user, ...options }));
    await jostle?.();
    if (step.on === 'replica') await cluster.caughtUp();
    const sql = step.sql?.replace('$ID', clients[step.id_of]?.threadId);
    const refusal = (error) => (error.message.includes(step.refused) ? 'refused' : error.message);
    const send = () => perform(connection, { ...step, sql }, user, cluster.primary.id);
    if (step.refused && !jostle) answers.push('refused');
    else
      answers.push(await (routes ? routes.run(connection, sql, send) : send()).catch(step.refused ? refusal : failure));
  }
  for (const connection of Object.values(clients)) connection.destroy();
  return answers;
}

/** MySQL's servers are dear, so it gets one replica. Its performance schema is on, as it is by default. */
export function startStateCluster(t, flavor, setup) {
  const more = flavor.startsWith('mariadb') ? {} : { replicas: 1, options: ['--performance-schema=ON'] };
  return startCluster(t, { flavor, setup, ...more });
}

/** Whether a case or a step is for this engine. */
function isFor({ flavor, title }, { only = flavor }) {
  return [only].flat().some((entry) => {
    const [, dialect, series, later] = /^(mariadb|mysql)(?:-(\d+\.\d+)(\+)?)?$/.exec(entry);
    const order = series ? /\d+\.\d+/.exec(title)[0].localeCompare(series, 'en', { numeric: true }) : 0;
    return dialect === flavor && (later ? order >= 0 : order === 0);
  });
}

/** On MySQL, `super` may list its user variables and `app` may not. */
export async function playCases(t, flavor) {
  const cluster = await startStateCluster(t, flavor, CROWD_SCHEMA);
  // A long wait keeps a busy machine from sending a read to the primary.
  const proxyWith = (max) => startProxy(t, fileFor(cluster, { pool: { max }, read_wait: '5s' }));
  const [crowded, narrow] = await Promise.all([proxyWith(POOL), proxyWith(1)]);
  const crowds = { app: await startCrowd(t, crowded, 'app'), super: await startCrowd(t, crowded, 'super') };
  const checks = new Map();
  for (const proxy of [crowded, narrow]) checks.set(proxy, await RouteCheck.start(t, cluster, proxy, CROWD_SHAPES));
  const folder = new URL('cases/', import.meta.url);
  const cases = fs
    .readdirSync(folder)
    .flatMap((file) => parse(fs.readFileSync(new URL(file, folder), 'utf8'), { merge: true }));
  const { engine } = cluster.primary;
  for (const { name, one_connection: alone, ...rest } of cases) {
    if (!isFor(engine, rest) || !name.includes(process.env.CASE ?? '')) continue;
    await t.test(name, async (t) => {
      const steps = rest.steps
        .map((step) => (typeof step === 'string' ? { sql: step } : step))
        .filter((step) => isFor(engine, step));
      const direct = await play(t, cluster, cluster.primary, { ...rest, steps });
      const unplanned = steps.filter((step, i) => Boolean(direct[i].error) !== Boolean(step.fails));
      t.strictSame(unplanned, [], 'on a plain server, the steps fail where the case says');
      const proxy = alone ? narrow : crowded;
      const jostle = alone ? () => {} : crowds[rest.user ?? 'app'];
      const label = (answers) => answers.map((answer, i) => [steps[i].sql ?? steps[i].do, answer]);
      const expected = label(direct.map((answer, i) => steps[i].on ?? answer));
      const playProxied = async (routes, message) => {
        // The schema is rebuilt behind the proxy's back, so it is told that names may have changed.
        await (await connect(t, proxy, { database: 'other' })).query('DROP VIEW IF EXISTS none');
        t.strictSame(label(await play(t, cluster, proxy, { ...rest, steps }, { jostle, routes })), expected, message);
        await eventually(async () => (await proxy.metric('shunt_pinned_clients')) === 0, { what: 'the pins to end' });
      };
      if (UPSET_BY_LOOKUP.test(JSON.stringify(rest))) await playProxied(undefined, "the answers are a plain server's");
      await playProxied(checks.get(proxy), "with EXPLAIN ROUTE before each step, the answers are a plain server's");
      checks.get(proxy).assertAgreement(t);
    });
  }
  if (process.env.CASE) return;
  await t.test('EXPLAIN ROUTE was compared on many statements, with many reasons', async (t) => {
    const reasons = ['read', 'write', 'transaction', 'read_only_transaction', 'pinned', 'view', 'explained', 'hint'];
    checks.get(crowded).assertCoverage(t, { statements: 300, reasons });
  });
}

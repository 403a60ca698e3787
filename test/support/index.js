// Real servers, the built proxy and real connections, each ended with the test `t` that asked for it.
// What a whole file shares is started before its first `t.test`: tap ends a file once it has nothing queued.
import mysql from 'mysql2/promise';
import { workerOf } from '../../dist/proxy/cli/clients.js';
import { SandboxCluster } from '../../dist/proxy/sandbox/cluster.js';
import { LOOPBACK } from '../../dist/proxy/sandbox/ports.js';
import { run } from '../../dist/proxy/sandbox/run.js';
import { SandboxServer } from '../../dist/proxy/sandbox/server.js';
import { SandboxShunt, SHUNT_BIN } from '../../dist/proxy/sandbox/shunt.js';
import { eventually } from '../../dist/proxy/sandbox/wait.js';
import { engine } from './engines.js';
import { atQuarterHour, PLAIN_ENV, SOURCE_MAPS } from './processes.js';

export { freePort } from '../../dist/proxy/sandbox/ports.js';
export { requireProgram } from '../../dist/proxy/sandbox/programs.js';
export { adopt, scratchFolder } from '../../dist/proxy/sandbox/scratch.js';
export { FLAVORS, MAIN_FLAVORS, MYSQL_FLAVORS, noMysql, noOldMysql } from './engines.js';
export { ROOT } from './root.js';
export { eventually, run };

const SUPER = "CREATE USER super IDENTIFIED BY 'super'; GRANT ALL ON *.* TO super WITH GRANT OPTION";

/**
 * A primary and two replicas, with the schema `app` and the accounts `app`, `super` and `monitor`.
 * Takes `flavor` and the sandbox's `ClusterOptions`.
 */
export async function startCluster(t, { flavor = 'mariadb', setup, ...options } = {}) {
  const cluster = await SandboxCluster.create(await engine(flavor), {
    ...options,
    setup: setup ? `${SUPER}; ${setup}` : SUPER,
  });
  t.teardown(() => cluster.destroy());
  return cluster;
}

/** One server with no account but root. Takes `flavor` and the sandbox's `ServerOptions`. */
export async function startServer(t, { flavor = 'mariadb', ...options } = {}) {
  const server = await SandboxServer.create(await engine(flavor), options);
  t.teardown(() => server.destroy());
  return server;
}

/** The file for one cluster, `main`, and the users `app` and `super`, an admin. Keys of `rest` replace these. */
export function fileFor(cluster, rest = {}) {
  return {
    users: { app: { password: 'app' }, super: { password: 'super', admin: true } },
    clusters: { main: cluster.topology },
    ...rest,
  };
}

/** The workers of every proxy whose file does not say. */
export const WORKERS = Number(process.env.SHUNT_TEST_WORKERS ?? 1);

/** Runs `shunt serve` on `content`, an object or YAML. Takes the sandbox's `ShuntOptions`. */
export async function startProxy(t, content, options = {}) {
  const proxy = await SandboxShunt.create(content, {
    defaults: WORKERS > 1 ? { workers: String(WORKERS) } : {},
    ...options,
    env: { ...PLAIN_ENV, ...options.env },
    nodeFlags: [SOURCE_MAPS, ...(content.cache ? atQuarterHour() : []), ...(options.nodeFlags ?? [])],
  });
  t.teardown(async () => {
    await proxy.kill();
    if (!t.passing()) t.comment(`The proxy's last output:\n${proxy.output().slice(-3000)}`);
  });
  return proxy;
}

/** A mysql2 connection to a proxy or a server, as `app` in `app`. The password defaults to the user's name. */
export async function connect(t, { port }, options = {}) {
  const { user = 'app' } = options;
  const login = { host: LOOPBACK, port, user, password: user, database: 'app' };
  const connection = await mysql.createConnection({
    ...login,
    dateStrings: true,
    allowPublicKeyRetrieval: true,
    ...options,
  });
  connection.on('error', () => {}); // A test sees a lost connection as a rejected query.
  t.teardown(() => connection.destroy());
  return connection;
}

/** A connection that is served by the worker numbered `worker` of `workers`. */
export function connectToWorker(t, proxy, worker, workers, options) {
  const attempt = async () => {
    const connection = await connect(t, proxy, options);
    if (workerOf(connection.threadId, workers) === worker) return connection;
    await connection.end();
  };
  return eventually(attempt, { what: `a connection to worker ${worker}` });
}

/** The rows of a statement; with `params` it is prepared. */
export async function rows(connection, sql, params) {
  return (await (params ? connection.execute(sql, params) : connection.query(sql)))[0];
}

/** The first column of the first row. */
export async function value(connection, sql, params) {
  return Object.values((await rows(connection, sql, params))[0] ?? {})[0];
}

/** 'done', or the number or code of the error. */
export const outcome = (promise) => promise.then(() => 'done').catch((error) => error.errno ?? error.code);

/** Runs the built command to its end: `{ status, stdout, stderr }`. Takes `cwd`, `env` and `input`. */
export function shunt(args, options = {}) {
  return run(process.execPath, [SOURCE_MAPS, SHUNT_BIN, ...args], {
    mayFail: true,
    ...options,
    env: { ...PLAIN_ENV, ...options.env },
  });
}

// Sharded schemas for the tests of writes, each beside a plain schema that says what the answers must be.
import { connect, eventually, MAIN_FLAVORS, rows, shunt, startCluster, startProxy } from '../support/index.js';

export const SHARD_COUNT = 4;

/**
 * The clusters `main`, on MariaDB, and `other`, on MySQL if that is there. `near` has its shards on the first, `far` on
 * the second, and `wide` on both. `tables` are made in each shard and each plain schema; `keys` go into each sharded one.
 */
export async function startShards(t, tables, keys = {}) {
  const homes = { near: ['main'], far: ['other'], wide: ['main', 'other'] };
  const shardsOf = (name) =>
    Array.from({ length: SHARD_COUNT }, (_, i) => ({
      cluster: homes[name][i % homes[name].length],
      schema: `${name}_${i}`,
    }));
  const plainOf = (name) => ({ cluster: homes[name][0], schema: `${name}_plain` });
  const names = Object.keys(homes);
  const setupOf = (cluster) =>
    names
      .flatMap((name) => [...shardsOf(name), plainOf(name)])
      .filter((each) => each.cluster === cluster)
      .map(({ schema }) => `CREATE DATABASE ${schema}; GRANT ALL ON ${schema}.* TO app; USE ${schema}; ${tables}`)
      .join(';');
  const [main, other] = await Promise.all([
    startCluster(t, { replicas: 1, setup: setupOf('main') }),
    startCluster(t, { flavor: MAIN_FLAVORS.at(-1), replicas: 0, setup: setupOf('other') }),
  ]);
  const clusters = { main, other };
  const sharded = { key: 'uid', by: 'modulo', across_shards: true, ...keys };
  const file = {
    users: { app: { password: 'app' } },
    clusters: { main: main.topology, other: other.topology },
    default_cluster: 'main',
    shards: Object.fromEntries(names.map((name) => [name, { ...sharded, clusters: shardsOf(name) }])),
    transactions: { across_clusters: 'atomic' },
    max_lag: '2h',
  };
  const proxy = await startProxy(t, file);
  const { stdout } = await shunt(['setup', '--config', proxy.file]);
  await Promise.all([main, other].map(({ primary }) => primary.query(stdout)));
  const withServer = ({ cluster, schema }) => ({ schema, server: clusters[cluster].primary });
  const sites = names.map((name) => new Site(name, proxy, shardsOf(name).map(withServer), withServer(plainOf(name))));
  return { ...clusters, file, proxy, sites, ...Object.fromEntries(sites.map((site) => [site.name, site])) };
}

/** All that a client can tell of a statement. */
export async function observe(client, sql, params) {
  const reply = await rows(client, sql, params).catch((error) => error);
  if (reply instanceof Error) return { errno: reply.errno, message: reply.message };
  const { affectedRows, insertId, info, warningStatus, serverStatus } = reply;
  const ok = { affectedRows, insertId, info, warningStatus, inTransaction: serverStatus & 3 };
  const [left] = await rows(client, 'SELECT ROW_COUNT() AS count, LAST_INSERT_ID() AS id');
  return Array.isArray(reply) ? { rows: reply, ...left } : { ...ok, ...left };
}

export async function run(client, ...statements) {
  for (const sql of statements) await client.query(sql);
}

/** What InnoDB says of the present ones. Its table of them is refreshed only while nobody asks. */
export const transactionsOn = async (server) =>
  (await server.query('SHOW ENGINE INNODB STATUS'))[0].Status.split('LIST OF TRANSACTIONS')[1];

/** Locks a row past the proxy, and resolves with a wait for some statement to meet that lock. */
export async function lockRow(t, site, uid, row = `users WHERE uid = ${uid}`) {
  const { server, schema } = site.shards[uid % site.shards.length];
  const holder = await connect(t, server, { database: schema });
  await run(holder, 'BEGIN', `SELECT * FROM ${row} FOR UPDATE`);
  const waiting = async () => /LOCK WAIT/.test(await transactionsOn(server));
  return { holder, met: () => eventually(waiting) };
}

const sorted = (list) => list.map((row) => JSON.stringify(row)).sort();

class Site {
  constructor(name, proxy, shards, plain) {
    Object.assign(this, { name, proxy, shards, plain });
  }

  connect(t, options, proxy = this.proxy) {
    return connect(t, proxy, { database: this.name, ...options });
  }

  /** A client of the sharded schema, and one of the plain schema on its own server. */
  pair(t, options) {
    const { server, schema } = this.plain;
    return Promise.all([this.connect(t, options), connect(t, server, { database: schema, ...options })]);
  }

  /** The result on each shard, past the proxy. `$` stands for its schema. */
  async onShards(sql) {
    const results = [];
    for (const { server, schema } of this.shards) results.push(await server.query(sql.replaceAll('$', schema)));
    return results;
  }

  async everywhere(sql) {
    await this.onShards(sql);
    await this.plain.server.query(sql.replaceAll('$', this.plain.schema));
  }

  async stored(table, columns = '*') {
    return sorted((await this.onShards(`SELECT ${columns} FROM $.${table}`)).flat());
  }

  async storedPlainly(table, columns = '*') {
    return sorted(await this.plain.server.query(`SELECT ${columns} FROM ${this.plain.schema}.${table}`));
  }
}

/** Each step is a statement, or one with its parameters. Both clients of the pair must see the same of each. */
export async function compare(t, [sharded, plain], steps) {
  for (const step of steps) {
    const [sql, params] = Array.isArray(step) ? step : [step];
    t.strictSame(await observe(sharded, sql, params), await observe(plain, sql, params), sql);
  }
}

// The schema `shop` on two clusters of one dialect, beside the schema `plain`, which says what the answers must be.
import { connect, shunt, startCluster, startProxy } from '../support/index.js';

/** Shard `i` is `shop_i`, on the cluster `east` if `i` is even and on `west` if not. `file` has further keys. */
export async function startShop(t, { flavor, count = 4, replicas = 1, file: more, serverOptions } = {}) {
  const shards = Array.from({ length: count }, (_, i) => ({ cluster: i % 2 ? 'west' : 'east', schema: `shop_${i}` }));
  const start = (name) => {
    const schemas = ['plain', ...shards.filter(({ cluster }) => cluster === name).map(({ schema }) => schema)];
    const setup = schemas.map((schema) => `CREATE DATABASE ${schema} CHARSET utf8mb4; GRANT ALL ON ${schema}.* TO app`);
    return startCluster(t, { flavor, replicas, setup: setup.join('; '), ...serverOptions });
  };
  const [east, west] = await Promise.all(['east', 'west'].map(start));
  const file = {
    users: { app: { password: 'app' }, super: { password: 'super', admin: true } },
    clusters: { east: east.topology, west: west.topology },
    default_cluster: 'east',
    shards: {
      shop: {
        key: 'uid',
        by: 'modulo',
        clusters: shards,
        across_shards: true,
        copied: ['currencies'],
        unique_ids: true,
      },
    },
    transactions: { across_clusters: 'atomic' },
    ...more,
  };
  const proxy = await startProxy(t, file);
  const { stdout } = await shunt(['setup', '--config', proxy.file]);
  await Promise.all([east, west].map(({ primary }) => primary.query(stdout)));
  return {
    east,
    west,
    file,
    proxy,
    /** A client of the sharded schema, and one of the plain schema past the proxy. */
    pair: (t, options, to = proxy) =>
      Promise.all([
        connect(t, to, { database: 'shop', ...options }),
        connect(t, east.primary, { database: 'plain', ...options }),
      ]),
  };
}

/** Runs each statement on all the clients. */
export async function onAll(clients, ...statements) {
  for (const sql of statements) for (const client of clients) await client.query(sql);
}

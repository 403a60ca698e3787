// The schema `shop` twice: in shards behind a proxy, and whole on a server that is the measure.
import { shunt, startCluster, startProxy } from '../support/index.js';

const eight = (clusterOf) => Array.from({ length: 8 }, (_, n) => ({ cluster: clusterOf(n), schema: `shop_${n}` }));

export const LAYOUTS = {
  'eight shards on two clusters': eight((n) => (n % 2 === 0 ? 'east' : 'west')),
  'one cluster in the file': eight(() => 'east').slice(0, 2),
  "shards with the schema's name": ['east', 'west'].map((cluster) => ({ cluster, schema: 'shop' })),
};

export async function startServers(t, flavor, setup) {
  const [east, west, whole] = await Promise.all([0, 1, 2].map(() => startCluster(t, { flavor, replicas: 0, setup })));
  return { east, west, whole };
}

/** Makes the empty schemas for the length of `t`. `options` are keys of the sharded schema, and `rest` keys of the file. */
export async function startShop(t, servers, shards, options = {}, rest = {}) {
  const places = [...shards, { cluster: 'whole', schema: 'shop' }];
  for (const { cluster, schema } of places)
    await servers[cluster].primary.query(`CREATE DATABASE ${schema}; GRANT ALL ON ${schema}.* TO app`);
  // Teardowns run last to first, so no client holds a lock by then.
  t.teardown(async () => {
    for (const { cluster, schema } of places) await servers[cluster].primary.query(`DROP DATABASE ${schema}`);
  });
  return startProxy(t, {
    users: { app: { password: 'app' }, super: { password: 'super' } },
    default_cluster: 'east',
    clusters: Object.fromEntries(shards.map(({ cluster }) => [cluster, servers[cluster].topology])),
    shards: { shop: { key: 'uid', by: 'modulo', clusters: shards, ...options } },
    ...rest,
  });
}

/** Likewise, with transactions across the clusters. */
export async function startAtomicShop(t, servers, shards, options) {
  const proxy = await startShop(t, servers, shards, options, { transactions: { across_clusters: 'atomic' } });
  const { stdout } = await shunt(['setup', '--config', proxy.file]);
  for (const name of ['east', 'west']) await servers[name].primary.query(stdout);
  return proxy;
}

/** A worker's side of `PoolShares`: its pools have only the slots that the supervisor lends them. */
import type { Pool } from '../../backend/pool.js';
import type { Usage } from '../../backend/share.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Clusters } from '../../cluster/clusters.js';
import type { Grant, PoolName } from './protocol.js';

export class LentPools {
  /** The users, or `undefined` for the whole pool, on whose behalf it has asked since the supervisor last looked. */
  readonly #asked = new WeakMap<Pool, Set<string | undefined>>();

  constructor(
    private readonly clusters: Clusters,
    private readonly onStarved: (pool: PoolName) => void,
  ) {
    clusters.onNewServers = (cluster) => this.#adopt(cluster);
    this.adoptAll();
  }

  adoptAll(): void {
    for (const cluster of this.clusters.all()) this.#adopt(cluster);
  }

  names(): PoolName[] {
    return this.clusters
      .all()
      .flatMap(({ name: cluster, servers }) =>
        servers.flatMap(({ name: server, pool }) =>
          [undefined, ...pool.limitedUsers].map((user) => ({ cluster, server, user })),
        ),
      );
  }

  usage({ cluster, server, user }: PoolName, grant?: Grant): Usage | undefined {
    const pool = this.clusters.get(cluster)?.servers.find(({ name }) => name === server)?.pool;
    const asked = pool && this.#asked.get(pool);
    if (!pool || !asked) return undefined;
    if (grant) pool.setShare(user, grant.limit, grant.spared);
    asked.delete(user);
    return pool.usage(user);
  }

  #adopt(cluster: Cluster): void {
    for (const server of cluster.servers) {
      if (this.#asked.has(server.pool)) continue;
      const asked = new Set<string | undefined>();
      this.#asked.set(server.pool, asked);
      server.pool.lend((user) => {
        if (!asked.has(user)) this.onStarved({ cluster: cluster.name, server: server.name, user });
        asked.add(user);
      });
    }
  }
}

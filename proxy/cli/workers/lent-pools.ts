/** A worker's side of `PoolShares`: its pools have only the slots that the supervisor lends them. */
import type { Settings } from '../../../config/settings.js';
import type { Pool } from '../../backend/pool.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Clusters } from '../../cluster/clusters.js';
import type { Usage } from './plan.js';
import type { Grant, PoolName } from './protocol.js';

export class LentPools {
  /** `asked` spares a message for each further waiter until the supervisor has looked. */
  readonly #shares = new WeakMap<Pool, { asked: boolean }>();

  constructor(
    private readonly clusters: Clusters,
    private settings: Settings,
    private readonly onStarved: (pool: PoolName) => void,
  ) {
    clusters.onNewServers = (cluster) => this.#adopt(cluster);
    this.configure(settings);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    for (const cluster of this.clusters.all()) this.#adopt(cluster);
  }

  names(): PoolName[] {
    return this.clusters
      .all()
      .flatMap(({ name: cluster, servers }) => servers.map(({ name }) => ({ cluster, server: name })));
  }

  usage({ cluster, server }: PoolName, grant?: Grant): Usage | undefined {
    const pool = this.clusters.get(cluster)?.servers.find(({ name }) => name === server)?.pool;
    const mine = pool && this.#shares.get(pool);
    if (!pool || !mine) return undefined;
    if (grant) pool.setShare(grant.limit, grant.spared);
    const { max, waiting } = pool.stats();
    mine.asked = false;
    return { max, waiting, size: pool.size, waited: pool.oldestWait, ...pool.tenancy() };
  }

  /** A new pool has no slots until the supervisor lends it some. */
  #adopt(cluster: Cluster): void {
    for (const server of cluster.servers) {
      const { pool } = server;
      if (this.#shares.has(pool)) continue;
      const mine = { asked: false };
      this.#shares.set(pool, mine);
      pool.setShare(0, Infinity);
      pool.onStarved = (): void => {
        if (!mine.asked) this.onStarved({ cluster: cluster.name, server: server.name });
        mine.asked = true;
      };
    }
  }
}

/** A client that one cluster has let in must not reach another on connections whose login that one has revoked since. */
import type { Cluster } from '../../cluster/cluster.js';
import type { Clusters } from '../../cluster/clusters.js';
import { within } from '../../cluster/within.js';
import { OTHER_CLUSTERS_PATIENCE } from '../login/server-accounts.js';
import { type ClientOptions, profileOf } from '../state/profiles.js';

/** Never rejects. */
export function confirmElsewhere(
  clusters: Clusters,
  home: Cluster,
  options: ClientOptions,
): Promise<unknown> | undefined {
  const checks = clusters.all().flatMap((cluster) => {
    const { name, primary, servers } = cluster;
    if (cluster === home || primary === undefined) return [];
    const profile = profileOf(options, name);
    if (servers.every(({ pool }) => pool.connectionsOf(profile).length === 0)) return [];
    return primary.confirmLogin(profile).catch(() => servers.forEach(({ pool }) => pool.dropLogin(profile)));
  });
  return checks.length > 0 ? within(OTHER_CLUSTERS_PATIENCE, Promise.all(checks)) : undefined;
}

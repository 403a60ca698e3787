/** A client that one server has let in must not reach a primary on connections whose login that one has revoked since. */
import { isLoginDenied } from '../../backend/verdicts.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Clusters } from '../../cluster/clusters.js';
import type { Server } from '../../cluster/server.js';
import { within } from '../../cluster/within.js';
import { OTHER_CLUSTERS_PATIENCE } from '../login/other-clusters.js';
import { type ClientOptions, profileOf } from '../state/profiles.js';

/** A server that has denied a login gets another try this long after, if new clients still bring it. */
const RETRY_AFTER = 10_000;

/** `judge` is a server of `home`. Rejects if it is a replica, and the primary denies the login. */
export async function confirmElsewhere(
  clusters: Clusters,
  home: Cluster,
  judge: Server,
  options: ClientOptions,
): Promise<void> {
  let denial: Error | undefined;
  const checks = clusters.all().flatMap((cluster) => {
    const { name, servers, primary = cluster.appointed } = cluster;
    const profile = profileOf(options, name);
    for (const { verdicts } of servers) verdicts.pardon(profile, RETRY_AFTER);
    if (!primary || primary === judge || servers.every(({ pool }) => pool.connectionsOf(profile).length === 0))
      return [];
    return primary.confirmLogin(profile).catch((error: Error) => {
      if (!isLoginDenied(error)) return;
      if (cluster === home) denial = error;
      else for (const { pool } of servers) pool.dropLogin(profile);
    });
  });
  if (checks.length > 0) await within(OTHER_CLUSTERS_PATIENCE, Promise.all(checks));
  if (denial) throw denial;
}

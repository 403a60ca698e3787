/** Tells the operator of a limit on open files that the settings can run into. */
import type { Settings } from '../../config/settings.js';
import { clientRoom, descriptorLimit, reserveFor } from '../session/login/descriptors.js';
import { log } from '../telemetry/log.js';

/** Each worker has the limit to itself, and may borrow the whole of every pool. */
export function warnOfDescriptors({ clusters, limits, workers }: Settings): void {
  const servers = Object.values(clusters).flatMap(({ primary, replicas }) => [primary, ...replicas]);
  const pools = servers.map(({ pool }) => pool.max);
  const limit = descriptorLimit();
  const needed = Math.ceil(limits.clients / workers) + reserveFor(pools, Infinity);
  const clients = Math.min(clientRoom(pools) * workers, limits.clients);
  const cure = 'raise `ulimit -n` or LimitNOFILE';
  if (clients / workers + reserveFor(pools) > limit)
    log.warn(
      { limit, needed, clients },
      `the limit on open files is too low for the pools; ${cure}, or lower pool.max`,
    );
  else if (clients < limits.clients)
    log.warn({ limit, needed, clients }, `the limit on open files is too low for limits.clients; ${cure}`);
}

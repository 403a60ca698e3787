import type { ServerSnapshot } from '../telemetry/snapshot.js';
import type { Server } from './server.js';
import { linkOf } from './topology.js';

/** A member as metrics and the status page show it. */
export function describe(server: Server, members: readonly Server[], primary: Server | undefined): ServerSnapshot {
  const { name, settings, health, identity, pool } = server;
  const { state, detail, lag = null } = health.verdict;
  const replicates = state !== 'conflict' && (settings.trust || linkOf(server, members) !== undefined);
  return {
    name,
    role: server === primary ? 'primary' : replicates ? 'replica' : 'none',
    state,
    detail,
    lag,
    weight: settings.weight,
    group: settings.group ?? null,
    version: identity?.version.replace(/^5\.5\.5-/, '') ?? null,
    pool: pool.stats(),
  };
}

import type { ServerSnapshot } from '../telemetry/snapshot.js';
import type { Server } from './server.js';
import { linkOf } from './topology.js';
import { differingOn, SYSTEM_ZONE } from './zones.js';

const OTHER_ZONE =
  "its host's time zone is not the primary's, so it gets no reads under time_zone = SYSTEM: give both hosts one zone, or set time_zone on the primary";

/** A member as metrics and the status page show it. */
export function describe(server: Server, members: readonly Server[], primary: Server | undefined): ServerSnapshot {
  const { name, settings, health, identity, pool } = server;
  const { state, detail, lag = null } = health.verdict;
  const otherZone = health.fit && differingOn({ servers: [server], appointed: primary }, [SYSTEM_ZONE]).length > 0;
  const replicates = state !== 'conflict' && (settings.trust || linkOf(server, members) !== undefined);
  return {
    name,
    role: server === primary ? 'primary' : replicates ? 'replica' : 'none',
    state,
    detail: detail || (otherZone ? OTHER_ZONE : ''),
    lag,
    weight: settings.weight,
    group: settings.group ?? null,
    version: identity?.version.replace(/^5\.5\.5-/, '') ?? null,
    pool: pool.stats(),
  };
}

import type { ServerSnapshot } from '../telemetry/snapshot.js';
import { membershipOf } from './groups.js';
import type { Server } from './server.js';
import { linkOf } from './topology.js';
import { BASIC_ZONES, differingOn } from './zones.js';

/** What a difference in each of `BASIC_ZONES` means. */
const ZONE_DETAILS = [
  "its host's time zone is not the primary's, so it gets no read-only transactions, and no reads under time_zone = SYSTEM: give both hosts one zone",
  "its time zone tables are not the primary's, so it gets no read-only transactions, and no reads with a named zone: load the same on both",
];

function describeLoss({ gaps }: Server): string {
  const causes = (gaps?.losses ?? []).map(({ server, filter }) => `${filter.setting} on ${server}`).join(' and ');
  return causes && `it gets no read-only transactions, and no reads of the tables left out by ${causes}`;
}

/** A member as metrics and the status page show it. */
export function describe(server: Server, members: readonly Server[], primary: Server | undefined): ServerSnapshot {
  const { name, settings, health, identity, pool } = server;
  const { state, detail, lag = null } = health.verdict;
  const oddZone = BASIC_ZONES.findIndex(
    (zone) => differingOn({ servers: [server], appointed: primary }, [zone]).length > 0,
  );
  const follows = settings.trust || (linkOf(server, members) ?? membershipOf(server, members)) !== undefined;
  const replicates = state !== 'conflict' && follows;
  return {
    name,
    role: server === primary ? 'primary' : replicates ? 'replica' : 'none',
    state,
    detail: detail || (health.fit && server !== primary ? (ZONE_DETAILS[oddZone] ?? describeLoss(server)) : ''),
    since: health.since,
    lag,
    weight: settings.weight,
    group: settings.group ?? null,
    version: identity?.version.replace(/^5\.5\.5-/, '') ?? null,
    pool: pool.stats(),
  };
}

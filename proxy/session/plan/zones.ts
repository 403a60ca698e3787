/** The time zones whose rules a read depends on. A replica may have other rules than its primary, or none. */
import { SYSTEM_ZONE } from '../../cluster/zones.js';
import { zoneArguments } from '../../sql/details.js';
import type { SessionState } from '../state/session-state.js';
import type { Statement } from '../state/statement.js';

export const ONLY_SYSTEM: readonly string[] = [SYSTEM_ZONE];
const NONE: readonly string[] = [];
const MOST_ZONES = 8;
const LONGEST_NAME = 64;

const isOffset = (zone: string): boolean => zone.startsWith('+') || zone.startsWith('-');

/** Absent if only the rows can tell. */
export function zonesOf(statement: Statement, state: SessionState, cluster: string): readonly string[] | undefined {
  if (!statement.runs) return NONE;
  const own = state.variableOn(cluster, 'time_zone') ?? SYSTEM_ZONE;
  if (!statement.facts.convertsZones) return own === SYSTEM_ZONE ? ONLY_SYSTEM : isOffset(own) ? NONE : [own];
  const [bound] = statement.values();
  const zones = new Set<string>();
  for (const given of [own, ...zoneArguments(statement.sql(), statement.mode)]) {
    const zone = typeof given === 'number' ? bound[given]?.toString('latin1') : given;
    if (zone === undefined || zone.length > LONGEST_NAME || zones.size === MOST_ZONES) return undefined;
    if (!isOffset(zone)) zones.add(zone);
  }
  return [...zones];
}

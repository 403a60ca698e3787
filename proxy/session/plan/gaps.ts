/** The replicas that do not get the writes to some table of a read, though their positions say that they have them. */
import { type Name, NOWHERE } from '../../catalog/entries.js';
import { lacksTable } from '../../cluster/paths.js';
import type { Server } from '../../cluster/server.js';
import { isSystemSchema } from '../../sql/findings.js';
import type { Site } from '../state/footprints.js';
import type { Read } from './freshness.js';

/** A transaction's later reads may need any table, so one that `opensReader` avoids every filter. */
export function barredByGaps(situation: Read & Site, opensReader: boolean): readonly Server[] {
  const { cluster, footprint } = situation;
  const { incomplete } = cluster;
  if (incomplete.length === 0) return incomplete;
  const names = opensReader ? undefined : namesOf(situation);
  return incomplete.filter(({ gaps }) => {
    if (gaps?.onlyTransactional && footprint?.transactional === false) return true;
    if (!gaps?.losses.length) return false;
    return names?.some((name) => lacksTable(gaps, name)) ?? true;
  });
}

/** Whether the primary's log leaves out one of its tables, so that a write past the proxy would go unnoticed. */
export function readsUnlogged(situation: Read & Site): boolean {
  const filters = situation.cluster.appointed?.known?.logFilters;
  if (!filters?.length) return false;
  return namesOf(situation)?.some(({ schema, name }) => filters.some((filter) => filter.drops(schema, name))) ?? true;
}

/** The tables that it reads; absent if they may be any. Until a server has been asked, those in its text. */
function namesOf(situation: Read & Site): readonly Name[] | undefined {
  const { statement, footprint, opaque, history } = situation;
  if (opaque || footprint?.indirect) return undefined;
  if (footprint) return footprint.names;
  if (statement.facts.tables.length === 0) return [];
  const subject = history.inspected ? undefined : statement.traits.footprints?.subject(statement, situation);
  return subject?.tables
    .map(({ schema, name }) => ({ schema: subject.schemaOf(schema) ?? NOWHERE.schema, name }))
    .filter(({ schema }) => !isSystemSchema(schema));
}

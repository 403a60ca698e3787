/** The replicas that do not get the writes to some table of a read, though their positions say that they have them. */
import { type Name, NOWHERE } from '../../catalog/entries.js';
import { lacksTable } from '../../cluster/paths.js';
import type { Server } from '../../cluster/server.js';
import type { Situation } from './situation.js';

/** A transaction's later reads may need any table, so one that `opensReader` avoids every filter. */
export function barredByGaps(situation: Situation, opensReader: boolean): readonly Server[] {
  const { cluster, footprint, opaque } = situation;
  const { incomplete } = cluster;
  if (incomplete.length === 0) return incomplete;
  return incomplete.filter(({ gaps }) => {
    if (gaps?.onlyTransactional && footprint?.transactional === false) return true;
    if (!gaps?.losses.length) return false;
    return opensReader || opaque || (footprint?.names ?? ownNames(situation)).some((name) => lacksTable(gaps, name));
  });
}

function ownNames(situation: Situation): Name[] {
  const { statement } = situation;
  const subject = statement.traits.footprints?.subject(statement, situation);
  return (subject?.tables ?? []).map(({ schema, name }) => ({
    schema: subject?.schemaOf(schema) ?? NOWHERE.schema,
    name,
  }));
}

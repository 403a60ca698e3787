/** What the first shard of a write tells before any part runs. */
import { readValues } from '../../backend/initialize.js';
import { INCREMENT, OFFSET, Variables } from '../../backend/variables.js';
import type { Footprint } from '../../catalog/footprint.js';
import type { OneRoute } from '../../routing/route.js';
import type { Execution } from '../execute/execution.js';
import { EACH_SHARD, notAtomic } from '../plan/shard-writes.js';

export interface Survey {
  /** Absent if no connection could be spared to ask about the tables. */
  readonly footprint: Footprint | undefined;
  /** Its `timestamp`, and its two variables for AUTO_INCREMENT. */
  readonly clock: Variables;
  readonly numbering: Variables;
  /** `max_error_count`. */
  readonly mostWarnings: number;
}

const NAMES = ['timestamp', INCREMENT, OFFSET, 'max_error_count'];

export async function survey(execution: Execution, route: OneRoute): Promise<Survey> {
  const { statement, session } = execution;
  let found!: Survey;
  await execution.runInner(statement.asPart(route, session.context.router, undefined), {
    type: 'work',
    async onLease(lease, { footprint }) {
      guardEngines(footprint);
      const expressions = NAMES.map((name) => `@@session.${name}`);
      const values = await lease.use((connection) => readValues(connection, expressions));
      const entries = NAMES.map((name, i) => [name, values[i]] as const);
      const [clock, numbering] = [entries.slice(0, 1), entries.slice(1, 3)].map((some) => Variables.of(some));
      found = { footprint, clock, numbering, mostWarnings: Number(values[3]) };
    },
  });
  return found;
}

/** Throws if a shard is known to be unable to take its part back. */
export function guardEngines(footprint: Footprint | undefined): void {
  const lasting = footprint?.written?.find(
    ({ relation }) => relation.type === 'indirect' || (relation.type === 'table' && !relation.transactional),
  );
  if (lasting === undefined && !footprint?.targets?.some(({ transactional }) => !transactional)) return;
  const table = lasting ? `table ${lasting.name.name}` : 'a table that its triggers write to';
  throw notAtomic(`the engine of ${table} cannot roll back`, `Give it ENGINE = InnoDB, or ${EACH_SHARD}`);
}

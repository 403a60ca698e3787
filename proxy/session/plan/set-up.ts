/** When a session's state is so well known that a SET, a USE or a read of variables has only one possible outcome. */
import type { Session } from '../session.js';
import { type Occasion, occasionOf } from '../state/set-up-memory.js';
import type { Routed } from '../state/statement.js';
import { UNKNOWN_SETTINGS } from '../state/unsaved.js';

export function isSettled({ state, transaction, leases }: Session): boolean {
  const unsettled = leases.anyPinned ?? leases.having(UNKNOWN_SETTINGS);
  return !transaction.open && state.nextTransactionSql === '' && unsettled === undefined;
}

/** Absent if the statement's outcome is not one to remember. */
export function setUpOccasion(statement: Routed, session: Session): Occasion | undefined {
  const { route, hints, own } = statement;
  const cluster = session.context.clusters.get(route.target.cluster);
  const steered = hints !== undefined || route.reason === 'variable' || route.reason === 'rule';
  if (own || steered || cluster === undefined || !isSettled(session)) return undefined;
  // A routine may just have dropped the schema.
  if (statement.facts.kind === 'use' && cluster.tracking.inDoubt) return undefined;
  return occasionOf(statement, session.state, session.client.link, cluster);
}

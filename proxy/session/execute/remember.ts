/** Keeps the outcome of a statement that sets a connection up, for the next session that sends it in the same state. */
import { isSettled } from '../plan/set-up.js';
import type { Occasion } from '../state/set-up-memory.js';
import { STATEMENT_ID } from '../state/trackers.js';
import type { Attempt } from './attempt.js';

/** After the statement has been settled. `reply` is all that the client got. */
export async function remember(attempt: Attempt, occasion: Occasion, reply: string): Promise<void> {
  const { lease, run, warned, rowCount } = attempt;
  const { session, statement, role } = run;
  const { state, context } = session;
  const { kind, foundRows } = statement.facts;
  // A replica that only stands in for the primary, or a connection from before a change of grants, speaks for no other.
  if ((role === 'replica' && statement.route.role !== role) || lease.server.pool.isOutdated(lease.connection)) return;
  // If the warnings are lost, `onLost` has said so.
  await lease.save()?.catch(() => lease.connection.abort('its state could not be saved'));
  if (lease.state.type === 'ended' || !isSettled(session) || state.trackers.wants(STATEMENT_ID)) return;
  const outcome = {
    reply,
    rowCount,
    foundRows: foundRows === 'kept' ? undefined : state.diagnostics.foundRows,
    warnings: warned ? state.diagnostics.warnings : undefined,
    schema: kind === 'use' ? state.schema : undefined,
    variables: state.variables,
    readOnly: state.readOnly,
    trackers: state.trackers,
  };
  context.setUpMemory.keep(occasion, outcome, statement.arrivedAt);
}

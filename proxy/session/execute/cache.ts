/** Gives the cache the reply to a read that it has missed. */
import { holds } from '../plan/cache.js';
import { expiryOf } from '../state/result-cache.js';
import { Unsaved } from '../state/unsaved.js';
import type { Attempt } from './attempt.js';

/** After the reply has been delivered. */
export function offerToCache(attempt: Attempt, key: string): Promise<void> | undefined {
  const { run, lease, recorded: reply, reached: mark, rows } = attempt;
  const { session, statement, cluster, footprint } = run;
  const { state, context } = session;
  context.cache?.noteMiss(key, cluster);
  const clean = !attempt.error && !attempt.warned && !attempt.stateChanged && !attempt.reported && !run.runsCode;
  // A connection from before a change of grants speaks for no other.
  if (!reply || !clean || !footprint || lease.server.pool.isOutdated(lease.connection)) return undefined;
  const store = (): undefined => {
    const { foundRows } = state.diagnostics;
    const result = {
      cluster,
      mark,
      epoch: footprint.epoch,
      until: expiryOf(statement.arrivedAt),
      reply,
      rows,
      foundRows,
    };
    if (holds(result, run, performance.now())) context.cache?.store(key, result);
  };
  if ((lease.unsaved.bits & Unsaved.FOUND_ROWS) === 0) return store();
  // If the count is lost, `onLost` has said so.
  return lease.save()?.then(
    () => (state.diagnostics.lost & Unsaved.FOUND_ROWS ? undefined : store()),
    () => lease.connection.abort('its state could not be saved'),
  );
}

/** The statements that the proxy runs for one that needs several shards. */
import type { Answer } from '../../backend/collector.js';
import { withRenames } from '../../routing/placement.js';
import type { OneRoute } from '../../routing/route.js';
import { type Fragments, render } from '../../sql/fragments.js';
import type { BoundValue } from '../../wire/bound-values.js';
import type { Execution } from '../execute/execution.js';
import { Receiver } from '../execute/receiver.js';
import type { Session } from '../session.js';
import { NO_WARNINGS } from '../state/diagnostics.js';
import type { Statement } from '../state/statement.js';
import { FRAGILE } from '../state/unsaved.js';

/**
 * The client's statement with another text, for each of `routes`. They are prepared if that one is, and then bind the
 * `marked` values too.
 */
export function partsOf(
  { session, statement }: Execution,
  sql: Fragments,
  routes: readonly OneRoute[],
  marked?: ReadonlyMap<number, BoundValue>,
): Statement[] {
  const { text, parameters } = render(sql);
  const partFor = statement.withText(
    text,
    parameters.map((each) => marked?.get(each) ?? each),
    session.context.router,
  );
  return routes.map((route) => partFor({ ...route, target: withRenames(route.target, text, statement.mode) }));
}

/** Runs a part in the client's session and transaction, and keeps all of its reply. Rejects with its error. */
export async function runPart(execution: Execution, part: Statement): Promise<Receiver> {
  const receiver = new Receiver();
  await execution.runInner(part, { type: 'receive', receiver });
  return receiver;
}

/** Makes the warnings of the parts the session's. Returns their number. */
export function adoptWarnings({ session }: Execution, receivers: readonly Receiver[], foundRows?: number): number {
  const count = receivers.reduce((sum, { ok }) => sum + (ok?.warnings ?? 0), 0);
  const lists = receivers.flatMap(({ warnings }) => warnings ?? []);
  leaveWarnings(session, lists[0] && { ...lists[0], rows: lists.flatMap(({ rows }) => rows) }, count, foundRows);
  return count;
}

/** Replaces what the parts have left on their connections. `listed` is as a server's SHOW WARNINGS. */
export function leaveWarnings(
  { state, leases }: Session,
  listed: Answer | undefined,
  count: number,
  foundRows?: number,
): void {
  leases.supersede(state.diagnostics.recall(foundRows, NO_WARNINGS) & FRAGILE);
  if (listed) state.diagnostics.saveWarnings(listed, count);
}

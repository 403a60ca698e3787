/** Replies that the proxy makes itself. */
import { MariaCapability, Status } from '../../wire/constants.js';
import { okPayload } from '../../wire/packets.js';
import { binaryRow, columnDefinition, textRow } from '../../wire/results.js';
import type { Execution } from '../execute/execution.js';
import type { Local } from '../plan/types.js';
import { NO_WARNINGS } from '../state/diagnostics.js';
import type { Remembered } from '../state/set-up-memory.js';

type Row = readonly (string | number | null)[];

/** One OK for each statement. */
export function replyOk({ session, statement: { sequence, facts } }: Execution): undefined {
  const { link } = session.client;
  const last = facts.kinds.length - 1;
  session.noteLocalReply(0);
  for (let i = 0; i < last; i++) link.output.addPacket(sequence + i, okPayload(session.status | Status.MORE_RESULTS));
  link.send(sequence + last, okPayload(session.status));
}

/** Gives the session the state and the reply that the statement gave another. */
export function replyAsBefore({ session }: Execution, outcome: Remembered): undefined {
  const { state, leases, client } = session;
  const { schema = state.schema, readOnly, trackers } = outcome;
  state.set({ schema, readOnly, trackers });
  state.replaceVariables(outcome.variables);
  session.noteLocalReply(outcome.rowCount);
  leases.supersede(state.diagnostics.recall(outcome.foundRows, outcome.warnings));
  client.link.output.add(Buffer.from(outcome.reply, 'latin1'));
  client.link.output.flush();
}

/** Leaves the session as the read would have left it. */
export function replyFromCache(
  { session, statement }: Execution,
  { key, result, raises }: Local & { type: 'cached' },
): undefined {
  const { state, leases, client, context } = session;
  const { facts, traits, arrivedAt } = statement;
  state.diagnostics.noteRowCount(-1);
  leases.supersede(state.diagnostics.recall(result.foundRows, NO_WARNINGS, facts.foundRows === 'hidden'));
  if (raises) session.transaction.noteRead();
  if (state.explained !== undefined) state.set({ explained: undefined });
  client.link.output.sendKept(result.reply);
  context.cache?.noteHit(key, result);
  traits.admission.noteHit();
  traits.stats().record('cache', 'cached', performance.now() - arrivedAt, result.rows, false, 1);
}

/** It leaves the session's counts and warnings alone. For a prepared statement, no cell may be a number. */
export function sendRows({ session, statement }: Execution, names: readonly string[], rows: readonly Row[]): void {
  const extended = (session.state.mariaCapabilities & MariaCapability.EXTENDED_METADATA) !== 0;
  const isNumeric = (i: number): boolean => rows.some((row) => typeof row[i] === 'number');
  const columns = names.map((name, i) => columnDefinition(name, isNumeric(i), extended));
  session.client.link.sendResult(
    statement.sequence,
    columns,
    rows.map(statement.executes ? binaryRow : textRow),
    session.status,
  );
}

export function replyRows(execution: Execution, names: readonly string[], rows: readonly Row[]): void {
  execution.session.noteLocalReply(-1);
  sendRows(execution, names, rows);
}

/** Carries out a plan by which the proxy answers a statement itself. It throws, or rejects with, the error for the client. */
import type { Control } from '../../sql/facts.js';
import { Errno, Refusal } from '../../wire/errors.js';
import { binaryRow, textRow } from '../../wire/results.js';
import { otherClusterBackedUp, shardsBackedUp } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { clustersReadIn, leftForBackup } from '../plan/clusters.js';
import type { Local, OnShards } from '../plan/types.js';
import { bytesOf, levelOf } from '../state/diagnostics.js';
import type { Routed } from '../state/statement.js';
import { Terms } from '../transaction/terms.js';
import { explainRoute } from './explain-route.js';
import { kill } from './kill.js';
import { showProcessList } from './process-list.js';
import { replyAsBefore, replyFromCache, replyOk, replyRows } from './replies.js';
import { showDatabases, useShard } from './schemas.js';
import { readShowShunt } from './show-shunt.js';
import { commitBeforeBegin, complete, savepoint } from './transaction-control.js';

export function answer(execution: Execution, plan: Exclude<Local, OnShards>): Promise<void> | undefined {
  if (plan.type === 'cached') return replyFromCache(execution, plan);
  const { state, transaction } = execution.session;
  if (plan.type === 'abort') return transaction.rollBack().then(() => Promise.reject(plan.refusal));
  if (plan.type === 'first')
    return plan.step === 'commit' ? commitBeforeBegin(execution) : transaction.release(plan.step);
  if (plan.type === 'recall') return replyAsBefore(execution, plan.outcome);
  const { control } = plan;
  const { route } = execution.statement as Routed;
  switch (control.type) {
    case 'explain_route':
      return explainRoute(execution, control.statement);
    case 'show_shunt':
      return showState(execution, control.subject);
    case 'begin':
      transaction.begin(new Terms(state, true, control.access));
      return replyOk(execution);
    case 'commit':
    case 'rollback':
      return complete(execution, control);
    case 'savepoint':
    case 'rollback_to':
    case 'release_savepoint':
      return savepoint(execution, control);
    case 'use': {
      const { backsUp } = state;
      const other = leftForBackup(execution.session, control.schema, route);
      if (backsUp === undefined || other === undefined) return useShard(execution, control.schema, route);
      state.set({ backsUp: undefined });
      const spread = clustersReadIn(control.schema, execution.session).length > 1;
      throw (spread ? shardsBackedUp : otherClusterBackedUp)(backsUp, other);
    }
    case 'kill':
      return kill(execution, control);
    case 'show_warnings':
      return showSavedWarnings(execution, control);
    case 'show_processlist':
      return showProcessList(execution, control.full);
    case 'show_databases':
      return showDatabases(execution, control.like);
    default:
      throw new Error(`the proxy has no answer to ${control.type}`);
  }
}

function showSavedWarnings({ session, statement }: Execution, control: Control & { type: 'show_warnings' }): undefined {
  const { diagnostics } = session.state;
  const { warnings } = diagnostics;
  diagnostics.noteRowCount(-1);
  const rows = warnings.conditions
    .filter((condition) => !control.errorsOnly || levelOf(condition) === 'Error')
    .slice(control.offset, control.offset + control.limit)
    .map(({ level, code, message }) =>
      (statement.executes ? binaryRow : textRow)([bytesOf(level), code, bytesOf(message)]),
    );
  session.client.link.sendResult(statement.sequence, warnings.columns?.map(bytesOf) ?? [], rows, session.status);
}

async function showState(execution: Execution, subject: string): Promise<void> {
  const { state, context } = execution.session;
  if (!state.user.admin) {
    const message = `SHOW SHUNT is for admins. Set admin: true for user "${state.user.name}" in the file.`;
    throw new Refusal('not_admin', message, { errno: Errno.NEEDS_PRIVILEGE, sqlState: '42000' });
  }
  const show = readShowShunt(subject, execution.statement.sql(), execution.statement.mode);
  const { columns, rows } = show(await context.peers.snapshot());
  replyRows(execution, columns, rows);
}

/** BEGIN, COMMIT, ROLLBACK and savepoints, as far as the proxy has to act on them itself. */
import { COMMIT } from '../../backend/completion.js';
import type { Control } from '../../sql/facts.js';
import { Refusal, ROLLED_BACK, type SqlError } from '../../wire/errors.js';
import { connectionLost, Fatal } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import type { Session } from '../session.js';
import { type OneRoute, type Routed, routeTo } from '../state/statement.js';
import { Terms } from '../transaction/terms.js';
import { followsSchema, primariesOf } from '../transaction/transaction.js';
import { replyOk } from './replies.js';

type Completion = Control & { type: 'commit' | 'rollback' };

const routeOn = (cluster: string, anywhere: boolean): OneRoute =>
  routeTo({ cluster, schema: undefined, renames: [] }, 'transaction', anywhere);

/** Ends the transaction as a statement that commits implicitly would. */
export async function commitImplicitly(execution: Execution): Promise<void> {
  const { session } = execution;
  const cluster = session.transaction.current.anchor?.cluster.name;
  if (cluster === undefined) return session.transaction.end();
  return execution.runInner(session.ownStatement(COMMIT, routeOn(cluster, true)));
}

/** Likewise, on however many clusters it is. */
export async function commitEverywhere(execution: Execution): Promise<void> {
  const { session, interruption } = execution;
  if (interruption) throw interruption;
  return session.transaction.current.across ? endAcross(session, 'commit') : commitImplicitly(execution);
}

export async function commitBeforeBegin(execution: Execution): Promise<void> {
  const { state, transaction } = execution.session;
  const ended = transaction.current;
  await commitImplicitly(execution);
  if (ended.type !== 'none' && state.defaults.dialect.beginInherits)
    state.set({ nextTransactionSql: ended.terms.inheritedCharacteristics });
}

/** Whether the client's connection ends after a COMMIT or ROLLBACK. */
export const releases = ({ release, chain }: Completion, { state }: Session): boolean =>
  release ?? (state.effective.get('completion_type') === 'RELEASE' && chain !== true);

export function complete(execution: Execution, control: Completion): Promise<void> | undefined {
  const { session } = execution;
  const { state, transaction } = session;
  const { current } = transaction;
  const chain = !releases(control, session) && (control.chain ?? state.effective.get('completion_type') === 'CHAIN');
  const finish = (): undefined => {
    if (chain) transaction.begin(current.type === 'none' ? new Terms(state, true) : current.terms.chained());
    else state.set({ nextTransactionSql: '' });
    return replyOk(execution);
  };
  const ending = current.type === 'across' ? endAcross(session, control.type) : transaction.end();
  return ending ? ending.then(finish) : finish();
}

async function endAcross({ transaction }: Session, how: 'commit' | 'rollback'): Promise<void> {
  const { current } = transaction;
  if (how === 'rollback' || current.type !== 'across') return transaction.rollBack();
  const { across, anchor, reader, terms } = current;
  await transaction.release(reader);
  const result = await across.commit(terms.readOnly);
  await transaction.end();
  if (result.type === 'rolled_back') throw result.error;
  if (result.type === 'unknown')
    throw new Fatal(connectionLost(anchor.server, 'COMMIT', new Error('its outcome is unknown')), true);
}

/** It runs on each of the transaction's primaries, and is kept for those that join later. */
export async function savepoint(execution: Execution, control: Extract<Control, { name: string }>): Promise<void> {
  const { session, statement } = execution;
  const { transaction } = session;
  const sql = Buffer.from(statement.sql());
  const deferred = transaction.defers(control);
  if (deferred) transaction.beginImplicitly();
  const primaries = followsSchema(transaction.current) ? [] : primariesOf(transaction.current);
  const routes = primaries.map(({ cluster }, _, all) => routeOn(cluster.name, all.length === 1));
  if (routes.length === 0 && !deferred) routes.push((statement as Routed).route);
  for (const [i, each] of routes.entries()) {
    await execution.runInner(session.ownStatement(sql, each)).catch(async (error: SqlError) => {
      if (i === 0) throw error;
      await transaction.rollBack();
      const message = `cluster "${each.target.cluster}" failed at the savepoint (${error.message}), so the transaction was rolled back everywhere. Run it again.`;
      throw new Refusal('savepoint_failed', message, ROLLED_BACK);
    });
  }
  transaction.apply({ type: control.type, savepoint: { name: control.name.toLowerCase(), sql } });
  replyOk(execution);
}

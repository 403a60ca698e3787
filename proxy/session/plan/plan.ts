/** Where a statement runs. This is the only place that decides it, and it waits for nothing and changes nothing. */
import type { Control } from '../../sql/facts.js';
import { snapshotLost } from '../client/refusals.js';
import type { Session } from '../session.js';
import type { Routed, Statement } from '../state/statement.js';
import { Unsaved } from '../state/unsaved.js';
import { NO_TRANSACTION } from '../transaction/transaction.js';
import { clustersReadIn, leftForBackup } from './clusters.js';
import { guard, guardReadOnly } from './guards.js';
import { place } from './placement.js';
import { setUpOccasion } from './set-up.js';
import { planInSnapshot } from './shard-snapshots.js';
import { guardShardWrite } from './shard-writes.js';
import { implicitTransaction } from './split.js';
import { isSteered, maintainsOneShard, needsStandIns, showsShards } from './stand-ins.js';
import { lockedElsewhere } from './table-locks.js';
import { type History, type Plan, refuse } from './types.js';

export function plan(statement: Statement, session: Session, history: History): Plan {
  const { route, control } = statement;
  if (control?.type === 'explain_route' || control?.type === 'show_shunt') return { type: 'local', control };
  const { current } = session.transaction;
  const inSnapshot = current.type !== 'none' && current.terms.consistentSnapshot && planInSnapshot(statement, session);
  if (inSnapshot) return inSnapshot;
  if (route.type !== 'one') {
    const refusal = guardReadOnly(statement, session);
    if (route.type === 'refused') return refuse(refusal ?? route.refusal);
    if (refusal) return refuse(refusal);
    const writes = route.type === 'across_shards' && route.spread.type !== 'read';
    const unsafe = writes && guardShardWrite(statement, route, session);
    if (unsafe) return refuse(unsafe);
    return route.type === 'every_shard' ? { type: 'each', targets: route.targets } : { type: 'across', route };
  }
  const routed = statement as Routed;
  const refusal = guard(routed, session);
  if (refusal) return refuse(refusal);
  const locked = statement.traits.releasesTableLocks && session.leases.anyPinned && lockedElsewhere(routed, session);
  if (locked && locked.length > 0) return { type: 'unlock', clusters: locked };
  if (statement.traits.setUpReads && !(control && isLocal(routed, control, session))) {
    const occasion = setUpOccasion(routed, session);
    const outcome = occasion && session.context.setUpMemory.recall(occasion, statement.arrivedAt);
    if (outcome) return { type: 'recall', outcome };
  }
  if (history.outdated) return { type: 'abort', refusal: snapshotLost() };
  if (control === undefined) {
    if (statement.traits.shows && showsShards(routed, session)) return { type: 'show' };
    if (route.target.shards && maintainsOneShard(routed, session)) return { type: 'each', targets: [route.target] };
    const placed = place(
      routed,
      session,
      history,
      session.state.autocommit ? undefined : implicitTransaction(routed, session),
    );
    return placed.type === 'server' && needsStandIns(placed) ? { type: 'gather', next: placed } : placed;
  }

  const commitsFirst = control.type === 'begin' && session.transaction.open;
  const next =
    intercept(routed, control, session) ?? place(routed, session, history, commitsFirst ? NO_TRANSACTION : undefined);
  return commitsFirst ? { type: 'first', step: 'commit', next } : next;
}

function intercept(statement: Routed, control: Control, session: Session): Plan | undefined {
  if (control.type === 'begin' && control.snapshot && !isSteered(statement, session) && !serverMustKnow(session)) {
    const clusters = clustersReadIn(session.state.schema, session);
    if (clusters.length > 1) return { type: 'begin_snapshots', clusters };
  }
  const holder = control.type === 'show_warnings' ? session.leases.having(Unsaved.WARNINGS) : undefined;
  if (holder === undefined) return isLocal(statement, control, session) ? { type: 'local', control } : undefined;
  // Whatever the connection would have to do first would overwrite them.
  const inStep =
    !statement.executes && holder.connection.suits(holder.setup(undefined, session.transaction.characteristics));
  const { warningsRemade, warningAliases } = session.state.diagnostics;
  return inStep && !warningsRemade && warningAliases.length === 0 ? undefined : { type: 'save', lease: holder };
}

const serverMustKnow = ({ state, leases }: Session): boolean =>
  state.trackers.tracksTransactions || leases.anyPinned !== undefined;

function isLocal({ hints, route }: Routed, control: Control, session: Session): boolean {
  const { state, context, transaction } = session;
  switch (control.type) {
    case 'begin':
      // It takes no connection: its first statement says which cluster and which server it is for.
      return route.anywhere && !control.snapshot && !serverMustKnow(session);
    case 'commit':
    case 'rollback':
      return transaction.open
        ? transaction.current.type === 'across' || !transaction.current.anchor
        : !serverMustKnow(session);
    case 'savepoint':
    case 'rollback_to':
    case 'release_savepoint':
      return transaction.defers(control) || (context.severalClusters && (transaction.open || !state.autocommit));
    case 'use':
      return route.target.schema !== control.schema || leftForBackup(session, control.schema, route) !== undefined;
    case 'show_processlist':
      return route.role === 'primary';
    case 'show_warnings':
      // Those that a server can make again are shown by the server.
      return state.diagnostics.warnings.columns !== undefined && (state.diagnostics.lost & Unsaved.WARNINGS) === 0;
    case 'show_databases':
      return !hints?.cluster && (context.severalClusters || Object.keys(context.settings.shards).length > 0);
    default:
      return control.type === 'kill';
  }
}

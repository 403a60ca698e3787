/** The reads of a transaction that splits, where each has its own snapshot anyway: they run standalone, and hold nothing. */
import type { Session } from '../session.js';
import type { Routed } from '../state/statement.js';
import { NO_TRANSACTION, type Transaction, transition } from '../transaction/transaction.js';
import { isAffectedBy, type Read } from './freshness.js';

/** It is a read, and of nothing that would show autocommit to be on. */
const canUseAutocommit = ({ traits, facts, route }: Routed): boolean =>
  traits.read || (route.reason === 'read' && !facts.sessionVariables?.includes('autocommit'));

/** For a session without autocommit: the transaction that a read begins, if that splits. */
export function implicitTransaction(statement: Routed, { transaction, leases }: Session): Transaction | undefined {
  const terms = transaction.implicitSplit;
  if (!terms || !statement.runs || statement.own || statement.facts.tables.length === 0) return undefined;
  return canUseAutocommit(statement) && !leases.anyPinned
    ? transition(NO_TRANSACTION, { type: 'begin', terms })
    : undefined;
}

/** The status flags that a read away from the transaction's primary is the first to raise. */
export function raisedStatus({ statement, transaction, footprint }: Read, opensReader = false): number {
  if (transaction.type === 'none' || transaction.flagged || !statement.runs || statement.facts.tables.length === 0)
    return 0;
  const touchesNone = footprint?.transactional === false || footprint?.reads?.length === 0;
  return touchesNone && !opensReader ? 0 : transaction.terms.status;
}

export function standsAlone(read: Read): boolean {
  const { statement, session, transaction, binding, opaque } = read;
  const { state } = session;
  if (transaction.type === 'none' && state.autocommit) return false;
  if (opaque || statement.own || state.readsUncommitted || binding?.pinned || !canUseAutocommit(statement))
    return false;
  const terms = transaction.type === 'none' ? session.transaction.implicitSplit : transaction.terms;
  if (!terms?.splits) return false;
  if (!statement.runs || statement.facts.tables.length === 0) return !binding && !transaction.reader;
  if (transaction.type === 'none' || terms.isolation !== 'READ-COMMITTED') return false;
  // A view that nobody could look into may write.
  if (!statement.traits.readsViews || (read.history.inspected && !read.footprint)) return false;
  if (hasJoinedIdly(read)) return false;
  // A read after a lock must see what that lock's last holder has committed.
  return !mayHoldLocks(read) || (state.user.read_consistency === 'proxy' && !meetsOwnWrites(read));
}

/** The transaction has used tables on its primary. */
export const mayHoldLocks = ({ binding }: Read): boolean => binding?.log !== undefined;

function meetsOwnWrites(read: Read): boolean {
  const log = read.binding?.log;
  return log !== undefined && !log.empty && isAffectedBy(read, log.at(read.cluster.tracking.catalog.epoch));
}

/** A primary that has joined without opening the transaction would go on saying that none is open. */
export const hasJoinedIdly = ({ binding }: Read): boolean => binding?.connection.inTransaction === false;

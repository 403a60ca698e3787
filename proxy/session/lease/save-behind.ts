/** In a crowded pool, the questions of a save go in one write with the statement after which the connection is given up. */
import type { Statement } from '../state/statement.js';
import { FRAGILE, Unsaved } from '../state/unsaved.js';
import { leftByCode } from './learn.js';
import type { Lease } from './lease.js';
import { leavesNothing, reportsInsertId } from './proof.js';
import type { Run } from './run.js';

/** Not LOAD DATA, whose server would take the questions for the client's file. */
const WRITES = new Set(['insert', 'replace', 'update', 'delete']);

/**
 * The bits of `Unsaved` to save behind it, or 0. What it may leave in variables is noted now, since the questions depend
 * on that. `inTransaction` if it begins or continues the session's.
 */
export function foreseeSave(lease: Lease, run: Run, inTransaction: boolean): number {
  const { connection, unsaved, server } = lease;
  const { facts } = run.statement;
  if (run.statement.traits.read || !(connection.contended || server.pool.isContested(connection.profile))) return 0;
  if (!freesConnection(lease, run, inTransaction)) return 0;
  if (run.runsCode && !leavesNothing(lease, run)) unsaved.add(leftByCode(lease));
  if (facts.assignsVariables) unsaved.addVariables(facts.variables);
  const bits = unsaved.owed | valuesLeft(lease, run);
  // The questions would overwrite the first two, and on MariaDB an error keeps the GTID back.
  return bits && bits | FRAGILE | (connection.dialect.lastGtid ? Unsaved.LAST_GTID : 0);
}

/** Whether nothing will hold the connection if the statement succeeds. A save releases named locks to find them. */
function freesConnection(lease: Lease, { statement, opaque }: Run, inTransaction: boolean): boolean {
  const { facts, traits } = statement;
  if (lease.replica || lease.pinned || lease.cursors || lease.mayHoldHiddenState) return false;
  if (!statement.runs || statement.own || statement.opensCursor || opaque || traits.batch) return false;
  if (facts.effects.length > 0 || facts.settings.length > 0 || facts.namesTrackers) return false;
  if (lease.unsaved.bits & (Unsaved.SETTINGS | Unsaved.LOCKS)) return false;
  if (inTransaction) return lease.member && lease.xa === 'none' && onlyCompletes(statement, lease);
  return WRITES.has(facts.kind) || (facts.kind === 'set' && facts.assignsVariables);
}

/** It ends the transaction, and neither begins the next nor has the server hang up. */
function onlyCompletes({ control }: Statement, { owner }: Lease): boolean {
  if (control?.type !== 'commit' && control?.type !== 'rollback') return false;
  return !control.chain && !control.release && owner.state.effective.get('completion_type') === 'NO_CHAIN';
}

/** Bits of `Unsaved` that a statement leaves although it succeeds without a warning. */
function valuesLeft(lease: Lease, run: Run): number {
  const { facts, traits } = run.statement;
  const { dialect, givesGtids } = lease.connection;
  return (
    (traits.setsInsertId && !reportsInsertId(lease, run) ? Unsaved.INSERT_ID : 0) |
    (facts.foundRows === 'hidden' ? Unsaved.FOUND_ROWS : 0) |
    (lease.wrote && dialect.lastGtid && !givesGtids ? Unsaved.LAST_GTID : 0)
  );
}

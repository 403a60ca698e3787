/**
 * What the catalogue proves of a write. DDL can outdate that at any moment, so a proof only ever spares a wait or a save.
 * The write gets all of its session's state regardless.
 */
import { Command } from '../../wire/constants.js';
import { Unsaved } from '../state/unsaved.js';
import type { Lease } from './lease.js';
import type { Outcome, Run } from './run.js';

/** Whether it reads and changes no state of the session's but what its text shows. */
export function isSelfContained(lease: Lease, { statement: { facts, traits }, footprint, opaque }: Run): boolean {
  if (!footprint?.selfContained || opaque || traits.batch || facts.effects.length > 0) return false;
  // A temporary table may hide the one that the catalogue knows.
  const shadowed = lease.pinned || lease.mayHoldHiddenState || (lease.unsaved.bits & Unsaved.UNEXPLAINED) !== 0;
  return !shadowed && lease.trusts(footprint.epoch);
}

/** Whether nobody need look for variables, locks or roles after it. */
export function leavesNothing(lease: Lease, run: Run): boolean {
  // A save that reads variables anyway must find them all.
  if (run.statement.facts.assignsVariables || lease.unsaved.owed & Unsaved.VARIABLES) return false;
  // Until the catalogue has settled, look anyway where that takes no reset.
  if (!isSettled(lease) && lease.connection.listsVariables) return false;
  // Should the proof turn out to have been outdated, it takes a reset to make up for that.
  return lease.connection.defaults.resettable && isSelfContained(lease, run);
}

/** Whether its OK will have the new LAST_INSERT_ID(), or 0 for no change. Otherwise that id may be one that it was given. */
export function reportsInsertId(lease: Lease, run: Run): boolean {
  const ids = run.statement.command === Command.STMT_BULK_EXECUTE ? 'unknown' : run.footprint?.newIds;
  return ids !== 'unknown' && isSettled(lease) && tellsOfInsertId(lease, run);
}

/** LAST_INSERT_ID() after a statement that may have changed it, as far as its OK tells. */
export function insertIdAfter({ lease, run, error, rowCount, insertId }: Outcome): string | undefined {
  // The end of the rows of RETURNING has no id.
  if (error || rowCount < 0 || !tellsOfInsertId(lease, run)) return undefined;
  if (insertId === 0) return lease.connection.insertId;
  const generated = run.footprint?.newIds === 'generated' && reportsInsertId(lease, run);
  return generated && Number.isSafeInteger(insertId) ? `${insertId}` : undefined;
}

const isSettled = ({ cluster }: Lease): boolean => cluster.tracking.catalog.settled;

function tellsOfInsertId(lease: Lease, run: Run): boolean {
  const { kind, reads, settings } = run.statement.facts;
  const inserts = (kind === 'insert' || kind === 'replace') && settings.length === 0;
  return inserts && (reads & Unsaved.INSERT_ID) === 0 && isSelfContained(lease, run);
}

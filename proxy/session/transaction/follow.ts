/** After each statement: whether it began, continued or ended the transaction. The server's flags say so. */
import { Status } from '../../wire/constants.js';
import { Errno, type SqlError } from '../../wire/errors.js';
import type { Job } from '../statement/job.js';
import type { Lease } from '../state/lease.js';
import { endedInPart } from '../refusals.js';
import { isolationIn, Transaction } from './transaction.js';

/** If a transaction has ended with one of these, it was by a rollback. */
const ROLLING_BACK: readonly number[] = [Errno.DEADLOCK, Errno.LOCK_WAIT_TIMEOUT, Errno.RECORD_CHANGED];

/** An error has no status flags, so the server must be asked if they may have changed. */
export function needsStatus(job: Job, lease: Lease): boolean {
  const { client, traits, facts } = job;
  return lease.connection.inTransaction || !client.autocommit || traits.sequential || job.opaque || facts.kind === 'xa';
}

/** Returns a promise if other connections have to follow suit. */
export function followTransaction(job: Job, lease: Lease, error: SqlError | undefined): Promise<void> | undefined {
  const { transaction } = job.client;
  if (lease.member && transaction) {
    return hasEnded(transaction, job, lease, error)
      ? end(transaction, job, lease, error)
      : void note(transaction, job, lease, error);
  }
  if (job.detached || (lease.replica && !job.opensReader)) return undefined;
  if (isOpen(job, lease, error)) {
    if (transaction) transaction.add(lease);
    note(transaction ?? begin(job, lease), job, lease, error);
    // The server may have ended the transaction that the proxy opened, and be in the next.
    if (transaction && hasEnded(transaction, job, lease, error)) return end(transaction, job, lease, error);
  } else if (transaction && transaction.members.length === 0) {
    // Its first statement has also been its last.
    transaction.close();
    if (transaction.reader) return transaction.dropReader();
  } else if (!transaction) keepCharacteristics(job, lease, error);
  return undefined;
}

const isManual = ({ connection }: Lease): boolean => (connection.status & Status.AUTOCOMMIT) === 0;

/** With savepoints alone, or tables that have no transactions, the flag stays off while the server waits for COMMIT. */
function isOpen({ facts, traits, opaque }: Job, lease: Lease, error: SqlError | undefined): boolean {
  if (lease.connection.inTransaction) return true;
  const touched = facts.kinds.includes('savepoint') || opaque || (facts.tables.length > 0 && facts.kind !== 'show');
  return isManual(lease) && touched && !(error ? error.errno === Errno.DEADLOCK : traits.endsLast);
}

function hasEnded(transaction: Transaction, job: Job, lease: Lease, error: SqlError | undefined): boolean {
  const { status, inTransaction } = lease.connection;
  const { traits } = job;
  // A deadlock leaves an XA branch flagged, and good for nothing but a rollback.
  if (error?.errno === Errno.DEADLOCK && (!inTransaction || transaction.across || lease.replica)) return true;
  if (traits.endsTransaction && !lease.ranXa && (error === undefined || traits.batch)) return true;
  if (!inTransaction) return (job.statusBefore & Status.IN_TRANSACTION) !== 0 || !isManual(lease);
  return traits.sequential && transaction.readOnly && (status & Status.IN_READ_ONLY_TRANSACTION) === 0;
}

function end(transaction: Transaction, job: Job, lease: Lease, error: SqlError | undefined): Promise<void> | undefined {
  const { client, facts, traits } = job;
  if (transaction.across) {
    const { across } = transaction;
    if (!ROLLING_BACK.includes(error?.errno ?? 0)) client.host.terminate(endedInPart(lease));
    return transaction.dropReader().then(() => across.rollback());
  }
  if (lease === transaction.reader) return endReader(transaction);
  transaction.close();
  const leaving = transaction.reader ? transaction.dropReader() : undefined;
  if (
    !traits.batch &&
    traits.endsLast &&
    facts.kind !== 'begin' &&
    !facts.commitsImplicitly &&
    lease.connection.inTransaction
  ) {
    // AND CHAIN: the new one is as empty as after BEGIN, and has the old one's characteristics.
    client.next = transaction.characteristics;
    new Transaction(client, true, transaction.access).add(lease);
  } else if (isOpen(job, lease, error) && (lease.connection.inTransaction || traits.sequential)) {
    note(begin(job, lease), job, lease, error);
  } else keepCharacteristics(job, lease, error);
  return leaving;
}

function begin(job: Job, lease: Lease): Transaction {
  const { status, inTransaction } = lease.connection;
  const readOnly = lease.replica || (status & Status.IN_READ_ONLY_TRANSACTION) !== 0;
  // A batch or a routine may have asked for a level on its way here.
  job.client.next ||= isolationIn(lease.connection.next);
  const transaction = new Transaction(
    job.client,
    false,
    readOnly ? 'read_only' : inTransaction ? 'read_write' : undefined,
  );
  transaction.add(lease);
  // Only a transaction that consists of savepoints can be rebuilt elsewhere.
  transaction.provisional = job.facts.kind === 'savepoint';
  if (job.facts.kind === 'begin' || job.traits.sequential) transaction.snapshot = 'primary';
  transaction.askedSnapshot = job.facts.kinds.includes('begin') && /\bconsistent snapshot\b/i.test(job.shape.text);
  return transaction;
}

function note(transaction: Transaction, job: Job, lease: Lease, error: SqlError | undefined): void {
  const { facts, traits } = job;
  if (!job.route.anywhere || traits.sequential) transaction.provisional = false;
  if (facts.kinds.includes('xa')) {
    lease.ranXa ||= error === undefined || traits.batch;
    transaction.provisional = false;
  }
  if (lease.ranXa || traits.sequential) lease.mayHoldXa = true;
  const refused = error?.errno === Errno.READ_ONLY_TRANSACTION && !job.opaque;
  if (transaction.snapshot === 'none' && (facts.tables.length > 0 || job.opaque) && !refused) {
    transaction.snapshot = lease.replica ? 'replica' : 'primary';
    transaction.snapshotMark = job.reached;
  }
}

/** The replica has rolled it back. */
async function endReader(transaction: Transaction): Promise<void> {
  await transaction.dropReader();
  await transaction.rollBackAnchor();
  transaction.close();
}

/** SET TRANSACTION holds until a transaction has used it; the tracker knows when that is. */
function keepCharacteristics({ client }: Job, { connection }: Lease, error: SqlError | undefined): void {
  const { next } = connection;
  const used = next.includes('START') || (error !== undefined && client.next === '');
  client.next = used ? '' : next;
}

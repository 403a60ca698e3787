/** After each statement: whether it began, continued or ended the transaction. The server's flags say so. */
import { Status } from '../wire/constants.js';
import { Errno, type SqlError } from '../wire/errors.js';
import type { Job } from './job.js';
import type { Lease } from './lease.js';
import { Transaction } from './transaction.js';

/** An error has no status flags, so the server must be asked if they may have changed. */
export function needsStatus(job: Job, lease: Lease): boolean {
  const { client, traits, facts } = job;
  return lease.connection.inTransaction || !client.autocommit || traits.sequential || job.opaque || facts.kind === 'xa';
}

/** Returns a promise if other connections have to follow suit. */
export function followTransaction(job: Job, lease: Lease, error: SqlError | undefined): Promise<void> | undefined {
  const { client, traits, facts } = job;
  const { connection } = lease;
  const flagged = connection.inTransaction;
  const manual = (connection.status & Status.AUTOCOMMIT) === 0;
  const ends = traits.endsTransaction && error === undefined;
  const deadlock = error?.errno === Errno.DEADLOCK;
  const { transaction } = client;
  if (lease.member && transaction) {
    // With tables that have no transactions the flag stays off, while the server holds their locks up to COMMIT.
    const over = !flagged && ((job.statusBefore & Status.IN_TRANSACTION) !== 0 || !manual || deadlock);
    const ended = over || (ends && facts.kind !== 'xa') || (deadlock && transaction.across !== undefined);
    if (!ended) return void note(transaction, job, lease, error);
    if (transaction.across) return transaction.across.rollback();
    if (lease === transaction.reader) return endReader(transaction);
    transaction.close();
    const leaving = transaction.reader ? transaction.dropReader() : undefined;
    if (flagged || (manual && traits.sequential)) note(begin(job, lease), job, lease, error);
    else keepCharacteristics(job, lease, error);
    return leaving;
  }
  if (job.detached || (lease.replica && !job.opensReader)) return undefined;
  const touched = facts.kind === 'savepoint' || job.opaque || (facts.tables.length > 0 && facts.kind !== 'show');
  if (flagged || (manual && touched && !ends && !deadlock)) {
    if (transaction) transaction.add(lease);
    note(transaction ?? begin(job, lease), job, lease, error);
  } else if (transaction && transaction.members.length === 0) {
    // Its first statement has also been its last.
    transaction.close();
    if (transaction.reader) return transaction.dropReader();
  } else if (!transaction) keepCharacteristics(job, lease, error);
  return undefined;
}

function begin(job: Job, lease: Lease): Transaction {
  const readOnly = lease.replica || (lease.connection.status & Status.IN_READ_ONLY_TRANSACTION) !== 0;
  const transaction = new Transaction(
    job.client,
    false,
    readOnly ? 'read_only' : lease.connection.inTransaction ? 'read_write' : undefined,
  );
  transaction.add(lease);
  // Only a transaction that consists of savepoints can be rebuilt elsewhere.
  transaction.provisional = job.facts.kind === 'savepoint';
  if (job.facts.kind === 'begin' || job.traits.sequential) transaction.snapshot = 'primary';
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

/** The session's side of a transaction on several clusters: its leases as the participants of an atomic commit. */
import { AtomicCommit, type CommitResult, type Participant } from '../../commit/atomic.js';
import { OneWriterCommit } from '../../commit/one-writer.js';
import { beginCommit, endCommit } from '../lease/commits.js';
import type { Lease } from '../lease/lease.js';
import { noteLostWrite, noteUnknownWrite, noteWrite } from '../lease/marks.js';
import { isPrimary } from '../lease/writable.js';

class Member implements Participant {
  readonly cluster = this.lease.cluster.name;
  readonly dialect = this.lease.connection.dialect;
  /** Of the latest statement. */
  gtid: string | undefined;
  wrote = false;

  constructor(readonly lease: Lease) {}

  /** From here on the outcome tells the client of a lost connection, not the lease. */
  async takeOver(readOnly: boolean): Promise<void> {
    const { lease } = this;
    this.wrote = !readOnly && (lease.wrote || lease.connection.transactionWrote);
    lease.setMember(false);
    lease.settleWrites();
    lease.setExpendable(false);
    if (lease.claim()) await lease.save();
  }

  async run(sql: string): Promise<void> {
    const { connection } = this.lease;
    this.gtid = undefined;
    const { changes } = await connection.query(sql);
    this.gtid = changes.map((change) => connection.dialect.gtidOf(change)).find((gtid) => gtid !== undefined);
  }

  isPrimary(): Promise<boolean> {
    return isPrimary(this.lease);
  }

  discard(): void {
    // It may be a former primary's, which no replica will reach.
    this.gtid = undefined;
    this.lease.connection.close();
  }
}

export class AcrossClusters {
  readonly since = performance.now();
  private readonly members: Member[];
  private readonly protocol: AtomicCommit | OneWriterCommit;

  /** Unless it is `atomic`, each cluster runs an ordinary transaction, and at most one of them writes. */
  constructor(
    anchor: Lease,
    readonly atomic = true,
  ) {
    this.members = [new Member(anchor)];
    this.protocol = atomic
      ? new AtomicCommit(this.members[0], anchor.owner.context.clusters)
      : new OneWriterCommit(this.members[0]);
  }

  get leases(): Lease[] {
    return this.members.map(({ lease }) => lease);
  }

  async join(lease: Lease): Promise<void> {
    const member = new Member(lease);
    await this.protocol.join(member);
    if (this.atomic) lease.noteXa('possible');
    this.members.push(member);
  }

  async commit(readOnly: boolean): Promise<CommitResult> {
    await Promise.allSettled(this.members.map((member) => member.takeOver(readOnly)));
    const writers = this.members.filter(({ wrote }) => wrote).map(({ lease }) => lease);
    try {
      await Promise.all(writers.map(async (lease) => beginCommit(lease, 'no')));
      return this.noted(await this.protocol.commit());
    } finally {
      for (const lease of writers) if (lease.committing) endCommit(lease);
    }
  }

  private noted(result: CommitResult): CommitResult {
    if (result.type === 'committed') {
      for (const { lease, gtid, wrote } of this.members) {
        if (gtid !== undefined) noteWrite(lease, gtid);
        else if (wrote) noteUnknownWrite(lease);
      }
    } else if (result.type === 'unknown') {
      const decider = this.members.find(({ wrote }) => this.atomic || wrote);
      if (decider) noteLostWrite(decider.lease);
    }
    return result;
  }

  async rollback(): Promise<void> {
    await Promise.allSettled(this.members.map((member) => member.takeOver(true)));
    await this.protocol.rollback();
  }

  /** At the time limit. It is safe at any step of a commit, which recovery then finishes. */
  sever(): void {
    for (const member of this.members) member.discard();
  }
}

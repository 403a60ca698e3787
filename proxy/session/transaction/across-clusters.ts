/** The session's side of a transaction on several clusters: its leases as the participants of an atomic commit. */
import type { Dialect } from '../../backend/dialect.js';
import { AtomicCommit, type CommitResult, type Participant } from '../../commit/atomic.js';
import type { Lease } from '../state/lease.js';
import { noteLostWrite, noteUnknownWrite, noteWrite } from '../statement/marks.js';
import type { Transaction } from './transaction.js';
import { isPrimary } from './writable.js';

class Member implements Participant {
  readonly cluster: string;
  readonly dialect: Dialect;
  /** Of the latest statement. */
  gtid: string | undefined;
  wrote = false;

  constructor(readonly lease: Lease) {
    this.cluster = lease.seat.cluster;
    this.dialect = lease.connection.dialect;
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
  private readonly atomic: AtomicCommit;

  constructor(
    anchor: Lease,
    private readonly transaction: Transaction,
  ) {
    this.members = [new Member(anchor)];
    this.atomic = new AtomicCommit(this.members[0], anchor.client.context.clusters);
  }

  async join(lease: Lease): Promise<void> {
    const member = new Member(lease);
    await this.atomic.join(member);
    lease.mayHoldXa = true;
    this.members.push(member);
    this.transaction.across = this;
  }

  async commit(): Promise<CommitResult> {
    await this.takeOver();
    const result = await this.atomic.commit();
    if (result.type === 'committed') {
      for (const { lease, gtid, wrote } of this.members) {
        if (gtid !== undefined) noteWrite(lease.client, lease.cluster, gtid);
        else if (wrote) noteUnknownWrite(lease);
      }
    } else if (result.type === 'unknown') noteLostWrite(this.members[0].lease);
    this.transaction.close();
    return result;
  }

  async rollback(): Promise<void> {
    await this.takeOver();
    await this.atomic.rollback();
    this.transaction.close();
  }

  /** At the time limit. It is safe at any step of a commit, which recovery then finishes. */
  sever(): void {
    for (const member of this.members) member.discard();
  }

  /** From here on the outcome tells the client of a lost connection, not the lease. */
  private async takeOver(): Promise<void> {
    const saves = this.members.map(async (member) => {
      const { lease } = member;
      member.wrote = !this.transaction.readOnly && (lease.wrote || /w/i.test(lease.connection.transactionState));
      lease.member = lease.wrote = false;
      lease.connection.expendable = false;
      if (lease.claim()) await lease.save(0);
    });
    await Promise.allSettled(saves);
  }
}

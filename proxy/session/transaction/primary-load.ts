/** What a transaction has cost its primary. It is counted only if the transaction ends without a write or a lock. */
import { countUnwrittenTransaction } from '../../telemetry/counters.js';
import type { Run } from '../lease/run.js';

export class PrimaryLoad {
  /** Absent until a statement has run on a primary. */
  private cluster: string | undefined = undefined;
  private needed = false;
  private statements = 0;
  private reads = 0;
  private ms = 0;

  add({ statement: { facts, traits }, opaque }: Run, cluster: string, reads: number, ms: number): void {
    this.cluster ??= cluster;
    this.needed ||= opaque || facts.locksRows || !traits.repeatable;
    this.statements++;
    this.reads += reads;
    this.ms += ms;
  }

  /** At the transaction's end. */
  report(): void {
    const { cluster, needed, statements, reads, ms } = this;
    if (cluster !== undefined && !needed) countUnwrittenTransaction(cluster, statements, reads, ms);
    this.cluster = undefined;
    this.needed = false;
    this.statements = this.reads = this.ms = 0;
  }
}

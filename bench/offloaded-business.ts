/** Further steps for the chaos run, which work the cache and `transaction_reads: replicas`. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import type { SandboxCluster } from '../proxy/sandbox/cluster.js';
import type { SandboxShunt } from '../proxy/sandbox/shunt.js';
import { ACCOUNTS, OPENING_BALANCE } from './bank.js';
import { type Business, failInTransaction } from './business.js';
import { type Outcome, promise } from './scenario.js';

/** The longest pause inside a transaction. Without one, few would be open when a fault strikes. */
const THINK_MS = 30;
const ER_LOCK_DEADLOCK = 1213;

/** A REPEATABLE READ transaction was rolled back because its replica had gone, and its connection has stayed. */
export class SnapshotLost extends Error {}

interface Half {
  sum: number;
  server: number;
  onReplica: boolean;
}

export class OffloadedBusiness {
  readonly seen = { snapshots: 0, movedToPrimary: 0, tornSnapshots: 0, ownWritesWrong: 0 };

  constructor(
    private readonly business: Business,
    private readonly cluster: Pick<SandboxCluster, 'primary'>,
    private readonly random: (bound: number) => number,
    private readonly warn: (line: string) => void,
  ) {}

  step(connection: Connection): Promise<void> {
    return this.random(2) === 0 ? this.business.step(connection) : this.ownStep(connection, this.random(3) === 0);
  }

  readingStep(connection: Connection): Promise<void> {
    return this.random(2) === 0 ? this.business.readNewestCounter(connection) : this.ownStep(connection, false);
  }

  /** A run in which a key did nothing proves nothing about it, so that fails too. */
  async outcome(proxies: SandboxShunt[], snapshotsLost: number): Promise<Outcome> {
    const { snapshots, movedToPrimary, tornSnapshots, ownWritesWrong } = this.seen;
    const hits = await Promise.all(proxies.map((shunt) => shunt.metric('shunt_cache_hits_total')));
    return {
      rows: [
        ...hits.map((count, i) => ({ label: `hits in the cache of proxy ${i + 1}`, count })),
        { label: 'REPEATABLE READ transactions', count: snapshots },
        { label: 'more that lost their snapshot with a replica', count: snapshotsLost },
        { label: 'transactions that read on a replica, then wrote', count: movedToPrimary },
      ],
      checks: [
        promise(`sums are constant inside REPEATABLE READ (${tornSnapshots} are not)`, tornSnapshots === 0),
        promise(`a transaction sees its write, until a rollback (${ownWritesWrong} do not)`, ownWritesWrong === 0),
        promise('the caches and the replicas had their part', movedToPrimary > 0 && hits.every((count) => count > 0)),
      ],
    };
  }

  /** It adds the balances up in two statements, and reads the first half again after its write. */
  async repeatableRead(connection: Connection, writes: boolean): Promise<void> {
    let note: number | undefined;
    try {
      await connection.query('BEGIN');
      await this.business.readBooks(connection);
      const low = await this.half(connection, '<');
      await this.think();
      const high = await this.half(connection, '>=');
      if (writes) note = await this.write(connection);
      const again = await this.half(connection, '<');
      if (low.sum + high.sum !== ACCOUNTS * OPENING_BALANCE || again.sum !== low.sum) {
        const reads = [low, high, again].map(({ sum, server }) => `${sum} on server ${server}`).join(', ');
        if (this.seen.tornSnapshots++ < 50) this.warn(`torn sums${writes ? ', the last after a write' : ''}: ${reads}`);
      }
      await this.commit(connection, note, low.onReplica);
      this.seen.snapshots++;
    } catch (error) {
      const { errno, message } = error as Error & { errno?: number };
      if (errno !== ER_LOCK_DEADLOCK) throw error;
      if ((await this.entries(connection, note ?? 0)) > 0) this.seen.ownWritesWrong++;
      throw new SnapshotLost(message);
    }
  }

  /** Each of its reads must be fresh, before its write and after it. */
  private async readCommitted(connection: Connection, writes: boolean): Promise<void> {
    await connection.query('SET TRANSACTION ISOLATION LEVEL READ COMMITTED');
    await connection.query('BEGIN');
    const { onReplica } = await this.half(connection, '<');
    await this.think();
    await this.business.readNewestCounter(connection);
    const note = writes ? await this.write(connection) : undefined;
    await this.business.readNewestCounter(connection);
    await this.commit(connection, note, onReplica);
  }

  private ownStep(connection: Connection, writes: boolean): Promise<void> {
    const dice = this.random(4);
    if (dice === 0) return this.repeatableRead(connection, writes).catch(failInTransaction);
    if (dice === 1) return this.readCommitted(connection, writes).catch(failInTransaction);
    return this.business.repeatRead(connection, writes);
  }

  private async half(connection: Connection, side: '<' | '>='): Promise<Half> {
    const sql = `SELECT SUM(balance) AS sum, @@server_id AS server FROM accounts WHERE id ${side} ${ACCOUNTS / 2}`;
    const [[row]] = await connection.query<RowDataPacket[]>(sql);
    const server = Number(row.server);
    return { sum: Number(row.sum), server, onReplica: server !== this.cluster.primary.id };
  }

  private async write(connection: Connection): Promise<number> {
    const note = await this.business.bank.draftNote(connection, this.business.anyAccount());
    if ((await this.entries(connection, note)) !== 1) this.seen.ownWritesWrong++;
    await this.think();
    return note;
  }

  private async commit(connection: Connection, note: number | undefined, readOnReplica: boolean): Promise<void> {
    await connection.query('COMMIT');
    if (note === undefined) return;
    this.business.bank.acknowledged.push(note);
    if (readOnReplica) this.seen.movedToPrimary++;
  }

  private async entries(connection: Connection, note: number): Promise<number> {
    const [rows] = await connection.execute<RowDataPacket[]>('SELECT id FROM entries WHERE transfer = ?', [note]);
    return rows.length;
  }

  private think(): Promise<void> {
    return sleep(this.random(THINK_MS));
  }
}

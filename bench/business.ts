/** The steps of the clients in the chaos run, and what their reads saw. */
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { type Account, ACCOUNTS, Bank, BANK_SQL, OPENING_BALANCE } from './bank.js';
import { type Access, ACCESSES, Counters, type Lookup, PROTOCOLS } from './counters.js';

/** Many, so that a write which the proxy lost track of is not covered up by a recent one of the same row. */
const COUNTER_ROWS = 1000;
/** Few, so that one client's write meets an answer that another client has left in a cache. */
const HOT_ROWS = 4;

export function failInTransaction(error: Error): never {
  throw Object.assign(error, { inTransaction: true });
}

export class Business {
  readonly bank = new Bank();
  /** Written by primary key alone: a write of any other kind holds back all its reads, and would hide a lost row. */
  private readonly keyed = new Counters('keyed', COUNTER_ROWS);
  /** Written in every way. */
  private readonly mixed = new Counters('mixed', COUNTER_ROWS);
  readonly setupSql = [BANK_SQL, this.keyed.setupSql, this.mixed.setupSql].join(';');
  readonly seen = { reads: 0, stale: 0, unbalanced: 0 };

  constructor(private readonly random: (bound: number) => number) {}

  step(connection: Connection): Promise<void> {
    return this.random(2) === 0 ? this.bankStep(connection) : this.counterStep(connection);
  }

  /** Fills a cache and reads from it. With `writes`, it then makes that answer wrong and asks once more. */
  async repeatRead(connection: Connection, writes: boolean): Promise<void> {
    const [table, id] = [this.anyTable(), this.random(HOT_ROWS)];
    const lookup = this.lookup(id);
    await this.readCounter(connection, table, lookup);
    await this.readCounter(connection, table, lookup);
    if (!writes) return;
    await table.increment(connection, this.lookup(id, table === this.keyed ? 'key' : undefined));
    await this.readCounter(connection, table, lookup);
  }

  readNewestCounter(connection: Connection): Promise<void> {
    const table = this.anyTable();
    return this.readCounter(connection, table, this.lookup(table.lastWritten));
  }

  async readBooks(connection: Connection): Promise<void> {
    const latest = this.bank.acknowledged.at(-1);
    const [[row]] = await connection.execute<RowDataPacket[]>(
      'SELECT SUM(balance) AS total, (SELECT COUNT(*) FROM entries WHERE transfer = ?) AS entries FROM accounts',
      [latest ?? 0],
    );
    this.seen.reads++;
    if (latest !== undefined && row.entries === 0) this.seen.stale++;
    if (Number(row.total) !== ACCOUNTS * OPENING_BALANCE) this.seen.unbalanced++;
  }

  anyAccount(): Account {
    return { schema: 'app', id: this.random(ACCOUNTS) };
  }

  private async counterStep(connection: Connection): Promise<void> {
    const dice = this.random(10);
    const id = this.random(COUNTER_ROWS);
    if (dice === 0) return this.keyed.increment(connection, this.lookup(id, 'key'));
    if (dice === 1) return this.mixed.increment(connection, this.lookup(id));
    if (dice > 2) return this.readNewestCounter(connection);
    await Counters.incrementTogether(connection, [this.keyed, this.mixed], this.lookup(id, 'key')).catch(
      failInTransaction,
    );
  }

  private async bankStep(connection: Connection): Promise<void> {
    const dice = this.random(10);
    if (dice < 7) return this.readBooks(connection);
    if (dice < 8) return this.bank.note(connection, this.anyAccount());
    // Locking in the order of the ids rules out deadlocks.
    const [from, to] = [this.anyAccount(), this.anyAccount()].sort((a, b) => a.id - b.id);
    await this.bank.transfer(connection, from, to, this.random(101) - 50).catch(failInTransaction);
  }

  private async readCounter(connection: Connection, table: Counters, lookup: Lookup): Promise<void> {
    const stale = await table.isStale(connection, lookup);
    this.seen.reads++;
    if (stale) this.seen.stale++;
  }

  private anyTable(): Counters {
    return this.random(2) === 0 ? this.keyed : this.mixed;
  }

  private lookup(id: number, access: Access = ACCESSES[this.random(ACCESSES.length)]): Lookup {
    return { id, access, protocol: PROTOCOLS[this.random(PROTOCOLS.length)] };
  }
}

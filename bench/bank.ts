/** Bank transfers whose books can be checked afterwards, on one cluster or across two. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { SandboxServer } from '../proxy/sandbox/server.js';
import { connect } from './lab.js';
import { type Check, promise } from './scenario.js';

export const ACCOUNTS = 1000;
export const OPENING_BALANCE = 1000;

/** `transfer` is not unique, so that a write that ran twice leaves a trace instead of an error. */
export const BANK_SQL = `
  CREATE TABLE accounts (id INT PRIMARY KEY, balance BIGINT NOT NULL)
    SELECT seq AS id, ${OPENING_BALANCE} AS balance FROM seq_0_to_${ACCOUNTS - 1};
  CREATE TABLE entries (
    id INT AUTO_INCREMENT PRIMARY KEY, transfer INT NOT NULL, account INT NOT NULL, amount INT NOT NULL, KEY (transfer))`;

export interface Account {
  schema: string;
  id: number;
}

/** A schema with the bank's tables, and the primary that holds it. */
export interface Branch {
  schema: string;
  server: SandboxServer;
}

export class Bank {
  private lastId = 0;
  /** The ids of acknowledged writes, in order: positive for a transfer, negative for a note. */
  readonly acknowledged: number[] = [];

  /** One transaction with an entry on each side. */
  async transfer(connection: Connection, from: Account, to: Account, amount: number): Promise<void> {
    const id = ++this.lastId;
    await connection.query('BEGIN');
    for (const [account, change] of [
      [from, -amount],
      [to, amount],
    ] as const) {
      await connection.query(`UPDATE ${account.schema}.accounts SET balance = balance + ? WHERE id = ?`, [
        change,
        account.id,
      ]);
      await this.enter(connection, id, account, change);
    }
    await connection.query('COMMIT');
    this.acknowledged.push(id);
  }

  /** One entry of nothing, in autocommit. */
  async note(connection: Connection, account: Account): Promise<void> {
    this.acknowledged.push(await this.draftNote(connection, account));
  }

  /** The same inside a transaction. Whoever commits it adds the id to `acknowledged`. */
  async draftNote(connection: Connection, account: Account): Promise<number> {
    const id = -++this.lastId;
    await this.enter(connection, id, account, 0);
    return id;
  }

  private async enter(connection: Connection, id: number, account: Account, amount: number): Promise<void> {
    const sql = `INSERT INTO ${account.schema}.entries (transfer, account, amount) VALUES (?, ?, ?)`;
    await connection.execute(sql, [id, account.id, amount]);
  }

  /** Reads the books from the servers themselves. */
  async audit(branches: Branch[]): Promise<Check[]> {
    const entries = new Map<number, number>();
    let sum = 0;
    let unexplained = 0;
    for (const { schema, server } of branches) {
      for (const row of await server.query(`SELECT transfer FROM ${schema}.entries`)) {
        entries.set(Number(row.transfer), (entries.get(Number(row.transfer)) ?? 0) + 1);
      }
      sum += Number(await server.value(`SELECT SUM(balance) FROM ${schema}.accounts`));
      unexplained += Number(
        await server.value(`
          SELECT COUNT(*) FROM ${schema}.accounts
          LEFT JOIN (SELECT account AS id, SUM(amount) AS moved FROM ${schema}.entries GROUP BY account) m USING (id)
          WHERE balance <> ${OPENING_BALANCE} + IFNULL(moved, 0)`),
      );
    }
    const lost = this.acknowledged.filter((id) => !entries.has(id)).length;
    const partial = [...entries].filter(([id, count]) => count !== (id < 0 ? 1 : 2)).length;
    return [
      promise('the balances add up', sum === branches.length * ACCOUNTS * OPENING_BALANCE && unexplained === 0),
      promise(
        `every acknowledged write is there (${lost} of ${this.acknowledged.length} lost)`,
        lost === 0 && this.acknowledged.length > 0,
      ),
      promise(`no write is there in part or twice (${partial} are)`, partial === 0),
    ];
  }
}

/**
 * Clients that repeat a step until they are stopped. After an error, a client starts over on a new connection.
 * `onEnd` hears of every step, with the `performance.now()` at which it began.
 */
export function startTellers(
  { port, schema, count, pause }: { port: number; schema: string; count: number; pause: number },
  step: (connection: Connection) => Promise<void>,
  onEnd: (began: number, error?: Error) => void,
): { stop(): Promise<void> } {
  let stopped = false;
  const work = async (): Promise<void> => {
    let connection: Connection | undefined;
    while (!stopped) {
      const began = performance.now();
      try {
        connection ??= await connect(port, schema);
        await step(connection);
        onEnd(began);
        if (pause > 0) await sleep(pause);
      } catch (error) {
        onEnd(began, error as Error);
        connection?.destroy();
        connection = undefined;
        await sleep(20);
      }
    }
    connection?.destroy();
  };
  const working = Array.from({ length: count }, work);
  return {
    async stop() {
      stopped = true;
      await Promise.all(working);
    },
  };
}

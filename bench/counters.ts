/** Tables of counters that only rise, so that any read of them can be checked for staleness. */
import type { Connection, RowDataPacket } from 'mysql2/promise';

/** The rows in a range. Ranges start at its multiples. */
const RANGE = 10;

/** The ways in which a statement finds a row. Only `key` names it by its primary key and touches no other. */
export const ACCESSES = ['key', 'range', 'column'] as const;
export type Access = (typeof ACCESSES)[number];

export const PROTOCOLS = ['text', 'prepared'] as const;
export type Protocol = (typeof PROTOCOLS)[number];

export interface Lookup {
  id: number;
  access: Access;
  protocol: Protocol;
}

export interface Reading {
  /** Whether it lacks an increment that was acknowledged before it was sent. */
  stale: boolean;
  serverId: number;
}

/** A condition with its values, and the rows that it finds: from `first` to before `end`. */
function rowsOf({ id, access }: Lookup): { where: string; values: number[]; first: number; end: number } {
  if (access === 'key') return { where: 'id = ?', values: [id], first: id, end: id + 1 };
  if (access === 'column') return { where: 'negated = ?', values: [-id], first: id, end: id + 1 };
  const first = id - (id % RANGE);
  return { where: 'id BETWEEN ? AND ?', values: [first, first + RANGE - 1], first, end: first + RANGE };
}

async function send(
  connection: Connection,
  protocol: Protocol,
  sql: string,
  values: number[],
): Promise<RowDataPacket[]> {
  if (protocol === 'text') return (await connection.query<RowDataPacket[]>(sql, values))[0];
  return (await connection.execute<RowDataPacket[]>(sql, values))[0];
}

export class Counters {
  /** The row that the newest acknowledged increment looked up. */
  lastWritten = 0;
  private readonly acknowledged: Uint32Array;

  constructor(
    private readonly table: string,
    readonly size: number,
  ) {
    this.acknowledged = new Uint32Array(size);
  }

  /** `negated` differs from the key, so that taking one for the other finds the wrong row. */
  get setupSql(): string {
    return `
      CREATE TABLE ${this.table} (id INT PRIMARY KEY, negated INT NOT NULL, n INT NOT NULL)
      SELECT seq AS id, -CAST(seq AS SIGNED) AS negated, 0 AS n FROM seq_0_to_${this.size - 1}`;
  }

  /** Adds one to the rows of `lookup`, in autocommit. */
  async increment(connection: Connection, lookup: Lookup): Promise<void> {
    await this.update(connection, lookup);
    this.acknowledge(lookup);
  }

  /** The same in each of `tables`, in one transaction. */
  static async incrementTogether(connection: Connection, tables: Counters[], lookup: Lookup): Promise<void> {
    await connection.query('BEGIN');
    for (const table of tables) await table.update(connection, lookup);
    await connection.query('COMMIT');
    for (const table of tables) table.acknowledge(lookup);
  }

  async read(connection: Connection, lookup: Lookup): Promise<Reading> {
    const { stale, rows } = await this.select(connection, lookup, 'id, n, @@server_id AS server');
    return { stale, serverId: Number(rows[0].server) };
  }

  /** A read that does not ask where it runs, so that a cache may answer it. */
  async isStale(connection: Connection, lookup: Lookup): Promise<boolean> {
    return (await this.select(connection, lookup, 'id, n')).stale;
  }

  private async select(
    connection: Connection,
    lookup: Lookup,
    columns: string,
  ): Promise<{ stale: boolean; rows: RowDataPacket[] }> {
    const { where, values, first, end } = rowsOf(lookup);
    const least = this.acknowledged.slice(first, end);
    const sql = `SELECT ${columns} FROM ${this.table} WHERE ${where}`;
    const rows = await send(connection, lookup.protocol, sql, values);
    if (rows.length !== least.length) throw new Error(`${sql} gave ${rows.length} rows for ${values.join(', ')}`);
    return { stale: rows.some(({ id, n }) => n < least[id - first]), rows };
  }

  private async update(connection: Connection, lookup: Lookup): Promise<void> {
    const { where, values } = rowsOf(lookup);
    await send(connection, lookup.protocol, `UPDATE ${this.table} SET n = n + 1 WHERE ${where}`, values);
  }

  private acknowledge(lookup: Lookup): void {
    const { first, end } = rowsOf(lookup);
    for (let id = first; id < end; id++) this.acknowledged[id]++;
    this.lastWritten = lookup.id;
  }
}

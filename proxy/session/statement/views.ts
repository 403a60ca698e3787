/**
 * Which names are views that must run on the primary. A view's text is not in the statement that reads it, and it may
 * call a stored function or ask about the connection.
 */
import { LRUCache } from 'lru-cache';
import type { Connection } from '../../backend/connection.js';
import type { LexMode, TableName } from '../../sql/facts.js';
import { quoteName } from '../../sql/quote.js';
import { scan } from '../../sql/scan.js';
import { Errno, SqlError } from '../../wire/errors.js';

/** Whose tables are meant. */
export interface Scope {
  readonly user: string;
  readonly cluster: string;
  readonly schema: string | undefined;
}

interface Verdict {
  readonly plain: boolean;
  readonly until: number;
}

/** How long a change that did not come through this proxy can go unnoticed. */
const TABLE_TIME = 10_000;
const VIEW_TIME = 250;
const DEEPEST_VIEW = 8;
const NAME = String.raw`(?:\x60(?:[^\x60]|\x60\x60)*\x60|"(?:[^"]|"")*"|[^\s.]+)`;
const VIEW_HEAD = new RegExp(String.raw`^CREATE .*?VIEW (?:${NAME}\.)?${NAME} AS `, 's');
const MISSING: readonly number[] = [Errno.NO_SUCH_TABLE, Errno.UNKNOWN_SCHEMA];

export class Views {
  /** Rises whenever what is known is dropped. */
  epoch = 0;
  private readonly verdicts = new LRUCache<string, Verdict>({ max: 20_000 });

  clear(): void {
    this.epoch++;
    if (this.verdicts.size > 0) for (const key of [...this.verdicts.keys()]) this.verdicts.delete(key);
  }

  /** What is known of all these names together, if something is known of each. */
  known(tables: readonly TableName[], scope: Scope, now: number): Verdict | undefined {
    let until = Infinity;
    for (const table of tables) {
      const verdict = this.verdicts.get(keyOf(table, scope));
      if (verdict === undefined || verdict.until <= now) return undefined;
      if (!verdict.plain) return verdict;
      until = Math.min(until, verdict.until);
    }
    return { plain: true, until };
  }

  /** Whether all are plain. It asks the server that would run the statement, on a connection in the client's state. */
  async inspect(
    connection: Connection,
    tables: readonly TableName[],
    scope: Scope,
    mode: LexMode,
    depth = 0,
  ): Promise<boolean> {
    const { epoch } = this;
    const distinct = new Map(tables.map((table) => [keyOf(table, scope), table]));
    const verdicts = [...distinct].map(async ([key, table]) => {
      const verdict =
        this.known([table], scope, performance.now()) ?? (await this.judge(connection, table, scope, mode, depth));
      if (epoch === this.epoch && verdict.until > 0) this.verdicts.set(key, verdict);
      return verdict.plain;
    });
    // Every lookup must be over before the connection is used again.
    await Promise.allSettled(verdicts);
    return (await Promise.all(verdicts)).every(Boolean);
  }

  private async judge(
    connection: Connection,
    table: TableName,
    scope: Scope,
    mode: LexMode,
    depth: number,
  ): Promise<Verdict> {
    const schema = table.schema ?? scope.schema;
    if (schema === undefined) return { plain: true, until: 0 };
    let row: (Buffer | null)[];
    try {
      const name = [quoteName(schema, mode.charset), Buffer.from('.'), quoteName(table.name, mode.charset)];
      [row] = (await connection.query(Buffer.concat([Buffer.from('SHOW CREATE TABLE '), ...name]))).rows;
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      // What the account may not look into may be anything.
      return MISSING.includes(error.errno)
        ? { plain: true, until: 0 }
        : { plain: false, until: performance.now() + VIEW_TIME };
    }
    if (row.length === 2) return { plain: true, until: performance.now() + TABLE_TIME };
    const text = row[1] ?? Buffer.alloc(0);
    const start = VIEW_HEAD.exec(text.toString('latin1'))?.[0].length ?? 0;
    const { primaryCause, reads, tables } = scan(text, start, text.length, mode).shape.facts;
    const simple = primaryCause === undefined && reads === 0 && depth < DEEPEST_VIEW;
    const plain = simple && (await this.inspect(connection, tables, { ...scope, schema }, mode, depth + 1));
    return { plain, until: performance.now() + VIEW_TIME };
  }
}

const keyOf = (table: TableName, scope: Scope): string =>
  `${scope.user}\0${scope.cluster}\0${table.schema ?? scope.schema}\0${table.name}`;

/** What a plain server would keep for a client, and the connections that have parts of it. A reset makes a new one. */
import { Reads } from '../sql/facts.js';
import type { SqlError } from '../wire/errors.js';
import type { Client } from './client/link.js';
import { Leases } from './lease/leases.js';
import type { Context } from './state/context.js';
import { PreparedStatements } from './state/prepared-statements.js';
import type { SessionState } from './state/session-state.js';
import { type OneRoute, queryMessage, Statement } from './state/statement.js';
import { TransactionManager } from './transaction/manager.js';

/** A command that waits for a thread or for its turn, and so has no execution yet. */
export interface Deferral {
  /** As `performance.now()`. */
  readonly since: number;
  /** Its statement does not run, and fails with `error`. */
  interrupt(error: SqlError): void;
}

export class Session {
  readonly transaction = new TransactionManager(this.state);
  readonly leases = new Leases(this.client, this.context, this.state, this.transaction);
  /** Of the last statement that a server ran for the client. */
  lastShape: string | undefined = undefined;
  /** When the last one ended that may have locked rows, as `performance.now()`. */
  lockedAt = 0;
  deferral: Deferral | undefined = undefined;
  private prepared: PreparedStatements | undefined = undefined;

  constructor(
    readonly client: Client,
    readonly context: Context,
    readonly state: SessionState,
  ) {}

  get statements(): PreparedStatements {
    return (this.prepared ??= new PreparedStatements());
  }

  /** The status flags for a reply that the proxy makes itself. */
  get status(): number {
    return this.state.status | this.transaction.status;
  }

  /** A statement that the proxy runs on the client's behalf. */
  ownStatement(sql: Buffer | string, route: OneRoute, detached = false): Statement {
    return new Statement(this.state, this.context.router, queryMessage(sql), undefined, undefined, { route, detached });
  }

  noteDeferral(deferral: Deferral | undefined): void {
    this.deferral = deferral;
  }

  /** For the list of those who hold connections. */
  noteRun({ shape, facts, traits }: Statement, now: number): void {
    this.lastShape = shape.text;
    if (traits.mayWrite || facts.locksRows) this.lockedAt = now;
  }

  /** For a statement that the proxy has answered itself. */
  noteLocalReply(rowCount: number, error?: SqlError): void {
    this.state.diagnostics.noteRowCount(rowCount);
    if (error !== undefined || !this.state.defaults.dialect.keepsWarnings) this.replaceWarnings(error);
  }

  replaceWarnings(error?: SqlError): void {
    this.state.diagnostics.replaceWarnings(error);
    this.leases.supersede(Reads.WARNINGS);
  }
}

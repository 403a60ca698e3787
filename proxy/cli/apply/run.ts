/** Runs a script on one target, on a connection of its own, up to the first failure. */
import type { Settings } from '../../../config/settings.js';
import type { Connection } from '../../backend/connection.js';
import { readValues } from '../../backend/initialize.js';
import { quoteName } from '../../sql/quote.js';
import { setsCharset } from '../../sql/script-mode.js';
import { type Position, ScriptFault, ScriptReader } from '../../sql/script.js';
import { Command } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { CheckedJob } from './check.js';
import type { Copies } from './copies.js';
import { Course } from './course.js';
import { isWritable, readModeValues } from './primaries.js';
import { send } from './send.js';
import { schemaInScript, type Step, Steps, withoutPrefix } from './steps.js';
import type { Target } from './targets.js';

export interface Outcome {
  readonly target: Target;
  /** `stopped` is by a signal. */
  readonly state: 'done' | 'failed' | 'stopped';
  /** Those that ran, or in a dry run would. */
  readonly statements: number;
  /** That of the statement that failed. */
  readonly line?: number;
  readonly error?: string;
  /** All before this statement has taken effect. Absent if that is nothing. */
  readonly resume?: Position;
  /** Why more than that may have. */
  readonly doubt?: string;
}

export interface RunOptions {
  readonly create?: boolean;
  readonly dryRun?: boolean;
}

/** What all runs of one command have in common. */
export interface Shared extends RunOptions {
  readonly script: Buffer;
  readonly settings: Settings;
  /** When the writes to copies take place. */
  readonly timestamp: string;
  readonly copies: Copies;
}

export function describeError(error: unknown): string {
  const { message, code } = error as NodeJS.ErrnoException;
  if (error instanceof Refusal) return withoutPrefix(error);
  return error instanceof SqlError ? `error ${error.errno}: ${message}` : message || (code ?? '');
}

export class Run {
  /** Those that have run. */
  statements = 0;
  private connection: Connection | undefined;
  /** The statement at hand, until its OK. */
  private running: Step | undefined;
  private resume: Position | undefined;
  /** All that has run is committed, and `resume` has yet to move past it. */
  private committed = false;
  private stopping = false;
  /** The last SET that was sent for a shard's part. */
  private setUp: string | undefined;

  constructor(
    readonly job: CheckedJob,
    private readonly shared: Shared,
  ) {
    this.resume = job.target.from;
  }

  /** It starts no further statement. */
  stop(): void {
    this.stopping = true;
  }

  /** Breaks off the statement that is running. */
  async kill(): Promise<void> {
    const killer = await this.job.primary.open();
    try {
      if (this.running && this.connection) await killer.query(`KILL QUERY ${this.connection.threadId}`);
    } finally {
      killer.close();
    }
  }

  /** Never rejects. */
  async run(): Promise<Outcome> {
    const { target, primary, statements } = this.job;
    try {
      if (this.stopping) return this.outcome('stopped');
      const connection = (this.connection = await primary.open());
      if (!(await isWritable(connection))) throw new Error(`${primary.name} has turned read-only`);
      await this.enterSchema(connection);
      if (this.shared.dryRun) return { target, state: 'done', statements };
      if (!(await this.runStatements(connection))) return this.outcome('stopped', { doubt: await this.rollBack() });
      if (connection.inTransaction)
        throw new Error('the script ended inside a transaction, which was rolled back. End it with COMMIT.');
      if (await isWritable(connection)) return { target, state: 'done', statements: this.statements };
      this.resume = target.from;
      const doubt = 'the next primary may have only a part of the script';
      return this.outcome('failed', { error: `${primary.name} turned read-only meanwhile`, doubt });
    } catch (error) {
      const line = error instanceof ScriptFault ? error.line : this.running?.at.line;
      const doubt = await this.settle();
      return this.outcome('failed', { line, error: describeError(error), doubt });
    } finally {
      this.connection?.close();
    }
  }

  private outcome(state: Outcome['state'], details: Partial<Outcome> = {}): Outcome {
    const { job, statements, resume } = this;
    return { target: job.target, state, statements, resume, ...details };
  }

  private async enterSchema(connection: Connection): Promise<void> {
    const { target, createsSchema } = this.job;
    const { schema } = target;
    if (schema === undefined) return;
    try {
      await connection.command(Command.INIT_DB, Buffer.from(schema));
    } catch (error) {
      if (!(error instanceof SqlError) || error.errno !== Errno.UNKNOWN_SCHEMA) throw error;
      if (createsSchema) return;
      if (!this.shared.create) throw new Error('the schema does not exist. Add --create to make it.');
      if (this.shared.dryRun) return;
      await connection.query(`CREATE DATABASE ${quoteName(schema, 'utf8mb4').toString()}`);
      await connection.command(Command.INIT_DB, Buffer.from(schema));
    }
  }

  /** False if it was stopped. */
  private async runStatements(connection: Connection): Promise<boolean> {
    const { target, primary } = this.job;
    const reader = new ScriptReader(this.shared.script);
    const steps = new Steps(this.shared.settings, target.shard?.sharded);
    const course = new Course(target);
    for (let values = primary.modeValues; ;) {
      const statement = reader.next(connection.dialect.lexMode(values.sql_mode, values.character_set_client));
      if (!statement) return true;
      if (this.committed) [this.resume, this.committed] = [statement.at, false];
      if (this.stopping) return false;
      const step = steps.read(statement);
      const sql = course.take(step);
      if (sql === undefined) continue;
      const insertId = await this.runStep(connection, step, sql, course.underWay);
      if (insertId === 0) course.keepInsertId();
      const { facts, creates, mode } = step;
      if (target.schema !== undefined && creates === schemaInScript(target))
        await connection.query(Buffer.concat([Buffer.from('USE '), quoteName(target.schema, mode.charset)]));
      if (setsCharset(facts) || facts.settings.includes('sql_mode') || facts.kinds.includes('execute'))
        values = await readModeValues(connection);
    }
  }

  /** Resolves with its insert id, or 0. */
  private async runStep(connection: Connection, step: Step, sql: Buffer, counts: boolean): Promise<number> {
    const { target } = this.job;
    const { shard } = target;
    const setUp = shard && step.parts?.setUp?.(shard.index, this.shared.timestamp);
    this.running = step;
    if (setUp !== undefined && setUp !== this.setUp) await connection.query((this.setUp = setUp));
    const onSent = (): void => {
      this.running = undefined;
      if (counts) this.count(step, connection.inTransaction);
    };
    if (step.parts?.spread === 'copies') return this.shared.copies.write(connection, target, { ...step, sql }, onSent);
    const insertId = await send(connection, sql);
    onSent();
    return insertId;
  }

  /** For a statement that has run. A transaction may be open after one that has ended the last. */
  private count({ facts, at }: Step, inTransaction: boolean): void {
    const commits = facts.kinds.length === 1 && !facts.opaque && (facts.commitsImplicitly || facts.kind === 'commit');
    if (commits && facts.kind === 'begin') this.resume = at;
    else this.committed = commits || !inTransaction;
    this.statements++;
  }

  /** After a failure: ends the transaction, and says what is not known. */
  private async settle(): Promise<string | undefined> {
    const { connection, running } = this;
    if (!connection) return undefined;
    if (this.committed) return 'the statement at that line has run, and the failure came after it';
    try {
      // An error does not say whether a transaction is still open.
      await readValues(connection, ['1']);
    } catch {
      return running && 'the connection was lost, so the statement may have run';
    }
    // DDL commits before it fails.
    if (running?.facts.commitsImplicitly && !connection.inTransaction) this.resume = running.at;
    const inParts = running && (running.facts.opaque || running.facts.kinds.length > 1);
    return (await this.rollBack()) ?? (inParts ? 'a part of the statement may have taken effect' : undefined);
  }

  private async rollBack(): Promise<string | undefined> {
    if (!this.connection?.inTransaction) return undefined;
    const answer = await this.connection.query('ROLLBACK').catch(() => undefined);
    return answer?.warnings ? 'tables without transactions have kept their changes' : undefined;
  }
}

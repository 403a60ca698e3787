/** Runs the parts of a read, and keeps only as many of their rows as it must while the merge takes them. */
import { tooMuchHeld } from '../../merge/refusals.js';
import { columnInfo, RowReader } from '../../wire/cells.js';
import { SqlError } from '../../wire/errors.js';
import type { RowQueue } from '../../wire/row-queue.js';
import { interrupted } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { type Consumer, Receiver } from '../execute/receiver.js';
import { Session } from '../session.js';
import type { Statement } from '../state/statement.js';

/** A shard is not read while this much of its rows waits. With many shards it is less. */
const MOST_QUEUED = 256 * 1024;

/** The rows of one shard. */
export class Feed {
  done = false;
  private opened: RowReader | undefined = undefined;

  constructor(
    /** Its place among the statement's shards. */
    readonly index: number,
    readonly part: Statement,
    readonly receiver: Receiver,
  ) {}

  get rows(): RowQueue {
    return this.receiver.rows;
  }

  /** It has a connection, or has had one. */
  get sent(): boolean {
    return this.receiver.plan !== undefined;
  }

  /** Once its definitions have come. From then on, its part cannot start again. */
  get reader(): RowReader {
    this.receiver.noteUse();
    return (this.opened ??= new RowReader((this.receiver.columns ?? []).map(columnInfo), this.part.executes));
  }

  /** For the row that `rows` is at. */
  read(): RowReader {
    const { row, start, end } = this.rows;
    return this.reader.open(row, start, end);
  }

  finish(): void {
    this.done = true;
  }
}

export class Feeds implements Consumer {
  readonly all: readonly Feed[];
  private readonly limit = this.execution.session.context.settings.limits.held_rows;
  private readonly finished: Promise<unknown>;
  /** The one whose next row the merge waits for. */
  private awaited: { readonly feed: Feed; readonly wake: () => void } | undefined = undefined;
  private satisfied = false;

  /** Parts that are not `parallel` run in turn, on the session's own connections. `beforeWait` precedes each wait. */
  constructor(
    private readonly execution: Execution,
    parts: readonly Statement[],
    private readonly parallel: boolean,
    private readonly beforeWait: () => void,
  ) {
    this.all = parts.map((part, index) => new Feed(index, part, new Receiver(this)));
    this.finished = parallel ? Promise.all(this.all.map((feed) => this.runApart(feed))) : this.runInTurn();
  }

  /** Resolves with true once the feed has a row, and with false once it has ended. Rejects if any part has failed. */
  async more(feed: Feed): Promise<boolean> {
    const { execution } = this;
    while (!feed.rows.ready && !feed.done) {
      this.beforeWait();
      const progress = new Promise<void>((wake) => (this.awaited = { feed, wake }));
      execution.onDrain();
      await execution.unlessInterrupted(progress).finally(() => (this.awaited = undefined));
      if (!this.parallel && !feed.sent && this.held > this.limit)
        throw tooMuchHeld(
          'the rows that wait while its shards take turns on the connections of a transaction or lock',
          this.limit,
          'Add a LIMIT, leave ORDER BY out, read in autocommit',
        );
    }
    if (execution.interruption) throw execution.interruption;
    feed.receiver.noteUse();
    return feed.rows.ready;
  }

  /** No more rows are wanted. Resolves once every part has ended, and rejects if one has failed. */
  async end(): Promise<void> {
    this.satisfied = true;
    this.beforeWait();
    for (const { receiver } of this.all) receiver.dropRows();
    this.execution.onDrain();
    await this.finished;
    if (this.execution.interruption) throw this.execution.interruption;
  }

  /** Stops the parts that still run. Rejects, with the first failure, once all have ended. */
  async abort(error: unknown): Promise<never> {
    void this.execution.interrupt(error instanceof SqlError ? error : interrupted());
    await this.end().catch(() => undefined);
    throw error;
  }

  onProgress(): void {
    this.awaited?.wake();
  }

  /** While the merge waits for a part that has no connection, the others read on, since it may need one of theirs. */
  isFull({ rows }: Receiver): boolean {
    if (!rows.ready) return false;
    if (this.awaited?.feed.sent === false) return this.held > this.limit;
    return rows.size > Math.min(MOST_QUEUED, this.limit / (4 * this.all.length));
  }

  private get held(): number {
    return this.all.reduce((sum, { rows }) => sum + rows.size, 0);
  }

  private async runInTurn(): Promise<void> {
    for (const feed of this.all) if (!this.satisfied) await this.run(feed, this.execution.session);
  }

  /** A session has one connection to a server at a time. This one has the same state, and connections of its own. */
  private async runApart(feed: Feed): Promise<void> {
    const { client, context, state } = this.execution.session;
    const lane = new Session(client, context, state);
    await this.run(feed, lane);
    await lane.leases.abandon();
  }

  private async run(feed: Feed, session: Session): Promise<void> {
    const { execution } = this;
    try {
      await execution.runInner(feed.part, { type: 'receive', receiver: feed.receiver }, session);
      feed.finish();
      this.onProgress();
    } catch (error) {
      if (!execution.interruption) void execution.interrupt(error as SqlError);
    }
  }
}

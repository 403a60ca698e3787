/** Runs the parts of a read, and keeps only as many of their rows as it must while the merge takes them. */
import { tooMuchHeld } from '../../merge/refusals.js';
import { columnInfo, RowReader } from '../../wire/cells.js';
import type { SqlError } from '../../wire/errors.js';
import type { RowQueue } from '../../wire/row-queue.js';
import { interrupted } from '../client/refusals.js';
import type { Execution } from '../execute/execution.js';
import { type Consumer, Receiver } from '../execute/receiver.js';
import type { Session } from '../session.js';
import type { Routed, Statement } from '../state/statement.js';
import { inLane, type Lanes } from './lanes.js';

/** A shard is not read while this much of its rows waits. With many shards it is less. */
const MOST_QUEUED = 128 * 1024;
/** Nothing tells when a part that has been waiting for a replica begins to wait for a connection. */
const POOL_CHECK = 20;

/** The rows of one shard. */
export class Feed {
  done = false;
  private opened: RowReader | undefined = undefined;

  constructor(
    /** Its place among the statement's shards. */
    readonly index: number,
    readonly part: Statement,
    readonly receiver: Receiver,
    /** The one before it in its lane. */
    private readonly previous: Feed | undefined,
  ) {}

  get rows(): RowQueue {
    return this.receiver.rows;
  }

  /** It has a connection, or has had one. */
  get sent(): boolean {
    return this.receiver.plan !== undefined;
  }

  /** It cannot be sent until another has ended. */
  get behind(): boolean {
    return this.previous?.done === false;
  }

  /** It has a row, or has ended. */
  get answering(): boolean {
    return this.rows.ready || this.done;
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
  readonly all: Feed[] = [];
  private readonly limit = this.execution.session.context.settings.limits.held_rows;
  private readonly finished: Promise<unknown>;
  private wake: (() => void) | undefined = undefined;
  /** The merge waits for a part that may need the connection of another, so the others must read on. */
  private starved = false;
  /** With `satisfied`, no more rows are wanted. With `withdrawn`, not even the parts' errors are. */
  private stage: 'reading' | 'satisfied' | 'withdrawn' = 'reading';

  /** `beforeWait` precedes each wait. */
  constructor(
    private readonly execution: Execution,
    parts: readonly Routed[],
    lanes: Lanes,
    private readonly beforeWait: () => void,
  ) {
    const byLane = new Map<string | number, Feed[]>();
    for (const [index, part] of parts.entries()) {
      const name = lanes === 'shard' ? index : lanes === 'cluster' ? part.route.target.cluster : '';
      const lane = byLane.get(name) ?? [];
      this.all.push(new Feed(index, part, new Receiver(this), lane.at(-1)));
      byLane.set(name, [...lane, this.all[index]]);
    }
    this.finished = Promise.all(
      [...byLane.values()].map((lane) => inLane(execution.session, lanes, (session) => this.run(lane, session))),
    );
  }

  /** Resolves with true once the feed has a row, and with false once it has ended. Rejects if any part has failed. */
  async more(feed: Feed): Promise<boolean> {
    while (!feed.answering) {
      await this.progress(feed);
      if (feed.behind && this.held > this.limit)
        throw tooMuchHeld(
          'the rows that wait while its shards take turns on one connection',
          this.limit,
          'Lower its LIMIT and OFFSET, leave ORDER BY out, read outside a transaction',
        );
    }
    if (this.execution.interruption) throw this.execution.interruption;
    feed.receiver.noteUse();
    return feed.rows.ready;
  }

  /** Resolves with true once every part has begun to answer, and with false if there are too few connections for that. */
  async allAnswering(): Promise<boolean> {
    // One that loses its connection meanwhile starts again.
    for (let feed; (feed = this.all.find(({ answering }) => !answering));) {
      await this.progress(feed);
      if (!feed.sent && this.held > this.limit) return false;
    }
    for (const { receiver } of this.all) receiver.noteUse();
    return true;
  }

  /** No more rows are wanted. Resolves once every part has ended, and rejects if one has failed. */
  async end(): Promise<void> {
    if (this.stage === 'reading') this.stage = 'satisfied';
    this.beforeWait();
    for (const { receiver } of this.all) receiver.dropRows();
    this.execution.onDrain();
    await this.finished;
    if (this.execution.interruption) throw this.execution.interruption;
  }

  /** Likewise, but stops the parts that still run. */
  withdraw(): Promise<void> {
    this.stage = 'withdrawn';
    void this.execution.interruptInner(interrupted());
    return this.end();
  }

  onProgress(): void {
    this.wake?.();
  }

  isFull({ rows }: Receiver): boolean {
    if (!rows.ready) return false;
    if (this.starved) return this.held > this.limit;
    return rows.size > Math.min(MOST_QUEUED, this.limit / (4 * this.all.length));
  }

  private get held(): number {
    return this.all.reduce((sum, { rows }) => sum + rows.size, 0);
  }

  private async progress(feed: Feed): Promise<void> {
    this.beforeWait();
    const { execution } = this;
    const progress = new Promise<void>((wake) => (this.wake = wake));
    const timer = feed.sent ? undefined : setTimeout(() => this.onProgress(), POOL_CHECK);
    this.starved = feed.behind || (!feed.sent && execution.waitsForFullPool);
    execution.onDrain();
    await execution.unlessInterrupted(progress).finally(() => clearTimeout(timer));
    this.starved = false;
  }

  private async run(lane: readonly Feed[], session: Session): Promise<void> {
    const { execution } = this;
    try {
      for (const feed of lane) {
        if (this.stage !== 'reading') return;
        await execution.runInner(feed.part, { type: 'receive', receiver: feed.receiver }, session);
        feed.finish();
        this.onProgress();
      }
    } catch (error) {
      if (this.stage !== 'withdrawn' && !execution.interruption) void execution.interrupt(error as SqlError);
    }
  }
}

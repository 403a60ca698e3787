/** Keeps a stream of one primary's binary log open. Each starts at the log's end, so nothing is resumed or replayed. */
import type { ClusterSettings } from '../../config/settings.js';
import { type BinlogStart, explainFailure, findBinlogStart, Unfollowable } from '../backend/binlog-start.js';
import { BinlogStream } from '../backend/binlog.js';
import { recordEvent } from '../telemetry/events.js';
import { LoggedWrites } from './logged-writes.js';
import type { Server } from './server.js';

/** The pause before the next try doubles with each failure, until a stream has outlasted the longest. */
const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 10_000;

type State =
  | { readonly type: 'idle'; readonly until: number }
  | { readonly type: 'locating' }
  | {
      readonly type: 'streaming';
      readonly stream: BinlogStream;
      readonly writes: LoggedWrites;
      readonly terms: string;
    };

export interface ReaderHost {
  settings(): ClusterSettings;
  /** A stream begins. Whatever was logged before it, and not brought by another, may have been DDL. */
  onStart(): void;
  /** The log has moved on. */
  onWrite(): void;
}

export class BinlogReader {
  /** Why the log is not being followed, once a try has failed. */
  trouble: string | undefined = undefined;
  private state: State = { type: 'idle', until: 0 };
  private pause = FIRST_PAUSE;
  private startedAt = Infinity;

  constructor(
    private readonly server: Server,
    private readonly host: ReaderHost,
  ) {}

  get writes(): LoggedWrites | undefined {
    return this.state.type === 'streaming' ? this.state.writes : undefined;
  }

  /** Opens a stream, unless there is one or it is too soon after a failure. */
  keepOpen(): void {
    if (this.state.type === 'streaming' && this.state.terms !== this.server.loginTerms) this.dropStream();
    if (this.state.type === 'idle' && performance.now() >= this.state.until) void this.open();
  }

  /** With all that it has brought. */
  dropStream(): void {
    if (this.state.type === 'streaming') this.enter({ type: 'idle', until: 0 });
  }

  close(): void {
    this.enter({ type: 'idle', until: Infinity });
  }

  private enter(state: State): void {
    const before = this.state;
    this.state = state;
    if (before.type !== 'streaming') return;
    before.stream.close();
    before.writes.end();
  }

  private async open(): Promise<void> {
    const locating: State = { type: 'locating' };
    this.enter(locating);
    const line = this.server.controlLine();
    const start = await line.use(findBinlogStart).catch((error: Error) => error);
    line.close();
    if (this.state !== locating) return;
    if (start instanceof Error) this.fail(start);
    else this.enter(this.stream(start));
  }

  private stream(start: BinlogStart): State {
    const writes = new LoggedWrites(start.position);
    const stream = new BinlogStream(this.server.settings, this.host.settings().monitor, start, {
      onStart: () => this.succeed(),
      onTransaction: (transaction) => {
        writes.add(transaction);
        this.host.onWrite();
      },
      onIdle: () => writes.noteIdle(),
      onFailure: (error) => this.fail(explainFailure(error, start)),
    });
    return { type: 'streaming', stream, writes, terms: this.server.loginTerms };
  }

  private succeed(): void {
    this.startedAt = performance.now();
    this.trouble = undefined;
    this.host.onStart();
    recordEvent('info', 'following the binary log', { cluster: this.host.settings().name, server: this.server.name });
  }

  private fail(error: NodeJS.ErrnoException): void {
    const now = performance.now();
    if (now - this.startedAt > LONGEST_PAUSE) this.pause = FIRST_PAUSE;
    this.startedAt = Infinity;
    this.enter({ type: 'idle', until: now + this.pause });
    this.pause = Math.min(2 * this.pause, LONGEST_PAUSE);
    const detail = error instanceof Unfollowable ? `${error.message}; ${error.cure}` : error.message || `${error.code}`;
    const trouble = `cannot follow the binary log: ${detail}`;
    if (trouble === this.trouble) return;
    this.trouble = trouble;
    const fields = { cluster: this.host.settings().name, server: this.server.name, detail };
    recordEvent('warn', 'cannot follow the binary log', fields);
  }
}

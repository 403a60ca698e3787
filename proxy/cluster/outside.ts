/**
 * Brings the writes that did not come through this proxy into a cluster's journal. Each round asks the primary for its
 * position and accounts for every transaction since the last: it is this proxy's own, or the binary log has named its
 * tables, or it counts for everything.
 */
import type { ClusterSettings } from '../../config/settings.js';
import type { ControlLine } from '../backend/control.js';
import type { CommitProgress, Position } from '../backend/positions.js';
import { log } from '../telemetry/log.js';
import { BinlogReader } from './binlog-reader.js';
import { type Changes, EVERYTHING, isEmpty, NO_CHANGES } from './ledger.js';
import type { Answer } from './marks.js';
import { OwnWrites } from './own-writes.js';
import type { Replicas } from './replicas.js';
import type { Server } from './server.js';
import { SharedRun } from './shared-run.js';
import type { Tracking } from './tracking.js';
import { UnfinishedCommits } from './unfinished.js';

/** A round with more transactions counts for everything. One is started early long before that. */
const MOST_TRANSACTIONS = 50_000;
const EARLY_ROUND = 5000;
/** A round starts this long after the binary log has brought a transaction, for all that come meanwhile. */
const ROUND_DELAY = 100;
/** For the binary log, whatever `read_wait` allows. */
const LONGEST_WAIT = 1000;

export interface OutsideHost {
  readonly settings: ClusterSettings;
  readonly replicas: Replicas;
  readonly tracking: Tracking;
  redefined(): void;
}

interface Source {
  readonly server: Server;
  readonly line: ControlLine;
  /** With `follow_binlog`. */
  readonly reader: BinlogReader | undefined;
  /** When it last would not say how far it has committed, unless it has since. No round asks again for a while. */
  failedAt?: number;
}

export class OutsideWrites {
  /** The journal has every logged write that the primary had committed at this time of `performance.now()`. */
  knownUntil = -Infinity;
  /** The journal has all up to its position. */
  private accounted: Answer | undefined = undefined;
  private source: Source | undefined = undefined;
  private nextRound: NodeJS.Timeout | undefined = undefined;
  private readonly own: OwnWrites;
  private readonly unfinished = new UnfinishedCommits();
  private readonly rounds = new SharedRun(() => this.round());

  constructor(private readonly host: OutsideHost) {
    this.own = new OwnWrites(host.tracking.commits, MOST_TRANSACTIONS);
  }

  /** Why the binary log is not followed although it should be. */
  get trouble(): string | undefined {
    return this.source?.reader?.trouble;
  }

  /** Resolves with true once `knownUntil` is past the time of this call, and with false if the primary cannot tell. */
  catchUp(): Promise<boolean> {
    return this.rounds.next();
  }

  /** A write through this proxy, which the journal has under `mark`. */
  noteOwn(gtid: string, mark: number): void {
    this.own.note(gtid, mark);
    if (this.own.size === EARLY_ROUND) void this.catchUp();
  }

  /** After each check of a server, and each change of the primary or the settings. */
  watch(server: Server | undefined, checked?: Server): void {
    const { keeps_journal, follow_binlog } = this.host.settings;
    const { source } = this;
    const primary = keeps_journal ? server : undefined;
    const changed = primary !== source?.server || (source && follow_binlog !== (source.reader !== undefined));
    if (changed) {
      source?.line.close();
      source?.reader?.close();
      this.source = primary && this.sourceAt(primary);
    }
    if (primary && (changed || checked === primary)) void this.catchUp();
  }

  private sourceAt(server: Server): Source {
    const host = { settings: () => this.host.settings, onWrite: () => this.scheduleRound() };
    const reader = this.host.settings.follow_binlog ? new BinlogReader(server, host) : undefined;
    return { server, line: server.controlLine(), reader };
  }

  private scheduleRound(): void {
    this.nextRound ??= setTimeout(() => {
      this.nextRound = undefined;
      void this.catchUp();
    }, ROUND_DELAY).unref();
  }

  private async round(): Promise<boolean> {
    const { replicas, tracking } = this.host;
    const { marks } = replicas;
    const [askedAt, markThen] = [performance.now(), marks.mark];
    const answer = this.source && (await marks.refresh()) ? marks.answer : undefined;
    const { source } = this;
    if (!source || !answer || askedAt - (source.failedAt ?? -Infinity) < this.host.settings.monitor.interval)
      return false;
    const gtids = this.transactionsUpTo(answer);
    if (!gtids) source.reader?.dropStream();
    source.reader?.keepOpen();
    if (!answer.position) return false;
    const found = gtids ? await this.foreignChanges(gtids, answer.position, source) : EVERYTHING;
    if (!isEmpty(found) || !this.unfinished.empty) {
      const progress = await this.readProgress(answer, source);
      if (progress === 'failed') return false;
      tracking.journal.note(replicas.noteOutsideWrites(), this.unfinished.update(found, progress));
    }
    // What had a mark before the question is in its answer, or was lost.
    this.own.forgetUpTo(markThen);
    this.accounted = answer;
    this.knownUntil = askedAt;
    return true;
  }

  /** Absent if they cannot be listed. After a crash or a failover, a GTID may stand for another transaction than before. */
  private transactionsUpTo({ identity, position }: Answer): string[] | undefined {
    const earlier = identity === this.accounted?.identity ? this.accounted.position : undefined;
    return earlier && position?.since(earlier, MOST_TRANSACTIONS);
  }

  private async foreignChanges(gtids: readonly string[], position: Position, { reader }: Source): Promise<Changes> {
    const foreign = await this.own.foreignAmong(gtids);
    const logged = await reader?.writes?.take(foreign, position, Math.min(this.host.settings.read_wait, LONGEST_WAIT));
    if (logged?.redefines) this.host.redefined();
    return logged?.changes ?? (foreign.length > 0 ? EVERYTHING : NO_CHANGES);
  }

  private async readProgress({ progress }: Answer, source: Source): Promise<CommitProgress | undefined | 'failed'> {
    try {
      const found = progress && (await source.line.use(progress));
      source.failedAt = undefined;
      return found;
    } catch (err) {
      // Global privileges are read at login.
      source.line.reset();
      if (source.failedAt === undefined && source === this.source) {
        log.warn({ server: source.server.name, err }, 'cannot read how far a primary has committed');
      }
      source.failedAt = performance.now();
      this.accounted = undefined;
      return 'failed';
    }
  }
}

/**
 * Brings the writes that did not come through this proxy into a cluster's journal. Each round asks the primary for its
 * position and accounts for every transaction since the last: it is this proxy's own, or the binary log has named its
 * tables, or it counts for everything.
 */
import type { ClusterSettings } from '../../config/settings.js';
import type { Position } from '../backend/positions.js';
import { BinlogReader } from './binlog-reader.js';
import { type Changes, EVERYTHING, isEmpty, NO_CHANGES } from './ledger.js';
import type { Answer } from './marks.js';
import { OwnWrites } from './own-writes.js';
import type { Replicas } from './replicas.js';
import type { Server } from './server.js';
import { SharedRun } from './shared-run.js';
import type { Siblings } from './siblings.js';
import type { Tracking } from './tracking.js';
import { UnfinishedCommits } from './unfinished.js';

/** A round with more transactions counts for everything. One is started early long before that. */
const MOST_TRANSACTIONS = 50_000;
const EARLY_ROUND = 5000;
/** A round starts this long after the binary log has brought a transaction, for all that come meanwhile. */
const ROUND_DELAY = 100;
/** For the binary log, and for a commit's progress, however long `read_wait` is. */
const LONGEST_WAIT = 1000;

export interface OutsideHost {
  readonly settings: ClusterSettings;
  readonly replicas: Replicas;
  readonly tracking: Tracking;
  readonly siblings: Siblings;
  redefined(): void;
}

/** All that holds for one primary only. */
interface Source {
  readonly server: Server;
  readonly unfinished: UnfinishedCommits;
  /** With `follow_binlog`. */
  readonly reader: BinlogReader | undefined;
  /** The journal has all up to its position. */
  accounted: Answer | undefined;
}

/** Absent if they cannot be listed. After a crash, a GTID may stand for another transaction than before. */
function transactionsBetween(earlier: Answer | undefined, { identity, position }: Answer): string[] | undefined {
  if (identity !== earlier?.identity || !earlier.position) return undefined;
  return position?.since(earlier.position, MOST_TRANSACTIONS);
}

export class OutsideWrites {
  /** The journal has every logged write that the primary had committed at this time of `performance.now()`. */
  knownUntil = -Infinity;
  private source: Source | undefined = undefined;
  private nextRound: NodeJS.Timeout | undefined = undefined;
  private readonly own: OwnWrites;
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
      source?.unfinished.close();
      source?.reader?.close();
      this.source = primary && this.sourceAt(primary);
    }
    if (primary && (changed || checked === primary)) void this.catchUp();
  }

  private sourceAt(server: Server): Source {
    const host = {
      settings: () => this.host.settings,
      onStart: () => this.host.redefined(),
      onWrite: () => this.scheduleRound(),
    };
    const reader = this.host.settings.follow_binlog ? new BinlogReader(server, host) : undefined;
    return { server, unfinished: new UnfinishedCommits(server), reader, accounted: undefined };
  }

  private scheduleRound(): void {
    this.nextRound ??= setTimeout(() => {
      this.nextRound = undefined;
      void this.catchUp();
    }, ROUND_DELAY).unref();
  }

  private async round(): Promise<boolean> {
    const { replicas, tracking, settings } = this.host;
    const { marks } = replicas;
    const { source } = this;
    const [askedAt, markThen] = [performance.now(), marks.mark];
    const answer = source && (await marks.refresh()) ? marks.answer : undefined;
    if (!source || !answer || source !== this.source) return false;
    const gtids = transactionsBetween(source.accounted, answer);
    if (!gtids) source.reader?.dropStream();
    source.reader?.keepOpen();
    if (!answer.position) return false;

    const patience = Math.min(settings.read_wait, LONGEST_WAIT);
    const found = gtids ? await this.foreignChanges(gtids, answer.position, source, patience) : EVERYTHING;
    const changes = await source.unfinished.take(found, answer, patience);
    if (!isEmpty(changes)) tracking.journal.note(replicas.noteOutsideWrites(), changes);
    // What had a mark before the question is in its answer, or was lost.
    this.own.forgetUpTo(markThen);
    source.accounted = answer;
    this.knownUntil = askedAt;
    return true;
  }

  private async foreignChanges(
    gtids: readonly string[],
    position: Position,
    { reader }: Source,
    patience: number,
  ): Promise<Changes> {
    const foreign = await this.own.foreignAmong(gtids);
    const logged = await reader?.writes?.take(foreign, position, patience);
    if (logged?.redefines) {
      // The others' writes count here as own ones, by their footprints. The mark that follows covers the outdated ones.
      await this.host.siblings.redefined(this.host.settings.name);
      this.host.redefined();
    }
    return logged?.changes ?? (foreign.length > 0 ? EVERYTHING : NO_CHANGES);
  }
}

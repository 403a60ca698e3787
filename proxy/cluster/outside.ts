/**
 * Brings the writes that did not come through this proxy into a cluster's journal. Each round asks the primary for its
 * position and accounts for every transaction since the last: it is this proxy's own, or it counts for everything.
 */
import type { ClusterSettings } from '../../config/settings.js';
import type { ControlLine } from '../backend/control.js';
import type { CommitProgress } from '../backend/positions.js';
import { log } from '../telemetry/log.js';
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

export interface OutsideHost {
  readonly settings: ClusterSettings;
  readonly replicas: Replicas;
  readonly tracking: Tracking;
}

export class OutsideWrites {
  /** The journal has every logged write that the primary had committed at this time of `performance.now()`. */
  knownUntil = -Infinity;
  /** The journal has all up to its position. */
  private accounted: Answer | undefined = undefined;
  private source: { readonly server: Server; readonly line: ControlLine } | undefined = undefined;
  private failing = false;
  private readonly own: OwnWrites;
  private readonly unfinished = new UnfinishedCommits();
  private readonly rounds = new SharedRun(() => this.round());

  constructor(private readonly host: OutsideHost) {
    this.own = new OwnWrites(host.tracking.commits, MOST_TRANSACTIONS);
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
    const primary = this.host.settings.keeps_journal ? server : undefined;
    const changed = primary !== this.source?.server;
    if (changed) {
      this.source?.line.close();
      this.source = primary && { server: primary, line: primary.controlLine() };
    }
    if (primary && (changed || checked === primary)) void this.catchUp();
  }

  private async round(): Promise<boolean> {
    const { source } = this;
    const { replicas, tracking } = this.host;
    const { marks } = replicas;
    const [askedAt, markThen] = [performance.now(), marks.mark];
    const answer = source && (await marks.refresh()) ? marks.answer : undefined;
    if (!source || !answer?.position) return false;
    if (answer.identity !== this.accounted?.identity) this.unfinished.clear();
    const found = await this.foreignChanges(answer);
    if (!isEmpty(found) || !this.unfinished.empty) {
      const progress = await this.readProgress(answer, source.line);
      if (progress === 'failed') return false;
      const changes = this.unfinished.update(found, progress);
      tracking.journal.note(replicas.noteOutsideWrites(), changes);
    }
    // What had a mark before the question is in its answer, or was lost.
    this.own.forgetUpTo(markThen);
    this.accounted = answer;
    this.knownUntil = askedAt;
    return true;
  }

  private async foreignChanges({ identity, position }: Answer): Promise<Changes> {
    // After a crash or a failover, a GTID may stand for another transaction than before.
    const earlier = identity === this.accounted?.identity ? this.accounted.position : undefined;
    const gtids = earlier && position?.since(earlier, MOST_TRANSACTIONS);
    if (!gtids) return EVERYTHING;
    return (await this.own.foreignAmong(gtids)).length === 0 ? NO_CHANGES : EVERYTHING;
  }

  private async readProgress({ progress }: Answer, line: ControlLine): Promise<CommitProgress | undefined | 'failed'> {
    try {
      const found = progress && (await line.use(progress));
      this.failing = false;
      return found;
    } catch (err) {
      // Global privileges are read at login.
      line.reset();
      if (!this.failing && line === this.source?.line) {
        log.warn({ server: this.source.server.name, err }, 'cannot read how far a primary has committed');
      }
      this.failing = true;
      return 'failed';
    }
  }
}

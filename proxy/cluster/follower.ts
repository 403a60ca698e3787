/** Finds out how far one replica has come, with one wait at a time on behalf of all reads. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerIdentity } from '../backend/contracts.js';
import type { ControlLine } from '../backend/control.js';
import type { Position } from '../backend/positions.js';
import { log } from '../telemetry/log.js';
import type { Marks, Step } from './marks.js';
import { hasArrived, PathWait, WAIT_DEADLINE, WAIT_SECONDS } from './path-wait.js';
import { confusesGtids, type Hop, isSamePath, lossesOn } from './paths.js';
import type { Server } from './server.js';

const PAUSE_AFTER_FAILURE = 100;
/** A replica with this many slow waits in a row is not waited for even after it has caught up. */
const SLOW_BY_HABIT = 2;
/** The steps noted during one wait are at least this far apart, and further once there would be too many. */
const STEP_GAP = 20;
const MOST_STEPS = 16;

export interface FollowerHost {
  readonly marks: Marks;
  readWait(): number;
  /** A follower has confirmed a further mark, and goes on waiting. */
  advance(): void;
  /** Reads may have been answered by a replica that did not have what was confirmed. */
  misled(): void;
  /** A wait is over, with or without progress. */
  followed(follower: Follower, progress: boolean): void;
}

const filtersOn = (path: readonly Hop[] = []): string[] => lossesOn(path).map(({ filter }) => filter.setting);

export class Follower {
  /** The newest mark that a wait has confirmed. */
  confirmed = 0;
  /** A wait for a real position has succeeded here at least once. */
  proven = false;
  /** Its place in the rotation among equally busy replicas. */
  turn = 0;
  /** The position that goes with `confirmed`. */
  holds: Position | undefined = undefined;
  /** For the next wait to pass on its way. Without them, a write would be confirmed up to twice the lag after it. */
  private steps: Step[];
  private stepGap = STEP_GAP;
  private lastStepAt = 0;
  /** Changes when what was confirmed may no longer be true. */
  private era = 0;
  private waitingSince: number | undefined = undefined;
  private slowWaits = 0;
  private path: readonly Hop<Server>[] | undefined = undefined;
  /** Why a wait for GTIDs would prove nothing here: how it gets its writes, or numbers that it has had before. */
  private gtidsMislead: 'path' | 'numbers' | undefined = undefined;
  /** The primary whose numbers it was found not to be ahead of. */
  private vettedAgainst: ServerIdentity | undefined = undefined;
  private readonly line: ControlLine;
  private readonly pathWait = new PathWait();

  constructor(
    readonly server: Server,
    private readonly host: FollowerHost,
    first: Step | undefined,
  ) {
    this.steps = first ? [first] : [];
    this.line = server.controlLine();
  }

  /** Whether waiting can say anything about this replica. */
  get measurable(): boolean {
    const { positionless, position } = this.host.marks;
    return this.byPath || (!positionless && (this.path !== undefined || !position?.directOnly));
  }

  /** Whether it is waited for along its path, and not for the primary's position. */
  private get byPath(): boolean {
    return (
      this.gtidsMislead !== undefined ||
      (this.path !== undefined && this.path.length > 1 && !!this.host.marks.position?.directOnly)
    );
  }

  /** Whether time has to stand in for its position. */
  get judgedByAge(): boolean {
    return !this.measurable || (this.server.settings.trust && !this.proven);
  }

  /** Reads do not wait for it until a quick wait has shown that it has recovered. */
  get slow(): boolean {
    return this.slowWaits >= SLOW_BY_HABIT;
  }

  /** Whether a read that waits now is likely to be served in time. */
  promising(now: number): boolean {
    if (!this.measurable || this.slow) return false;
    return this.waitingSince === undefined || now - this.waitingSince < this.host.readWait();
  }

  /** After each check of any server. */
  setPath(path: readonly Hop<Server>[] | undefined): void {
    const before = filtersOn(this.path);
    this.path = path;
    if (this.confirmed > 0 && filtersOn(path).some((setting) => !before.includes(setting))) this.host.misled();
    const confusing = confusesGtids(this.server, path);
    if (confusing && !this.gtidsMislead) this.distrustGtids('path');
    else if (!confusing && this.gtidsMislead === 'path') this.gtidsMislead = this.vettedAgainst = undefined;
  }

  /** Starts a wait for the newest mark, unless one is under way. */
  follow(): void {
    if (this.waitingSince === undefined && this.measurable) void this.run();
  }

  /** After each write. */
  noteStep(): void {
    if (this.waitingSince === undefined) return;
    const now = performance.now();
    const step = now - this.lastStepAt >= this.stepGap ? this.host.marks.step() : undefined;
    if (step === undefined) return;
    this.lastStepAt = now;
    if (this.steps.push(step) < MOST_STEPS) return;
    this.steps = this.steps.filter((_, i) => i % 2 === 1);
    this.stepGap *= 2;
  }

  /** The server may have restarted, or been restored from a backup. */
  forget(): void {
    this.era++;
    this.confirmed = 0;
    this.holds = this.vettedAgainst = undefined;
  }

  close(): void {
    this.forget();
    this.line.close();
    this.pathWait.close();
  }

  private distrustGtids(cause: 'path' | 'numbers'): void {
    const { confirmed } = this;
    [this.gtidsMislead, this.proven] = [cause, false];
    this.forget();
    if (confirmed > 0) this.host.misled();
  }

  /** A source that it no longer has, or writes that a failover has lost, can have left it with higher numbers than the primary's. */
  private async vet(era: number): Promise<void> {
    const { marks } = this.host;
    const { position, answer } = marks;
    if (!position?.claimOf || answer?.identity === this.vettedAgainst) return;
    const claim = await this.line.use(async (control) => position.claimOf?.(control));
    const isAhead = (): boolean => claim !== undefined && !marks.position?.covers(claim);
    // Others may have written since the primary was last asked.
    if ((isAhead() && !(await marks.refresh())) || era !== this.era) return;
    if (isAhead()) this.distrustGtids('numbers');
    else this.vettedAgainst = answer?.identity;
  }

  private async run(): Promise<void> {
    const { era } = this;
    const started = (this.waitingSince = this.lastStepAt = performance.now());
    this.stepGap = STEP_GAP;
    const progress = await this.catchUp(era).catch((err: unknown) => {
      if (era === this.era) log.warn({ server: this.server.name, err }, 'cannot wait for a replica');
      return false;
    });
    if (!progress) await sleep(PAUSE_AFTER_FAILURE, undefined, { ref: false });
    else if (performance.now() - started <= this.host.readWait()) this.slowWaits = 0;
    else this.slowWaits += this.confirmed < this.host.marks.mark ? SLOW_BY_HABIT : 1;
    this.waitingSince = undefined;
    // Only a quick wait shows that a slow replica has recovered.
    if (progress && this.slowWaits > 0 && this.confirmed < this.host.marks.mark) this.follow();
    this.host.followed(this, progress);
  }

  private async catchUp(era: number): Promise<boolean> {
    const { marks } = this.host;
    if (!this.byPath && marks.described < marks.mark) await marks.refresh();
    if (!this.byPath) await this.vet(era);
    if (this.byPath) return this.passPath(marks.mark);
    // The steps stay put while the replica works towards them: one that lags would never reach a moving target.
    const steps = [...this.steps.splice(0), marks.step()];
    const before = this.confirmed;
    for (const step of steps) {
      if (!step || step.mark <= this.confirmed) continue;
      if (!this.measurable || !(await this.reach(step, era))) return false;
      if (step !== steps.at(-1)) this.host.advance();
    }
    return this.confirmed > before;
  }

  private async passPath(mark: number): Promise<boolean> {
    this.steps = [];
    const { path, era } = this;
    const goesOn = (): boolean => era === this.era && this.server.health.fit && isSamePath(path, this.path);
    if (!path || mark <= this.confirmed || !(await this.pathWait.pass(path, goesOn)) || !goesOn()) return false;
    [this.confirmed, this.holds, this.proven] = [mark, undefined, true];
    return true;
  }

  private async reach({ mark, position }: Step, era: number): Promise<boolean> {
    const { marks } = this.host;
    while (!this.holds?.covers(position) && !(await this.waitFor(position))) {
      await marks.refresh();
      if (era === this.era && this.server.health.fit && marks.position?.covers(position)) continue;
      // A failover may have lost the writes of the later steps too.
      this.steps = [];
      return false;
    }
    if (era !== this.era) return false;
    this.confirmed = mark;
    this.holds = position;
    this.proven ||= !position.empty;
    return true;
  }

  private async waitFor(target: Position): Promise<boolean> {
    const { settings, known } = this.server;
    // A server that is kept current in another way may have the primary's id, which then does not show who wrote what.
    const id = settings.trust ? '' : (known?.serverId ?? '');
    const sql = target.waitSql({ id, channel: this.path?.at(-1)?.channel?.name ?? '' }, WAIT_SECONDS);
    return hasArrived(await this.line.use((control) => control.value(sql, WAIT_DEADLINE)));
  }
}

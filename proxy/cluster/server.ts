/** One member of a cluster: its pool, its monitor, and what is known of it. */
import type { Login, MonitorSettings, ServerSettings } from '../../config/settings.js';
import type { Activity } from '../backend/activity.js';
import { Canceller } from '../backend/canceller.js';
import type { Profile, ServerIdentity } from '../backend/contracts.js';
import { Control, ControlLine } from '../backend/control.js';
import { plainProfile, probeLogin } from '../backend/dial.js';
import type { Destination, Locator } from '../backend/locator.js';
import { Pool } from '../backend/pool.js';
import type { Probe } from '../backend/replication-status.js';
import { SideLines } from '../backend/side-lines.js';
import { Threads } from '../backend/threads.js';
import { Verdicts } from '../backend/verdicts.js';
import { Watchdog } from '../backend/watchdog.js';
import { QueryCounters } from '../telemetry/counters.js';
import { Directory } from './directory.js';
import { GroupHistory } from './group-history.js';
import { Health } from './health.js';
import { LogWatch } from './log-watch.js';
import { Monitor, type View } from './monitor.js';
import type { Gaps } from './paths.js';
import { SharedRun } from './shared-run.js';
import type { Member } from './topology.js';
import { within } from './within.js';
import { Zones } from './zones.js';

/** Why a connection has ended under a statement. */
export type Loss = 'killed' | 'server_down' | 'connection';

/** A wait that is given up goes on running on the server, so one is kept for long. */
const LONGEST_CATCH_UP = 60_000;

export interface ServerHost {
  clusterName(): string;
  monitorSettings(): MonitorSettings;
  /** An account to look through while the monitor's is refused. */
  standIn(): Login | undefined;
  interval(server: Server): number;
  wantsHistory(): boolean;
  /** The server has run, or has begun, a statement that may change definitions or who can see them. */
  redefined(): void;
  /** `reconnected` if the monitor had to log in again, as it has after a restart of the server. */
  checked(server: Server, reconnected: boolean): void;
}

export class Server implements Member {
  /** Whoever logs in by them reaches this server, and adds to its `verdicts`. */
  settings: Destination;
  readonly pool: Pool;
  readonly canceller: Canceller;
  readonly health = new Health();
  readonly zones = new Zones(() => this.controlLine());
  readonly log = new LogWatch(() => this.controlLine());
  readonly verdicts = new Verdicts();
  readonly directory = new Directory(this.controlLine());
  readonly groupHistory = new GroupHistory();
  /** As of the last check at which it served reads. */
  gaps: Gaps | undefined = undefined;
  /** The newest mark whose write this server is known to have. */
  reached = 0;
  view: View = { type: 'unchecked' };
  known: Probe | undefined = undefined;
  /** A connection to it has broken, and the check that this set off has not reported yet. */
  suspected = false;
  /** Its counters at the last check: this worker's, or before the first, another worker's. */
  activity: Activity | undefined = undefined;
  /** When a GRANT was last noticed. A session from before then may lack a privilege that SHOW GRANTS lists. */
  grantSeenAt = -Infinity;
  /** Changes when a connection under the monitor's account would be opened in another way. */
  loginTerms: string;
  private greeted: ServerIdentity | undefined = undefined;
  private suspectedAt = 0;
  /** Since the last check. */
  private ownKills = 0;
  /** When a check last showed that someone else had run KILL since the one before. */
  private killSeenAt = -Infinity;
  private answeredAt = performance.now();
  private readonly monitor: Monitor;
  private readonly catchUps = new SharedRun(() => this.catchUp());
  private queryCounters: QueryCounters | undefined = undefined;

  constructor(
    settings: ServerSettings,
    private readonly host: ServerHost,
    readonly locator: Locator,
  ) {
    this.settings = { ...settings, locator, verdicts: this.verdicts };
    this.loginTerms = this.describeLogin();
    this.pool = new Pool(this.settings, {
      onTrouble: () => this.suspect(),
      onSweep: (now) => watchdog.check(now),
      onSilent: (connection) => {
        watchdog.onSilent(connection);
        this.canceller.killWhenIdle(connection);
      },
    });
    const threads = new Threads(new SideLines(this.pool), {
      monitorProfile: () => plainProfile([host.monitorSettings()]),
      onKill: () => this.ownKills++,
    });
    const watchdog = new Watchdog(this.pool, threads);
    this.canceller = new Canceller(this.pool, threads, watchdog);
    this.monitor = new Monitor(this.controlLine(), {
      standInLine: () => this.standInLine(),
      interval: () => host.interval(this),
      wantsHistory: () => host.wantsHistory(),
      report: (view) => this.take(view),
    });
  }

  /** It changes when its address comes to stand for several servers, or for one again. */
  get name(): string {
    return this.settings.name;
  }

  get instance(): string | undefined {
    return this.locator.instance;
  }

  get identity(): ServerIdentity | undefined {
    return this.greeted ?? this.pool.identity;
  }

  get counters(): QueryCounters {
    return (this.queryCounters ??= new QueryCounters(this.host.clusterName(), this.name));
  }

  /** The time since it last passed a check. */
  get silentFor(): number {
    return performance.now() - this.answeredAt;
  }

  /** Has the server checked now. Until then it is given no new reads. */
  suspect(): void {
    if (!this.suspected) this.suspectedAt = performance.now();
    this.suspected = true;
    void this.check();
  }

  /** Resolves once a check that began after this call has had its effect. */
  check(): Promise<void> {
    return this.monitor.check();
  }

  /** Whether it soon has all that its group had committed before this call. True if it is in none. */
  async catchesUp(): Promise<boolean> {
    if (!this.known?.membership) return true;
    const done = this.catchUps.next();
    return (await within(this.host.monitorSettings().timeout, done)) && done;
  }

  /** For a statement that came at `since`. A KILL looks like any other end, except in the server's counters. */
  async explainLoss(since: number): Promise<Loss> {
    if (this.view.type !== 'frozen') await this.check();
    const { type } = this.view;
    if (type !== 'up') return type === 'refused' ? 'connection' : 'server_down';
    return this.killSeenAt >= since ? 'killed' : 'connection';
  }

  /** Rejects with its error if it no longer accepts this login. */
  confirmLogin(profile: Pick<Profile, 'logins'>): Promise<void> {
    return this.verdicts.confirm(profile, () => probeLogin(this.settings, profile.logins));
  }

  /** Who may log in may have changed. */
  doubtAccounts(): void {
    this.verdicts.doubt();
    this.directory.doubt();
  }

  /** A connection under the monitor's account, opened on first use with the settings then in force. */
  controlLine(): ControlLine {
    const open = (): Promise<Control> => {
      const account = this.host.monitorSettings();
      return Control.open(this.settings, account, account.timeout);
    };
    return new ControlLine(open, () => this.loginTerms);
  }

  configure(settings: ServerSettings): void {
    if (settings.name !== this.name) this.queryCounters = undefined;
    this.settings = { ...settings, locator: this.locator, verdicts: this.verdicts };
    this.loginTerms = this.describeLogin();
    this.pool.configure(this.settings);
  }

  /** Work in progress finishes. */
  close(): void {
    this.monitor.close();
    this.zones.close();
    this.log.close();
    this.directory.close();
    this.pool.close();
  }

  /** None once the monitor has seen its replication: a look that shows less could be taken for a promotion. */
  private standInLine(): ControlLine | undefined {
    const login = this.host.standIn();
    if (!login || (this.known && this.known.channels !== 'denied')) return undefined;
    return new ControlLine(() => Control.open(this.settings, login, this.host.monitorSettings().timeout));
  }

  private async catchUp(): Promise<boolean> {
    const line = this.controlLine();
    try {
      await line.use(async (control) => this.known?.membership?.product.catchUp(control, LONGEST_CATCH_UP));
      return true;
    } catch {
      return false;
    } finally {
      line.close();
    }
  }

  private describeLogin(): string {
    const { tls, public_key, fetch_public_key } = this.settings;
    return JSON.stringify([this.host.monitorSettings(), tls, public_key, fetch_public_key]);
  }

  private noteActivity(now: Activity | undefined): void {
    const { activity: before, ownKills } = this;
    const changed = (count: keyof Activity): boolean =>
      (this.greeted ?? before) !== undefined && (now === undefined || now[count] !== before?.[count]);
    [this.activity, this.ownKills] = [now, 0];
    if (changed('grants')) this.grantSeenAt = performance.now();
    if (changed('accountChanges')) this.doubtAccounts();
    if (changed('redefinitions')) this.host.redefined();
    if (before === undefined || now === undefined) return;
    if (now.kills > before.kills + ownKills) this.killSeenAt = performance.now();
    if (now.schemaChanges !== before.schemaChanges) this.pool.forgetSchemas();
  }

  private take(view: View): void {
    const reconnected = view.type === 'up' && view.identity !== this.greeted && view.probe.channels !== 'denied';
    this.view = view;
    if (view.type === 'up') {
      this.zones.update(view.zones, view.identity !== this.greeted);
      this.noteActivity(view.activity);
      // Its counters may not show that a password has been put back, and another try does no harm.
      if (!view.probe.locksAccounts) this.verdicts.pardonAll();
      this.known = view.probe;
      if (view.probe.membership) this.groupHistory.note(view.probe.membership, performance.now());
      this.greeted = view.identity;
      this.answeredAt = view.at;
    }
    if (view.type !== 'unchecked' && view.at >= this.suspectedAt) this.suspected = false;
    this.host.checked(this, reconnected);
  }
}

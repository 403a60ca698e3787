/** Checks one server, again and again, on a connection of its own. */
import { type Activity, readActivity } from '../backend/activity.js';
import type { ServerIdentity } from '../backend/contracts.js';
import { type Control, type ControlLine, NoAnswer } from '../backend/control.js';
import { isLoginDenied } from '../backend/verdicts.js';
import { isOutOfService } from '../backend/pool-rules.js';
import { type Probe, probe } from '../backend/replication-status.js';
import type { History } from '../backend/positions.js';
import { replicationOf } from '../backend/replication.js';
import { readZoneRules } from '../backend/zone-rules.js';
import { Errno, SqlError } from '../wire/errors.js';
import { SharedRun } from './shared-run.js';
import { BASIC_ZONES } from './zones.js';

/** However many connections break at once, a server is not checked more often than this. */
const LEAST_GAP = 10;
/** Zone tables can be loaded while a server runs. */
const ZONES_INTERVAL = 30_000;

/** The outcome of the last check. `at` is when it began, as `performance.now()`. */
export type View =
  | { readonly type: 'unchecked' }
  | {
      readonly type: 'up';
      readonly at: number;
      readonly probe: Probe;
      /** Another object after every login, so a restart of the server shows. */
      readonly identity: ServerIdentity;
      readonly activity?: Activity;
      /** Its rules for `BASIC_ZONES`. */
      readonly zones?: ReadonlyMap<string, string>;
      /** Read only while the cluster has no primary. */
      readonly history: History | undefined;
      /** Why the server turned the monitor away, if this is what another account saw. */
      readonly refusal?: string;
    }
  /** `refused`: the server is alive and turns the monitor away. `gone`: nothing listens, or it has left service. */
  | { readonly type: 'refused' | 'gone' | 'unreachable' | 'frozen'; readonly at: number; readonly cause: string };

export interface MonitorHost {
  /** The time until the next check. */
  interval(): number;
  wantsHistory(): boolean;
  /** A connection under another account, for one look. */
  standInLine(): ControlLine | undefined;
  report(view: View): void;
}

export class Monitor {
  private readonly checks = SharedRun.spaced(LEAST_GAP, (at) => this.run(at));
  private timer: NodeJS.Timeout | undefined;
  private closed = false;
  private zones: { readonly control: Control; readonly at: number; readonly rules: Map<string, string> } | undefined;

  constructor(
    private readonly line: ControlLine,
    private readonly host: MonitorHost,
  ) {}

  /** Resolves once a check that began after this call has been reported. The first call starts the loop. */
  check(): Promise<void> {
    return this.checks.next();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.line.close();
  }

  private async run(at: number): Promise<void> {
    clearTimeout(this.timer);
    const view = await this.line
      .use((control) => this.look(control, at))
      .catch(async (error: Error) => (await this.lookAsStandIn(error, at)) ?? failed(error, at));
    if (this.closed) return;
    // Global privileges are read at login: a GRANT that cures this shows only on a new connection.
    if (view.type === 'up' && view.probe.channels === 'denied') this.line.reset();
    this.host.report(view);
    this.timer = setTimeout(() => void this.check(), this.host.interval());
  }

  /** Without this, a proxy that starts with an expired monitor password could not tell which server is the primary. */
  private async lookAsStandIn(error: Error, at: number): Promise<View | undefined> {
    const line = isLoginDenied(error) ? this.host.standInLine() : undefined;
    const view = await line?.use((control) => this.look(control, at)).catch(() => undefined);
    line?.close();
    return view?.type === 'up'
      ? { ...view, probe: { ...view.probe, channels: 'denied' }, refusal: error.message }
      : undefined;
  }

  private async look(control: Control, at: number): Promise<View> {
    const { identity } = control;
    if (this.zones?.control !== control || at - this.zones.at >= ZONES_INTERVAL) {
      const rules = new Map<string, string>();
      for (const zone of BASIC_ZONES) rules.set(zone, await readZoneRules(control, zone));
      this.zones = { control, at, rules };
    }
    const activity = await readActivity(control);
    const found = await probe(control);
    const history = this.host.wantsHistory() ? await replicationOf(identity).history(control) : undefined;
    return { type: 'up', at, probe: found, identity, activity, zones: this.zones.rules, history };
  }
}

function failed(error: NodeJS.ErrnoException, at: number): View {
  // A host name with several addresses fails with an AggregateError, whose message is empty.
  const cause = error.message || (error.code ?? 'the connection failed');
  if (error instanceof NoAnswer) return { type: 'frozen', at, cause };
  // A Galera node without quorum gives this for any SELECT, if `wsrep_sync_wait` is on for all.
  if (error instanceof SqlError && error.errno !== Errno.LOCK_WAIT_TIMEOUT)
    return { type: error.errno === Errno.SERVER_SHUTDOWN || isOutOfService(error) ? 'gone' : 'refused', at, cause };
  return { type: error.code === 'ECONNREFUSED' || error.code === 'ENOENT' ? 'gone' : 'unreachable', at, cause };
}

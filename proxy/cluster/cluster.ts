/** A primary and its replicas: turns the monitors' findings into where statements may go. */
import type { ClusterSettings } from '../../config/settings.js';
import { countPrimaryChange } from '../telemetry/counters.js';
import { recordEvent } from '../telemetry/events.js';
import { logFault } from '../telemetry/log.js';
import type { ClusterSnapshot } from '../telemetry/snapshot.js';
import type { Appointment, Arbiter } from './appointment.js';
import { describe } from './describe.js';
import { Election } from './election.js';
import { judge } from './fitness.js';
import { wasWorking } from './groups.js';
import { Holds } from './holds.js';
import { type Changes, EVERYTHING, NO_CHANGES } from './ledger.js';
import { OutsideWrites } from './outside.js';
import { gapsOn, type Hop, ownGaps, pathTo } from './paths.js';
import { type NoReplica, Replicas } from './replicas.js';
import { type Proposal, Roles } from './roles.js';
import { Roster } from './roster.js';
import type { Server } from './server.js';
import type { Siblings } from './siblings.js';
import { distinct, linkOf } from './topology.js';
import { Tracking } from './tracking.js';
import { BASIC_ZONES, differingOn } from './zones.js';

/** The time between checks while statements wait for a primary, or are about to. */
const URGENT_INTERVAL = 100;

export class Cluster {
  readonly name: string;
  /** Where writes go now. Absent also while the primary misses a check, which need not be its end. */
  primary: Server | undefined = undefined;
  servers: readonly Server[] = [];
  /** The servers that are not known to agree with the primary on `BASIC_ZONES`, as of the last check. */
  oddlyZoned: readonly Server[] = [];
  /** The replicas that lack some tables' writes, likewise. */
  incomplete: readonly Server[] = [];
  /** Why there is no primary. */
  obstacle = 'its servers have not been checked yet';
  /** Whether a write holds back only the reads that it may bear on. Without replicas or a journal there are none to hold back. */
  tracksRows = false;
  readonly tracking: Tracking = new Tracking(this);
  readonly replicas = new Replicas(this);
  readonly outside: OutsideWrites = new OutsideWrites(this);
  private readonly roles = new Roles<Server>();
  private readonly holds = new Holds(this);
  private phase: 'new' | 'starting' | 'running' | 'closed' = 'new';
  private readonly election: Election;
  private lostAt = -Infinity;
  /** When there was last a sign that the primary has stepped down; it must pass a later check. */
  private doubtedAt = -Infinity;
  private announced: Server | 'none' | undefined = undefined;
  private endStart!: () => void;
  private readonly started = new Promise<void>((resolve) => (this.endStart = resolve));

  private readonly roster = new Roster({
    clusterName: () => this.name,
    monitorSettings: () => this.settings.monitor,
    standIn: () => this.settings.stand_in,
    primary: () => this.primary,
    isInUse: () => this.servers.some(({ pool }) => pool.size > 0),
    isDeserted: (instance) => this.roles.isDeserted(instance),
    membersChanged: () => {
      this.enrol();
      this.onNewServers(this);
    },
    interval: (server) => this.interval(server),
    wantsHistory: () => !this.roles.primary,
    redefined: () => {
      this.redefined();
      // A worker that saw it earlier has since trusted this one's outdated footprints.
      if (this.tracksRows && this.primary) this.siblings.wrote(this.name)?.catch(logFault);
    },
    checked: (server, reconnected) => {
      if (reconnected) this.replicas.forget(server);
      this.review(server);
    },
  });

  constructor(
    public settings: ClusterSettings,
    arbiter: Arbiter,
    readonly siblings: Siblings,
    private readonly onNewServers: (cluster: Cluster) => void,
  ) {
    this.name = settings.name;
    this.election = new Election(this.roles, arbiter, {
      name: this.name,
      servers: () => this.servers,
      isClosed: () => this.phase === 'closed',
      deposed: (server, successor) => this.changePrimary(server, successor),
      publish: () => this.publish(undefined),
      concluded: (outcome) => this.conclude(outcome),
    });
    this.configure(settings);
  }

  /** The mark of the newest write that this proxy knows of. */
  get mark(): number {
    return this.replicas.marks.mark;
  }

  /** The primary, or the last that there was. Any other server may lack acknowledged writes, even before this one is fit. */
  get appointed(): Server | undefined {
    return this.roles.last;
  }

  get monitored(): boolean {
    return this.phase !== 'new';
  }

  /** Whether the first checks are over and some server answers. */
  get ready(): boolean {
    return (
      this.phase === 'running' && (this.primary !== undefined || this.servers.some(({ view }) => view.type === 'up'))
    );
  }

  /** Leaves the old primary: at once, unless it can hand over. Writes are held until this worker finds the new one fit. */
  appoint(appointment: Appointment): Promise<void> | undefined {
    return this.election.obey(appointment);
  }

  /** Starts, and opens the connections for positions and waits now, where otherwise the first read does. */
  warm(): void {
    this.replicas.wanted = true;
    this.start();
  }

  start(): void {
    if (this.phase !== 'new') return;
    this.phase = 'starting';
    this.checkAll();
  }

  /** Resolves once each server has been looked at, so that `primary` means something. */
  firstChecks(): Promise<void> {
    this.start();
    return this.started;
  }

  /** `gtid` is absent where there may have been a write that brought none; `unlogged` if the binary log was off. */
  noteWrite(gtid: string | undefined, unlogged: boolean, changes: Changes = EVERYTHING): number {
    const mark = this.replicas.noteWrite(gtid, unlogged);
    const { ledger, journal } = this.tracking;
    const vouched = this.tracking.vouch(changes);
    ledger.note(mark, vouched);
    journal.note(mark, this.settings.keeps_journal ? vouched : EVERYTHING);
    if (gtid !== undefined && this.settings.keeps_journal) this.outside.noteOwn(gtid, mark);
    return mark;
  }

  primaryAnswers(): Promise<boolean> {
    return this.replicas.marks.refresh();
  }

  /** The fit replica of the group that would get a read now, among those known to have reached the mark. */
  nextReplica(need: number, group: string | undefined, avoid?: Server, barred?: readonly Server[]): Server | undefined {
    return this.replicas.next(need, group, avoid, barred);
  }

  /** Advances the replicas' turn for a read that came at the time `at`. */
  noteRead(replica: Server | undefined, need: number | 'current', group: string | undefined, at?: number): void {
    this.replicas.noteRead(replica, need === 'current' ? 0 : need, group, at);
  }

  /** Both in one step. */
  pickReplica(need: number, group: string | undefined): Server | undefined {
    const replica = this.nextReplica(need, group);
    this.noteRead(replica, need, group);
    return replica;
  }

  /** Waits up to `read_wait` for a replica, and leaves the turn alone. `current` asks for everything that the primary has committed by now. */
  awaitReplica(
    need: number | 'current',
    group: string | undefined,
    barred?: readonly Server[],
  ): Promise<Server | NoReplica> {
    if (this.phase === 'running') return this.replicas.wait(need, group, barred);
    return this.firstChecks().then(() => this.replicas.wait(need === 'current' ? need : this.mark, group));
  }

  /** Rejects with a Refusal. `since` is `Date.now()` when the statement was first held. */
  async awaitPrimary(since: number): Promise<Server> {
    this.start();
    if (this.primary?.suspected) await this.primary.check();
    if (this.primary) return this.primary;
    if (this.holds.size === 0 && this.phase === 'running') this.checkAll();
    return this.holds.hold(this.phase === 'closed' ? -Infinity : since);
  }

  /** Writes are held from now until a check shows whether the server has stepped down. */
  refusedAsReadOnly(server: Server): void {
    if (server !== this.primary) return;
    this.primary = undefined;
    this.doubtedAt = performance.now();
    this.obstacle = `${server.name} refuses writes as read-only`;
    void server.check();
  }

  /**
   * The primary counts DDL when it begins, however long it takes. A replica counts it once the primary has finished, and
   * reaches the mark noted here once it has finished too.
   */
  redefined(): void {
    if (this.primary) this.noteWrite(undefined, false);
    this.tracking.forgetDefinitions();
  }

  configure(settings: ClusterSettings): void {
    this.settings = settings;
    this.roster.configure(settings);
    for (const server of this.servers) server.doubtAccounts();
    this.enrol();
  }

  snapshot(): ClusterSnapshot {
    const servers = this.servers.map((server) => describe(server, this.servers, this.roles.primary));
    const rivals = servers.filter(({ state }) => state === 'conflict').map(({ name }) => name);
    const warning = rivals.length > 0 ? `writable beside the primary: ${rivals.join(', ')}` : '';
    const detail = this.primary ? warning || (this.outside.trouble ?? '') : this.obstacle;
    const { wideWrites } = this.tracking.catalog;
    return { name: this.name, primary: this.primary?.name ?? null, detail, held: this.holds.size, servers, wideWrites };
  }

  /** Work in progress finishes; what waits is refused. */
  close(): void {
    this.phase = 'closed';
    this.primary = undefined;
    this.obstacle = 'it was removed from the file, or the proxy is stopping';
    this.roster.close();
    this.replicas.close();
    this.outside.watch(undefined);
    this.holds.close();
    this.endStart();
  }

  private checkAll(): void {
    for (const server of this.servers) void server.check();
  }

  private interval({ view }: Server): number {
    const { monitor, hold } = this.settings;
    const urgent = !this.primary && (this.holds.size > 0 || performance.now() - this.lostAt < hold.timeout);
    return urgent && view.type !== 'refused' ? Math.min(URGENT_INTERVAL, monitor.interval) : monitor.interval;
  }

  /** After a change of the file, or of what its addresses lead to. */
  private enrol(): void {
    const { write_tracking, keeps_journal } = this.settings;
    this.servers = this.roster.servers;
    this.tracksRows = write_tracking === 'rows' && (this.servers.length > 1 || keeps_journal);
    this.review(undefined);
    if (this.phase !== 'new') this.checkAll();
  }

  private review(checked: Server | undefined): void {
    const { roles, servers } = this;
    const had = roles.primary;
    roles.setMembers(distinct(servers, roles.last), this.roster.named, performance.now());
    if (this.phase === 'new') return;
    this.election.findAppointee();
    roles.observe(performance.now());
    if (had && !roles.primary) {
      if (!servers.includes(had)) this.obstacle = `${had.name} has left the file, or leads to another server now`;
      this.lostAt = performance.now();
      this.checkAll();
    }
    if (!roles.primary && servers.every(({ view }) => view.type !== 'unchecked')) this.election.hold();
    this.publish(checked);
  }

  private changePrimary(deposed: Server, successor: string): void {
    countPrimaryChange(this.name);
    // The old primary's position says nothing of what other workers now write to the new one.
    this.noteWrite(undefined, false);
    if (this.phase === 'new') return;
    this.lostAt = performance.now();
    this.obstacle = `${successor} is taking over from ${deposed.name}`;
    this.election.hold(this.roles.last);
  }

  private conclude(outcome: Proposal<Server>): void {
    if (outcome.winner) this.adopt(outcome.winner);
    else this.obstacle = outcome.obstacle;
    this.phase = 'running';
    this.publish(undefined);
    this.endStart();
  }

  private adopt(winner: Server): void {
    this.roles.adopt(winner);
    // Another worker has told this one all that was written before it started.
    if (this.phase === 'starting' && this.replicas.inherited) return void this.noteWrite(undefined, false, NO_CHANGES);
    // Covers what was written before the proxy started or while it could not see, and sheds what a failover lost.
    this.noteWrite(undefined, false);
    this.tracking.forgetDefinitions();
  }

  private publish(checked: Server | undefined): void {
    if (this.phase !== 'running') return;
    const { primary } = this.roles;
    for (const server of this.servers) this.assess(server, server === checked);
    const serving = this.servers.filter((server) => server !== primary && server.health.fit);
    this.oddlyZoned = differingOn(this, BASIC_ZONES);
    this.replicas.marks.setPrimary(primary);
    this.outside.watch(primary, checked);
    const paths = serving.map((server) => ({ server, path: this.pathTo(server) }));
    for (const { server, path } of paths) {
      if (path) server.gaps = gapsOn(path);
      else if (server.settings.trust && !linkOf(server, this.servers)) server.gaps = ownGaps(server);
    }
    this.incomplete = serving.filter(({ gaps }) => gaps);
    this.replicas.setServing(paths);
    if (checked && this.isSource(checked)) void checked.log.end();
    this.tracking.ledger.forgetUpTo(this.replicas.reachedByAll);
    if (checked && checked === primary) for (const { health } of this.servers) health.keptUp = health.fit;
    if (checked?.view.type === 'frozen') this.rescueFrom(checked, serving.length > 0);

    if (primary?.settings.drain) this.obstacle = `its primary ${primary.name} is marked drain: true`;
    const cleared = primary !== undefined && primary.view.type !== 'unchecked' && primary.view.at > this.doubtedAt;
    this.primary = cleared && !primary.settings.drain && !this.election.handingOver ? primary : undefined;
    if (this.primary) this.holds.release(this.primary);
    if (!this.election.underWay) this.announce(primary);
  }

  /** A member of a group that is yet to be adopted may itself lack acknowledged writes, so the way starts in the group. */
  private pathTo(server: Server): Hop<Server>[] | undefined {
    const { last, adopted } = this.roles;
    const path = pathTo(server, last, this.servers);
    return path && last && last !== adopted && wasWorking(last)
      ? [{ from: last, to: last, channel: undefined }, ...path]
      : path;
  }

  /** Whether reads depend on how far replicas are behind its binary log. */
  private isSource(server: Server): boolean {
    const { servers, replicas } = this;
    return (
      replicas.wanted && server.view.type === 'up' && servers.some((each) => linkOf(each, servers)?.source === server)
    );
  }

  private assess(server: Server, checked: boolean): void {
    const { settings, servers: members, roles } = this;
    const { health } = server;
    // It may be about to win.
    if (health.verdict.state === 'starting' && this.election.underWay) return;
    const situation = {
      settings,
      members,
      primary: roles.primary,
      appointed: roles.last,
      rival: roles.isRival(server),
      keptUp: health.keptUp,
    };
    const rise = server === roles.primary ? 0 : settings.monitor.rise;
    health.update(judge(server, situation), checked, rise, { cluster: this.name, server: server.name });
  }

  /** Nothing else ends a statement on a server that hangs. A missed check is no cause to break a write. */
  private rescueFrom(server: Server, elsewhere: boolean): void {
    const cause = `${server.name} does not answer`;
    if (server !== this.roles.last) {
      server.pool.abort(cause, server.silentFor >= this.settings.hold.timeout ? 'all' : 'reads');
    } else if (elsewhere) server.pool.abort(cause, 'reads');
  }

  private announce(primary: Server | undefined): void {
    const before = this.announced;
    this.announced = primary ?? 'none';
    if (this.announced === before) return;
    if (primary) recordEvent('info', 'cluster has a primary', { cluster: this.name, server: primary.name });
    else recordEvent('warn', 'cluster has no primary', { cluster: this.name, detail: this.obstacle });
  }
}

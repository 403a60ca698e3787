/** Runs several workers as one proxy. It serves no client itself. */
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../../config/settings.js';
import type { Appointment } from '../../cluster/appointment.js';
import type {
  Change,
  KillOutcome,
  KillRequest,
  Processes,
  ProcessRequest,
  ClientCount,
} from '../../session/client/peers.js';
import { countWorkerRestart, GAUGES } from '../../telemetry/counters.js';
import { recordEvent } from '../../telemetry/events.js';
import { logFault } from '../../telemetry/log.js';
import { makeReport, mergeReports, mergeSeries, sum } from '../../telemetry/report.js';
import type { Report, Scope, Series, Snapshot } from '../../telemetry/snapshot.js';
import { workerOf } from '../clients.js';
import { LINGER_MS, type Service } from '../engine.js';
import { Appointments } from './appointments.js';
import { Dispatcher } from './dispatcher.js';
import { EventFilter } from './event-filter.js';
import { Member } from './member.js';
import { PoolShares } from './pool-shares.js';

/** A worker that keeps dying is started no more often than this. */
const RESTART_MS = 1000;

/** Every worker sees the same change of primary, so only the first one's count is taken. */
function countsOf(member: Member, series: Series[]): Series[] {
  return member.index === 0 ? series : series.filter(({ metric }) => metric !== 'primary_changes_total');
}

export class Supervisor implements Service {
  readonly #processes = new Set<Member>();
  /**
   * The workers that have an engine, oldest first. A worker hears of every write from the moment it is here, and
   * inherits those before.
   */
  #members: Member[] = [];
  /** What dead workers had counted, so that no counter falls. */
  #retired: Member['counted'] = { series: [], cpuSeconds: 0 };
  #state: 'starting' | 'serving' | 'stopping' = 'starting';
  #overlapping = false;
  readonly #dispatcher: Dispatcher;
  readonly #shares = new PoolShares(() => this.#members.map(({ remote }) => remote));
  readonly #events = new EventFilter();
  readonly #appointments = new Appointments((appointment) => this.#announce(appointment));

  constructor(
    private settings: Settings,
    private readonly snapshot: () => Promise<Snapshot>,
  ) {
    this.#dispatcher = new Dispatcher(2 * settings.workers);
  }

  /** No worker starts before all have joined, or one could miss the first write. */
  async start(): Promise<void> {
    const members = await Promise.all(Array.from({ length: this.settings.workers }, (_, index) => this.#join(index)));
    for (const member of members) await this.#putToWork(member);
    this.#state = 'serving';
    for (const member of members) void this.#keepAlive(member);
    await this.#sharePools();
  }

  accept(socket: Socket, address: string): void {
    this.#dispatcher.accept(socket, address);
  }

  async configure(settings: Settings): Promise<void> {
    const staying = Object.keys(settings.clusters).filter((name) => Object.hasOwn(this.settings.clusters, name));
    this.#appointments.keepOnly(staying);
    this.settings = settings;
    await this.#ask(this.#members, ({ remote }) => remote.configure(settings));
    await this.#sharePools();
  }

  async setOverlapping(overlapping: boolean): Promise<void> {
    this.#overlapping = overlapping;
    await this.#ask(this.#members, ({ remote }) => remote.setOverlapping(overlapping));
  }

  async ready(): Promise<boolean> {
    return this.#state === 'serving' && (await this.#ask(this.#members, ({ remote }) => remote.ready())).includes(true);
  }

  async report(scope: Scope): Promise<Report> {
    const reports = await this.#ask(this.#members, async (member) => {
      const report = await member.remote.report(scope);
      member.counted = { series: countsOf(member, report.series), cpuSeconds: report.cpuSeconds };
      return report;
    });
    const own = makeReport('traffic', [], () => []);
    const counted = [own, this.#retired, ...this.#members.map((member) => member.counted)];
    return {
      ...mergeReports([...reports, own]),
      series: mergeSeries(counted.flatMap(({ series }) => series)),
      cpuSeconds: sum(counted, ({ cpuSeconds }) => cpuSeconds),
    };
  }

  /** A worker that has no clients left stays until all are done: the others' last writes wait for its answer. */
  async shutdown(): Promise<void> {
    this.#state = 'stopping';
    // A worker that hangs, with a client on offer, would add its whole silence to the others' time.
    const overdue = setTimeout(() => this.#endOverdue(), this.settings.shutdown_timeout + LINGER_MS);
    await this.#dispatcher.drain();
    await Promise.allSettled(this.#members.map(({ remote }) => remote.shutdown()));
    clearTimeout(overdue);
    for (const member of this.#processes) member.dismiss();
    await Promise.all([...this.#processes].map(({ exited }) => exited));
  }

  #endOverdue(): void {
    recordEvent('error', 'the workers have not stopped within shutdown_timeout; ending them');
    for (const member of this.#processes) member.end();
  }

  /** The answers of those that live to give one. */
  async #ask<T>(members: Member[], question: (member: Member) => Promise<T>): Promise<T[]> {
    const ask = (member: Member): Promise<T[]> =>
      question(member).then(
        (answer) => [answer],
        (error: Error) => (member.remote.$closed ? [] : Promise.reject(error)),
      );
    return (await Promise.all(members.map(ask))).flat();
  }

  async #join(index: number): Promise<Member> {
    const member: Member = new Member(index, {
      share: (changes) => this.#share(member, changes),
      decide: (bid) => this.#appointments.decide(bid),
      kill: (request) => this.#kill(request),
      processes: (request) => this.#listProcesses(request),
      snapshot: this.snapshot,
      countIn: (user) => this.#countIn(member, user),
      countOut: (user) => member.clientCounter.remove(user),
      starved: (pool) => void this.#shares.balance(pool),
      event: (event) => this.#events.publish(index, event),
    });
    this.#processes.add(member);
    void member.exited.then(() => this.#retire(member));
    await member.loaded;
    this.#members = [...this.#members, member];
    member.watch();
    await member.remote.prepare(
      this.settings,
      index,
      this.#appointments.all(),
      this.#members.flatMap(({ commits }) => commits.begun),
    );
    return member;
  }

  async #putToWork(member: Member): Promise<void> {
    await member.remote.start();
    this.#dispatcher.enlist(member);
    recordEvent('info', 'worker started', { worker: member.index, pid: member.pid });
  }

  #retire(member: Member): void {
    this.#processes.delete(member);
    this.#members = this.#members.filter((other) => other !== member);
    this.#share(member, []).catch(logFault);
    // Nobody is left who has followed the servers, so the next worker chooses as at a start.
    if (this.#members.length === 0) this.#appointments.keepOnly([]);
    const counters = member.counted.series.filter(({ metric }) => !GAUGES.has(metric));
    this.#retired = {
      series: mergeSeries([...this.#retired.series, ...counters]),
      cpuSeconds: this.#retired.cpuSeconds + member.counted.cpuSeconds,
    };
  }

  async #keepAlive({ index, exited }: Member): Promise<void> {
    let notBefore = 0;
    for (let cause = await exited; this.#serving();) {
      countWorkerRestart();
      recordEvent('error', 'worker died; starting another', { worker: index, cause });
      await sleep(Math.max(0, notBefore - Date.now()), undefined, { ref: false });
      notBefore = Date.now() + RESTART_MS;
      if (this.#serving()) cause = await this.#runReplacement(index);
    }
  }

  /** Resolves when the replacement has ended too, with the cause. */
  async #runReplacement(index: number): Promise<string> {
    try {
      const member = await this.#join(index);
      const others = this.#members.filter((other) => other !== member);
      const overlapped = this.#overlapping;
      await member.remote.inherit((await this.#ask(others, ({ remote }) => remote.knownWrites())).flat());
      // An overlap that has just ended may be missing from the reports.
      if (overlapped) await member.remote.setOverlapping(this.#overlapping);
      await this.#putToWork(member);
      await this.#sharePools();
      return await member.exited;
    } catch (error) {
      const failed = [...this.#processes].find((member) => member.index === index);
      failed?.end();
      await failed?.exited;
      return (error as Error).message;
    }
  }

  #serving(): boolean {
    return this.#state === 'serving';
  }

  async #sharePools(): Promise<void> {
    for (const pool of (await this.#ask(this.#members, ({ remote }) => remote.pools())).flat())
      void this.#shares.balance(pool);
  }

  async #share(from: Member, changes: Change[]): Promise<void> {
    from.commits.follow(changes);
    // A worker's last messages can come after the news of its death.
    const all = this.#processes.has(from) ? changes : [...changes, ...from.commits.abandon()];
    const others = this.#members.filter((member) => member !== from);
    await this.#ask(others, ({ remote }) => remote.learn(all));
  }

  /** A worker that cannot take it in might write to the old primary. */
  async #announce(appointment: Appointment): Promise<void> {
    const tell = (member: Member): Promise<unknown> =>
      member.remote.appoint(appointment).catch(() => (member.end(), member.exited));
    await Promise.all(this.#members.map(tell));
  }

  async #kill(request: KillRequest): Promise<KillOutcome> {
    const owners = this.#members.filter(({ index }) => index === workerOf(request.id, this.settings.workers));
    return (await this.#ask(owners, ({ remote }) => remote.kill(request))).at(0) ?? 'unknown';
  }

  async #listProcesses(request: ProcessRequest): Promise<Processes> {
    const all = await this.#ask(this.#members, ({ remote }) => remote.processes(request));
    return { clients: all.flatMap(({ clients }) => clients), pooled: all.flatMap(({ pooled }) => pooled) };
  }

  #countIn(member: Member, user: string): ClientCount {
    member.clientCounter.add(user);
    const counts = this.#members.map(({ clientCounter }) => clientCounter.count(user));
    return { all: sum(counts, ({ all }) => all), ofUser: sum(counts, ({ ofUser }) => ofUser) };
  }
}

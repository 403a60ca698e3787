/** The connections to one server, for all users together. Waiters are served in order. */
import type { ServerSettings } from '../../config/settings.js';
import { countPoolWait } from '../telemetry/counters.js';
import { Refusal, SqlError } from '../wire/errors.js';
import { ConnectionLost } from './collector.js';
import type { Connection, Setup } from './connection.js';
import type { Defaults, Profile, ServerIdentity } from './contracts.js';
import { IdleConnections, usable } from './idle.js';
import { Opener } from './opener.js';
import { reset } from './initialize.js';
import {
  anyComingFree,
  expired,
  isOutOfService,
  isServerFull,
  patienceWithHiddenState,
  poolTimeout,
  SAVE_AFTER,
  SHORT_WAIT,
} from './pool-rules.js';
import { Share } from './share.js';

interface Waiter {
  readonly setup: Setup;
  readonly since: number;
  /** It found the pool full. */
  queued: boolean;
  resolve(connection: Connection): void;
  reject(error: Error): void;
}

const SWEEP_INTERVAL = 100;

/** How long no connection is opened to a server that has had none to spare. */
const SERVER_FULL_TIME = 1000;

export class Pool {
  /** Called when there is no room for the waiters, or for the tenants. */
  onStarved: (() => void) | undefined;
  /** Reads that share a connection with another. */
  pipelinedReads = 0;
  /** The time as of the last sweep. */
  now = performance.now();

  private readonly all = new Set<Connection>();
  private readonly idle = new IdleConnections();
  private readonly waiters: Waiter[] = [];
  /** Waiters for which a connection is being opened. */
  private readonly dialing = new Set<Waiter>();
  private readonly opener = new Opener(
    (connection) => this.all.add(connection),
    (connection, expected) => this.onEnd(connection, expected),
  );
  /** Connections being vacated or cleaned. */
  private returning = 0;
  private readonly share = new Share();
  private serverFullUntil = 0;
  /** Connections opened before this are closed once they are free. */
  private retiredBefore = 0;
  private sweeper: NodeJS.Timeout | undefined = undefined;

  constructor(
    public settings: ServerSettings,
    private readonly onTrouble: () => void,
  ) {}

  get identity(): ServerIdentity | undefined {
    return this.opener.identity;
  }

  get size(): number {
    return this.all.size + this.opener.pending;
  }

  /** How often it has begun to open a connection. */
  get logins(): number {
    return this.opener.begun;
  }

  /** This worker's share of `pool.max`. */
  get max(): number {
    return Math.min(this.share.limit, this.settings.pool.max);
  }

  get inFlight(): number {
    return this.size - this.idle.freeCount - this.idle.parked.size + this.waiters.length + this.pipelinedReads;
  }

  /** Whether `acquire` would have to wait for another client to finish. */
  get exhausted(): boolean {
    return this.inFlight - this.pipelinedReads >= this.max;
  }

  /** Whether a statement, a transaction or a pin has a connection on which it may write. */
  get hasWriters(): boolean {
    return [...this.all].some(({ place, tenant }) => place === 'busy' && tenant?.replica === false);
  }

  get oldestWait(): number {
    return this.waiters.length > 0 ? performance.now() - this.waiters[0].since : 0;
  }

  private get overdue(): boolean {
    return this.waiters.length > 0 && this.now - this.waiters[0].since >= patienceWithHiddenState(this.settings.pool);
  }

  private get comingFree(): boolean {
    const justAsked = this.waiters.length > 0 && this.now - this.waiters[0].since < SHORT_WAIT;
    return justAsked || this.opener.pending > 0 || anyComingFree(this.all);
  }

  stats(): { idle: number; busy: number; waiting: number; max: number } {
    const idle = this.idle.freeCount + this.idle.parked.size;
    return { idle, busy: this.size - idle, waiting: this.waiters.length, max: this.settings.pool.max };
  }

  /** This worker's share, and what decides with the other workers whether tenants with hidden state are spared. */
  tenancy(): { limit: number; idle: number; hiddenState: number; comingFree: boolean; overdue: boolean } {
    return {
      limit: this.share.limit,
      idle: this.stats().idle + this.returning,
      hiddenState: this.idle.hiddenStateCount,
      comingFree: this.comingFree,
      overdue: this.overdue,
    };
  }

  get connections(): Iterable<Connection> {
    return this.all;
  }

  defaultsOf(profile: Profile): Defaults | undefined {
    return this.opener.defaults.get(profile);
  }

  configure(settings: ServerSettings): void {
    const transport = ({ tls, public_key }: ServerSettings): string => JSON.stringify([tls, public_key]);
    const changed = transport(settings) !== transport(this.settings);
    this.settings = settings;
    if (changed) this.recycle();
    this.serve();
  }

  /** This worker's share of `pool.max`, and how many tenants with hidden state it keeps from waiters. */
  setShare(limit: number, spared: number): void {
    this.share.set(limit, spared);
    this.sweep();
  }

  /** A free connection that is already in the right state, if nobody is waiting. */
  take(setup: Setup): Connection | undefined {
    const connection = this.waiters.length === 0 ? this.idle.takeSuited(setup) : undefined;
    if (connection) connection.busySince = this.now;
    return connection;
  }

  acquire(setup: Setup): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const waiter = { setup, since: performance.now(), queued: false, resolve, reject };
      this.waiters.push(waiter);
      if (this.sweeper === undefined) this.now = waiter.since;
      this.sweeper ??= setInterval(() => this.sweep(), SWEEP_INTERVAL).unref();
      this.serve();
      waiter.queued = this.waiters.at(-1) === waiter;
    });
  }

  release(connection: Connection): void {
    connection.tenant = undefined;
    if (connection.place === 'gone') return;
    if (connection.schemaExpiring) {
      connection.schemaExpiring = false;
      connection.renewSchema();
    }
    if (connection.cleanup === 'reset') return void this.clean(connection);
    if (connection.cleanup === 'close' || connection.waiting || connection.inTransaction || this.unwanted(connection)) {
      return connection.close();
    }
    connection.idleSince = this.now;
    this.idle.addFree(connection);
    if (this.waiters.length > 0) this.serve();
  }

  /** Releases a connection after a reset. By the time this resolves, its transaction and locks are gone. */
  async clean(connection: Connection): Promise<void> {
    connection.tenant = undefined;
    if (connection.cleanup === 'close' || connection.waiting) return connection.close();
    this.returning++;
    const clean = await connection.within(this.settings.pool.clean_timeout, reset(connection)).catch(() => false);
    this.returning--;
    if (clean) this.release(connection);
    else connection.close();
    this.serve();
  }

  /** Its tenant has finished a statement. Unless it is `held`, it stays only until another client needs it. */
  park(connection: Connection, held: boolean): void {
    connection.idleSince = this.now;
    if (held || connection.place !== 'busy') return;
    this.idle.park(connection);
    if (this.waiters.length > 0) this.serve();
  }

  unpark(connection: Connection): void {
    if (connection.place === 'parked') this.idle.remove(connection).busySince = this.now;
  }

  countPipelinedRead(change: 1 | -1): void {
    this.pipelinedReads += change;
  }

  /** Replaces every connection as it comes free: new sessions must see new global settings and grants. */
  recycle(): void {
    this.retiredBefore = Math.max(this.retiredBefore, performance.now());
    for (const connection of this.idle.free) connection.close();
  }

  /** Whether the server's grants or settings may have changed since the connection logged in. */
  isOutdated(connection: Connection): boolean {
    return connection.openedAt <= this.retiredBefore;
  }

  /** Takes no more work; leases that are out may finish. */
  close(): void {
    this.retiredBefore = Infinity;
    this.sweep();
  }

  shutDown(): void {
    this.retiredBefore = Infinity;
    for (const connection of this.all) connection.close();
  }

  /** A schema's grants and character set are read when it is selected, so each connection's next client selects it again. */
  forgetSchemas(): void {
    for (const connection of this.all) {
      if (connection.tenant === undefined) connection.renewSchema();
      connection.schemaExpiring = connection.place !== 'free';
    }
  }

  /** Makes room under the server's `max_prepared_stmt_count`. */
  async shedStatements(): Promise<void> {
    const shed = async (connection: Connection): Promise<void> => {
      this.idle.remove(connection).statements.closeAll();
      await connection
        .within(this.settings.pool.clean_timeout, connection.query('DO 0'))
        .catch(() => connection.close());
      this.release(connection);
    };
    for (const connection of this.idle.parked) connection.statements.closeAll();
    for (const connection of this.idle.parked) connection.flush();
    await Promise.all(this.idle.free.map(shed));
  }

  /** Breaks the connections to a server that has stopped answering: all, or those whose work can be done elsewhere. */
  abort(cause: string, which: 'reads' | 'all'): void {
    const waiters = [...this.waiters.splice(0), ...this.dialing];
    this.dialing.clear();
    for (const connection of this.all)
      if (which === 'all' || connection.tenant?.expendable !== false) connection.abort(cause);
    for (const waiter of waiters) waiter.reject(new ConnectionLost(cause));
  }

  private unwanted(connection: Connection): boolean {
    return this.isOutdated(connection) || this.size > this.max || !connection.open;
  }

  private serve(): void {
    const { waiters, idle } = this;
    while (waiters.length > 0) {
      const waiter = waiters[0];
      const connection = idle.takeSuited(waiter.setup) ?? idle.takeUsable(waiter.setup);
      if (connection === undefined && (this.size >= this.max || this.now < this.serverFullUntil)) {
        if (this.makeRoom(waiter)) continue;
        return;
      }
      waiters.shift();
      if (waiter.queued) countPoolWait(this.settings.name, performance.now() - waiter.since, false);
      if (connection) connection.busySince = this.now;
      if (connection) waiter.resolve(connection);
      else void this.openFor(waiter);
    }
  }

  /** Starts to free connections for the waiters. True if there is room at once. */
  private makeRoom(first: Waiter): boolean {
    const { idle } = this;
    const spare = idle.oldestFree();
    const vacate = (eligible: (connection: Connection) => boolean): void => {
      for (const connection of idle.parked) {
        if (this.returning >= this.waiters.length) return;
        if (eligible(connection)) void this.vacate(connection);
      }
    };
    vacate(
      (connection) =>
        !connection.tenant?.mayHoldHiddenState && (spare === undefined || usable(connection, first.setup)),
    );
    if (this.returning >= this.waiters.length) return false;
    if (spare !== undefined) {
      this.serverFullUntil = 0;
      this.forget(spare);
      spare.close();
      return true;
    }
    let surplus = idle.hiddenStateCount;
    if (surplus > 0) surplus -= this.sparedFrom(first);
    vacate(() => surplus-- > 0);
    this.onStarved?.();
    return false;
  }

  /** How many tenants with hidden state stay although clients wait. No other worker can help if the server itself is full. */
  private sparedFrom(first: Waiter): number {
    if (this.overdue) return 0;
    const own = this.comingFree ? Math.floor(this.max / 2) : 0;
    return this.now < this.serverFullUntil ? own : Math.max(own, this.share.spared(first.since));
  }

  private async openFor(waiter: Waiter): Promise<void> {
    this.dialing.add(waiter);
    try {
      const connection = await this.opener.open(this.settings, waiter.setup.profile);
      if (this.dialing.delete(waiter)) waiter.resolve(connection);
      else this.release(connection);
    } catch (error) {
      if (this.dialing.delete(waiter) && isServerFull(error) && this.size > 0) {
        this.serverFullUntil = this.now + SERVER_FULL_TIME;
        this.waiters.unshift(waiter);
      } else {
        const answered = error instanceof SqlError && !isOutOfService(error);
        if (!answered || error instanceof Refusal) this.onTrouble();
        waiter.reject(answered ? error : new ConnectionLost((error as Error).message));
      }
      this.serve();
    }
  }

  private async vacate(connection: Connection): Promise<void> {
    this.returning++;
    await this.idle.remove(connection).tenant?.vacate();
    this.returning--;
    this.serve();
  }

  private forget(connection: Connection): void {
    this.all.delete(this.idle.remove(connection));
    connection.place = 'gone';
  }

  private onEnd(connection: Connection, expected: boolean): void {
    if (connection.place === 'gone') return;
    this.forget(connection);
    if (!expected) this.onTrouble();
    if (this.waiters.length > 0) queueMicrotask(() => this.serve());
  }

  private sweep(): void {
    const { idle, waiters } = this;
    const { pool, name } = this.settings;
    const now = (this.now = performance.now());
    while (waiters.length > 0 && now - waiters[0].since >= pool.wait_timeout) {
      countPoolWait(name, now - waiters[0].since, true);
      waiters.shift()?.reject(poolTimeout(this.settings, this.all, now < this.serverFullUntil));
    }
    for (const connection of idle.free) {
      const surplus = now - connection.idleSince >= pool.idle_timeout && idle.freeCount > pool.min_idle;
      if (surplus || this.unwanted(connection) || expired(connection, pool, now)) connection.close();
    }
    this.vacateDue();
    for (const { tenant, idleSince } of this.all) tenant?.tend(now - idleSince);
    idle.dropEmptyStacks();
    this.serve();
    this.keepSpare();
    if (this.size === 0 && waiters.length === 0) this.sweeper = void clearInterval(this.sweeper);
  }

  private vacateDue(): void {
    const { idle } = this;
    const overfull = (): boolean => this.size - this.returning > this.max;
    for (const connection of [...idle.parked]) {
      const due = this.now - connection.idleSince >= SAVE_AFTER || this.unwanted(connection);
      if (due && !connection.tenant?.mayHoldHiddenState) void this.vacate(connection);
    }
    let surplus = idle.hiddenStateCount - this.share.spared();
    for (const connection of [...idle.parked]) {
      if (!connection.tenant?.mayHoldHiddenState) continue;
      if (this.retiredBefore === Infinity || (overfull() && surplus-- > 0)) void this.vacate(connection);
    }
    if (overfull() && idle.parked.size > 0) this.onStarved?.();
  }

  private keepSpare(): void {
    const profile = this.opener.lastProfile;
    const short = this.idle.freeCount + this.opener.pending < this.settings.pool.min_idle && this.size < this.max;
    if (profile === undefined || !short || this.retiredBefore === Infinity) return;
    this.opener.open(this.settings, profile).then(
      (connection) => this.release(connection),
      () => undefined,
    );
  }
}

/** The connections to one server, for all users together: lent, taken back, and looked after while they are idle. */
import type { ServerSettings } from '../../config/settings.js';
import { ConnectionLost } from './collector.js';
import type { Connection, Ending, Setup } from './connection.js';
import type { Defaults, Profile, ServerIdentity } from './contracts.js';
import { Dispatcher, holdsHiddenState } from './dispatcher.js';
import { reset } from './initialize.js';
import { expired, SAVE_AFTER } from './pool-rules.js';
import type { Usage } from './share.js';
import type { Slots } from './slots.js';
import { Stock } from './stock.js';
import { loginKey } from './verdicts.js';
import type { Waiter } from './waiters.js';

const SWEEP_INTERVAL = 100;

export interface PoolHost {
  /** A connection has broken, or a login has failed. */
  onTrouble(): void;
  /** One has been given up for its silence, so its server may not know that it has ended. */
  onSilent(connection: Connection): void;
  /** Called a few times a second while there are connections. */
  onSweep(now: number): void;
}

/** A place among the waiters. */
export interface Ticket {
  readonly connection: Promise<Connection>;
  /** The connection is no longer wanted. If it is on its way, it is released. */
  withdraw(): void;
}

export class Pool {
  /** Reads that share a connection with another. */
  pipelinedReads = 0;

  private readonly stock: Stock;
  private readonly dispatcher: Dispatcher;
  private onStarved: ((user: string | undefined) => void) | undefined = undefined;
  /** Connections opened before this are closed once they are free. */
  private retiredBefore = 0;
  private sweeper: NodeJS.Timeout | undefined = undefined;

  constructor(
    settings: ServerSettings,
    private readonly host: PoolHost,
  ) {
    this.stock = new Stock(settings, (connection, ending) => this.onEnd(connection, ending));
    this.dispatcher = new Dispatcher(this.stock, {
      onTrouble: () => host.onTrouble(),
      onStarved: (slots) => this.starve(slots),
      release: (connection) => this.release(connection),
    });
  }

  get settings(): ServerSettings {
    return this.stock.settings;
  }

  /** A coarse clock. */
  get now(): number {
    return this.dispatcher.now;
  }

  get identity(): ServerIdentity | undefined {
    return this.stock.identity;
  }

  get size(): number {
    return this.stock.whole.size;
  }

  /** How often it has begun to open a connection. */
  get logins(): number {
    return this.stock.logins;
  }

  /** This worker's share of `pool.max`. */
  get max(): number {
    return this.stock.whole.max;
  }

  get inFlight(): number {
    return this.size - this.stock.idle.count + this.dispatcher.waiters.count + this.pipelinedReads;
  }

  get closed(): boolean {
    return this.retiredBefore === Infinity;
  }

  get connections(): Iterable<Connection> {
    return this.stock.whole.connections;
  }

  /** Those that have a `max_server_connections`: in the file, or as server accounts that it has served. */
  get limitedUsers(): string[] {
    const served = this.stock.bounds.flatMap(({ user, cap }) => (user !== undefined && cap < Infinity ? user : []));
    return [...new Set([...Object.keys(this.settings.user_limits ?? {}), ...served])];
  }

  /** Whether a statement, a transaction or a pin has a connection on which it may write. */
  get hasWriters(): boolean {
    return [...this.connections].some(({ place, tenant }) => place === 'busy' && tenant?.replica === false);
  }

  /** Whether this user would have to wait for another client to finish. */
  isExhausted(user: string): boolean {
    const { stock, dispatcher } = this;
    const own = stock.of(user);
    const lacks = (slots: Slots, idle: number): boolean =>
      slots.size - idle + dispatcher.demandOn(slots).count >= slots.max;
    return lacks(stock.whole, stock.idle.count) || (own.cap < Infinity && lacks(own, own.idle.length));
  }

  /** Whether others wait for the connections of this profile, or for their slots. */
  isContested(profile: Profile): boolean {
    return this.dispatcher.contests(profile);
  }

  stats(): { idle: number; busy: number; waiting: number; max: number } {
    const idle = this.stock.idle.count;
    return { idle, busy: this.size - idle, waiting: this.dispatcher.waiters.count, max: this.settings.pool.max };
  }

  defaultsOf(profile: Profile): Defaults | undefined {
    return this.stock.defaults.get(profile);
  }

  configure(settings: ServerSettings): void {
    const transport = ({ tls, public_key }: ServerSettings): string => JSON.stringify([tls, public_key]);
    const changed = transport(settings) !== transport(this.settings);
    this.stock.configure(settings);
    if (changed) this.recycle();
    this.dispatcher.serve();
  }

  /** Makes it one worker's part of a pool. `onStarved` asks for more of `pool.max`, or of a user's limit. */
  lend(onStarved: (user: string | undefined) => void): void {
    this.onStarved = onStarved;
    this.stock.lend();
  }

  /** Of `pool.max`, or of a user's limit. Absent if that user has none. */
  usage(user: string | undefined): Usage | undefined {
    const slots = this.slotsOf(user);
    if (slots.cap === Infinity) return undefined;
    const { count, first } = this.dispatcher.demandOn(slots);
    const { idle } = slots;
    return {
      max: slots.cap,
      limit: slots.share.limit,
      size: slots.size,
      idle: idle.length + slots.returning,
      hiddenState: idle.filter(holdsHiddenState).length,
      waiting: count,
      waited: first ? performance.now() - first.since : 0,
      ...this.dispatcher.prospects(slots, first),
    };
  }

  /** This worker's share of that, and how many tenants with hidden state it keeps from waiters. */
  setShare(user: string | undefined, limit: number, spared: number): void {
    this.slotsOf(user).share.set(limit, spared);
    this.sweep();
  }

  /** A free connection that is already in the right state, if nobody is waiting for it. */
  take(setup: Setup): Connection | undefined {
    const { dispatcher } = this;
    const connection = dispatcher.contests(setup.profile) ? undefined : this.stock.idle.takeSuited(setup);
    if (connection) connection.busySince = dispatcher.now;
    return connection;
  }

  /** `urgent` goes before all others. */
  queue(setup: Setup, urgent = false): Ticket {
    const bounds = this.stock.boundsOn(setup.profile);
    let waiter!: Waiter;
    const connection = new Promise<Connection>((resolve, reject) => {
      waiter = { setup, bounds, since: performance.now(), urgent, queued: false, resolve, reject };
    });
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_INTERVAL).unref();
    this.dispatcher.add(waiter);
    const withdraw = (): void => {
      this.dispatcher.waiters.remove(waiter);
      connection.then((late) => this.release(late)).catch(() => undefined);
    };
    return { connection, withdraw };
  }

  acquire(setup: Setup): Promise<Connection> {
    return this.queue(setup).connection;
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
    this.stock.idle.addFree(connection);
    this.onIdle(connection);
  }

  /** Releases a connection after a reset. By the time this resolves, its transaction and locks are gone. */
  async clean(connection: Connection): Promise<void> {
    connection.tenant = undefined;
    if (connection.cleanup === 'close' || connection.waiting) return connection.close();
    const clean = await this.stock.whileReturning(connection, () => this.reset(connection));
    if (clean) this.release(connection);
    else connection.close();
    this.dispatcher.serve();
  }

  /** False if that takes too long, or leaves the connection unfit for another session. */
  reset(connection: Connection): Promise<boolean> {
    return connection.within(this.settings.pool.clean_timeout, reset(connection)).catch(() => false);
  }

  /** Its tenant has finished a statement. Unless it is `held`, it stays only until another client needs it. */
  park(connection: Connection, held: boolean): void {
    if (held || connection.place !== 'busy') return void (connection.idleSince = this.now);
    this.stock.idle.park(connection);
    this.onIdle(connection);
  }

  unpark(connection: Connection): void {
    if (connection.place === 'parked') this.stock.idle.remove(connection).busySince = this.now;
  }

  countPipelinedRead(change: 1 | -1): void {
    this.pipelinedReads += change;
  }

  /** A closed connection's statement has begun or ceased to take up a slot. */
  countOrphan({ profile }: Connection, change: 1 | -1): void {
    for (const slots of this.stock.boundsOn(profile)) slots.orphans += change;
    this.dispatcher.serve();
  }

  /** Replaces every connection as it comes free: new sessions must see new global settings and grants. */
  recycle(): void {
    this.retiredBefore = Math.max(this.retiredBefore, performance.now());
    for (const connection of this.stock.idle.free) connection.close();
  }

  /** Those that have logged in as this profile does, whatever their other terms. */
  connectionsOf(profile: Profile): Connection[] {
    const key = loginKey(profile);
    return [...this.stock.of(profile.owner).connections].filter((each) => loginKey(each.profile) === key);
  }

  /** Closes those as they come free. */
  dropLogin(profile: Profile): void {
    for (const connection of this.connectionsOf(profile)) {
      if (connection.place === 'free') connection.close();
      else connection.requireClose();
    }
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
    for (const connection of this.connections) connection.close();
  }

  /** A schema's grants and character set are read when it is selected, so each connection's next client selects it again. */
  forgetSchemas(): void {
    for (const connection of this.connections) {
      if (connection.tenant === undefined) connection.renewSchema();
      connection.schemaExpiring = connection.place !== 'free';
    }
  }

  /** Makes room under the server's `max_prepared_stmt_count`. */
  async shedStatements(): Promise<void> {
    const { idle } = this.stock;
    const shed = async (connection: Connection): Promise<void> => {
      idle.remove(connection).statements.closeAll();
      await connection
        .within(this.settings.pool.clean_timeout, connection.query('DO 0'))
        .catch(() => connection.close());
      this.release(connection);
    };
    for (const connection of idle.parked) connection.statements.closeAll();
    for (const connection of idle.parked) connection.flush();
    await Promise.all(idle.free.map(shed));
  }

  /** Breaks the connections to a server that has stopped answering: all, or those whose work can be done elsewhere. */
  abort(cause: string, which: 'reads' | 'all'): void {
    this.dispatcher.rejectAll(() => new ConnectionLost(cause));
    for (const connection of this.connections)
      if (which === 'all' || connection.tenant?.expendable !== false) connection.abort(cause);
  }

  private slotsOf(user: string | undefined): Slots {
    return user === undefined ? this.stock.whole : this.stock.of(user);
  }

  private starve(slots: Slots): void {
    if (slots.cap < Infinity) this.onStarved?.(slots.user);
  }

  private unwanted(connection: Connection): boolean {
    return this.isOutdated(connection) || this.stock.isOverfull(connection.profile) || !connection.open;
  }

  private onIdle(connection: Connection): void {
    const contested = this.dispatcher.contests(connection.profile);
    connection.idleSince = contested ? performance.now() : this.now;
    if (contested) this.dispatcher.serve();
  }

  private onEnd(connection: Connection, ending: Ending): void {
    if (ending === 'silent') this.host.onSilent(connection);
    if (ending !== 'closed') this.host.onTrouble();
    if (this.dispatcher.waiters.count > 0) queueMicrotask(() => this.dispatcher.serve());
  }

  private sweep(): void {
    const { dispatcher, stock } = this;
    const { idle } = stock;
    const { pool } = this.settings;
    const now = (dispatcher.now = performance.now());
    dispatcher.expire();
    for (const connection of idle.free) {
      const surplus = now - connection.idleSince >= pool.idle_timeout && idle.freeCount > pool.min_idle;
      if (surplus || this.unwanted(connection) || expired(connection, pool, now)) connection.close();
    }
    this.vacateDue();
    for (const { tenant, idleSince } of this.connections) tenant?.tend(now - idleSince);
    idle.dropEmptyStacks();
    dispatcher.serve();
    this.keepSpare();
    this.host.onSweep(now);
    if (this.size === 0 && dispatcher.waiters.count === 0) this.sweeper = void clearInterval(this.sweeper);
  }

  private vacateDue(): void {
    const { dispatcher, stock } = this;
    for (const connection of [...stock.idle.parked]) {
      const due = this.now - connection.idleSince >= SAVE_AFTER || this.unwanted(connection);
      const goes = connection.tenant?.mayHoldHiddenState ? this.closed : due;
      if (goes && connection.place === 'parked') void dispatcher.vacate(connection);
    }
    for (const slots of stock.bounds) {
      const excess = slots.size - slots.returning - slots.max;
      const hidden = excess > 0 ? stock.parkedWithin(slots) : [];
      const leaving = Math.min(excess, Math.max(0, hidden.length - slots.share.spared()));
      for (const connection of hidden.slice(0, leaving)) void dispatcher.vacate(connection);
      if (leaving < Math.min(excess, hidden.length)) this.starve(slots);
    }
  }

  private keepSpare(): void {
    const { stock, now } = this;
    const profile = stock.lastProfile;
    const short = stock.idle.freeCount + stock.whole.opening < this.settings.pool.min_idle;
    if (profile === undefined || !short || this.closed) return;
    if (stock.boundsOn(profile).some((slots) => slots.room(now) === 0)) return;
    stock.open(profile).then(
      (connection) => this.release(connection),
      () => undefined,
    );
  }
}

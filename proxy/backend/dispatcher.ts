/** Finds connections for a pool's waiters: free ones, new ones, or those that others have to give up. */
import { countPoolWait } from '../telemetry/counters.js';
import { Refusal, SqlError } from '../wire/errors.js';
import { ConnectionLost } from './collector.js';
import type { Connection } from './connection.js';
import { Fairness, LINGER } from './fairness.js';
import { usable } from './idle.js';
import { isAccountFull, isOutOfService, isServerFull, patienceWithHiddenState, poolTimeout } from './pool-rules.js';
import type { Slots } from './slots.js';
import type { Stock } from './stock.js';
import { type Waiter, Waiters } from './waiters.js';

/** How long no connection is opened to a server that has had none to spare. */
const SERVER_FULL_TIME = 1000;

/** A waiter gives a short transaction this long to end, even if nothing else can come free. */
const SHORT_WAIT = 50;

export interface DispatcherHost {
  /** A login has failed, and not because the server said no. */
  onTrouble(): void;
  /** There is no room for the waiters within this bound. */
  onStarved(slots: Slots): void;
  release(connection: Connection): void;
}

/** Those who wait for room within one bound. */
export interface Demand {
  readonly count: number;
  readonly first: Waiter | undefined;
}

export class Dispatcher {
  readonly waiters = new Waiters();
  /** The time as of the last sweep, or of the last look at a waiter. */
  now = performance.now();
  /** Waiters for which a connection is being opened. */
  private readonly dialing = new Set<Waiter>();
  /** The bounds that keep someone waiting. */
  private readonly full = new Set<Slots>();
  private fairness: Fairness | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;
  private state: 'resting' | 'serving' | 'serve_again' = 'resting';

  constructor(
    private readonly stock: Stock,
    private readonly host: DispatcherHost,
  ) {}

  /** Whether a waiter may have a use for one of this user's connections, or for its slot. */
  contests(user: string): boolean {
    return this.waiters.count > 0 && (this.full.has(this.stock.whole) || this.full.has(this.stock.of(user)));
  }

  /** Who waits for its user's own limit is no demand on the whole pool. */
  demandOn(slots: Slots): Demand {
    const { waiters, stock, now } = this;
    if (waiters.count === 0) return { count: 0, first: undefined };
    const countOf = (user: string, waiting: number): number =>
      slots === stock.whole ? Math.min(waiting, stock.of(user).room(now)) : user === slots.user ? waiting : 0;
    let count = 0;
    for (const [user, waiting] of waiters.byOwner) count += countOf(user, waiting);
    return { count, first: waiters.heads.find(({ setup }) => countOf(setup.profile.owner, 1) > 0) };
  }

  /** What decides whether tenants with hidden state are spared. */
  prospects(slots: Slots, first: Waiter | undefined): { comingFree: boolean; overdue: boolean } {
    const waited = first ? this.now - first.since : undefined;
    return {
      comingFree: (waited !== undefined && waited < SHORT_WAIT) || slots.anyComingFree,
      overdue: waited !== undefined && waited >= patienceWithHiddenState(this.stock.settings.pool),
    };
  }

  add(waiter: Waiter): void {
    this.waiters.add(waiter);
    this.serve();
    waiter.queued = true;
  }

  /** What it does may free a connection at once, and so call it again. */
  serve(): void {
    if (this.state !== 'resting') return void (this.state = 'serve_again');
    try {
      do {
        this.state = 'serving';
        if (this.waiters.count > 0) this.now = performance.now();
      } while (this.serveOne() || this.state !== 'serving');
    } finally {
      this.state = 'resting';
    }
  }

  /** Turns away those who have waited for `pool.wait_timeout`. */
  expire(): void {
    const { stock, now } = this;
    const { settings } = stock;
    for (const { since, setup, reject } of this.waiters.removeUpTo(now - settings.pool.wait_timeout)) {
      countPoolWait(settings.name, now - since, true);
      const [own, whole] = stock.boundsOn(setup.profile);
      reject(poolTimeout(settings, own.room(now) === 0 ? own : whole, now));
    }
  }

  rejectAll(error: () => Error): void {
    const all = [...this.waiters.removeUpTo(Infinity), ...this.dialing];
    this.dialing.clear();
    for (const waiter of all) waiter.reject(error());
  }

  /** Moves a parked connection's tenant out. */
  async vacate(connection: Connection): Promise<void> {
    const { tenant } = this.stock.idle.remove(connection);
    await this.stock.whileReturning(connection, async () => tenant?.vacate());
    this.serve();
  }

  /** False if nobody can be served now. */
  private serveOne(): boolean {
    const { idle } = this.stock;
    const blocked = new Map<Waiter, Slots>();
    let next: Waiter | undefined;
    this.full.clear();
    for (const waiter of this.waiters.heads) {
      const bound = idle.has(waiter.setup, this.fitting(waiter)) ? undefined : this.boundOn(waiter);
      if (bound) blocked.set(waiter, bound);
      else next ??= waiter;
    }
    for (const [waiter, bound] of blocked) if (this.takeOver(waiter, bound)) return true;
    if (next) return (this.grant(next, idle.take(next.setup, this.fitting(next))), true);
    for (const bound of blocked.values()) this.full.add(bound);
    for (const bound of [...this.full]) this.makeRoom(bound, [...blocked.keys()]);
    return false;
  }

  /** A connection that has not been in a schema is left to those who can use no other. */
  private fitting({ setup, urgent }: Waiter): (connection: Connection) => boolean {
    const leaves = setup.schema !== undefined && !urgent && this.waiters.needSchemaless(setup.profile);
    return (connection) => usable(connection, setup) && !(leaves && connection.schema === undefined);
  }

  /** The bound that forbids a new connection for it. */
  private boundOn({ setup }: Waiter): Slots | undefined {
    return this.stock.boundsOn(setup.profile).find((slots) => slots.room(this.now) === 0);
  }

  private grant(waiter: Waiter, connection: Connection | undefined): void {
    this.waiters.remove(waiter);
    if (waiter.queued) countPoolWait(this.stock.settings.name, this.now - waiter.since, false);
    if (connection === undefined) return void this.openFor(waiter);
    connection.busySince = this.now;
    waiter.resolve(connection);
  }

  /** Gives it the slot of another kind's free connection, if that is fair. */
  private takeOver(waiter: Waiter, bound: Slots): boolean {
    const { stock, now } = this;
    const candidates = stock.idle.free.filter((connection) => bound.connections.has(connection));
    if (candidates.length === 0) return false;
    if (this.fairness === undefined || now - this.fairness.at >= LINGER)
      this.fairness = new Fairness(stock.whole.connections, this.dialing, now);
    const { fairness } = this;
    const { heads } = this.waiters;
    const wanted = (connection: Connection): boolean => heads.some(({ setup }) => usable(connection, setup));
    const free = candidates
      .sort((one, other) => one.idleSince - other.idleSince)
      .find((each) => fairness.yields(each, wanted(each), waiter, now, stock.settings.pool));
    if (free === undefined) return false;
    this.fairness = undefined;
    if (usable(free, waiter.setup)) return (this.grant(waiter, stock.idle.remove(free)), true);
    bound.refusedUntil = 0;
    stock.discard(free);
    if (this.boundOn(waiter) === undefined) this.grant(waiter, undefined);
    return true;
  }

  /** Starts to free connections within a bound. Tenants with hidden state go last. */
  private makeRoom(bound: Slots, blocked: readonly Waiter[]): void {
    const { count, first } = this.demandOn(bound);
    const { idle } = bound;
    const spare = idle.some(({ place }) => place === 'free');
    const vacate = (eligible: (connection: Connection) => boolean): void => {
      for (const connection of this.stock.idle.parked) {
        if (bound.returning >= count) return;
        if (bound.connections.has(connection) && eligible(connection)) void this.vacate(connection);
      }
    };
    // Time alone may make it fair to take a free one.
    if (spare) this.retry ??= setTimeout(() => ((this.retry = undefined), this.serve()), LINGER).unref();
    const isOfUse = (connection: Connection): boolean => blocked.some(({ setup }) => usable(connection, setup));
    vacate((connection) => !connection.tenant?.mayHoldHiddenState && (!spare || isOfUse(connection)));
    if (first === undefined || bound.returning >= count) return;
    let surplus = spare ? 0 : idle.filter(holdsHiddenState).length;
    if (surplus > 0) surplus -= this.spared(bound, first);
    vacate(() => surplus-- > 0);
    this.host.onStarved(bound);
  }

  /** How many tenants with hidden state stay although clients wait. No other worker can help if the server itself is full. */
  private spared(bound: Slots, first: Waiter): number {
    const { comingFree, overdue } = this.prospects(bound, first);
    if (overdue) return 0;
    const refused = this.now < bound.refusedUntil;
    const own = comingFree ? Math.floor((refused ? bound.size : bound.max) / 2) : 0;
    return refused ? own : Math.max(own, bound.share.spared(first.since));
  }

  private async openFor(waiter: Waiter): Promise<void> {
    const { profile } = waiter.setup;
    this.dialing.add(waiter);
    try {
      const connection = await this.stock.open(profile);
      if (this.dialing.delete(waiter)) waiter.resolve(connection);
      else this.host.release(connection);
    } catch (error) {
      const bound = isAccountFull(error) ? this.stock.of(profile.owner) : this.stock.whole;
      if (this.dialing.delete(waiter) && isServerFull(error) && this.stock.whole.size > 0) {
        bound.refusedUntil = this.now + SERVER_FULL_TIME;
        this.waiters.add(waiter);
      } else {
        const answered = error instanceof SqlError && !isOutOfService(error);
        if (!answered || error instanceof Refusal) this.host.onTrouble();
        waiter.reject(answered ? error : new ConnectionLost((error as Error).message));
      }
      this.serve();
    }
  }
}

export const holdsHiddenState = ({ place, tenant }: Connection): boolean =>
  place === 'parked' && tenant?.mayHoldHiddenState === true;

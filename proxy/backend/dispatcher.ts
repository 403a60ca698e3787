/** Finds connections for a pool's waiters: free ones, new ones, or those that others have to give up. */
import { countPoolWait } from '../telemetry/counters.js';
import { Refusal, SqlError } from '../wire/errors.js';
import { ConnectionLost } from './collector.js';
import type { Connection } from './connection.js';
import type { Profile } from './contracts.js';
import { Fairness, LINGER } from './fairness.js';
import { usable } from './idle.js';
import { isAccountFull, isOutOfService, isServerFull, patienceWithHiddenState, poolTimeout } from './pool-rules.js';
import type { Slots } from './slots.js';
import type { Stock } from './stock.js';
import { type Lane, type Waiter, Waiters } from './waiters.js';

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
  count: number;
  first: Waiter | undefined;
}

export class Dispatcher {
  readonly waiters = new Waiters();
  /** The time as of the last sweep, or of the last look at a waiter. */
  now = performance.now();
  /** Waiters for which a connection is being opened. */
  private readonly dialing = new Set<Waiter>();
  /** The bounds that keep someone waiting. */
  private readonly full = new Map<Slots, Demand>();
  private fairness: Fairness | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;
  private state: 'resting' | 'serving' | 'serve_again' = 'resting';

  constructor(
    private readonly stock: Stock,
    private readonly host: DispatcherHost,
  ) {}

  /** Whether a waiter may have a use for a connection of this profile, or for its slot. */
  contests(profile: Profile): boolean {
    return this.waiters.count > 0 && this.stock.boundsOn(profile).some((slots) => this.full.has(slots));
  }

  demandOn(slots: Slots): Demand {
    const demand: Demand = { count: 0, first: undefined };
    for (const lane of this.waiters.lanes) this.addTo(demand, lane, slots);
    return demand;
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
    for (const waiter of this.waiters.removeUpTo(now - settings.pool.wait_timeout)) {
      countPoolWait(settings.name, now - waiter.since, true);
      waiter.reject(poolTimeout(settings, waiter.bounds, now));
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

  /** Who waits for a narrower bound is no demand on a wider one. */
  private addTo(demand: Demand, lane: Lane, slots: Slots): void {
    const { bounds } = lane[0];
    const index = bounds.indexOf(slots);
    let count = index < 0 ? 0 : lane.length;
    for (let i = 0; i < index; i++) count = Math.min(count, bounds[i].room(this.now));
    demand.count += count;
    if (count > 0) demand.first ??= lane[0];
  }

  /** False if nobody can be served now. It runs for every statement of a full pool, so it looks at each lane once. */
  private serveOne(): boolean {
    const { full, stock, now } = this;
    const freeWithin = new Map<Slots, Connection[]>();
    let next: Waiter | undefined;
    full.clear();
    for (const lane of this.waiters.lanes) {
      const [waiter] = lane;
      const found = stock.idle.freeOf(waiter.setup.profile).some((free) => this.fits(free, waiter));
      const bound = found ? undefined : waiter.bounds.find((slots) => slots.room(now) === 0);
      if (bound === undefined) {
        next ??= waiter;
        continue;
      }
      if (!full.has(bound)) {
        full.set(bound, { count: 0, first: undefined });
        freeWithin.set(bound, stock.freeWithin(bound));
      }
      this.addTo(full.get(bound) as Demand, lane, bound);
      if (this.takeOver(waiter, freeWithin.get(bound) ?? [])) return true;
    }
    if (next === undefined) {
      for (const [bound, free] of freeWithin) this.makeRoom(bound, free.length > 0);
      return false;
    }
    const waiter = next;
    this.grant(
      waiter,
      stock.idle.take(waiter.setup, (free) => this.fits(free, waiter)),
    );
    return true;
  }

  /** A connection that has not been in a schema is left to those who can use no other. */
  private fits(free: Connection, { setup, urgent }: Waiter): boolean {
    const reserved = free.schema === undefined && setup.schema !== undefined && !urgent && this.waiters.has(free);
    return !reserved && usable(free, setup);
  }

  private grant(waiter: Waiter, connection: Connection | undefined): void {
    this.waiters.remove(waiter);
    if (waiter.queued) countPoolWait(this.stock.settings.name, this.now - waiter.since, false);
    if (connection === undefined) return void this.openFor(waiter);
    connection.busySince = this.now;
    waiter.resolve(connection);
  }

  /** Gives it the slot of another kind's free connection, if that is fair. */
  private takeOver(waiter: Waiter, candidates: readonly Connection[]): boolean {
    const { stock, now } = this;
    if (candidates.length === 0) return false;
    if (this.fairness === undefined || now - this.fairness.at >= LINGER)
      this.fairness = new Fairness(stock.whole.connections, this.dialing, now);
    const { fairness, waiters } = this;
    const free = candidates.find((each) => fairness.yields(each, waiters.want(each), waiter, now, stock.settings.pool));
    if (free === undefined) return false;
    this.fairness = undefined;
    if (usable(free, waiter.setup)) return (this.grant(waiter, stock.idle.remove(free)), true);
    stock.discard(free);
    if (waiter.bounds.every((slots) => slots.size < slots.max)) this.grant(waiter, undefined);
    return true;
  }

  /** Starts to free connections within a bound. Tenants with hidden state go last, and not while another is `spare`. */
  private makeRoom(bound: Slots, spare: boolean): void {
    const { count, first } = this.full.get(bound) as Demand;
    const parked = this.stock.parkedWithin(bound);
    const vacate = (eligible: (connection: Connection) => boolean): void => {
      for (const connection of parked)
        if (bound.returning < count && connection.place === 'parked' && eligible(connection))
          void this.vacate(connection);
    };
    // Time alone may make it fair to take a free one.
    if (spare) this.retry ??= setTimeout(() => ((this.retry = undefined), this.serve()), LINGER).unref();
    vacate((connection) => !holdsHiddenState(connection) && (!spare || this.waiters.want(connection)));
    if (first === undefined || bound.returning >= count) return;
    let surplus = spare ? 0 : parked.filter(holdsHiddenState).length;
    if (surplus > 0) surplus -= this.spared(bound, first);
    vacate(() => surplus-- > 0);
    this.host.onStarved(bound);
  }

  /** How many tenants with hidden state stay although clients wait. No other worker can help if the server itself is full. */
  private spared(bound: Slots, first: Waiter): number {
    const { comingFree, overdue } = this.prospects(bound, first);
    if (overdue) return 0;
    const refused = bound.isRefused(this.now) && bound.size < bound.max;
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
      const bound = isAccountFull(error) ? this.stock.accountOf(profile) : this.stock.whole;
      if (this.dialing.delete(waiter) && isServerFull(error) && this.stock.whole.size > 0) {
        bound.refusedAt = this.now;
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

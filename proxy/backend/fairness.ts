/**
 * When a full pool closes a free connection of one kind to open one of another. Strict order of arrival would cost a login
 * for every second statement. So each kind works off its own lane, and slots move only towards equal shares.
 */
import type { PoolSettings } from '../../config/settings.js';
import type { Connection } from './connection.js';
import { ByKind, type Kind, type Waiter } from './waiters.js';

/** A client that is at work sends its next statement within this time. */
export const LINGER = 5;
/** A wait that is cheaper than a login. */
const PATIENCE = 25;
/** A new connection may serve its own lane this long, even where there are more kinds than slots. */
const TENURE = 100;
/** A connection that has been free this long is not needed. */
const UNUSED = 250;
/** Nobody can count on a connection that has been busy this long. */
const STUCK = 1000;

interface Holding {
  all: number;
  /** Those that serve one waiter after another. */
  working: number;
}

const NOTHING: Holding = { all: 0, working: 0 };

/** What each kind has of a pool at one moment. */
export class Fairness {
  private readonly holdings = new ByKind<Holding>();

  constructor(
    connections: Iterable<Connection>,
    dialing: Iterable<Waiter>,
    readonly at: number,
  ) {
    for (const connection of connections) {
      const { place, busySince, tenant } = connection;
      this.count(connection, place === 'busy' ? at - busySince < STUCK : !tenant?.mayHoldHiddenState);
    }
    for (const { setup } of dialing) this.count(setup, true);
  }

  /** Whether `free` goes to a waiter of another kind. `wanted` if one of its own kind waits too. */
  yields(free: Connection, wanted: boolean, to: Waiter, now: number, pool: PoolSettings): boolean {
    const hasLasted = (since: number, time: number): boolean => now - since >= Math.min(time, pool.wait_timeout / 4);
    if (to.urgent || hasLasted(free.idleSince, UNUSED)) return true;
    const [theirs, ours] = [this.of(free), this.of(to.setup)];
    if (ours.working === 0 && !wanted && hasLasted(free.idleSince, LINGER)) return true;
    if (!hasLasted(to.since, PATIENCE)) return false;
    if (ours.all + 1 < theirs.all && theirs.working > 1) return true;
    return ours.working === 0 && hasLasted(free.openedAt, TENURE);
  }

  private of(kind: Kind): Holding {
    return this.holdings.get(kind) ?? NOTHING;
  }

  private count(kind: Kind, working: boolean): void {
    const before = this.of(kind);
    this.holdings.set(kind, { all: before.all + 1, working: before.working + Number(working) });
  }
}

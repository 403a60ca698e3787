/** A bound on a pool's connections: on all of them, or on one user's. */
import type { Connection } from './connection.js';
import { Share } from './share.js';

export class Slots {
  readonly connections = new Set<Connection>();
  /** Logins in progress. */
  opening = 0;
  /** Statements that the server still runs, though their connections have been closed. */
  orphans = 0;
  /** Connections being vacated or cleaned. */
  returning = 0;
  /** The server has had no connection to spare, and is asked for none until then. */
  refusedUntil = 0;
  readonly share = new Share();

  /** `cap` is `pool.max`, or the `max_server_connections` of `user`. It holds for all workers together. */
  constructor(
    public cap: number,
    readonly user?: string,
  ) {}

  get size(): number {
    return this.connections.size + this.opening + this.orphans;
  }

  /** This worker's part of `cap`. */
  get max(): number {
    return this.cap === Infinity ? Infinity : Math.min(this.share.limit, this.cap);
  }

  /** The connections that no statement is using. */
  get idle(): Connection[] {
    return [...this.connections].filter(({ place }) => place !== 'busy');
  }

  /** Whether a statement's end, or a login's, may free a connection. */
  get anyComingFree(): boolean {
    for (const { place, tenant } of this.connections) if (place === 'busy' && !tenant?.held) return true;
    return this.opening > 0;
  }

  /** How many more connections may be opened. */
  room(now: number): number {
    return now < this.refusedUntil ? 0 : Math.max(0, this.max - this.size);
  }
}

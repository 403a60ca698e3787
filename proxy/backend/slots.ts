/** A bound on a pool's connections: on all of them, on one user's, or on those of one account of the server. */
import type { Connection } from './connection.js';
import { Share } from './share.js';

/** How long no connection is opened after the server has had none to spare, and how long only one at a time. */
const REFUSED_TIME = 1000;
const WARY_TIME = 10_000;

export class Slots {
  readonly connections = new Set<Connection>();
  /** Logins in progress. */
  opening = 0;
  /** Statements that the server still runs, though their connections have been closed. */
  orphans = 0;
  /** Connections being vacated or cleaned. */
  returning = 0;
  /** When the server last had no connection to spare. */
  refusedAt = -Infinity;
  readonly share = new Share();

  /** `cap` is `pool.max`, or the `max_server_connections` of `user`, for all workers together. An account has none. */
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
    const room = Math.max(0, this.max - this.size);
    if (!this.isRefused(now)) return room;
    return now - this.refusedAt < REFUSED_TIME || this.opening > 0 ? 0 : Math.min(1, room);
  }

  /** Whether the server, and not `cap`, has lately been the limit. */
  isRefused(now: number): boolean {
    return now - this.refusedAt < WARY_TIME;
  }
}

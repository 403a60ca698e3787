/**
 * Each worker has its own monitors, and what one sees another can miss: a primary that froze and woke between two of its
 * checks, for one. So a worker does not change the primary by itself. It makes a bid, and an arbiter decides for all.
 */

export interface Appointment {
  readonly cluster: string;
  /** Rises by one with each change of primary. Of two bids for one term, the first wins. */
  readonly term: number;
  readonly primary: string;
  /** Former primaries that may still be writable, and must get no writes. */
  readonly fenced: readonly string[];
}

/** Resolves with the appointment in force, which is the bid if that won, once every worker knows of it. */
export type Arbiter = (bid: Appointment) => Promise<Appointment>;

/** The arbiter of a proxy with one worker. */
export const unopposed: Arbiter = (bid) => Promise.resolve(bid);

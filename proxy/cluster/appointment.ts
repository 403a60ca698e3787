/**
 * Each worker has its own monitors, and what one sees another can miss: a primary that froze and woke between two of its
 * checks, for one. So a worker does not change the primary by itself. It makes a bid, and an arbiter decides for all.
 */
import type { Identified } from '../backend/instance.js';

/** A name alone would not do: it can lead each worker to another server. */
export interface Appointee extends Identified {
  readonly name: string;
}

export interface Appointment {
  readonly cluster: string;
  /** Rises by one with each change of primary. Of two bids for one term, the first wins. */
  readonly term: number;
  readonly primary: Appointee;
  /** Former primaries that may still be writable, and must get no writes. */
  readonly fenced: readonly Appointee[];
  /** How the last primary was seen: refusing writes, as a sound member of its successor's group, or neither. */
  readonly predecessor: 'read_only' | 'peer' | 'lost';
}

export const asAppointee = ({ name, instance }: Appointee): Appointee => ({ name, instance });

/** The name decides only while one of them has not answered a login yet. */
export const matches = (one: Appointee, other: Appointee): boolean =>
  one.instance === undefined || other.instance === undefined
    ? one.name === other.name
    : one.instance === other.instance;

/** Resolves with the appointment in force, which is the bid if that won, once every worker knows of it. */
export type Arbiter = (bid: Appointment) => Promise<Appointment>;

/** The arbiter of a proxy with one worker. */
export const unopposed: Arbiter = (bid) => Promise.resolve(bid);

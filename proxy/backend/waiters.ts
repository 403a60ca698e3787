/** Those who wait for a pool's connections. Who needs the same kind of connection stands in one lane, in order. */
import type { Connection, Setup } from './connection.js';
import type { Profile } from './contracts.js';

/** What only a new login can change: a connection's profile, and that it has been in a schema. */
export type Kind = Pick<Setup, 'profile' | 'schema'>;

export const sameKind = (one: Kind, other: Kind): boolean =>
  one.profile === other.profile && (one.schema === undefined) === (other.schema === undefined);

export interface Waiter {
  readonly setup: Setup;
  readonly since: number;
  /** It is to cancel a statement, and goes before all others. */
  readonly urgent: boolean;
  /** It found the pool full. */
  queued: boolean;
  resolve(connection: Connection): void;
  reject(error: Error): void;
}

const byPrecedence = (one: Waiter, other: Waiter): number => +other.urgent - +one.urgent || one.since - other.since;

export class Waiters {
  count = 0;
  /** None is empty. */
  private lanes: Waiter[][] = [];

  /** The first of each lane, in the order in which they are due. */
  get heads(): Waiter[] {
    return this.lanes.map(([first]) => first).sort(byPrecedence);
  }

  /** How many wait, by user. */
  get byOwner(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const lane of this.lanes) {
      const { owner } = lane[0].setup.profile;
      counts.set(owner, (counts.get(owner) ?? 0) + lane.length);
    }
    return counts;
  }

  /** Whether someone can use only those of the profile's connections that have never been in a schema. */
  needSchemaless(profile: Profile): boolean {
    return this.laneOf({ profile, schema: undefined }) !== undefined;
  }

  add(waiter: Waiter): void {
    const lane = this.laneOf(waiter.setup);
    if (lane) lane.splice(lane.findLastIndex((other) => byPrecedence(other, waiter) <= 0) + 1, 0, waiter);
    else this.lanes.push([waiter]);
    this.count++;
  }

  /** False if it was not waiting. */
  remove(waiter: Waiter): boolean {
    const lane = this.laneOf(waiter.setup) ?? [];
    const index = lane.indexOf(waiter);
    if (index < 0) return false;
    if (lane.length === 1) this.lanes = this.lanes.filter((other) => other !== lane);
    else if (index === 0) lane.shift();
    else lane.splice(index, 1);
    this.count--;
    return true;
  }

  /** Removes those that came at `time` or before. */
  removeUpTo(time: number): Waiter[] {
    const removed = this.lanes.flat().filter(({ since }) => since <= time);
    for (const waiter of removed) this.remove(waiter);
    return removed;
  }

  private laneOf(kind: Kind): Waiter[] | undefined {
    return this.lanes.find(([first]) => sameKind(first.setup, kind));
  }
}

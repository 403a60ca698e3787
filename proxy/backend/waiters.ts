/** Those who wait for a pool's connections. Who needs the same kind of connection stands in one lane, in order. */
import type { Connection, Setup } from './connection.js';
import type { Profile } from './contracts.js';
import type { Slots } from './slots.js';

/** What only a new login can change: a connection's profile, and that it has been in a schema. */
export type Kind = Pick<Setup, 'profile' | 'schema'>;

export class ByKind<T> {
  private readonly inSchema = new Map<Profile, T>();
  private readonly schemaless = new Map<Profile, T>();

  get(kind: Kind): T | undefined {
    return this.mapOf(kind).get(kind.profile);
  }

  set(kind: Kind, value: T): void {
    this.mapOf(kind).set(kind.profile, value);
  }

  delete(kind: Kind): void {
    this.mapOf(kind).delete(kind.profile);
  }

  private mapOf({ schema }: Kind): Map<Profile, T> {
    return schema === undefined ? this.schemaless : this.inSchema;
  }
}

export interface Waiter {
  readonly setup: Setup;
  /** What a new connection for it would count against, the narrowest first. */
  readonly bounds: readonly Slots[];
  readonly since: number;
  /** It is to look after other connections, and goes before all clients. */
  readonly urgent: boolean;
  /** It found the pool full. */
  queued: boolean;
  resolve(connection: Connection): void;
  reject(error: Error): void;
}

/** Never empty. */
export type Lane = readonly Waiter[];

const byPrecedence = (one: Waiter, other: Waiter): number => +other.urgent - +one.urgent || one.since - other.since;

export class Waiters {
  count = 0;
  private readonly byKind = new ByKind<Waiter[]>();
  private all: Waiter[][] = [];

  /** In the order in which their first waiters are due. */
  get lanes(): readonly Lane[] {
    return this.all.length > 1 ? this.all.sort((one, other) => byPrecedence(one[0], other[0])) : this.all;
  }

  has(kind: Kind): boolean {
    return this.byKind.get(kind) !== undefined;
  }

  /** Whether one of them could use this connection as it is. */
  want({ profile, schema }: Connection): boolean {
    return this.has({ profile, schema: '' }) || (schema === undefined && this.has({ profile, schema }));
  }

  add(waiter: Waiter): void {
    let lane = this.byKind.get(waiter.setup);
    if (lane === undefined) {
      this.byKind.set(waiter.setup, (lane = []));
      this.all.push(lane);
    }
    lane.splice(lane.findLastIndex((other) => byPrecedence(other, waiter) <= 0) + 1, 0, waiter);
    this.count++;
  }

  remove(waiter: Waiter): void {
    const lane = this.byKind.get(waiter.setup) ?? [];
    const index = lane.indexOf(waiter);
    if (index < 0) return;
    this.count--;
    if (index > 0) return void lane.splice(index, 1);
    lane.shift();
    if (lane.length > 0) return;
    this.byKind.delete(waiter.setup);
    this.all = this.all.filter((other) => other !== lane);
  }

  /** Removes those that came at `time` or before. */
  removeUpTo(time: number): Waiter[] {
    const removed = this.all.flatMap((lane) => lane.filter(({ since }) => since <= time));
    for (const waiter of removed) this.remove(waiter);
    return removed;
  }
}

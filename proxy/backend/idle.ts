/** A pool's connections that no statement is using. */
import type { Connection, Setup } from './connection.js';
import type { Profile } from './contracts.js';

/** How many of the most recently used connections are searched for one that is already in the right state. */
const SEARCH_DEPTH = 16;

const NONE: readonly Connection[] = [];

export class IdleConnections {
  /** They still carry something of their last client; the longest idle comes first. */
  readonly parked = new Set<Connection>();
  freeCount = 0;
  private readonly stacks = new Map<Profile, Connection[]>();

  get count(): number {
    return this.freeCount + this.parked.size;
  }

  get free(): Connection[] {
    return [...this.stacks.values()].flat();
  }

  addFree(connection: Connection): void {
    const stack = this.stacks.get(connection.profile);
    if (stack) stack.push(connection);
    else this.stacks.set(connection.profile, [connection]);
    connection.place = 'free';
    this.freeCount++;
  }

  park(connection: Connection): void {
    connection.place = 'parked';
    this.parked.add(connection);
  }

  /** Makes it busy, wherever it was. */
  remove(connection: Connection): Connection {
    if (connection.place === 'parked') this.parked.delete(connection);
    const stack = connection.place === 'free' ? this.stacks.get(connection.profile) : undefined;
    if (stack) this.takeAt(stack, stack.lastIndexOf(connection));
    connection.place = 'busy';
    return connection;
  }

  /** A free connection that needs no change. */
  takeSuited(setup: Setup): Connection | undefined {
    const stack = this.stacks.get(setup.profile);
    if (stack === undefined) return undefined;
    for (let i = stack.length - 1; i >= 0 && i >= stack.length - SEARCH_DEPTH; i--) {
      if (stack[i].suits(setup) && stack[i].open) return this.takeAt(stack, i);
    }
    return undefined;
  }

  freeOf(profile: Profile): readonly Connection[] {
    return this.stacks.get(profile) ?? NONE;
  }

  /** A free connection that `fits`, if possible one that needs no change. */
  take(setup: Setup, fits: (connection: Connection) => boolean): Connection | undefined {
    const suited = this.takeSuited(setup);
    if (suited) return suited;
    const stack = this.stacks.get(setup.profile) ?? [];
    // One that has not been in a schema can serve anyone, until it has.
    const used = stack.findLastIndex((connection) => connection.schema !== undefined && fits(connection));
    const index = used >= 0 ? used : stack.findLastIndex(fits);
    return index < 0 ? undefined : this.takeAt(stack, index);
  }

  dropEmptyStacks(): void {
    for (const [profile, stack] of this.stacks) if (stack.length === 0) this.stacks.delete(profile);
  }

  private takeAt(stack: Connection[], index: number): Connection {
    const connection = stack[index];
    if (index === stack.length - 1) stack.pop();
    else stack.splice(index, 1);
    this.freeCount--;
    connection.place = 'busy';
    return connection;
  }
}

export const usable = (connection: Connection, setup: Setup): boolean =>
  connection.open &&
  connection.profile === setup.profile &&
  (setup.schema !== undefined || connection.schema === undefined);

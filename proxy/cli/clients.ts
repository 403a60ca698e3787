/** What has to be unique or counted across all workers' clients. */
import { randomInt } from 'node:crypto';
import type { ClientCount } from '../session/client/peers.js';

const FIRST_ID = 2 ** 30;
/** Some drivers keep the id in a signed 32-bit integer. */
const END_ID = 2 ** 31;

export function workerOf(id: number, workers: number): number {
  return (id - FIRST_ID) % workers;
}

/** Each worker takes every n-th id, so an id names its worker. */
export class ClientIds {
  #next: number;
  /** Whoever is left from the previous lap was there when this one began. */
  #taken = new Set<number>();

  /** A random start keeps a KILL that was meant for a client of an earlier process, or of another proxy, from hitting one of ours. */
  constructor(
    private readonly worker: number,
    private readonly workers: number,
    private readonly inUse: () => number[],
    start = randomInt(Math.floor(FIRST_ID / 2 / workers)),
  ) {
    this.#next = FIRST_ID + worker + start * workers;
  }

  next(): number {
    for (;;) {
      if (this.#next >= END_ID) {
        this.#next = FIRST_ID + this.worker;
        this.#taken = new Set(this.inUse());
      }
      const id = this.#next;
      this.#next += this.workers;
      if (!this.#taken.has(id)) return id;
    }
  }
}

/** Logged-in clients, in all and by user. */
export class ClientCounter {
  #all = 0;
  readonly #byUser = new Map<string, number>();

  add(user: string): ClientCount {
    this.#byUser.set(user, (this.#byUser.get(user) ?? 0) + 1);
    this.#all++;
    return this.count(user);
  }

  remove(user: string): void {
    const left = this.count(user).ofUser - 1;
    if (left > 0) this.#byUser.set(user, left);
    else this.#byUser.delete(user);
    this.#all--;
  }

  count(user: string): ClientCount {
    return { all: this.#all, ofUser: this.#byUser.get(user) ?? 0 };
  }
}

/** Hands new clients to the workers in turn. A client stays here until one has taken it, so none is lost on the way. */
import type { Socket } from 'node:net';
import { outOfDescriptors, shuttingDown } from '../../session/login/denial.js';
import { clientRoom } from '../../session/login/descriptors.js';
import { turnAway } from '../../session/login/turn-away.js';
import type { Member } from './member.js';

interface Waiting {
  readonly socket: Socket;
  readonly address: string;
  /** The workers that had no descriptor for it. */
  readonly declined: Set<Member>;
}

export class Dispatcher {
  /** Oldest first, with those that are on offer. */
  readonly #waiting = new Set<Waiting>();
  readonly #workers = new Set<Member>();
  /** A worker has one offer at a time, so one that hangs keeps only one client waiting. The first is next in turn. */
  readonly #free = new Set<Member>();
  readonly #offered = new Set<Waiting>();
  #onEmpty: (() => void) | undefined;

  /** `channels` is how many descriptors the supervisor has to its workers. */
  constructor(private readonly channels: number) {}

  /** For as long as it lives. */
  enlist(member: Member): void {
    this.#workers.add(member);
    this.#free.add(member);
    void member.exited.then(() => {
      this.#workers.delete(member);
      this.#free.delete(member);
      for (const client of this.#waiting) if (!this.#offered.has(client)) this.#refuseIfHopeless(client);
    });
    this.#dispatch();
  }

  accept(socket: Socket, address: string): void {
    if (this.#waiting.size + this.channels >= clientRoom([])) return turnAway(socket, address, outOfDescriptors());
    this.#waiting.add({ socket, address, declined: new Set() });
    this.#dispatch();
  }

  /** For when no more come. Resolves once each client has its worker or its refusal. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#onEmpty = resolve;
      if (this.#waiting.size === 0) resolve();
      for (const client of this.#waiting) if (!this.#offered.has(client)) this.#refuseIfHopeless(client);
    });
  }

  #dispatch(): void {
    for (const member of this.#free) {
      for (const client of this.#waiting) {
        if (this.#offered.has(client) || client.declined.has(member)) continue;
        void this.#offer(member, client);
        break;
      }
    }
  }

  async #offer(member: Member, client: Waiting): Promise<void> {
    this.#free.delete(member);
    this.#offered.add(client);
    const answer = await member.offer(client.socket, client.address);
    this.#offered.delete(client);
    if (answer !== 'died' && this.#workers.has(member)) this.#free.add(member);
    if (answer === 'declined') client.declined.add(member);
    if (answer === 'taken') this.#remove(client).destroy();
    else this.#refuseIfHopeless(client);
    this.#dispatch();
  }

  /** While there is no worker at all, a client waits for the replacement, unless none will come. */
  #refuseIfHopeless(client: Waiting): void {
    const workers = [...this.#workers];
    if (workers.length === 0 ? !this.#onEmpty : workers.some((member) => !client.declined.has(member))) return;
    turnAway(this.#remove(client), client.address, workers.length === 0 ? shuttingDown() : outOfDescriptors());
  }

  #remove(client: Waiting): Socket {
    this.#waiting.delete(client);
    if (this.#waiting.size === 0) this.#onEmpty?.();
    return client.socket;
  }
}

/**
 * Finds the other processes that serve the same address, as the old and the new one do during a restart. To the
 * application they are one proxy, but neither knows the other's writes, so each must know for how long the other lives.
 *
 * A process that can get a successor listens on one of a few abstract Unix sockets that are named after the address.
 * A new one calls them all before it serves a client. The only thing ever said is one byte, for "I know of you now";
 * the kernel ends the link and frees the name however a process ends. Only Linux has such sockets.
 */
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../../config/address.js';
import type { Address } from '../../config/settings.js';
import { recordEvent } from '../telemetry/events.js';
import { logFault } from '../telemetry/log.js';

/** The most processes on one address. */
const PLACES = 8;
/** A process that has hung must not keep its successor from starting. */
const PATIENCE_MS = 5000;
const REDIAL_MS = 50;
/** Versions of Node differ in how they pad a shorter name. */
const NAME_SIZE = 108;

/** Every release must use the same names, or it would not find the one that it replaces. */
function namesFor(address: Address): string[] {
  if (process.platform !== 'linux') return [];
  const digest = createHash('sha256').update(formatAddress(address)).digest('hex');
  return Array.from({ length: PLACES }, (_, place) => `\0shunt-overlap-1/${digest}/${place}`.padEnd(NAME_SIZE, '.'));
}

const closed = (socket: Socket): Promise<void> => new Promise((resolve) => socket.once('close', () => resolve()));

export class Overlap {
  readonly #places = new Map<string, Server>();
  readonly #sockets = new Set<Socket>();
  #others = 0;
  /** Resolves once the last change is in force. */
  #applied: Promise<void> = Promise.resolve();
  #closed = false;

  /** `onChange(false)` also says that others may have written until now. */
  constructor(private readonly onChange: (active: boolean) => Promise<void> | void) {}

  get active(): boolean {
    return this.#others > 0;
  }

  /** Lets later processes find this one. Of two that do so before they `meet`, at least one finds the other. */
  async announce(addresses: readonly Address[]): Promise<void> {
    for (const address of addresses) {
      const names = namesFor(address);
      if (names.length === 0 || names.some((name) => this.#places.has(name)) || (await this.#takeOneOf(names)))
        continue;
      recordEvent('warn', 'a successor cannot find this process, and may give stale reads while both run', {
        listen: formatAddress(address),
      });
    }
  }

  /** Resolves once this process and all that it has found know of each other. */
  async meet(addresses: readonly Address[]): Promise<void> {
    const names = addresses.flatMap(namesFor).filter((name) => !this.#places.has(name));
    const answers = Promise.all(names.map((name) => new Promise<void>((settled) => void this.#follow(name, settled))));
    if (!(await Promise.race([answers, sleep(PATIENCE_MS, undefined, { ref: false })])))
      recordEvent('warn', "another process on this address does not answer; its reads may miss this one's writes");
    // One may have written since this process began, and have ended before the call.
    await (this.active ? this.#applied : this.#apply());
  }

  /** Once this process acknowledges no more writes. */
  close(): void {
    this.#closed = true;
    for (const server of this.#places.values()) server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #takeOneOf(names: string[]): Promise<boolean> {
    for (const name of names) {
      const server = createServer((socket) => void this.#answer(socket));
      server.maxConnections = PLACES;
      try {
        await once(server.listen(name), 'listening');
      } catch {
        continue;
      }
      this.#places.set(name, server.on('error', logFault));
      return true;
    }
    return false;
  }

  async #answer(socket: Socket): Promise<void> {
    const ended = this.#keep(socket);
    await this.#count(1);
    socket.write('.');
    await ended;
    await this.#count(-1);
  }

  /** A link that ends proves nothing, since a process takes only so many. A name that refuses a call does. */
  async #follow(name: string, settled: () => void): Promise<void> {
    let counted = false;
    while (!this.#closed && !this.#places.has(name)) {
      const socket = connect(name).once('data', settled);
      const ended = this.#keep(socket);
      const failure = await once(socket, 'connect').then(
        () => undefined,
        ({ code }: NodeJS.ErrnoException) => code,
      );
      if (failure === 'ECONNREFUSED' || (failure && failure !== 'EAGAIN' && !counted)) break;
      if (!counted) void this.#count(1);
      counted = true;
      await ended;
      await sleep(REDIAL_MS);
    }
    if (counted) void this.#count(-1);
    settled();
  }

  #keep(socket: Socket): Promise<void> {
    this.#sockets.add(socket);
    socket.on('error', () => undefined).resume();
    return closed(socket).then(() => void this.#sockets.delete(socket));
  }

  #count(change: 1 | -1): Promise<void> {
    const before = this.active;
    this.#others += change;
    if (this.active === before || this.#closed) return this.#applied;
    if (this.active) recordEvent('info', 'another process serves this address; level proxy reads as cluster meanwhile');
    else recordEvent('info', 'this process serves the address alone again');
    return this.#apply();
  }

  #apply(): Promise<void> {
    const { active } = this;
    return (this.#applied = this.#applied.then(() => this.onChange(active)).catch(logFault));
  }
}

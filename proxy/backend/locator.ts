/** Sees to it that all logins on behalf of one server reach that server, wherever its address leads. */
import type { Address, ServerSettings } from '../../config/settings.js';
import { BackOff } from './back-off.js';
import { isTlsMistake } from './dial-tls.js';
import { hostOf } from './instance.js';
import type { Verdicts } from './verdicts.js';

/** Logins before a server counts as no longer behind an address: of its own, or for each server that shares it. */
const TRIES_ALONE = 4;
export const TRIES_SHARED = 16;

/** With a locator, a login reaches the server that the earlier ones did, or fails. */
export interface Destination extends ServerSettings {
  readonly locator?: Locator;
  readonly verdicts?: Verdicts;
}

/** A connection that has logged in, and has asked who answered. */
export interface Arrival {
  readonly instance: string;
  /** Absent for a Unix socket. */
  readonly ip: string | undefined;
  close(): void;
}

export class Locator {
  /** When the last login that reached it began. */
  reachedAt = -Infinity;
  /** The servers that its name stands for, and how many of those answer at its `ip`. */
  private company = { atName: 1, atIp: 1 };
  private strays = 0;

  /** Without an `instance`, the first login decides. `onStray` is called when one has reached another server. */
  constructor(
    private readonly onStray: () => void,
    public instance: string | undefined = undefined,
    public ip: string | undefined = undefined,
  ) {}

  setCompany(atName: number, atIp: number): void {
    this.company = { atName, atIp };
  }

  async reach<T extends Arrival>(server: ServerSettings, logIn: (address: Address) => Promise<T>): Promise<T> {
    const { atName, atIp } = this.company;
    const held: T[] = [];
    try {
      for (let left = atIp > 1 ? atIp * TRIES_SHARED : TRIES_ALONE; ; left--) {
        const begun = performance.now();
        // A server that has a name to itself is looked up anew, so that a move shows.
        const arrival = await logInAt(server, atName > 1 ? this.ip : undefined, logIn);
        if (arrival.instance === (this.instance ??= arrival.instance)) {
          [this.ip, this.reachedAt] = [arrival.ip, begun];
          return arrival;
        }
        // A balancer that goes by the fewest connections would choose the same server again.
        if (atIp > 1 && this.strays < TRIES_SHARED) {
          this.strays++;
          held.push(arrival);
        } else arrival.close();
        if (atIp === 1 || left === 1) this.onStray();
        if (left === 1) throw new Error(`it leads to ${hostOf(arrival.instance)} now, not to ${hostOf(this.instance)}`);
      }
    } finally {
      this.strays -= held.length;
      for (const arrival of held) arrival.close();
    }
  }
}

/** At the server's address, or at one `ip` of its name. */
export function logInAt<T>(
  { address }: ServerSettings,
  ip: string | undefined,
  logIn: (address: Address) => Promise<T>,
): Promise<T> {
  const target = ip !== undefined && 'host' in address ? { host: ip, port: address.port } : address;
  return BackOff.of(address, JSON.stringify(target)).attempt(() => logIn(target), isTlsMistake);
}

export const reach = <T extends Arrival>(server: Destination, logIn: (address: Address) => Promise<T>): Promise<T> =>
  server.locator ? server.locator.reach(server, logIn) : logIn(server.address);

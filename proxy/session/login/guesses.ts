/**
 * Has a server judge passwords that nobody has checked. Each costs one whole login, as it would without the proxy: one that
 * broke off would count against the proxy's host. An account's passwords take turns, so guesses cannot fill the server.
 */
import type { ServerSettings } from '../../../config/settings.js';
import type { ServerLogin } from '../../backend/contracts.js';
import { probeLogin } from '../../backend/dial.js';
import { hasNoSafeWay, isPlainTcp } from '../../backend/secure-login.js';
import type { Server } from '../../cluster/server.js';
import { LONGEST_BY_RSA } from '../../wire/auth.js';
import { serverNeedsKey, tooManyGuesses } from './denial.js';

/** For one account. */
const MOST_WAITING = 64;
/** Servers allow no more. */
const LONGEST_PASSWORD = 256;

/** Whether the proxy could complete a login with it. */
export const isSendable = (password: Buffer, server: ServerSettings): boolean =>
  !password.includes(0) && password.length <= (isPlainTcp(server) ? LONGEST_BY_RSA : LONGEST_PASSWORD);

export class Guesses {
  /** By server and name, and then by login, oldest first. */
  private readonly waiting = new Map<string, Map<string, Promise<void>>>();

  /** Rejects as `dial` does, or with a `Denial`. Clients that bring the same password meanwhile share the answer. */
  async judge({ settings }: Server, login: ServerLogin): Promise<void> {
    if (hasNoSafeWay(settings)) throw serverNeedsKey(login.user);
    const [account, key] = [`${settings.name} ${login.user}`, JSON.stringify(login)];
    const queue = this.waiting.get(account) ?? new Map<string, Promise<void>>();
    const shared = queue.get(key);
    if (shared) return shared;
    if (queue.size >= MOST_WAITING) throw tooManyGuesses(login.user);
    const probe = (): Promise<void> => probeLogin(settings, [login]);
    const turn = ([...queue.values()].at(-1) ?? Promise.resolve()).then(probe, probe);
    this.waiting.set(account, queue.set(key, turn));
    try {
      await turn;
    } finally {
      queue.delete(key);
      if (queue.size === 0) this.waiting.delete(account);
    }
  }
}

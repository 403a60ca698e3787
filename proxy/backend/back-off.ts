/**
 * Spaces out logins that break off because of a mistake in the settings. A server counts each against the proxy's host,
 * and blocks that after `max_connect_errors` in a row.
 */
import type { Address } from '../../config/settings.js';

const FIRST_PAUSE = 250;
const LONGEST_PAUSE = 300_000;

interface Mistake {
  readonly error: Error;
  readonly since: number;
  readonly until: number;
}

export class BackOff {
  /** A reload makes new addresses, and so ends every pause. */
  private static readonly all = new WeakMap<Address, Map<string, BackOff>>();
  private mistake: Mistake | undefined = undefined;

  /** The one for an address in the file and a `subject` of the caller's choice. */
  static of(address: Address, subject: string): BackOff {
    const own = BackOff.all.get(address) ?? new Map<string, BackOff>();
    const backOff = own.get(subject) ?? new BackOff();
    BackOff.all.set(address, own.set(subject, backOff));
    return backOff;
  }

  /** During a pause it rejects with the last error. A pause is as long as the mistake has lasted. */
  async attempt<T>(logIn: () => Promise<T>, isMistake: (error: Error) => boolean): Promise<T> {
    if (this.mistake && performance.now() < this.mistake.until) throw this.mistake.error;
    try {
      const result = await logIn();
      this.mistake = undefined;
      return result;
    } catch (error) {
      if (error instanceof Error && isMistake(error)) this.note(error, performance.now());
      throw error;
    }
  }

  private note(error: Error, now: number): void {
    const since = this.mistake?.since ?? now;
    this.mistake = { error, since, until: now + Math.min(Math.max(FIRST_PAUSE, now - since), LONGEST_PAUSE) };
  }
}

/**
 * What one server has lately said to each login. Pooled connections outlive a lock, a drop or a new password, so only
 * a new login shows whether a client may still come in. And servers lock accounts after failures, so one that has been
 * denied is not tried again for every statement.
 */
import { LRUCache } from 'lru-cache';
import { NEEDS_SECURE_LOGIN } from '../wire/auth-client.js';
import { Errno, Refusal, SqlError } from '../wire/errors.js';

/** What a server has said of an account is asked again in the background after the first, and not believed after the second. */
export const STALE_AFTER = 1500;
export const VOID_AFTER = 3000;
const LONGEST_PAUSE = 300_000;

/**
 * A server hides that it lacks an account by treating it as one of some method that it picks, so the error varies:
 * a wrong password, a method that is not loaded (1524), or one that takes no password (1698). An account is locked
 * by hand (3118, and 4151 on MariaDB) or after failures (3955, and 4150).
 */
// prettier-ignore
const LOGIN_DENIED: readonly number[] = [
  Errno.ACCESS_DENIED, 1524, 1698, 3118, 4151, 3955, 4150, Errno.MUST_CHANGE_PASSWORD, Errno.PASSWORD_EXPIRED,
];

/** Whether the server will not have this account, as opposed to being unable to take a connection now. */
export const isLoginDenied = (error: unknown): error is SqlError =>
  error instanceof SqlError && LOGIN_DENIED.includes(error.errno);

/** `caching_sha2_password` answers a wrong token by asking for the password itself. */
export const asksForPassword = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === NEEDS_SECURE_LOGIN;

/** The server's error for a login that it used to accept. */
export class Revoked extends SqlError {}

/** `at` is when the login began. */
type Verdict =
  | { readonly type: 'accepted'; readonly at: number }
  /** No statement tries again before `until`. */
  | {
      readonly type: 'denied' | 'revoked';
      readonly at: number;
      readonly error: SqlError;
      readonly since: number;
      readonly until: number;
    };

interface Logins {
  readonly logins: readonly object[];
}

export const loginKey = ({ logins }: Logins): string => JSON.stringify(logins);

export class Verdicts {
  private readonly latest = new LRUCache<string, Verdict>({ max: 10_000 });
  private readonly asking = new Map<string, Promise<void>>();
  private doubtedAt = -Infinity;

  /** Accounts may have changed, so all that the server has said is void. */
  doubt(): void {
    this.doubtedAt = performance.now();
    this.asking.clear();
  }

  /** Likewise for one login that it has accepted. */
  doubtLogin(profile: Logins): void {
    const key = loginKey(profile);
    if (this.latest.get(key)?.type === 'accepted') this.latest.set(key, { type: 'accepted', at: -Infinity });
  }

  /** Lets a denied login be tried once more. */
  pardon(profile: Logins): void {
    const key = loginKey(profile);
    const verdict = this.latest.get(key);
    if (verdict && verdict.type !== 'accepted') this.latest.set(key, { ...verdict, until: 0 });
  }

  /** Rejects at once while a denial stands. */
  async attempt<T>(profile: Logins, logIn: () => Promise<T>): Promise<T> {
    const key = loginKey(profile);
    const at = performance.now();
    const last = this.latest.get(key);
    if (last && last.type !== 'accepted' && last.at > this.doubtedAt && at < last.until) throw last.error;
    try {
      const result = await logIn();
      this.note(key, { type: 'accepted', at });
      return result;
    } catch (error) {
      if (!isLoginDenied(error) && !asksForPassword(error)) throw error;
      const verdict = denial(error, at, this.latest.get(key));
      this.note(key, verdict);
      throw verdict.error;
    }
  }

  /** For a new client. Rejects if the server no longer accepts its login. `probe` must go through `attempt`. */
  async confirm(profile: Logins, probe: () => Promise<unknown>): Promise<void> {
    const key = loginKey(profile);
    const last = this.latest.get(key);
    const age = last?.type === 'accepted' && last.at > this.doubtedAt ? performance.now() - last.at : Infinity;
    if (age < STALE_AFTER) return;
    let asking = this.asking.get(key);
    if (asking === undefined) {
      const own = (asking = this.ask(key, probe));
      this.asking.set(key, own);
      own.finally(() => this.asking.get(key) === own && this.asking.delete(key)).catch(() => undefined);
    }
    if (age >= VOID_AFTER) await asking;
  }

  /** A server that is full or out of reach has said nothing against the login. */
  private async ask(key: string, probe: () => Promise<unknown>): Promise<void> {
    try {
      await probe();
    } catch {
      const last = this.latest.get(key);
      if (last && last.type !== 'accepted') throw last.error;
      this.note(key, { type: 'accepted', at: performance.now() });
    }
  }

  private note(key: string, verdict: Verdict): void {
    if (verdict.at >= (this.latest.get(key)?.at ?? -Infinity)) this.latest.set(key, verdict);
  }
}

/** A login that never worked may yet, on a replica that is behind. It pauses for as long as it has failed. */
function denial(error: SqlError, at: number, last: Verdict | undefined): Exclude<Verdict, { type: 'accepted' }> {
  if (last === undefined || last.type === 'denied' || error instanceof Refusal) {
    const since = last?.type === 'denied' ? last.since : at;
    return { type: 'denied', at, error, since, until: at + Math.min(at - since, LONGEST_PAUSE) };
  }
  return {
    type: 'revoked',
    at,
    error: new Revoked(error.errno, error.sqlState, error.message),
    since: at,
    until: Infinity,
  };
}

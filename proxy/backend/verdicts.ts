/**
 * What one server has lately said to each login. Pooled connections outlive a lock, a drop or a new password, so only
 * a new login shows whether a client may still come in. And servers lock accounts after failures, so one that has been
 * denied is not tried again for every statement.
 */
import { LRUCache } from 'lru-cache';
import { Errno, SqlError } from '../wire/errors.js';
import { isKeyRefusal } from './secure-login.js';

/** What a server has said of an account is asked again in the background after the first, and not believed after the second. */
export const STALE_AFTER = 1500;
export const VOID_AFTER = 3000;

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

/** The server's error for a login that it used to accept. */
export class Revoked extends SqlError {}

/** The server has accepted the login, and only then found that it has no connection to spare. */
export class NoRoom extends SqlError {}

/** `at` is when the login began. */
type Verdict =
  /** `askedAt` is later if the server has since been unable to say. */
  | { readonly type: 'accepted'; readonly at: number; readonly askedAt: number }
  /** While it `stands`, no statement tries again. */
  | { readonly type: 'denied'; readonly at: number; readonly error: SqlError; readonly stands: boolean };

interface Logins {
  readonly logins: readonly object[];
}

export const loginKey = ({ logins }: Logins): string => JSON.stringify(logins);

export class Verdicts {
  private readonly latest = new LRUCache<string, Verdict>({ max: 10_000 });
  /** The logins that others wait for. They never reject. */
  private readonly leading = new Map<string, Promise<unknown>>();
  private readonly asking = new Map<string, Promise<void>>();
  private doubtedAt = -Infinity;
  private pardonedAt = -Infinity;

  /** Accounts may have changed, so all that the server has said is void. */
  doubt(): void {
    this.doubtedAt = performance.now();
    this.asking.clear();
  }

  /** Likewise for one login that it has accepted. */
  doubtLogin(profile: Logins): void {
    const key = loginKey(profile);
    if (this.latest.get(key)?.type === 'accepted') this.latest.set(key, accepted(-Infinity));
  }

  /** Lets a login be tried once more, if it was denied at least `age` ago. */
  pardon(profile: Logins, age = 0): void {
    const key = loginKey(profile);
    const last = this.latest.get(key);
    if (last?.type === 'denied' && performance.now() - last.at >= age) this.latest.set(key, { ...last, stands: false });
  }

  pardonAll(): void {
    this.pardonedAt = performance.now();
  }

  /** Rejects at once while a denial stands. Of logins that come together one goes first, so that only one can fail. */
  async attempt<T>(profile: Logins, logIn: () => Promise<T>): Promise<T> {
    const key = loginKey(profile);
    const leader = this.leading.get(key);
    if (leader) await leader;
    const last = this.valid(key);
    if (last?.type === 'denied' && last.stands && last.at > this.pardonedAt) throw last.error;
    const own = this.record(key, logIn);
    if (!leader) {
      const over = (): boolean => this.leading.delete(key);
      this.leading.set(key, own.then(over, over));
    }
    return own;
  }

  /** For a new client. Rejects if the server no longer accepts its login, or if that is in doubt and it cannot say. */
  async confirm(profile: Logins, probe: () => Promise<unknown>): Promise<void> {
    const key = loginKey(profile);
    const last = this.valid(key);
    const age = last?.type === 'accepted' ? performance.now() - last.askedAt : Infinity;
    if (age < STALE_AFTER) return;
    let asking = this.asking.get(key);
    if (asking === undefined) {
      const own = (asking = this.ask(profile, probe));
      this.asking.set(key, own);
      own.finally(() => this.asking.get(key) === own && this.asking.delete(key)).catch(() => undefined);
    }
    if (age >= VOID_AFTER) await asking;
  }

  /** A server that is full or out of reach has said nothing against the login, so its last word stands. */
  private async ask(profile: Logins, probe: () => Promise<unknown>): Promise<void> {
    const key = loginKey(profile);
    try {
      await this.attempt(profile, probe);
    } catch (error) {
      if (error instanceof NoRoom) return;
      const last = this.valid(key);
      if (last?.type !== 'accepted') throw error;
      this.latest.set(key, { ...last, askedAt: performance.now() });
    }
  }

  private valid(key: string): Verdict | undefined {
    const last = this.latest.get(key);
    return last && last.at > this.doubtedAt ? last : undefined;
  }

  private async record<T>(key: string, logIn: () => Promise<T>): Promise<T> {
    const at = performance.now();
    try {
      const result = await logIn();
      this.note(key, accepted(at));
      return result;
    } catch (thrown) {
      if (thrown instanceof NoRoom) this.note(key, accepted(at));
      if (!isLoginDenied(thrown) && !isKeyRefusal(thrown)) throw thrown;
      const last = this.latest.get(key);
      const worked = isLoginDenied(thrown) && last && (last.type === 'accepted' || last.error instanceof Revoked);
      const error = worked ? new Revoked(thrown.errno, thrown.sqlState, thrown.message) : thrown;
      this.note(key, { type: 'denied', at, error, stands: true });
      throw error;
    }
  }

  private note(key: string, verdict: Verdict): void {
    if (verdict.at >= (this.latest.get(key)?.at ?? -Infinity)) this.latest.set(key, verdict);
  }
}

const accepted = (at: number): Verdict => ({ type: 'accepted', at, askedAt: at });

/** The passwords of `server_accounts` that a server has accepted, so that later clients need not send theirs. */
import { LRUCache } from 'lru-cache';
import { HashedPassword } from '../../wire/auth.js';

/** MySQL keeps two during a rotation. */
const PER_ACCOUNT = 2;

export class LearnedPasswords {
  /** A key stands for an account together with its stored hashes, so a new password makes a new key. */
  private readonly byKey = new LRUCache<string, Map<HashedPassword, string>>({ max: 10_000 });

  /** Each with its bytes in hex. */
  of(key: string): ReadonlyMap<HashedPassword, string> {
    return this.byKey.get(key) ?? new Map();
  }

  add(key: string, hex: string): void {
    const others = [...this.of(key)].filter(([, each]) => each !== hex).slice(1 - PER_ACCOUNT);
    this.byKey.set(key, new Map([...others, [new HashedPassword(Buffer.from(hex, 'hex')), hex]]));
  }
}

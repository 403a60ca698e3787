/** The users in the file, and the check that a client is one of them. */
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { UserSettings } from '../../../config/settings.js';
import { demandProof, type Challenge } from '../../wire/auth-server.js';
import { HashedPassword } from '../../wire/auth.js';
import type { Claim } from '../../wire/handshake.js';
import type { PacketIo } from '../../wire/packets.js';
import { accessDenied, type Cause } from './denial.js';
import { Networks } from './networks.js';
import { Throttle } from './throttle.js';

interface Account {
  readonly settings: UserSettings;
  /** Always two, so that the work of a check tells nothing about the account. */
  readonly passwords: readonly [HashedPassword, HashedPassword];
  readonly networks: Networks;
}

/** Stands in for the passwords that an account, or an unknown name, does not have. */
const DECOY = new HashedPassword(randomUUID());

/** As much of a name as a server would quote. */
const LONGEST_NAME = 128;

export class Accounts {
  private accounts = new Map<string, Account>();
  private readonly throttle = new Throttle();

  configure(users: Record<string, UserSettings>): void {
    this.accounts = new Map(Object.entries(users).map(([name, settings]) => [name, accountOf(settings)]));
  }

  allows(user: string, address: string): boolean {
    const networks = this.accounts.get(user)?.networks;
    return networks !== undefined && (networks.empty || networks.has(address));
  }

  /** Rejects with a `Denial`. Every client goes through the whole exchange, whatever is wrong with it. */
  async authenticate(io: PacketIo, claim: Claim, challenge: Challenge, address: string): Promise<UserSettings> {
    const name = claim.user.toString(isUtf8(claim.user) ? 'utf8' : 'latin1');
    const shown = name.slice(0, LONGEST_NAME);
    const waited = this.throttle.delay(address, shown);
    if (waited > 0) await sleep(waited);

    // From the wrong network, even the exchange must not tell whether the password was right.
    const account = this.allows(name, address) ? this.accounts.get(name) : undefined;
    const { proved, usedPassword } = await demandProof(io, claim, challenge, account?.passwords ?? [DECOY, DECOY]);
    if (account && proved) {
      this.throttle.succeeded(address, shown);
      return account.settings;
    }
    const delay = this.throttle.failed(address, shown) - waited;
    if (delay > 0) await sleep(delay);
    throw accessDenied(account ? 'wrong_password' : this.whyBarred(name), shown, address, usedPassword);
  }

  /** The user's settings of this moment: the file may have changed since its login began. Throws a `Denial`. */
  current({ name, password }: UserSettings, address: string): UserSettings {
    const account = this.accounts.get(name);
    if (account && this.allows(name, address)) return account.settings;
    throw accessDenied(this.whyBarred(name), name, address, password !== '');
  }

  private whyBarred(name: string): Cause {
    return this.accounts.has(name) ? 'network' : 'unknown_user';
  }
}

function accountOf(settings: UserSettings): Account {
  const { password, previous_password: previous, networks } = settings;
  return {
    settings,
    passwords: [new HashedPassword(password), previous === undefined ? DECOY : new HashedPassword(previous)],
    networks: new Networks(networks),
  };
}

/** Who may log in, and the check that a client is one of them. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { anyOf, type Matcher } from '../../../config/patterns.js';
import type { Settings, UserOptions, UserSettings } from '../../../config/settings.js';
import { accountNamed } from '../../../config/users.js';
import { demandProof } from '../../wire/auth-server.js';
import { certificateProof, HashedPassword, NATIVE } from '../../wire/auth.js';
import { decodeName } from '../../wire/handshake.js';
import { accessDenied, type Cause, Denial } from './denial.js';
import { Guesses } from './guesses.js';
import { Networks } from './networks.js';
import { type Exchange, type Judges, type Result, ServerAccountLogin } from './server-accounts.js';
import { Throttle } from './throttle.js';

interface FileUser {
  readonly type: 'file';
  readonly settings: UserSettings;
  /** Always two, so that the work of a check tells nothing about the account. */
  readonly passwords: readonly [HashedPassword, HashedPassword];
  readonly networks: Networks;
}

interface ServerNames {
  readonly type: 'server';
  readonly matches: Matcher;
  readonly options: UserOptions;
  readonly networks: Networks;
}

export interface Authenticated {
  readonly user: UserSettings;
  /** The text of the OK that ends the login. */
  readonly okInfo: string;
}

/** Stands in for the passwords that an account, or an unknown name, does not have. */
const DECOY = new HashedPassword(randomUUID());

/** As much of a name as a server would quote. */
const LONGEST_NAME = 128;

export class Accounts {
  private users = new Map<string, FileUser>();
  private serverNames: ServerNames | undefined = undefined;
  private readonly guesses = new Guesses();
  private readonly throttle = new Throttle();

  constructor(private readonly judges: Judges) {}

  configure({ users, server_accounts: options }: Settings): void {
    this.users = new Map(Object.entries(users).map(([name, settings]) => [name, fileUser(settings)]));
    this.serverNames = options && {
      type: 'server',
      matches: anyOf(options.names),
      options,
      networks: new Networks(options.networks),
    };
  }

  /** Rejects with a `Denial`. Every client goes through the whole exchange, whatever is wrong with it. */
  async authenticate(exchange: Exchange): Promise<Authenticated> {
    const { claim, challenge, origin } = exchange;
    const { address } = origin;
    const name = decodeName(claim.user);
    const shown = name.slice(0, LONGEST_NAME);
    const waited = this.throttle.delay(address, shown);
    if (waited > 0) await sleep(waited);

    const result = await this.prove(name, exchange);
    if (result.type === 'proved') {
      this.throttle.succeeded(address, shown);
      const { user, nativeHash } = result;
      const { nonce, fingerprint } = challenge;
      return { user, okInfo: nativeHash && fingerprint ? certificateProof(nativeHash, nonce, fingerprint) : '' };
    }
    const delay = this.throttle.failed(address, shown) - waited;
    if (delay > 0) await sleep(delay);
    const { cause, reply, usedPassword } = result;
    throw reply ? new Denial(cause, reply, { user: shown }) : accessDenied(cause, shown, address, usedPassword);
  }

  /** The user's settings of this moment. Absent if the file no longer lets it in from there, or not in the same way. */
  current({ name, server_account }: UserSettings, address: string): UserSettings | undefined {
    const entry = this.entryFor(name, address);
    if (entry?.type === 'file') return server_account ? undefined : entry.settings;
    return entry && server_account && { ...accountNamed(entry.options, name), server_account };
  }

  /** Likewise at the end of a login, during which the file may have changed. Throws a `Denial`. */
  requireCurrent(user: UserSettings, address: string): UserSettings {
    const current = this.current(user, address);
    if (current) return current;
    const { name, password, server_account } = user;
    throw accessDenied(this.whyBarred(name), name, address, (server_account?.secret ?? password) !== '');
  }

  /** From the wrong network, even the exchange must not tell whether the password was right. */
  private async prove(name: string, exchange: Exchange): Promise<Result> {
    const { io, claim, challenge, origin } = exchange;
    const entry = this.entryFor(name, origin.address);
    if (entry?.type === 'server')
      return new ServerAccountLogin(this.judges, this.guesses, accountNamed(entry.options, name), exchange).prove();
    const { match, sent, method } = await demandProof(io, claim, challenge, entry?.passwords ?? [DECOY, DECOY]);
    if (!entry || !match) {
      return {
        type: 'failed',
        cause: entry ? 'wrong_password' : this.whyBarred(name),
        usedPassword: sent?.length !== 0,
      };
    }
    const nativeHash = method === NATIVE && !match.empty ? match.sha1Twice : undefined;
    return { type: 'proved', user: entry.settings, nativeHash };
  }

  /** A user in the file wins, also from where it may not come. */
  private entryOf(name: string): FileUser | ServerNames | undefined {
    const { serverNames } = this;
    return (
      this.users.get(name) ?? (name.length <= LONGEST_NAME && serverNames?.matches(name) ? serverNames : undefined)
    );
  }

  private entryFor(name: string, address: string): FileUser | ServerNames | undefined {
    const entry = this.entryOf(name);
    return entry && (entry.networks.empty || entry.networks.has(address)) ? entry : undefined;
  }

  private whyBarred(name: string): Cause {
    return this.entryOf(name) ? 'network' : 'unknown_user';
  }
}

function fileUser(settings: UserSettings): FileUser {
  const { password, previous_password: previous, networks } = settings;
  return {
    type: 'file',
    settings,
    passwords: [new HashedPassword(password), previous === undefined ? DECOY : new HashedPassword(previous)],
    networks: new Networks(networks),
  };
}

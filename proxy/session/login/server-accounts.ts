/** The login of an account whose password only the servers know. */
import type { Secret, UserSettings } from '../../../config/settings.js';
import { otherLogin } from '../../../config/users.js';
import { spellAccount, type StoredAccount } from '../../backend/accounts.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { within } from '../../cluster/within.js';
import { type Challenge, demandProof, demandToken } from '../../wire/auth-server.js';
import { CACHING_SHA2, NATIVE, sha256 } from '../../wire/auth.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Claim } from '../../wire/handshake.js';
import type { PacketIo } from '../../wire/packets.js';
import type { Context } from '../state/context.js';
import { accountUnchecked, type Cause, Denial } from './denial.js';
import { Guesses, isSendable } from './guesses.js';
import { areNative, mayOpen, openToken, storedHashOf } from './native-hashes.js';
import type { Origin } from './origin.js';
import { type Applicant, selectAccount, type Selection } from './selection.js';

/** One client's attempt to log in. */
export interface Exchange {
  readonly io: PacketIo;
  readonly claim: Claim;
  readonly challenge: Challenge;
  readonly origin: Origin;
}

export type Result =
  /** `nativeHash` is what a server stores for the password, if the client has proved it by `mysql_native_password`. */
  | { readonly type: 'proved'; readonly user: UserSettings; readonly nativeHash: Buffer | undefined }
  /** `reply` is a server's own error, where that says more than "access denied". */
  | { readonly type: 'failed'; readonly cause: Cause; readonly usedPassword: boolean; readonly reply?: SqlError };

type Failed = Extract<Result, { type: 'failed' }>;
type Opened = { readonly type: 'opened'; readonly secret: Secret; readonly accounts: readonly StoredAccount[] };

export interface Judges {
  readonly context: Pick<Context, 'clusters' | 'passwords' | 'publish'>;
  /** The server that a login to this schema goes to. */
  judgeOf(user: UserSettings, schema: Buffer | undefined): Promise<{ cluster: Cluster; server: Server }>;
}

/** How long a login waits for a cluster that it does not go to. */
export const OTHER_CLUSTERS_PATIENCE = 1000;

const wrongPassword = (usedPassword: boolean): Failed => ({ type: 'failed', cause: 'wrong_password', usedPassword });

export class ServerAccounts {
  private readonly guesses = new Guesses();

  constructor(private readonly judges: Judges) {}

  /** Rejects with a `Denial` if no server can say. */
  async prove(user: UserSettings, exchange: Exchange): Promise<Result> {
    const { claim, challenge, origin } = exchange;
    const client = { ...origin, name: user.name, secure: challenge.secure, tls: challenge.fingerprint !== undefined };
    const { cluster, server } = await unlessUnchecked(user.name, this.judges.judgeOf(user, claim.schema));
    const selection = await select(client, server, 'recent');
    if (selection.type === 'barred') return turnDown(exchange, server, selection.cause);

    const native = areNative(selection.accounts);
    const outcome = native
      ? await checkToken(exchange, client, server, selection.accounts)
      : await this.askPassword(exchange, user.name, server, selection.accounts);
    if (outcome.type === 'failed') return outcome;

    const { secret } = outcome;
    const others = this.judges.context.clusters
      .all()
      .filter((each) => each !== cluster && !otherLogin(user, each.name));
    const elsewhere = await Promise.all(others.map((other) => accountsOn(other, client, secret)));
    const accounts = Object.fromEntries([[cluster.name, outcome.accounts.map(spellAccount)] as const, ...elsewhere]);
    const proved = { ...user, server_account: { secret, accounts } };
    return { type: 'proved', user: proved, nativeHash: native ? storedHashOf(secret) : undefined };
  }

  /** The stored hash is of no use with a token, so the first client must send the password, and a server judges it. */
  private async askPassword(
    { io, claim, challenge }: Exchange,
    name: string,
    server: Server,
    accounts: readonly StoredAccount[],
  ): Promise<Opened | Failed> {
    const { context } = this.judges;
    const key = sha256(JSON.stringify(accounts)).toString('hex');
    const learned = context.passwords.of(key);
    const { match, sent } = await demandProof(io, claim, challenge, [...learned.keys()], CACHING_SHA2);
    const hex = match
      ? learned.get(match)
      : sent && isSendable(sent, server.settings)
        ? sent.toString('hex')
        : undefined;
    if (hex === undefined) return wrongPassword(true);
    const secret = hex && ({ type: 'bytes', hex } as const);
    if (match) return { type: 'opened', secret, accounts };
    try {
      await this.guesses.judge(server, { user: name, password: secret, accounts: accounts.map(spellAccount) });
    } catch (error) {
      if (!(error instanceof SqlError) || error instanceof Refusal) throw unchecked(name, error as Error);
      const failed = wrongPassword(hex !== '');
      return error.errno === Errno.ACCESS_DENIED ? failed : { ...failed, cause: `server_${error.errno}`, reply: error };
    }
    await context.publish({ type: 'password', key, hex });
    return { type: 'opened', secret, accounts };
  }
}

const unchecked = (name: string, error: Error): Denial =>
  error instanceof Denial ? error : accountUnchecked(name, error.message);

const unlessUnchecked = <T>(name: string, asking: Promise<T>): Promise<T> =>
  asking.catch((error: Error) => Promise.reject(unchecked(name, error)));

function select(client: Applicant, { directory }: Server, age: 'recent' | 'current'): Promise<Selection> {
  const selecting = directory[age](client.name).then((table) => selectAccount(client, table));
  return unlessUnchecked(client.name, selecting);
}

/** With the packets of a wrong password for an account of the server's usual method. */
async function turnDown({ io, claim, challenge }: Exchange, { identity }: Server, cause: Cause): Promise<Failed> {
  const { sent } = await demandProof(
    io,
    claim,
    challenge,
    [],
    identity?.authMethod === CACHING_SHA2 ? CACHING_SHA2 : NATIVE,
  );
  return { type: 'failed', cause, usedPassword: sent?.length !== 0 };
}

/** No guess reaches the server. */
async function checkToken(
  { io, claim, challenge }: Exchange,
  client: Applicant,
  server: Server,
  accounts: readonly StoredAccount[],
): Promise<Opened | Failed> {
  const token = await demandToken(io, claim, challenge, NATIVE);
  const open = (candidates: readonly StoredAccount[]): Opened | undefined => {
    const secret = openToken(token, challenge.nonce, candidates);
    return secret === undefined ? undefined : { type: 'opened', secret, accounts: candidates };
  };
  const opened = open(accounts);
  if (opened) return opened;
  // The password may be newer than the hash.
  const now = await select(client, server, 'current');
  return (now.type === 'accounts' && open(now.accounts)) || wrongPassword(token.length > 0);
}

/** A cluster that does not answer is taken as it last was. */
async function accountsOn(cluster: Cluster, client: Applicant, secret: Secret): Promise<[string, string[]]> {
  const { name } = client;
  const allowed = async (): Promise<Selection | undefined> => {
    await within(OTHER_CLUSTERS_PATIENCE, cluster.firstChecks());
    const server = cluster.primary ?? cluster.servers.find(({ view }) => view.type === 'up');
    if (server)
      await within(
        OTHER_CLUSTERS_PATIENCE,
        server.directory.recent(name).catch(() => undefined),
      );
    const table = (server ?? cluster.appointed)?.directory.last(name);
    return table && selectAccount(client, table);
  };
  const selection = await allowed().catch(() => undefined);
  const accounts = selection?.type === 'accounts' && mayOpen(secret, selection.accounts) ? selection.accounts : [];
  return [cluster.name, accounts.map(spellAccount)];
}

/** The login of an account whose password only the servers know. */
import type { Secret, UserSettings } from '../../../config/settings.js';
import { otherLogin } from '../../../config/users.js';
import { spellAccount, type StoredAccount } from '../../backend/accounts.js';
import type { ServerLogin } from '../../backend/contracts.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { type Challenge, demandProof, demandToken } from '../../wire/auth-server.js';
import { CACHING_SHA2, NATIVE, sha256 } from '../../wire/auth.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import type { Claim } from '../../wire/handshake.js';
import type { PacketIo } from '../../wire/packets.js';
import type { Context } from '../state/context.js';
import { accountUnchecked, type Cause, Denial } from './denial.js';
import { Guesses, isSendable } from './guesses.js';
import { areNative, openToken, storedHashOf } from './native-hashes.js';
import type { Origin } from './origin.js';
import { accountsOn } from './other-clusters.js';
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
  /** The cluster that a login to this schema goes to. */
  clusterFor(user: UserSettings, schema: Buffer | undefined): Cluster;
  /** Asks its primary, or a replica while that is away. After a failure of the network it asks again, as long as a login may wait. */
  consult<T>(cluster: Cluster, ask: (server: Server) => Promise<T>): Promise<T>;
}

const wrongPassword = (usedPassword: boolean): Failed => ({ type: 'failed', cause: 'wrong_password', usedPassword });

/** It stands for the accounts together with their hashes. */
const keyOf = (accounts: readonly StoredAccount[]): string => sha256(JSON.stringify(accounts)).toString('hex');

const secretOf = (hex: string): Secret => hex && { type: 'bytes', hex };

export class ServerAccountLogin {
  private readonly client: Applicant;
  private readonly cluster: Cluster;

  constructor(
    private readonly judges: Judges,
    private readonly guesses: Guesses,
    private readonly user: UserSettings,
    private readonly exchange: Exchange,
  ) {
    const { claim, challenge, origin } = exchange;
    this.client = { ...origin, name: user.name, secure: challenge.secure, tls: challenge.fingerprint !== undefined };
    this.cluster = judges.clusterFor(user, this.borrowsLogins ? undefined : claim.schema);
  }

  /** Rejects with a `Denial` if no server can say. */
  async prove(): Promise<Result> {
    const { client, cluster, user } = this;
    const selection = await this.select('recent');
    if (selection.type === 'barred') return this.turnDown(selection.cause);
    const native = areNative(selection.accounts);
    const outcome = await (native ? this.checkToken(selection.accounts) : this.askPassword(selection.accounts));
    if (outcome.type === 'failed') return outcome;
    const failed = this.borrowsLogins ? await this.confirm(outcome) : undefined;
    if (failed) return failed;

    const { secret } = outcome;
    const others = this.judges.context.clusters
      .all()
      .filter((each) => each !== cluster && !otherLogin(user, each.name));
    const elsewhere = await Promise.all(others.map((other) => accountsOn(other, client, secret)));
    const own = [cluster.name, outcome.accounts.map(spellAccount)] as const;
    const hash = storedHashOf(secret);
    const proof = { cluster: cluster.name, digest: sha256(hash ?? '').toString('hex') };
    const server_account = { secret, proof, accounts: Object.fromEntries([own, ...elsewhere.flat()]) };
    return { type: 'proved', user: { ...user, server_account }, nativeHash: native ? hash : undefined };
  }

  /** The file's `logins` open clusters that never see the client's own. So it may not choose its judge, by its schema. */
  private get borrowsLogins(): boolean {
    return Object.keys(this.user.logins).length > 0;
  }

  private async select(age: 'recent' | 'current'): Promise<Selection> {
    const { client, cluster } = this;
    try {
      return await selectAccount(
        client,
        await this.judges.consult(cluster, ({ directory }) => directory[age](client.name)),
      );
    } catch (error) {
      throw accountUnchecked(client.name, (error as Error).message);
    }
  }

  /** With the packets of a wrong password for an account of the servers' usual method. */
  private async turnDown(cause: Cause): Promise<Failed> {
    const { io, claim, challenge } = this.exchange;
    const usual = this.cluster.servers.some(({ identity }) => identity?.authMethod === CACHING_SHA2);
    const { sent } = await demandProof(io, claim, challenge, [], usual ? CACHING_SHA2 : NATIVE);
    return { type: 'failed', cause, usedPassword: sent?.length !== 0 };
  }

  /** No guess reaches the server. */
  private async checkToken(accounts: readonly StoredAccount[]): Promise<Opened | Failed> {
    const { io, claim, challenge } = this.exchange;
    const token = await demandToken(io, claim, challenge, NATIVE);
    const open = (candidates: readonly StoredAccount[]): Opened | undefined => {
      const secret = openToken(token, challenge.nonce, candidates);
      return secret === undefined ? undefined : { type: 'opened', secret, accounts: candidates };
    };
    const opened = open(accounts);
    if (opened) return opened;
    // The password may be newer than the hash.
    const now = await this.select('current');
    return (now.type === 'accounts' && open(now.accounts)) || wrongPassword(token.length > 0);
  }

  /** The stored hash is of no use with a token, so the first client must send the password. */
  private async askPassword(accounts: readonly StoredAccount[]): Promise<Opened | Failed> {
    const { io, claim, challenge } = this.exchange;
    const learned = this.judges.context.passwords.of(keyOf(accounts));
    const { match, sent } = await demandProof(io, claim, challenge, [...learned.keys()], CACHING_SHA2);
    const hex = match && learned.get(match);
    if (hex !== undefined) return { type: 'opened', secret: secretOf(hex), accounts };
    return sent ? this.onServer(sent.length > 0, (server) => this.judge(server, sent)) : wrongPassword(true);
  }

  /** The hashes and the answer are one server's, or a replica that is behind could vouch for an old password. */
  private async judge(server: Server, password: Buffer): Promise<Opened | Failed> {
    const { client } = this;
    const { context } = this.judges;
    const selection = await selectAccount(client, await server.directory.current(client.name));
    if (selection.type === 'barred' || !isSendable(password, server.settings))
      return wrongPassword(password.length > 0);
    const { accounts } = selection;
    const [key, hex] = [keyOf(accounts), password.toString('hex')];
    const opened = { type: 'opened', secret: secretOf(hex), accounts } as const;
    const learned = [...context.passwords.of(key).values()];
    if (learned.includes(hex)) return opened;
    // The right ones no longer reach the server and reset its count of failures, so wrong ones must not either.
    if (learned.length >= accounts.flatMap(({ hashes }) => hashes).length) return wrongPassword(password.length > 0);
    await this.guesses.judge(server, this.loginOf(opened));
    await context.publish({ type: 'password', key, hex });
    return opened;
  }

  /** Nothing else would show that the client's own account is locked. */
  private confirm(opened: Opened): Promise<Failed | undefined> {
    const profile = { logins: [this.loginOf(opened)] };
    return this.onServer(opened.secret !== '', async (server) => {
      server.verdicts.pardon(profile);
      return server.confirmLogin(profile).then(() => undefined);
    });
  }

  private loginOf({ secret, accounts }: Opened): ServerLogin {
    return { user: this.user.name, password: secret, accounts: accounts.map(spellAccount) };
  }

  /** A server's "no" is a failed login like any other. */
  private async onServer<T>(usedPassword: boolean, ask: (server: Server) => Promise<T>): Promise<T | Failed> {
    try {
      return await this.judges.consult(this.cluster, ask);
    } catch (error) {
      if (error instanceof Denial) throw error;
      if (!(error instanceof SqlError) || error instanceof Refusal)
        throw accountUnchecked(this.user.name, (error as Error).message);
      const failed = wrongPassword(usedPassword);
      return error.errno === Errno.ACCESS_DENIED ? failed : { ...failed, cause: `server_${error.errno}`, reply: error };
    }
  }
}

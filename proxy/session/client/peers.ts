/** The rest of the proxy, as one worker sees it. */
import type { AccountProof } from '../../../config/settings.js';
import type { Commit } from '../../cluster/commits.js';
import { type Changes, EVERYTHING } from '../../cluster/ledger.js';
import type { Snapshot } from '../../telemetry/snapshot.js';

/** Whose connections someone may see, or end. */
export interface Reach {
  readonly user: string;
  /** Only for one of the `server_accounts`. */
  readonly proof: AccountProof | undefined;
  readonly admin: boolean;
  /** The cluster on which the account has that privilege over all others. */
  readonly cluster: string | undefined;
}

export interface KillRequest extends Reach {
  readonly id: number;
  /** KILL QUERY, as against KILL CONNECTION. */
  readonly query: boolean;
  /** The account has SYSTEM_USER on `cluster`. */
  readonly system?: boolean;
}

export interface ProcessRequest extends Reach {
  /** The server whose threads are asked about, and its cluster. */
  readonly site: { readonly cluster: string; readonly server: string };
  /** How many bytes of each statement are wanted. */
  readonly textSize: number;
}

/** A client, as a server would list it. */
export interface Process {
  readonly id: number;
  readonly user: string;
  readonly host: string;
  readonly schema: string | undefined;
  readonly command: 'Sleep' | 'Query' | 'Prepare' | 'Execute' | 'Fetch' | 'Killed';
  /** Since its command began, or its last one ended. */
  readonly ms: number;
  readonly sql: string | undefined;
  /** Its statement has not reached a server yet. */
  readonly waiting: boolean;
  /** The thread that it runs on or holds, if that is one of the site's. */
  readonly thread: number | undefined;
}

export interface Processes {
  readonly clients: readonly Process[];
  /** The site's threads that are pooled connections. */
  readonly pooled: readonly number[];
}

export type KillOutcome = 'done' | 'unknown' | 'denied';

/** The logged-in clients of the whole proxy, including the one just counted. */
export interface ClientCount {
  readonly all: number;
  readonly ofUser: number;
}

/** Something that every worker must know before a client, or a server, hears of it. */
export type Change =
  | { type: 'write'; cluster: string; gtid: string | undefined; unlogged: boolean; changes: Changes }
  | { type: 'commit_begins'; cluster: string; commit: Commit }
  | { type: 'commit_ends'; cluster: string; client: number }
  /** The binary log shows DDL past the proxy. */
  | { type: 'redefined'; cluster: string }
  /** Of schemas, views or grants. It `recycles` if new sessions would differ from old; `accounts` if others may log in. */
  | { type: 'catalog'; recycles: boolean; accounts: boolean }
  /** For `LearnedPasswords`. */
  | { type: 'password'; key: string; hex: string };

export function unknownWrite(cluster: string, changes: Changes = EVERYTHING): Change {
  return { type: 'write', cluster, gtid: undefined, unlogged: false, changes };
}

export interface Peers {
  /** A client id that no worker has in use. Ids start at 2^30, far from the servers' own thread ids. */
  nextClientId(): number;
  /** Always counts the client. One that turns out to be over a limit leaves again. */
  countIn(user: string): ClientCount | Promise<ClientCount>;
  countOut(user: string): void;
  /** Resolves once the other workers have taken it in. There is no promise with a single worker. */
  share(change: Change): Promise<void> | undefined;
  /** Runs the request in the worker that has the client. */
  kill(request: KillRequest): Promise<KillOutcome>;
  /** Those of all workers. */
  processes(request: ProcessRequest): Promise<Processes>;
  /** The whole proxy's state. */
  snapshot(): Promise<Snapshot>;
}

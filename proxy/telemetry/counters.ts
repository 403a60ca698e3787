/** What the parts of the proxy count. `admin/metrics.ts` gives each name its help text. */
import { counter, histogram, observe } from './series.js';

/** These say what a process holds now, so they end with it. Every other series only rises. */
export const GAUGES: ReadonlySet<string> = new Set(['branches_in_doubt', 'cache_bytes', 'cache_entries']);

/** What a server has done in one role. A cluster's servers share `reads` and `seconds`. */
interface RoleCounters {
  readonly byReason: Map<string, Float64Array>;
  readonly reads: Float64Array;
  readonly seconds: Float64Array;
}

function roleCounters(cluster: string, role: string): RoleCounters {
  return {
    byReason: new Map(),
    reads: counter('reads_total', { cluster, role }),
    seconds: counter('query_seconds_total', { cluster, role }),
  };
}

export class QueryCounters {
  readonly #asPrimary: RoleCounters;
  readonly #asReplica: RoleCounters;
  readonly #durations: Float64Array;
  readonly #errors: Float64Array;

  constructor(
    private readonly cluster: string,
    private readonly server: string,
  ) {
    this.#durations = histogram('query_duration_seconds', { cluster, server });
    this.#errors = counter('query_errors_total', { cluster, server });
    this.#asPrimary = roleCounters(cluster, 'primary');
    this.#asReplica = roleCounters(cluster, 'replica');
  }

  record(role: string, reason: string, ms: number, reads: number): void {
    const inRole = role === 'replica' ? this.#asReplica : this.#asPrimary;
    let count = inRole.byReason.get(reason);
    if (count === undefined) {
      count = counter('queries_total', { cluster: this.cluster, server: this.server, role, reason });
      inRole.byReason.set(reason, count);
    }
    count[0]++;
    inRole.reads[0] += reads;
    inRole.seconds[0] += ms / 1000;
    observe(this.#durations, ms);
  }

  /** A statement that has been recorded ended in this error. */
  recordError(errno: number): void {
    this.#errors[0]++;
    countError('server', errno);
  }
}

/** SIGNAL lets a client choose an error number, so the numbers that get a series of their own are bounded. */
const MAX_ERROR_NUMBERS = 200;
const errorNumbers = new Set<string>();

/** `code` is a refusal's code or a server's error number. */
export function countError(source: 'client' | 'proxy' | 'server', code: string | number): void {
  let label = String(code);
  if (/^\d+$/.test(label)) {
    if (errorNumbers.size < MAX_ERROR_NUMBERS) errorNumbers.add(label);
    if (!errorNumbers.has(label)) label = 'other';
  }
  counter('errors_total', { source, code: label })[0]++;
}

export function countRetry(cluster: string, cause: string): void {
  counter('retries_total', { cluster, cause })[0]++;
}

export function countPoolWait(server: string, ms: number, timedOut: boolean): void {
  observe(histogram('pool_wait_seconds', { server }), ms);
  if (timedOut) counter('pool_timeouts_total', { server })[0]++;
}

const sharedReads = counter('shared_reads_total');

export function countSharedRead(): void {
  sharedReads[0]++;
}

/** What the cache does for one cluster. */
export class CacheCounters {
  readonly #reads: Float64Array;
  readonly #hits: Float64Array;
  readonly #misses: Float64Array;
  readonly #bytes: Float64Array;
  readonly #entries: Float64Array;

  constructor(private readonly cluster: string) {
    this.#reads = counter('reads_total', { cluster, role: 'cache' });
    this.#hits = counter('cache_hits_total', { cluster });
    this.#misses = counter('cache_misses_total', { cluster });
    this.#bytes = counter('cache_bytes', { cluster });
    this.#entries = counter('cache_entries', { cluster });
  }

  hit(): void {
    this.#reads[0]++;
    this.#hits[0]++;
  }

  /** A read that the cache might have had was answered by a server. */
  miss(): void {
    this.#misses[0]++;
  }

  stored(bytes: number): void {
    this.#bytes[0] += bytes;
    this.#entries[0]++;
  }

  /** `outdated` by a write, a change of definitions, grants or the file, or its age; `size` to make room. */
  evicted(bytes: number, cause: 'outdated' | 'size'): void {
    this.#bytes[0] -= bytes;
    this.#entries[0]--;
    counter('cache_evictions_total', { cluster: this.cluster, cause })[0]++;
  }
}

/** A transaction has ended that neither wrote nor locked. These are its statements and reads on a primary, and their time. */
export function countUnwrittenTransaction(cluster: string, statements: number, reads: number, ms: number): void {
  counter('unwritten_transaction_statements_total', { cluster })[0] += statements;
  counter('unwritten_transaction_reads_total', { cluster })[0] += reads;
  counter('unwritten_transaction_seconds_total', { cluster })[0] += ms / 1000;
}

/** A read of a REPEATABLE READ transaction has left its first snapshot. `changed` if others may have written its tables since. */
export function countSecondSnapshot(cluster: string, changed: boolean): void {
  counter('second_snapshot_reads_total', { cluster, others_wrote: changed ? 'yes' : 'no' })[0]++;
}

/** A client's statement has been spread over this many shards. */
export function countAcrossShards(schema: string, kind: 'read' | 'write', shards: number): void {
  counter('across_shards_statements_total', { schema, kind })[0]++;
  counter('across_shards_parts_total', { schema, kind })[0] += shards;
}

const logins = counter('logins_total');

/** Once a server has accepted it too. */
export function countLogin(): void {
  logins[0]++;
}

/** `cause` is a refusal's code, or `server_` and the number of a server's error. */
export function countRefusedLogin(cause: string): void {
  counter('logins_refused_total', { cause })[0]++;
}

export type HoldOutcome = 'released' | 'timed_out' | 'overflow';

/** A statement or login has stopped waiting for a primary, or found no room to wait. */
export function countHold(cluster: string, outcome: HoldOutcome): void {
  counter('holds_total', { cluster, outcome })[0]++;
}

export function countPrimaryChange(cluster: string): void {
  counter('primary_changes_total', { cluster })[0]++;
}

export type CommitOutcome = 'committed' | 'rolled_back' | 'unknown';

export function countAtomicCommit(outcome: CommitOutcome): void {
  counter('atomic_commits_total', { outcome })[0]++;
}

export function countRecoveredBranch(cluster: string, outcome: 'committed' | 'rolled_back'): void {
  counter('recovered_branches_total', { cluster, outcome })[0]++;
}

/** The prepared branches on a cluster that the last round of recovery could not finish. */
export function setBranchesInDoubt(cluster: string, count: number): void {
  counter('branches_in_doubt', { cluster })[0] = count;
}

export function countReload(outcome: 'applied' | 'rejected'): void {
  counter('reloads_total', { outcome })[0]++;
}

export function countWorkerRestart(): void {
  counter('worker_restarts_total')[0]++;
}

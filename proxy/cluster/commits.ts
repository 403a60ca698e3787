/** The commits of all workers that have been sent and not answered. A server may show one before it has a mark. */
import type { Changes } from './ledger.js';

export interface Commit {
  /** The id of its client, which has one at a time on a cluster. */
  readonly client: number;
  readonly changes: Changes;
  /** `maybe` for code that can run DDL unseen. */
  readonly redefines: 'yes' | 'maybe' | 'no';
  /** It has changed rows in several shards on this cluster. */
  readonly spansShards?: boolean;
}

export class PendingCommit {
  readonly since = performance.now();
  private ending: { readonly promise: Promise<void>; readonly resolve: () => void } | undefined = undefined;

  constructor(
    readonly serial: number,
    readonly commit: Commit,
  ) {}

  /** Resolves once it has its mark, or has come to nothing. */
  get ended(): Promise<void> {
    let resolve!: () => void;
    return (this.ending ??= { promise: new Promise((done) => (resolve = done)), resolve }).promise;
  }

  end(): void {
    this.ending?.resolve();
  }
}

export class PendingCommits {
  /** Of the newest. */
  serial = 0;
  /** How many of them may change definitions. */
  redefining = 0;
  /** By client, oldest first. */
  readonly all = new Map<number, PendingCommit>();

  begin(commit: Commit): void {
    this.all.set(commit.client, new PendingCommit(++this.serial, commit));
    if (commit.redefines !== 'no') this.redefining++;
  }

  end(client: number): Commit | undefined {
    const pending = this.all.get(client);
    if (pending === undefined) return undefined;
    this.all.delete(client);
    if (pending.commit.redefines !== 'no') this.redefining--;
    pending.end();
    return pending.commit;
  }
}

/** What is fixed when a transaction begins, and the SQL that gives another connection the same. */
import { ISOLATION } from '../../backend/variables.js';
import { Status } from '../../wire/constants.js';
import type { SessionState } from '../state/session-state.js';

export type Access = 'read_only' | 'read_write' | undefined;

export const REPEATABLE_READ = 'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ;';

/** The statement that sets the isolation level among a transaction's characteristics, or ''. */
export const isolationIn = (characteristics: string): string =>
  characteristics && (/SET TRANSACTION ISOLATION LEVEL [A-Z ]+;/.exec(characteristics)?.[0] ?? '');

export class Terms {
  readonly readOnly: boolean;
  readonly isolation: string;
  /** By `transaction_reads: replicas`, it needs the primary only once it writes or locks. */
  readonly splits: boolean;

  /** Those of a transaction that began now. */
  constructor(
    private readonly state: SessionState,
    /** It began with a BEGIN of its own. */
    readonly explicit = false,
    private readonly askedAccess: Access = undefined,
    /** What SET TRANSACTION asked for it. */
    private readonly asked = state.nextTransactionSql,
    /** It began WITH CONSISTENT SNAPSHOT, a moment that no other cluster can go back to. */
    readonly consistentSnapshot = false,
  ) {
    const byDefault = asked.includes('READ ONLY') || (state.readOnly && !asked.includes('READ WRITE'));
    this.readOnly = state.user.read_only || (askedAccess ? askedAccess === 'read_only' : byDefault);
    const level = asked && /ISOLATION LEVEL ([A-Z ]+);/.exec(asked)?.[1];
    this.isolation = level ? level.replace(' ', '-') : (state.effective.get(ISOLATION) ?? '');
    this.splits =
      state.user.transaction_reads === 'replicas' &&
      (this.isolation === 'READ-COMMITTED' || this.isolation === 'REPEATABLE-READ') &&
      !consistentSnapshot &&
      !state.trackers.tracksTransactions;
  }

  /** Its status flags. */
  get status(): number {
    return Status.IN_TRANSACTION | (this.readOnly ? Status.IN_READ_ONLY_TRANSACTION : 0);
  }

  /** The SET TRANSACTION statements that it needs on a further connection. SET SESSION since its start does not count. */
  get characteristics(): string {
    const { asked, isolation } = this;
    if (isolation === this.state.effective.get(ISOLATION) || isolationIn(asked) !== '') return asked;
    return `SET TRANSACTION ISOLATION LEVEL ${isolation.replace('-', ' ')}; ${asked}`.trimEnd();
  }

  /** Likewise, the access mode that its start must name. */
  get access(): Access {
    if (this.askedAccess !== undefined || this.readOnly === this.state.readOnly) return this.askedAccess;
    return this.readOnly ? 'read_only' : 'read_write';
  }

  /** That mode as SQL, with a space before it, or ''. */
  get accessSql(): string {
    return this.readOnly ? ' READ ONLY' : this.access === 'read_write' ? ' READ WRITE' : '';
  }

  /** The statement that begins it on its first connection. */
  get startSql(): string {
    const parts = [this.consistentSnapshot ? ' WITH CONSISTENT SNAPSHOT' : '', this.accessSql];
    return `START TRANSACTION${parts.filter(Boolean).join(',')}`;
  }

  /** The SET TRANSACTION statements that would make the next one like it. */
  get inheritedCharacteristics(): string {
    const isolation = isolationIn(this.characteristics);
    if (this.readOnly === this.state.readOnly) return isolation;
    return `${isolation} SET TRANSACTION READ ${this.readOnly ? 'ONLY' : 'WRITE'};`.trimStart();
  }

  /** Those of the transaction that AND CHAIN begins. */
  chained(): Terms {
    return new Terms(this.state, true, this.access, this.characteristics);
  }
}

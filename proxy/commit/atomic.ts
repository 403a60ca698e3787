/**
 * One transaction over several clusters. The first is the anchor and runs an ordinary transaction; each further
 * one runs an XA branch. The anchor's COMMIT is the one moment at which all of them commit.
 */
import { COMMIT, ROLLBACK } from '../backend/completion.js';
import type { Dialect } from '../backend/dialect.js';
import type { Clusters } from '../cluster/clusters.js';
import { countAtomicCommit } from '../telemetry/counters.js';
import { log } from '../telemetry/log.js';
import { Errno, Refusal, ROLLED_BACK, SqlError } from '../wire/errors.js';
import { rescueBranch } from './branches.js';
import { decisionSql, explainMissingSetup } from './decisions.js';
import { makeDurable } from './durability.js';
import { branchXid, labelOf, newTransactionId, type Xid } from './xid.js';

/** A server connection that the transaction holds. */
export interface Participant {
  readonly cluster: string;
  readonly dialect: Dialect;
  /** False only if it is certain that the transaction has changed nothing here; then it need not be prepared. */
  readonly wrote?: boolean;
  /** Rejects with SqlError from the server, and with any other error when the connection is lost. */
  run(sql: string): Promise<void>;
  /** Whether its server is writable at this moment, and no other has taken over. Rejects like `run`. */
  isPrimary(): Promise<boolean>;
  /** Closes the connection. One that may hold a prepared branch must never be reset or used again. */
  discard(): void;
}

export type CommitResult =
  /** `rescued` names the clusters whose commit brought no GTID, because their connection or primary failed. */
  | { readonly type: 'committed'; readonly rescued: readonly string[] }
  | { readonly type: 'rolled_back'; readonly error: SqlError }
  /** The anchor gave no clear answer. Recovery ends the branches the way that the anchor went. */
  | { readonly type: 'unknown' };

interface Branch {
  readonly participant: Participant;
  readonly xid: Xid;
  mayBePrepared: boolean;
}

/** Errors after which a COMMIT has certainly not happened. After a kill or a shutdown, it may have. */
export const COMMIT_REFUSED: readonly number[] = [
  Errno.OPTION_PREVENTS,
  Errno.READ_ONLY_MODE,
  Errno.DEADLOCK,
  Errno.LOCK_WAIT_TIMEOUT,
];

/** After `commit` or `rollback`, each connection is either outside any transaction or discarded. */
export class AtomicCommit {
  private readonly id = newTransactionId();
  private readonly branches: Branch[] = [];
  private started = 0;

  constructor(
    private readonly anchor: Participant,
    private readonly clusters: Pick<Clusters, 'get'>,
  ) {}

  /** Starts a branch. If it rejects, the participant is not part of the transaction. */
  async join(participant: Participant): Promise<void> {
    const xid = branchXid(this.id, labelOf(this.anchor.cluster), ++this.started);
    await participant.run(`XA START ${xid.hex}`);
    this.branches.push({ participant, xid, mayBePrepared: false });
  }

  /** Never rejects. */
  async commit(): Promise<CommitResult> {
    const result = await this.attempt();
    countAtomicCommit(result.type);
    return result;
  }

  /** Never rejects. A branch that cannot be reached ends with its connection, or by recovery if it was prepared. */
  async rollback(): Promise<void> {
    await Promise.all([
      runOrDiscard(this.anchor, ROLLBACK),
      ...this.branches.map(async ({ participant, xid, mayBePrepared }) => {
        if (mayBePrepared) return endPrepared(participant, `XA ROLLBACK ${xid.hex}`);
        // It fails for a branch that has already ended, or that a deadlock has rolled back.
        await participant.run(`XA END ${xid.hex}`).catch(() => undefined);
        return runOrDiscard(participant, `XA ROLLBACK ${xid.hex}`);
      }),
    ]);
  }

  private async attempt(): Promise<CommitResult> {
    const writers = this.branches.filter(({ participant }) => participant.wrote !== false);
    const error = await this.prepare(writers);
    if (error) return this.abandon(error);
    try {
      await this.anchor.run(COMMIT);
    } catch (err) {
      if (err instanceof SqlError && COMMIT_REFUSED.includes(err.errno)) return this.abandon(err);
      log.warn({ cluster: this.anchor.cluster, transaction: this.id }, 'the outcome of a commit is unknown');
      this.anchor.discard();
      for (const { participant } of this.branches) participant.discard();
      return { type: 'unknown' };
    }
    const rescued: string[] = [];
    await Promise.all(
      this.branches.map(async (branch) => {
        const { participant, xid } = branch;
        if (!writers.includes(branch)) await runOrDiscard(participant, `XA COMMIT ${xid.hex} ONE PHASE`);
        else if (!(await endPrepared(participant, `XA COMMIT ${xid.hex}`))) {
          rescued.push(participant.cluster);
          const cluster = this.clusters.get(participant.cluster);
          if (cluster) await rescueBranch(cluster, xid);
        }
      }),
    );
    return { type: 'committed', rescued };
  }

  /**
   * The decision goes in first, uncommitted: its lock is what tells recovery that this commit is alive.
   *
   * A server that has stepped down still prepares a branch, and commits for a superuser, but its successor learns of
   * neither. Asking after the prepare proves that it came in time; asking before keeps it out of that server's log.
   */
  private async prepare(writers: readonly Branch[]): Promise<SqlError | undefined> {
    const steps = this.branches.map(({ participant, xid }) => step(participant, `XA END ${xid.hex}`));
    if (writers.length > 0) {
      const labels = writers.map(({ participant }) => labelOf(participant.cluster));
      const decision = step(this.anchor, decisionSql(this.id, 'committed', labels));
      steps.push(decision.then((error) => explainMissingSetup(error, this.anchor.cluster)));
    }
    const { anchor } = this;
    const asked = [
      ...(writers.length > 0 || anchor.wrote !== false ? [anchor] : []),
      ...writers.map(({ participant }) => participant),
    ];
    const error = await firstError([...steps, ...asked.map(checkPrimary)]);
    if (error || writers.length === 0) return error;
    return firstError(writers.map((branch) => this.prepareBranch(branch)));
  }

  private async prepareBranch(branch: Branch): Promise<SqlError | undefined> {
    const { participant, xid } = branch;
    branch.mayBePrepared = true;
    const error = await firstError([step(participant, `XA PREPARE ${xid.hex}`), checkPrimary(participant)]);
    if (error || participant.dialect.preparesDurably) return error;
    const cluster = this.clusters.get(participant.cluster);
    return cluster ? errorOf(participant, makeDurable(cluster, xid)) : participantLost(participant);
  }

  private async abandon(error: SqlError): Promise<CommitResult> {
    await this.rollback();
    return { type: 'rolled_back', error };
  }
}

function rolledBack(cause: string): Refusal {
  return new Refusal(
    'participant_lost',
    `${cause} before the commit; the transaction was rolled back everywhere and can be run again`,
    ROLLED_BACK,
  );
}

const participantLost = ({ cluster }: Participant): Refusal =>
  rolledBack(`the connection to cluster "${cluster}" was lost`);

function checkPrimary(participant: Participant): Promise<SqlError | undefined> {
  const check = async (): Promise<void> => {
    if (!(await participant.isPrimary()))
      throw rolledBack(`the primary of cluster "${participant.cluster}" stepped down`);
  };
  return errorOf(participant, check());
}

/** Resolves to the error for the client, if the work fails. */
function errorOf(participant: Participant, work: Promise<void>): Promise<SqlError | undefined> {
  return work.then(
    () => undefined,
    (error: unknown) => (error instanceof SqlError ? error : participantLost(participant)),
  );
}

const step = (participant: Participant, sql: string): Promise<SqlError | undefined> =>
  errorOf(participant, participant.run(sql));

/** Waits for all, so that no statement is still running when the rollback starts. */
async function firstError(steps: readonly Promise<SqlError | undefined>[]): Promise<SqlError | undefined> {
  return (await Promise.all(steps)).find((error) => error !== undefined);
}

/**
 * A prepared branch is also on the replicas, and must end on whichever server is the primary now. A former one would end
 * its own copy alone, and then fail to replicate its successor's end of it. False if the branch is left to be ended there.
 */
async function endPrepared(participant: Participant, sql: string): Promise<boolean> {
  const error =
    (await checkPrimary(participant)) ?? (await firstError([step(participant, sql), checkPrimary(participant)]));
  if (error) participant.discard();
  return !error;
}

export async function runOrDiscard(participant: Participant, sql: string): Promise<void> {
  if (await step(participant, sql)) participant.discard();
}

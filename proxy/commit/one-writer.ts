/** Ordinary transactions on several clusters, of which at most one writes. That one's COMMIT is all that counts. */
import { COMMIT, ROLLBACK } from '../backend/completion.js';
import { Refusal, ROLLED_BACK, SqlError } from '../wire/errors.js';
import { COMMIT_REFUSED, type CommitResult, type Participant, runOrDiscard } from './atomic.js';

export const ONE_WRITER =
  'A transaction WITH CONSISTENT SNAPSHOT can write on one cluster only. Begin it without those words';

/** After `commit` or `rollback`, each connection is either outside any transaction or discarded. */
export class OneWriterCommit {
  private readonly participants: Participant[];

  constructor(first: Participant) {
    this.participants = [first];
  }

  /** Its transaction has begun already. */
  join(participant: Participant): undefined {
    this.participants.push(participant);
  }

  /** Never rejects. */
  async commit(): Promise<CommitResult> {
    const writers = this.participants.filter(({ wrote }) => wrote !== false);
    const result = writers.length > 1 ? wroteOnSeveral() : await commitOn(writers.at(0));
    await this.rollback(result.type === 'rolled_back' ? [] : writers);
    return result;
  }

  /** Never rejects. */
  async rollback(except: readonly Participant[] = []): Promise<void> {
    const open = this.participants.filter((each) => !except.includes(each));
    await Promise.all(open.map((each) => runOrDiscard(each, ROLLBACK)));
  }
}

function wroteOnSeveral(): CommitResult {
  const message = `the transaction may have written on several clusters, and was rolled back everywhere. ${ONE_WRITER}.`;
  return { type: 'rolled_back', error: new Refusal('second_cluster', message, ROLLED_BACK) };
}

async function commitOn(writer: Participant | undefined): Promise<CommitResult> {
  try {
    await writer?.run(COMMIT);
    return { type: 'committed', rescued: [] };
  } catch (error) {
    if (error instanceof SqlError && COMMIT_REFUSED.includes(error.errno)) return { type: 'rolled_back', error };
    writer?.discard();
    return { type: 'unknown' };
  }
}

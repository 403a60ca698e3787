/** The commits that one worker has announced and not ended. A new worker must hear of them, and a dead one cannot end them. */
import { type Change, unknownWrite } from '../../session/client/peers.js';

export class OpenCommits {
  readonly #byClient = new Map<string, Extract<Change, { type: 'commit_begins' }>>();

  get begun(): Change[] {
    return [...this.#byClient.values()];
  }

  follow(changes: readonly Change[]): void {
    for (const change of changes) {
      if (change.type === 'commit_begins') this.#byClient.set(`${change.commit.client} ${change.cluster}`, change);
      else if (change.type === 'commit_ends') this.#byClient.delete(`${change.client} ${change.cluster}`);
    }
  }

  /** What ends them all. Each may have been made, and its client may come back to look. */
  abandon(): Change[] {
    const open = [...this.#byClient.values()];
    this.#byClient.clear();
    return open.flatMap(({ cluster, commit: { client, changes } }): Change[] => [
      unknownWrite(cluster, changes),
      { type: 'commit_ends', cluster, client },
    ]);
  }
}

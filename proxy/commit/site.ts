import type { Control, ControlLine } from '../backend/control.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Server } from '../cluster/server.js';
import { type Decision, explainMissingSetup } from './decisions.js';

/** The proxy's own dealings with one cluster's primary. Each runs at its own pace, so one that is down delays no other. */
export class Site {
  busy = false;
  dueAt = 0;
  /** The primary at the last tick. */
  primary: Server | undefined;
  /** The last listing of its branches: when it began, and which transactions it showed. */
  listed: { readonly at: number; readonly transactions: ReadonlySet<string> } | undefined;
  /** Old decisions, which can go once the clusters of their branches have been listed after `at`. */
  old: { readonly at: number; readonly decisions: readonly Decision[] } | undefined;
  inDoubt = 0;
  private line: { readonly server: Server; readonly control: ControlLine } | undefined;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(readonly cluster: Cluster) {}

  /** Runs `work` on the primary, after that of earlier callers. */
  use<T>(work: (control: Control) => Promise<T>): Promise<T> {
    const result = this.queue.then(() => {
      const server = this.cluster.primary;
      if (!server) throw new Error(`cluster "${this.cluster.name}" has no primary`);
      if (this.line?.server !== server) {
        this.close();
        this.line = { server, control: server.controlLine() };
      }
      return this.line.control.use(work);
    });
    // A GRANT that cures a failure may show only after a new login.
    this.queue = result.catch(() => this.close());
    return result.catch((error: unknown) => Promise.reject(explainMissingSetup(error as Error, this.cluster.name)));
  }

  close(): void {
    this.line?.control.close();
    this.line = undefined;
  }
}

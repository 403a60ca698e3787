/** What a strike of the chaos run acts on. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { SandboxCluster } from '../proxy/sandbox/cluster.js';
import type { SandboxShunt } from '../proxy/sandbox/shunt.js';
import { eventually } from '../proxy/sandbox/wait.js';
import type { FileKeys } from './lab.js';

/** A proxy, and its file with the cluster's present members and further keys. */
export interface Proxy {
  shunt: SandboxShunt;
  file: (keys?: FileKeys) => FileKeys;
}

const PATIENCE_MS = 20_000;

/** Rejects if `work` has not ended in a time after which a user would say that it hangs. */
export function unlessItHangs<T>(work: Promise<T>): Promise<T> {
  const hung = sleep(PATIENCE_MS, undefined, { ref: false }).then(() => {
    throw new Error(`no answer in ${PATIENCE_MS / 1000} s`);
  });
  return Promise.race([work, hung]);
}

export class Stage {
  /** The first proxy, which the strikes are aimed at. */
  readonly shunt: SandboxShunt;

  constructor(
    readonly cluster: SandboxCluster,
    private readonly proxies: Proxy[],
    readonly random: (bound: number) => number,
    private readonly onStepEnd: (began: number, error?: Error) => void,
  ) {
    this.shunt = proxies[0].shunt;
  }

  saveFile(keys?: FileKeys): void {
    for (const { shunt, file } of this.proxies) shunt.rewrite(file(keys));
  }

  /** Saves the file, and waits until it is in force. */
  async reload(keys?: FileKeys): Promise<void> {
    const reloads = ({ shunt }: Proxy): Promise<number> => shunt.metric('shunt_reloads_total', { outcome: 'applied' });
    const before = await Promise.all(this.proxies.map(reloads));
    this.saveFile(keys);
    for (const [i, proxy] of this.proxies.entries()) {
      await eventually(async () => (await reloads(proxy)) > before[i], { what: 'the reload' });
    }
    await this.healed();
  }

  async healed(): Promise<void> {
    await this.cluster.caughtUp(300);
    for (const { shunt } of this.proxies) {
      await eventually(async () => (await shunt.metric('shunt_server_up')) === this.cluster.servers.length, {
        what: 'the proxy to use all three servers again',
        hopeless: () => (shunt.running ? undefined : 'it has ended'),
      });
    }
  }

  /** If the proxy had died, or was of no more use, starts it again and returns the end of what it had printed. */
  async healOrRestart(): Promise<string | undefined> {
    try {
      await this.healed();
      return undefined;
    } catch {
      await this.shunt.kill();
      const lastOutput = this.shunt.output().slice(-2000);
      await this.shunt.start();
      await this.healed();
      return lastOutput;
    }
  }

  /** Runs a step of a strike's own that counts like one of the well-behaved clients'. */
  async wellBehaved(step: () => Promise<unknown>): Promise<void> {
    const began = performance.now();
    await unlessItHangs(step()).then(
      () => this.onStepEnd(began),
      (error: Error) => this.onStepEnd(began, error),
    );
  }
}

/** The parts that serve clients, wired together. Each worker has one engine. */
import type { Socket } from 'node:net';
import type { Settings, UserOptions } from '../../config/settings.js';
import type { Arbiter } from '../cluster/appointment.js';
import { Clusters } from '../cluster/clusters.js';
import type { Siblings } from '../cluster/siblings.js';
import { Recovery } from '../commit/recovery.js';
import { type Peers, unknownWrite } from '../session/client/peers.js';
import { Frontend } from '../session/frontend/frontend.js';
import { logFault } from '../telemetry/log.js';
import { countError } from '../telemetry/counters.js';
import { makeReport } from '../telemetry/report.js';
import type { Report, Scope, Snapshot } from '../telemetry/snapshot.js';
import { ClientIds, ClientCounter } from './clients.js';

/** How long a process that has shut down may go on sending replies before it is ended. */
export const LINGER_MS = 2000;

/** What `serve` drives: one engine, or a supervisor of several. */
export interface Service {
  /** Resolves once it can take clients, whatever the state of the servers. */
  start(): Promise<void> | void;
  /** Nothing has been read from `socket`. `address` is its peer's. */
  accept(socket: Socket, address: string): void;
  configure(settings: Settings): Promise<void> | void;
  /** Whether another process serves the same application, and acknowledges writes that this one does not hear of. */
  setOverlapping(overlapping: boolean): Promise<void> | void;
  ready(): Promise<boolean> | boolean;
  report(scope: Scope): Promise<Report> | Report;
  /** For when no more clients are accepted. */
  shutdown(): Promise<void>;
}

function readingAsCluster(settings: Settings): Settings {
  const raise = <T extends UserOptions>(user: T): T =>
    user.read_consistency === 'proxy' ? { ...user, read_consistency: 'cluster' } : user;
  const users = Object.entries(settings.users).map(([name, user]) => [name, raise(user)] as const);
  const { server_accounts: accounts } = settings;
  return { ...settings, users: Object.fromEntries(users), server_accounts: accounts && raise(accounts) };
}

export class Engine implements Service {
  readonly clusters: Clusters;
  readonly frontend: Frontend;
  readonly #recovery: Recovery | undefined;
  #overlapping = false;

  /** Of several workers, only the first recovers commits. */
  constructor(
    private settings: Settings,
    peers: Omit<Peers, 'nextClientId'>,
    worker = 0,
    arbiter?: Arbiter,
  ) {
    const ids = new ClientIds(worker, settings.workers, () => this.frontend.clients().map(({ id }) => id));
    const siblings: Siblings = {
      wrote: (cluster) => peers.share(unknownWrite(cluster)),
      redefined: (cluster) => peers.share({ type: 'redefined', cluster }),
    };
    this.clusters = new Clusters(settings, arbiter, siblings);
    this.frontend = new Frontend(settings, this.clusters, { ...peers, nextClientId: () => ids.next() });
    if (worker === 0) this.#recovery = new Recovery(settings, this.clusters, siblings.wrote);
  }

  start(): void {
    this.clusters.start();
    this.#recovery?.start();
  }

  accept(socket: Socket, address: string): void {
    this.frontend.gate.accept(socket, address);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.clusters.configure(settings);
    this.#recovery?.configure(settings);
    this.frontend.configure(this.#overlapping ? readingAsCluster(settings) : settings);
  }

  setOverlapping(overlapping: boolean): void {
    // The other process's writes have no marks. A cluster that has none at all gets its first along with its primary.
    if (!overlapping)
      for (const cluster of this.clusters.all()) if (cluster.mark > 0) cluster.noteWrite(undefined, false);
    this.#overlapping = overlapping;
    this.frontend.configure(overlapping ? readingAsCluster(this.settings) : this.settings);
  }

  ready(): boolean {
    return this.clusters.ready;
  }

  report(scope: Scope): Report {
    return makeReport(scope, this.clusters.snapshot(), () => this.frontend.clients());
  }

  async shutdown(): Promise<void> {
    await this.frontend.shutdown();
    this.#recovery?.close();
    this.clusters.close();
  }
}

/** The whole proxy in this process: there is nobody to tell of a write. */
export function soleEngine(settings: Settings, snapshot: () => Promise<Snapshot>): Engine {
  const clientCounter = new ClientCounter();
  const engine: Engine = new Engine(settings, {
    countIn: (user) => clientCounter.add(user),
    countOut: (user) => clientCounter.remove(user),
    share: () => undefined,
    kill: (request) => engine.frontend.kill(request),
    processes: (request) => Promise.resolve(engine.frontend.processes(request)),
    snapshot,
  });
  return engine;
}

/**
 * Sessions catch their own faults and close their own client. This is for one that slips past them, which must not
 * take every other client's transaction with it.
 */
export function outliveFaults(): void {
  process.on('uncaughtException', (err) => {
    countError('proxy', 'internal');
    logFault(err);
  });
}

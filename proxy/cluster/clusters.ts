/** All the clusters in the file. They share nothing, so one that is down affects no other. */
import type { Settings } from '../../config/settings.js';
import type { ClusterSnapshot } from '../telemetry/snapshot.js';
import { type Arbiter, unopposed } from './appointment.js';
import { Cluster } from './cluster.js';
import { NO_SIBLINGS, type Siblings } from './siblings.js';

/** Hundreds of logins at once would keep the first clients waiting. A cluster that one of them needs starts at once. */
const BATCH = 8;
const BATCH_INTERVAL = 40;

export class Clusters {
  /** Called when an address has come to lead to other servers, before those get any work. */
  onNewServers: ((cluster: Cluster) => void) | undefined;
  private readonly byName = new Map<string, Cluster>();
  private started = false;
  private nextBatch: NodeJS.Timeout | undefined;

  constructor(
    private settings: Settings,
    private readonly arbiter: Arbiter = unopposed,
    private readonly siblings: Siblings = NO_SIBLINGS,
  ) {
    this.configure(settings);
  }

  /** Whether any cluster can serve. A switchover does not change it, so a balancer keeps sending clients. */
  get ready(): boolean {
    return this.all().some((cluster) => cluster.ready);
  }

  /** Starts the monitors and waits for none: a statement that comes early waits for its own cluster only. */
  start(): void {
    this.started = true;
    this.byName.get(this.settings.default_cluster)?.warm();
    clearTimeout(this.nextBatch);
    const waiting = this.all().filter((cluster) => !cluster.monitored);
    for (const cluster of waiting.slice(0, BATCH)) cluster.start();
    if (waiting.length > BATCH) this.nextBatch = setTimeout(() => this.start(), BATCH_INTERVAL);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    for (const [name, cluster] of this.byName) {
      if (Object.hasOwn(settings.clusters, name)) continue;
      cluster.close();
      this.byName.delete(name);
    }
    for (const [name, wanted] of Object.entries(settings.clusters)) {
      const cluster = this.byName.get(name);
      if (cluster) cluster.configure(wanted);
      else this.byName.set(name, new Cluster(wanted, this.arbiter, this.siblings, (own) => this.onNewServers?.(own)));
    }
    if (this.started) this.start();
  }

  get(name: string): Cluster | undefined {
    return this.byName.get(name);
  }

  all(): Cluster[] {
    return [...this.byName.values()];
  }

  snapshot(): ClusterSnapshot[] {
    return this.all().map((cluster) => cluster.snapshot());
  }

  close(): void {
    clearTimeout(this.nextBatch);
    for (const cluster of this.byName.values()) cluster.close();
  }
}

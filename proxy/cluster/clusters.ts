/** All the clusters in the file. They share nothing, so one that is down affects no other. */
import type { Settings } from '../../config/settings.js';
import type { ClusterSnapshot } from '../telemetry/snapshot.js';
import { Cluster } from './cluster.js';

export class Clusters {
  private readonly byName = new Map<string, Cluster>();
  private started = false;

  constructor(private settings: Settings) {
    this.configure(settings);
  }

  /** Whether any cluster can serve. A switchover does not change it, so a balancer keeps sending clients. */
  get ready(): boolean {
    return this.all().some((cluster) => cluster.ready);
  }

  /** Starts the monitors and waits for none: a statement that comes early waits for its own cluster only. */
  start(): void {
    this.started = true;
    for (const cluster of this.byName.values()) cluster.start(cluster.name === this.settings.default_cluster);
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
      else this.byName.set(name, new Cluster(wanted));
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
    for (const cluster of this.byName.values()) cluster.close();
  }
}

/** What all the sessions of one worker share. */
import type { Settings } from '../../config/settings.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Clusters } from '../cluster/clusters.js';
import { Router } from '../routing/router.js';
import { Refusal } from '../wire/errors.js';
import { Admissions } from './admission.js';
import type { Peers } from './contracts.js';
import { SharedReads } from './statement/shared-reads.js';
import { Views } from './statement/views.js';

export class Context {
  router: Router;
  readonly views = new Views();
  readonly admissions = new Admissions(this);
  readonly sharedReads = new SharedReads();
  severalClusters = false;

  constructor(
    public settings: Settings,
    readonly clusters: Clusters,
    readonly peers: Peers,
  ) {
    this.router = new Router(settings);
    this.severalClusters = Object.keys(settings.clusters).length > 1;
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.router = new Router(settings);
    this.severalClusters = Object.keys(settings.clusters).length > 1;
    this.admissions.clear();
    this.views.clear();
  }

  cluster(name: string): Cluster {
    const cluster = this.clusters.get(name);
    if (cluster) return cluster;
    throw new Refusal('cluster_removed', `cluster "${name}" is no longer in the file. Put it back, or connect again.`);
  }

  /** Schemas or views have changed, or, with `globals`, something that a session takes on when it logs in. */
  catalogChanged(globals: boolean): void {
    this.views.clear();
    this.admissions.clear();
    for (const { servers } of this.clusters.all()) {
      for (const { pool } of servers) {
        if (globals) pool.recycle();
        else pool.forgetSchemas();
      }
    }
  }
}

/** What all the sessions of one worker share. */
import type { Settings } from '../../../config/settings.js';
import type { Clusters } from '../../cluster/clusters.js';
import { Router } from '../../routing/router.js';
import type { Peers } from '../client/peers.js';
import { Views } from './views.js';

export class Context {
  settings!: Settings;
  router!: Router;
  severalClusters = false;
  readonly views = new Views();

  constructor(
    settings: Settings,
    readonly clusters: Clusters,
    readonly peers: Peers,
  ) {
    this.configure(settings);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.router = new Router(settings);
    this.severalClusters = Object.keys(settings.clusters).length > 1;
    this.views.clear();
  }

  /** Schemas or views have changed, or, with `globals`, something that a session takes on when it logs in. */
  catalogChanged(globals: boolean): void {
    this.views.clear();
    for (const { pool } of this.clusters.all().flatMap(({ servers }) => servers)) {
      if (globals) pool.recycle();
      else pool.forgetSchemas();
    }
  }
}

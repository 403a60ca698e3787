/** What all the sessions of one worker share. */
import type { Settings } from '../../../config/settings.js';
import type { Clusters } from '../../cluster/clusters.js';
import { Router } from '../../routing/router.js';
import { BufferBudget } from '../client/budget.js';
import type { Change, Peers } from '../client/peers.js';
import { LearnedPasswords } from './learned-passwords.js';
import { ResultCache } from './result-cache.js';
import { SetUpMemory } from './set-up-memory.js';

export class Context {
  settings!: Settings;
  router!: Router;
  severalClusters = false;
  /** Rises when the file changes, or schemas, views, grants or globals do through this proxy. */
  epoch = 0;
  readonly setUpMemory = new SetUpMemory();
  readonly passwords = new LearnedPasswords();
  readonly budget = new BufferBudget(0);
  cache: ResultCache | undefined = undefined;
  /** A reload cannot change their number. */
  private readonly workers: number;

  constructor(
    settings: Settings,
    readonly clusters: Clusters,
    readonly peers: Peers,
  ) {
    this.workers = settings.workers;
    this.configure(settings);
  }

  configure(settings: Settings): void {
    this.settings = settings;
    this.router = new Router(settings);
    this.severalClusters = Object.keys(settings.clusters).length > 1;
    this.budget.setLimit(settings.limits.buffered_bytes / this.workers);
    this.cache?.close();
    this.cache = settings.cache && new ResultCache(settings.cache, this.workers);
    this.forget();
  }

  /** Takes a change in, and tells the other workers. */
  publish(change: Change): Promise<void> | undefined {
    this.learn(change);
    return this.peers.share(change);
  }

  learn(change: Change): void {
    if (change.type === 'catalog') return this.catalogChanged(change);
    if (change.type === 'password') return this.passwords.add(change.key, change.hex);
    const cluster = this.clusters.get(change.cluster);
    if (change.type === 'write') cluster?.noteWrite(change.gtid, change.unlogged, change.changes);
    else if (change.type === 'commit_begins') cluster?.tracking.commits.begin(change.commit);
    else if (change.type === 'redefined') cluster?.redefined();
    else cluster?.tracking.endCommit(change.client);
  }

  private forget(): void {
    this.epoch++;
    for (const { tracking } of this.clusters.all()) tracking.forgetDefinitions();
  }

  private catalogChanged({ recycles, accounts }: Extract<Change, { type: 'catalog' }>): void {
    this.forget();
    for (const server of this.clusters.all().flatMap(({ servers }) => servers)) {
      if (accounts) server.doubtAccounts();
      if (recycles) server.pool.recycle();
      else server.pool.forgetSchemas();
    }
  }
}

/** Ends the prepared branches that any proxy left behind, and deletes the decisions that nothing needs. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import type { Clusters } from '../cluster/clusters.js';
import { countRecoveredBranch, setBranchesInDoubt } from '../telemetry/counters.js';
import { recordEvent } from '../telemetry/events.js';
import { log } from '../telemetry/log.js';
import { endBranch, HANDOVER_TIME, preparedBranches } from './branches.js';
import { deleteDecisions, oldDecisions, settle } from './decisions.js';
import { Site } from './site.js';
import { labelOf, type Xid } from './xid.js';

/** How often it looks whether a round is due. A cluster whose primary has just appeared gets one at once. */
const TICK = 100;
const DECISIONS_PER_ROUND = 20_000;

export class Recovery {
  /** By label. */
  private readonly sites = new Map<string, Site>();
  private timer: NodeJS.Timeout | undefined;
  private state: 'new' | 'started' | 'closed' = 'new';

  /** `shareWrite` tells other workers that a cluster has a write without a known GTID. */
  constructor(
    private settings: Settings,
    private readonly clusters: Pick<Clusters, 'all'>,
    private readonly shareWrite?: (cluster: string) => unknown,
  ) {}

  start(): void {
    this.state = 'started';
    this.configure(this.settings);
  }

  /** Once running, it stays on: switching to `refuse` must not strand the branches of the last commits. */
  configure(settings: Settings): void {
    this.settings = settings;
    if (this.state !== 'started' || settings.transactions.across_clusters !== 'atomic') return;
    this.timer ??= setInterval(() => this.tick(), TICK);
  }

  close(): void {
    this.state = 'closed';
    clearInterval(this.timer);
    for (const site of this.sites.values()) site.close();
    this.sites.clear();
  }

  private tick(): void {
    this.followClusters();
    const now = performance.now();
    for (const site of this.sites.values()) {
      const { primary } = site.cluster;
      if (primary && primary !== site.primary) {
        site.dueAt = 0;
        // It may be the anchor that the others' branches were waiting for.
        for (const other of this.sites.values()) if (other.inDoubt > 0) other.dueAt = 0;
      }
      site.primary = primary;
      if (primary && !site.busy && now >= site.dueAt) void this.round(site);
    }
  }

  private followClusters(): void {
    const unseen = new Set(this.clusters.all());
    for (const [label, site] of this.sites) {
      if (unseen.delete(site.cluster)) continue;
      site.close();
      this.sites.delete(label);
      setBranchesInDoubt(site.cluster.name, 0);
    }
    for (const cluster of unseen) this.sites.set(labelOf(cluster.name), new Site(cluster));
  }

  private async round(site: Site): Promise<void> {
    site.busy = true;
    site.dueAt = performance.now() + this.settings.transactions.recovery_interval;
    try {
      await this.recover(site);
      await this.prune(site);
    } catch (err) {
      if (this.state !== 'closed') log.warn({ cluster: site.cluster.name, err }, 'recovery of commits failed');
    }
    site.busy = false;
    if (this.state === 'closed') site.close();
  }

  private async recover(site: Site): Promise<void> {
    let branches = await this.list(site);
    const stillPrepared = async (): Promise<Xid[]> => {
      const before = new Set(branches.map(({ sql }) => sql));
      return (await this.list(site)).filter(({ sql }) => before.has(sql));
    };
    if (branches.length > 0) {
      await sleep(HANDOVER_TIME);
      branches = await stillPrepared();
      for (const xid of branches) {
        await this.resolve(site, xid).catch((err: unknown) =>
          log.warn({ cluster: site.cluster.name, xid: xid.sql, err }, 'a prepared branch is in doubt'),
        );
      }
      if (branches.length > 0) branches = await stillPrepared();
    }
    site.inDoubt = branches.length;
    setBranchesInDoubt(site.cluster.name, site.inDoubt);
  }

  private async list(site: Site): Promise<Xid[]> {
    const at = performance.now();
    const branches = await site.use(preparedBranches);
    site.listed = { at, transactions: new Set(branches.map(({ transaction }) => transaction)) };
    return branches;
  }

  private async resolve(site: Site, xid: Xid): Promise<void> {
    const anchor = this.sites.get(xid.anchor);
    if (!anchor) throw new Error(`its anchor, cluster "${xid.anchor}", is not in the file`);
    const outcome = await anchor.use((control) => settle(control, xid.transaction));
    if (!outcome) return;
    const { cluster } = site;
    const ended = await site
      .use((control) => endBranch(control, xid, outcome))
      .finally(() => {
        // Also if another proxy was quicker, or the answer was lost.
        if (outcome !== 'committed') return;
        cluster.noteWrite(undefined, false);
        this.shareWrite?.(cluster.name);
      });
    if (!ended) return;
    const result = outcome === 'committed' ? outcome : 'rolled_back';
    countRecoveredBranch(cluster.name, result);
    recordEvent('info', 'recovered a prepared branch', { cluster: cluster.name, xid: xid.sql, outcome: result });
  }

  /**
   * A decision is visible only after all its branches were prepared. So a listing that began after the decision was
   * read, and lacks its branch, shows that the branch has ended. An `aborted` row says no more than its absence does.
   */
  private async prune(site: Site): Promise<void> {
    const { at, decisions } = site.old ?? { at: 0, decisions: [] };
    const ended = (id: string, label: string): boolean => {
      const listed = this.sites.get(label)?.listed;
      return listed !== undefined && listed.at > at && !listed.transactions.has(id);
    };
    const spent = decisions.filter(({ id, branches }) => branches.every((label) => ended(id, label)));
    const after = decisions.length === DECISIONS_PER_ROUND ? decisions[decisions.length - 1].id : '';
    const next = await site.use(async (control) => {
      await deleteDecisions(
        control,
        spent.map(({ id }) => id),
      );
      return oldDecisions(control, after, DECISIONS_PER_ROUND);
    });
    site.old = { at: performance.now(), decisions: next };
  }
}

/**
 * What a cluster's writes have changed. A statement's footprint rests on the catalogue, so while that may be out of date
 * every write counts for everything, and so do all earlier ones once it is found to be.
 */
import { Catalog } from '../catalog/catalog.js';
import { PendingCommits } from './commits.js';
import { type Changes, EVERYTHING, Ledger } from './ledger.js';
import { SharedRun } from './shared-run.js';
import { SpanningCommits } from './spanning.js';

/** However many routines are called, the primary is not asked more often whether they ran DDL. */
const VERIFY_GAP = 100;

export interface TrackingHost {
  readonly mark: number;
  readonly primary: { check(): Promise<void> } | undefined;
}

export class Tracking {
  readonly catalog = new Catalog();
  /** The writes through this proxy that some replica may lack. */
  readonly ledger = new Ledger();
  /** With `keeps_journal`: those, and the writes past the proxy. It does not forget what the replicas have. */
  readonly journal = new Ledger();
  readonly commits = new PendingCommits();
  readonly spanning = new SpanningCommits(this.commits);
  /** Routines that have ended since the primary's counters were last read. */
  private unverified = 0;
  private readonly verifications = SharedRun.spaced(VERIFY_GAP, async () => this.host.primary?.check());

  constructor(private readonly host: TrackingHost) {}

  /** DDL may have run that the catalogue does not show yet. */
  get inDoubt(): boolean {
    return this.commits.redefining + this.unverified > 0;
  }

  /** What to note for a write whose footprint had these changes. */
  vouch(changes: Changes): Changes {
    return this.inDoubt ? EVERYTHING : changes;
  }

  /** Its mark, if it has one, must have been noted. */
  endCommit(client: number): void {
    const { redefines, spansShards, changes = EVERYTHING } = this.commits.end(client) ?? {};
    if (spansShards) this.spanning.note(changes, this.host.mark);
    if (redefines === 'yes') this.forgetDefinitions();
    if (redefines !== 'maybe') return;
    this.unverified++;
    void this.verifications.next().finally(() => this.unverified--);
  }

  forgetDefinitions(): void {
    this.catalog.clear(this.host.mark);
    this.ledger.forgetUpTo(this.host.mark);
    this.journal.forgetUpTo(this.host.mark);
  }
}

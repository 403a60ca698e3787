/** The connections that have something of one client's. Usually there are none, seldom more than two. */
import type { Server } from '../../cluster/server.js';
import type { Lease } from './lease.js';

const NONE: readonly Lease[] = [];

export class Leases {
  /** Replaced, never changed, so that it can be walked while leases end. */
  all = NONE;

  add(lease: Lease): void {
    this.all = [...this.all, lease];
  }

  remove(lease: Lease): void {
    this.all = this.all.length === 1 && this.all[0] === lease ? NONE : this.all.filter((each) => each !== lease);
  }

  on(server: Server): Lease | undefined {
    let found: Lease | undefined;
    for (const lease of this.all) if (lease.server === server && (found === undefined || lease.held)) found = lease;
    return found;
  }

  /** The connection to a cluster's primary that all the client's statements there must use. */
  binding(cluster: string): Lease | undefined {
    for (const lease of this.all) {
      if (!lease.replica && lease.seat.cluster === cluster && (lease.member || lease.pinned)) return lease;
    }
    return undefined;
  }

  get anyPinned(): Lease | undefined {
    for (const lease of this.all) if (lease.pinned) return lease;
    return undefined;
  }

  /** The lease, other than `except`, that has one of these values unsaved. */
  having(bits: number, except?: Lease): Lease | undefined {
    for (const lease of this.all) if (lease.unsaved & bits && lease !== except) return lease;
    return undefined;
  }

  /** A statement has replaced these values. */
  supersede(bits: number, except?: Lease): void {
    for (const lease of this.all) {
      if ((lease.unsaved & bits) === 0 || lease === except) continue;
      lease.unsaved &= ~bits;
      if (lease.unsaved === 0 && lease.state === 'resting' && lease.claim()) lease.rest();
    }
  }

  async saveAside(bits: number): Promise<void> {
    for (const lease of this.all) if (lease.unsaved & bits) await lease.saveAside(bits);
  }

  async abandon(): Promise<void> {
    await Promise.all(this.all.map((lease) => lease.abandon()));
  }
}

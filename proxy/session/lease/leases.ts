/** The connections that have something of one session's. Usually there are none, seldom more than two. */
import type { ConnectionLost } from '../../backend/collector.js';
import type { Server } from '../../cluster/server.js';
import type { Client } from '../client/link.js';
import { connectionLost } from '../client/refusals.js';
import type { Context } from '../state/context.js';
import type { PreparedStatement } from '../state/prepared-statement.js';
import type { SessionState } from '../state/session-state.js';
import type { Lease, LeaseOwner, Membership } from './lease.js';
import { noteLostWrite } from './marks.js';

const NONE: readonly Lease[] = [];

export class Leases implements LeaseOwner {
  /** Replaced, never changed, so that it can be walked while leases end. */
  all = NONE;

  constructor(
    readonly client: Client,
    readonly context: Context,
    readonly state: SessionState,
    readonly transaction: Membership,
  ) {}

  add(lease: Lease): void {
    this.all = this.all.length === 0 ? [lease] : [...this.all, lease];
  }

  remove(lease: Lease): void {
    this.all = this.all.length === 1 ? NONE : this.all.filter((each) => each !== lease);
  }

  onLost(lease: Lease, error: ConnectionLost, what: string | undefined, unknownWrite: boolean): void {
    if (unknownWrite) noteLostWrite(lease);
    if (what !== undefined && !this.state.ended) this.client.disconnect(connectionLost(lease.server, what, error));
  }

  on(server: Server, except?: Lease): Lease | undefined {
    let found: Lease | undefined;
    for (const lease of this.all)
      if (lease.server === server && lease !== except && (found === undefined || lease.held)) found = lease;
    return found;
  }

  /** The connection to a cluster's primary that all the session's statements there must use. */
  binding(cluster: string): Lease | undefined {
    for (const lease of this.all) {
      if (!lease.replica && lease.cluster.name === cluster && (lease.member || lease.pinned)) return lease;
    }
  }

  get anyPinned(): Lease | undefined {
    return this.all.find((lease) => lease.pinned);
  }

  /** The lease, other than `except`, that has one of these values unsaved. */
  having(bits: number, except?: Lease): Lease | undefined {
    for (const lease of this.all) if ((lease.unsaved.bits & bits) !== 0 && lease !== except) return lease;
  }

  withCursor(prepared: PreparedStatement): Lease | undefined {
    for (const lease of this.all) if (lease.cursors?.has(prepared)) return lease;
  }

  closeCursor(prepared: PreparedStatement | undefined): undefined {
    if (prepared) this.withCursor(prepared)?.closeCursor(prepared);
  }

  /** A statement has replaced these values. */
  supersede(bits: number, except?: Lease): void {
    for (const lease of this.all) {
      if ((lease.unsaved.bits & bits) === 0 || lease === except) continue;
      lease.unsaved.clear(bits);
      if (lease.unsaved.bits === 0) lease.reconsider();
    }
  }

  async saveAside(bits: number, except?: Lease): Promise<void> {
    for (const lease of this.all) if (lease.unsaved.bits & bits && lease !== except) await lease.saveAside(bits);
  }

  async abandon(): Promise<void> {
    await Promise.all(this.all.map((lease) => lease.abandon()));
  }
}

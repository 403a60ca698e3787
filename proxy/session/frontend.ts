/** All of one worker's clients. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address, Settings } from '../../config/settings.js';
import type { ServerIdentity } from '../backend/contracts.js';
import type { Clusters } from '../cluster/clusters.js';
import type { ClientSnapshot } from '../telemetry/snapshot.js';
import { Collation, Status } from '../wire/constants.js';
import { Context } from './context.js';
import type { KillOutcome, KillRequest, Peers } from './contracts.js';
import { interrupt } from './statement/interrupt.js';
import { Gate } from './login/gate.js';
import { interrupted } from './refusals.js';
import { Session, type SessionOwner } from './session.js';
import { enforceTimeLimits } from './time-limits.js';

const TICK = 100;
/** How long closed sessions get to roll back before the process ends, which rolls back as well. */
const LAST_MOMENT = 1000;

/** For a client that comes before any server has ever answered. Its login will be refused with the cause. */
const NO_SERVER: ServerIdentity = {
  version: '8.0.0-shunt',
  capabilities: ~0,
  mariaCapabilities: 0,
  collation: Collation.UTF8MB4_GENERAL_CI,
  status: Status.AUTOCOMMIT,
  authMethod: 'mysql_native_password',
};

export class Frontend implements SessionOwner {
  readonly context: Context;
  readonly gate: Gate;
  draining = false;
  now = performance.now();
  private readonly sessions = new Map<number, Session>();
  private readonly ticker = setInterval(() => this.tick(), TICK).unref();
  private onEmpty: (() => void) | undefined;

  constructor(settings: Settings, clusters: Clusters, peers: Peers) {
    this.context = new Context(settings, clusters, peers);
    this.gate = new Gate(settings, {
      nextClientId: () => peers.nextClientId(),
      takeSeat: (user) => peers.takeSeat(user),
      leaveSeat: (user) => peers.leaveSeat(user),
      serverIdentity: () => this.homeIdentity() ?? this.awaitIdentity(),
      arrive: (arrival) => void this.sessions.set(arrival.id, new Session(this, arrival)),
    });
  }

  listen(): Promise<Address[]> {
    return this.gate.listen();
  }

  configure(settings: Settings): void {
    this.context.configure(settings);
    this.gate.configure(settings);
    for (const session of this.sessions.values()) session.configure(settings);
  }

  catalogChanged(globals: boolean): void {
    this.context.catalogChanged(globals);
  }

  /** Lets statements and transactions finish, for up to `shutdown_timeout`. */
  async shutdown(): Promise<void> {
    this.draining = true;
    this.gate.close();
    for (const session of this.sessions.values())
      if (!session.busy && !session.client?.transaction) void session.close();
    await this.emptied(this.context.settings.shutdown_timeout);
    for (const session of this.sessions.values()) void session.close();
    await this.emptied(LAST_MOMENT);
    clearInterval(this.ticker);
    for (const { servers } of this.context.clusters.all()) for (const { pool } of servers) pool.shutDown();
  }

  remove(session: Session): void {
    this.sessions.delete(session.id);
    if (this.sessions.size === 0) this.onEmpty?.();
  }

  async kill({ id, query, user, admin }: KillRequest): Promise<KillOutcome> {
    const session = this.sessions.get(id);
    const client = session?.client;
    if (session === undefined || client === undefined || session.closed) return 'unknown';
    if (!admin && client.user.name !== user) return 'denied';
    if (query) {
      session.job?.interrupt(interrupted());
      await interrupt(client, interrupted());
      return 'done';
    }
    const released = session.close();
    await interrupt(client, interrupted());
    await Promise.race([released, sleep(LAST_MOMENT, undefined, { ref: false })]);
    return 'done';
  }

  clients(): ClientSnapshot[] {
    return [...this.sessions.values()].flatMap(({ id, address, connectedAt, commands, busy, closed, client }) => {
      if (client === undefined || closed) return [];
      const { leases, running, transaction } = client;
      return {
        id,
        user: client.user.name,
        address,
        schema: client.schema,
        state: !busy ? 'idle' : running && !running.relay ? 'waiting' : 'running',
        inTransaction: transaction !== undefined,
        pins: leases.all.flatMap((lease) => lease.pinReasons),
        server: (running?.server ?? leases.all.find((lease) => lease.held)?.server)?.name,
        connectedAt,
        statements: commands,
      };
    });
  }

  private tick(): void {
    const now = (this.now = performance.now());
    const { limits, transactions } = this.context.settings;
    const strict =
      limits.statement_time > 0 || limits.idle_transaction > 0 || transactions.across_clusters === 'atomic';
    // Otherwise only `wait_timeout` applies, which is in seconds.
    if (!strict && Math.floor(now / 1000) === Math.floor((now - TICK) / 1000)) return;
    for (const session of this.sessions.values()) enforceTimeLimits(session, now);
  }

  private async emptied(limit: number): Promise<void> {
    if (this.sessions.size === 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.onEmpty = resolve), limit)));
    clearTimeout(timer);
  }

  private homeIdentity(): ServerIdentity | undefined {
    const home = this.context.clusters.get(this.context.settings.default_cluster);
    return home?.primary?.identity ?? home?.servers.find(({ identity }) => identity)?.identity;
  }

  /** Drivers choose their SQL by the version, so the greeting waits for a real one. */
  private async awaitIdentity(): Promise<ServerIdentity> {
    const { clusters, settings } = this.context;
    const home = clusters.get(settings.default_cluster);
    const other = (): ServerIdentity | undefined =>
      clusters
        .all()
        .flatMap(({ servers }) => servers)
        .find(({ identity }) => identity)?.identity;
    await home?.awaitReplica(0, undefined);
    if (home && !(this.homeIdentity() ?? other())) {
      // However long the cluster holds statements, the client needs the other half of its time to log in.
      const forgone = Math.max(0, home.settings.hold.timeout - settings.limits.login_time / 2);
      await home.awaitPrimary(Date.now() - forgone).catch(() => undefined);
    }
    return this.homeIdentity() ?? other() ?? NO_SERVER;
  }
}

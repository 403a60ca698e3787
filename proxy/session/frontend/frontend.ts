/** All of one worker's clients. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../../config/settings.js';
import type { ServerIdentity } from '../../backend/contracts.js';
import type { Clusters } from '../../cluster/clusters.js';
import type { ClientSnapshot } from '../../telemetry/snapshot.js';
import { Collation, Status } from '../../wire/constants.js';
import type { KillOutcome, KillRequest, Peers, Processes, ProcessRequest } from '../client/peers.js';
import { interrupted } from '../client/refusals.js';
import { type Arrival, Gate } from '../login/gate.js';
import { Context } from '../state/context.js';
import { Admissions } from './admission.js';
import { ClientConnection, type ConnectionOwner } from './client-connection.js';
import { consult, LoginHold } from './login-hold.js';
import { describeProcess, isProtected, reaches } from './processes.js';
import { snapshotOf } from './snapshot.js';
import { enforceTimeLimits, hasTimeLimits } from './time-limits.js';

const TICK = 100;
/** How long closed sessions get to roll back before the process ends, which rolls back as well. */
const LAST_MOMENT = 1000;
/** A client that has just logged in is about to send what it came for, and would not retry. A shutdown leaves it this long. */
const GRACE = 1000;
const DRAIN_TICK = 20;

/** For a client that comes before any server has ever answered. Its login will be refused with the cause. */
const NO_SERVER: ServerIdentity = {
  version: '8.0.0-shunt',
  capabilities: ~0,
  mariaCapabilities: 0,
  collation: Collation.UTF8MB4_GENERAL_CI,
  status: Status.AUTOCOMMIT,
  authMethod: 'mysql_native_password',
};

/** A socket can outlast its session, while the client takes the last bytes. */
class CountedConnection extends ClientConnection {
  constructor(
    private readonly frontend: Frontend,
    arrival: Arrival,
  ) {
    super(frontend, arrival);
  }

  override onGone(): void {
    this.frontend.gate.socketClosed();
    super.onGone();
  }
}

export class Frontend implements ConnectionOwner {
  readonly context: Context;
  readonly admissions: Admissions;
  readonly gate: Gate;
  /** Off while there is a newcomer, which must outlive its statements. */
  draining = false;
  now = performance.now();
  private readonly connections = new Map<number, ClientConnection>();
  private readonly ticker = setInterval(() => this.tick(), TICK).unref();
  private nextLook = 0;

  constructor(settings: Settings, clusters: Clusters, peers: Peers) {
    this.context = new Context(settings, clusters, peers);
    this.admissions = new Admissions(this.context);
    this.gate = new Gate(settings, {
      context: this.context,
      clusterFor: (user, schema) => this.admissions.clusterFor(user, schema),
      consult,
      nextClientId: () => peers.nextClientId(),
      countIn: (user) => peers.countIn(user),
      countOut: (user) => peers.countOut(user),
      serverIdentity: () => this.homeIdentity() ?? this.awaitIdentity(),
      pools: () => clusters.all().flatMap(({ servers }) => servers.map(({ settings }) => settings.pool.max)),
      arrive: (arrival) => this.arrive(arrival),
    });
  }

  configure(settings: Settings): void {
    this.context.configure(settings);
    this.gate.configure(settings);
    for (const client of this.connections.values()) client.configure(settings);
  }

  /** For when no more clients are accepted. Lets logins, statements and transactions finish, for up to `shutdown_timeout`. */
  async shutdown(): Promise<void> {
    await this.drain(this.context.settings.shutdown_timeout);
    this.gate.close();
    for (const client of this.connections.values()) void client.close();
    await this.drain(LAST_MOMENT);
    clearInterval(this.ticker);
    for (const { servers } of this.context.clusters.all()) for (const { pool } of servers) pool.shutDown();
  }

  remove(client: ClientConnection): void {
    this.connections.delete(client.id);
  }

  async kill(request: KillRequest): Promise<KillOutcome> {
    const { id, query } = request;
    const client = this.connections.get(id);
    // The write of a client that has left runs on, and can still be stopped.
    if (client?.session === undefined || (client.closed && !client.execution)) return 'unknown';
    if (!reaches(request, client, client.session) || (await isProtected(request, client.session))) return 'denied';
    const released = query ? undefined : client.close();
    client.session.deferral?.interrupt(interrupted());
    await client.execution?.interrupt(interrupted());
    await Promise.race([released, sleep(LAST_MOMENT, undefined, { ref: false })]);
    return 'done';
  }

  processes(request: ProcessRequest): Processes {
    const { cluster, server } = request.site;
    const pool = this.context.clusters.get(cluster)?.servers.find(({ name }) => name === server)?.pool;
    const clients = [...this.connections.values()].flatMap((client) => {
      const { session, closed, execution } = client;
      const listed = session && (!closed || execution) && reaches(request, client, session);
      return listed ? describeProcess(client, session, request) : [];
    });
    return { clients, pooled: Array.from(pool?.connections ?? [], ({ threadId }) => threadId) };
  }

  clients(): ClientSnapshot[] {
    return [...this.connections.values()].flatMap((client) => snapshotOf(client) ?? []);
  }

  private tick(): void {
    const now = (this.now = performance.now());
    if (now < this.nextLook && !hasTimeLimits(this.context.settings)) return;
    let wait = 1000;
    for (const client of this.connections.values()) wait = Math.min(wait, enforceTimeLimits(client, now));
    this.nextLook = now + wait;
  }

  private arrive(arrival: Arrival): void {
    this.draining = false;
    this.connections.set(arrival.id, new CountedConnection(this, arrival));
  }

  /** Closes each client once it is idle outside a transaction, and has had its time as a newcomer. */
  private async drain(limit: number): Promise<void> {
    const until = performance.now() + limit;
    while (this.connections.size > 0 || this.gate.loggingIn) {
      this.draining = true;
      for (const client of this.connections.values()) {
        if (this.isNewcomer(client)) this.draining = false;
        else if (!client.busy && !client.session?.transaction.open) void client.close();
      }
      if (performance.now() >= until) return;
      await sleep(DRAIN_TICK);
    }
  }

  private isNewcomer({ connectedAt, commands, busy, idleSince }: ClientConnection): boolean {
    return Date.now() - connectedAt < GRACE || (commands === 0 && (busy || this.now - idleSince < GRACE));
  }

  private homeIdentity(): ServerIdentity | undefined {
    const home = this.context.clusters.get(this.context.settings.default_cluster);
    return home?.primary?.identity ?? home?.servers.find(({ identity }) => identity)?.identity;
  }

  /** Drivers choose their SQL by the version, so the greeting waits for a real one. */
  private async awaitIdentity(): Promise<ServerIdentity> {
    const { clusters, settings } = this.context;
    const home = clusters.get(settings.default_cluster);
    const servers = clusters.all().flatMap((cluster) => cluster.servers);
    const other = (): ServerIdentity | undefined => servers.find(({ identity }) => identity)?.identity;
    const since = Date.now();
    await home?.awaitReplica(0, undefined);
    if (home && !(this.homeIdentity() ?? other())) {
      // However long the cluster holds statements, the client needs the other half of its time to log in.
      await new LoginHold(home, since, settings.limits.login_time / 2).awaitPrimary().catch(() => undefined);
    }
    return this.homeIdentity() ?? other() ?? NO_SERVER;
  }
}

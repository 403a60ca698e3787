/** The entry point of a worker process: one engine, steered by the supervisor. */
import { createBirpc } from 'birpc';
import type { Pool } from '../../backend/pool.js';
import { bequeath, inherit } from '../../cluster/bequest.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Change } from '../../session/client/peers.js';
import { divertEvents } from '../../telemetry/events.js';
import { configureLog } from '../../telemetry/log.js';
import { Engine, outliveFaults } from '../engine.js';
import { limitHeapGrowth } from '../heap.js';
import type { Usage } from './plan.js';
import type { Grant, PoolName, SupervisorCalls, WorkerCalls } from './protocol.js';

let engine: Engine;
let batch: { changes: Change[]; shared: Promise<void> } | undefined;
/** `asked` spares a message for each further waiter until the supervisor has looked. */
const shares = new WeakMap<Pool, { asked: boolean }>();

/** The changes of one turn of the event loop travel in one message. */
function share(change: Change): Promise<void> {
  if (!batch) {
    const changes: Change[] = [];
    const shared = new Promise<void>((resolve) => setImmediate(resolve)).then(() => {
      batch = undefined;
      return supervisor.share(changes);
    });
    batch = { changes, shared };
  }
  batch.changes.push(change);
  return batch.shared;
}

function learn(changes: Change[]): void {
  for (const change of changes) engine.frontend.context.learn(change);
}

/** A new pool has no slots until the supervisor lends it some. */
function adoptPools(clusters: readonly Cluster[] = engine.clusters.all()): void {
  for (const cluster of clusters) {
    for (const server of cluster.servers) {
      const { pool } = server;
      if (shares.has(pool)) continue;
      const mine = { asked: false };
      shares.set(pool, mine);
      pool.setShare(0, Infinity);
      pool.onStarved = (): void => {
        if (!mine.asked) void supervisor.starved({ cluster: cluster.name, server: server.name });
        mine.asked = true;
      };
    }
  }
}

function usage({ cluster, server }: PoolName, grant?: Grant): Usage | undefined {
  const pool = engine.clusters.get(cluster)?.servers.find(({ name }) => name === server)?.pool;
  const mine = pool && shares.get(pool);
  if (!pool || !mine) return undefined;
  if (grant) pool.setShare(grant.limit, grant.spared);
  const { max, waiting } = pool.stats();
  mine.asked = false;
  return { max, waiting, size: pool.size, waited: pool.oldestWait, ...pool.tenancy() };
}

const calls: WorkerCalls = {
  prepare(settings, index, appointments, commits) {
    configureLog(settings.log);
    const peers: ConstructorParameters<typeof Engine>[1] = {
      takeSeat: (user) => supervisor.takeSeat(user),
      leaveSeat: (user) => void supervisor.leaveSeat(user),
      share,
      kill: (request) => supervisor.kill(request),
      processes: (request) => supervisor.processes(request),
      snapshot: () => supervisor.snapshot(),
    };
    engine = new Engine(settings, peers, index, (bid) => supervisor.decide(bid));
    engine.clusters.onNewServers = (cluster) => adoptPools([cluster]);
    adoptPools();
    for (const appointment of appointments) void calls.appoint(appointment);
    learn(commits);
  },
  bequeath: () => engine.clusters.all().flatMap(bequeath),
  inherit(bequests) {
    for (const cluster of engine.clusters.all()) inherit(cluster, bequests);
  },
  async start() {
    const addresses = await engine.start();
    outliveFaults();
    limitHeapGrowth();
    return addresses;
  },
  configure(settings) {
    configureLog(settings.log);
    engine.configure(settings);
    adoptPools();
  },
  ready: () => engine.ready(),
  report: (scope) => engine.report(scope),
  shutdown: () => engine.shutdown(),
  kill: (request) => engine.frontend.kill(request),
  processes: (request) => engine.frontend.processes(request),
  appoint: (appointment) => engine.clusters.get(appointment.cluster)?.appoint(appointment),
  learn,
  pools: () =>
    engine.clusters
      .all()
      .flatMap(({ name: cluster, servers }) => servers.map(({ name }) => ({ cluster, server: name }))),
  usage,
};

const supervisor = createBirpc<SupervisorCalls, WorkerCalls>(calls, {
  // A failed send means that the supervisor has gone, and node:cluster then ends this process.
  post: (message: object) => process.send?.(message, undefined, {}, () => undefined),
  on: (receive) => process.on('message', receive),
  eventNames: ['hello', 'leaveSeat', 'starved', 'event'],
  timeout: -1,
});

// A terminal or a service manager signals the whole group. The supervisor alone acts on it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
divertEvents((event) => void supervisor.event(event));
void supervisor.hello();

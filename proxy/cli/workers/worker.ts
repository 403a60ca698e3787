/** The entry point of a worker process: one engine, steered by the supervisor. */
import { createBirpc } from 'birpc';
import type { Socket } from 'node:net';
import { knownWrites, inherit } from '../../cluster/known-writes.js';
import type { Change } from '../../session/client/peers.js';
import { divertEvents } from '../../telemetry/events.js';
import { configureLog } from '../../telemetry/log.js';
import { Engine, outliveFaults } from '../engine.js';
import { limitHeapGrowth } from '../heap.js';
import { LentPools } from './lent-pools.js';
import type { Offer, SupervisorCalls, WorkerCalls } from './protocol.js';

let engine: Engine;
let batch: { changes: Change[]; shared: Promise<void> } | undefined;
let pools: LentPools;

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

/** The answer leaves before the greeting, so that a client is not greeted twice if this worker dies. */
function consider({ clientAddress }: Offer, socket: Socket): void {
  const { hasRoom } = engine.frontend.gate;
  void supervisor.answerOffer(hasRoom);
  if (hasRoom) engine.accept(socket, clientAddress);
  else socket.destroy();
}

const calls: WorkerCalls = {
  prepare(settings, index, appointments, commits) {
    configureLog(settings.log);
    const peers: ConstructorParameters<typeof Engine>[1] = {
      countIn: (user) => supervisor.countIn(user),
      countOut: (user) => void supervisor.countOut(user),
      share,
      kill: (request) => supervisor.kill(request),
      processes: (request) => supervisor.processes(request),
      snapshot: () => supervisor.snapshot(),
    };
    engine = new Engine(settings, peers, index, (bid) => supervisor.decide(bid));
    pools = new LentPools(engine.clusters, (pool) => void supervisor.starved(pool));
    for (const appointment of appointments) void calls.appoint(appointment);
    learn(commits);
  },
  knownWrites: () => engine.clusters.all().flatMap(knownWrites),
  inherit(reports) {
    for (const cluster of engine.clusters.all()) inherit(cluster, reports);
  },
  start() {
    engine.start();
    outliveFaults();
    limitHeapGrowth();
  },
  configure(settings) {
    configureLog(settings.log);
    engine.configure(settings);
    pools.adoptAll();
  },
  setOverlapping: (overlapping) => engine.setOverlapping(overlapping),
  ready: () => engine.ready(),
  report: (scope) => engine.report(scope),
  shutdown: () => engine.shutdown(),
  kill: (request) => engine.frontend.kill(request),
  processes: (request) => engine.frontend.processes(request),
  appoint: (appointment) => engine.clusters.get(appointment.cluster)?.appoint(appointment),
  learn,
  pools: () => pools.names(),
  usage: (pool, grant) => pools.usage(pool, grant),
};

const supervisor = createBirpc<SupervisorCalls, WorkerCalls>(calls, {
  // A failed send means that the supervisor has gone, and node:cluster then ends this process.
  post: (message: object) => process.send?.(message, undefined, {}, () => undefined),
  on: (receive) =>
    process.on('message', (message, socket) =>
      socket ? consider(message as Offer, socket as Socket) : receive(message),
    ),
  eventNames: ['hello', 'answerOffer', 'countOut', 'starved', 'event'],
  timeout: -1,
});

// A terminal or a service manager signals the whole group. The supervisor alone acts on it.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
divertEvents((event) => void supervisor.event(event));
void supervisor.hello();

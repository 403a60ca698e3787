/** `shunt serve`: runs the proxy from start to shutdown. */
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../../config/address.js';
import { loadSettings } from '../../config/load.js';
import { allUserOptions } from '../../config/users.js';
import { watchSettings } from '../../config/watch.js';
import { AdminServer } from '../admin/server.js';
import { recentEvents, recordEvent } from '../telemetry/events.js';
import { configureLog, log } from '../telemetry/log.js';
import type { Scope, Snapshot } from '../telemetry/snapshot.js';
import { notifyReady, passedDescriptors } from './activation.js';
import { LINGER_MS, outliveFaults, soleEngine, type Service } from './engine.js';
import { limitHeapGrowth } from './heap.js';
import { warnOfDescriptors } from './open-files.js';
import { Overlap } from './overlap.js';
import { version } from './package.js';
import { Ports } from './ports.js';
import { Reloader } from './reload.js';
import { Supervisor } from './workers/supervisor.js';

/** A wrapper such as npm passes on the signal that the terminal has already sent to the whole group. */
const ECHO_MS = 1000;
const WARM_UP_MS = 3000;

/** Resolves at the first SIGTERM or SIGINT. A later one ends the process at once. */
function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    let first: number | undefined;
    const onSignal = (signal: string): void => {
      first ??= Date.now();
      resolve(signal);
      if (Date.now() - first < ECHO_MS) return;
      log.warn({ signal }, 'stopped without waiting for open transactions');
      process.exit(1);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}

/** Waits for the first checks of the servers, but not for servers that are down. */
async function warmUp(service: Service): Promise<void> {
  const until = performance.now() + WARM_UP_MS;
  while (!(await service.ready()) && performance.now() < until) await sleep(10);
}

export async function serve(file: string): Promise<void> {
  // The watch comes first, so that no save falls between the two.
  const unwatch = watchSettings(file, () => reloader.reload('save'));
  const settings = loadSettings(file);
  configureLog(settings.log);
  const descriptors = passedDescriptors();
  const startedAt = Date.now();
  let stopping = false;

  const snapshot = async (scope: Scope): Promise<Snapshot> => ({
    ...(await service.report(scope)),
    at: Date.now(),
    startedAt,
    version,
    workers: settings.workers,
    cacheSize: reloader.settings.cache?.size ?? null,
    splitsAllTransactions: allUserOptions(reloader.settings).every((user) => user.transaction_reads === 'replicas'),
    acrossShards: Object.values(reloader.settings.shards).flatMap((each) => (each.across_shards ? each.name : [])),
    stopping,
    reload: reloader.last,
    events: recentEvents(),
  });
  const everything = (): Promise<Snapshot> => snapshot('everything');
  const service: Service =
    settings.workers > 1 ? new Supervisor(settings, everything) : soleEngine(settings, everything);
  const reloader = new Reloader(file, settings, async (next) => {
    configureLog(next.log);
    warnOfDescriptors(next);
    if (!stopping) await service.configure(next);
  });
  const admin = new AdminServer({
    settings: () => reloader.settings.admin,
    // A check that was on its way here when a successor took over is about that one.
    ready: async () => (stopping ? overlap.active : service.ready()),
    snapshot,
  });

  const ports = new Ports(settings, service, (socket) => admin.accept(socket));
  /** Health checks must reach the process that takes the clients. */
  const leaveAdminToSuccessor = (): void => {
    if (!stopping || !overlap.active) return;
    ports.closeAdmin();
    admin.retire();
  };
  const overlap: Overlap = new Overlap((active) => {
    leaveAdminToSuccessor();
    return service.setOverlapping(active);
  });

  const stopped = stopSignal();
  process.on('SIGHUP', () => reloader.reload('SIGHUP'));
  try {
    warnOfDescriptors(settings);
    await service.start();
    // Meanwhile a predecessor serves those sockets, or their backlog keeps the clients.
    if (descriptors.length > 0) await warmUp(service);
    await ports.listen(descriptors);
    if (ports.shared) await overlap.announce(ports.addresses);
    await overlap.meet(ports.addresses);
    await ports.listenForAdmin(overlap.active);
    ports.open();
    admin.start();
    outliveFaults();
    limitHeapGrowth();
    recordEvent('info', 'serving', {
      version,
      listen: ports.addresses.map(formatAddress).join(', '),
      admin: formatAddress(ports.adminAddress),
      workers: settings.workers,
    });
    notifyReady();
    recordEvent('info', 'stopping; open transactions may finish', { signal: await stopped });
  } finally {
    stopping = true;
    unwatch();
    // Once the addresses are free, a successor can bind them.
    await overlap.announce(ports.addresses);
    ports.closeClients();
    leaveAdminToSuccessor();
    await service.shutdown();
    overlap.close();
    ports.closeAdmin();
    admin.close();
  }
  log.info('stopped');
  setTimeout(() => process.exit(), LINGER_MS).unref();
}

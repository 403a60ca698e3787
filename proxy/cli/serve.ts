/** `shunt serve`: runs the proxy from start to shutdown. */
import { formatAddress } from '../../config/address.js';
import { loadSettings } from '../../config/load.js';
import { watchSettings } from '../../config/watch.js';
import { AdminServer } from '../admin/server.js';
import { recentEvents, recordEvent } from '../telemetry/events.js';
import { configureLog, log } from '../telemetry/log.js';
import type { Scope, Snapshot } from '../telemetry/snapshot.js';
import { LINGER_MS, outliveFaults, soleEngine, type Service } from './engine.js';
import { limitHeapGrowth } from './heap.js';
import { version } from './package.js';
import { Reloader } from './reload.js';
import { Supervisor } from './workers/supervisor.js';

/** A wrapper such as npm passes on the signal that the terminal has already sent to the whole group. */
const ECHO_MS = 1000;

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

export async function serve(file: string): Promise<void> {
  // The watch comes first, so that no save falls between the two.
  const unwatch = watchSettings(file, () => reloader.reload('save'));
  const settings = loadSettings(file);
  configureLog(settings.log);
  const startedAt = Date.now();
  let stopping = false;

  const snapshot = async (scope: Scope): Promise<Snapshot> => ({
    ...(await service.report(scope)),
    at: Date.now(),
    startedAt,
    version,
    workers: settings.workers,
    cacheSize: reloader.settings.cache?.size ?? null,
    splitsAllTransactions: Object.values(reloader.settings.users).every(
      (user) => user.transaction_reads === 'replicas',
    ),
    stopping,
    reload: reloader.last,
    events: recentEvents(),
  });
  const everything = (): Promise<Snapshot> => snapshot('everything');
  const service: Service =
    settings.workers > 1 ? new Supervisor(settings, everything) : soleEngine(settings, everything);
  const reloader = new Reloader(file, settings, async (next) => {
    configureLog(next.log);
    if (!stopping) await service.configure(next);
  });
  const admin = new AdminServer({
    settings: () => reloader.settings.admin,
    ready: async () => !stopping && (await service.ready()),
    snapshot,
  });

  const stopped = stopSignal();
  process.on('SIGHUP', () => reloader.reload('SIGHUP'));
  try {
    const adminAddress = await admin.listen();
    const addresses = await service.start();
    outliveFaults();
    limitHeapGrowth();
    recordEvent('info', 'serving', {
      version,
      listen: addresses.map(formatAddress).join(', '),
      admin: formatAddress(adminAddress),
      workers: settings.workers,
    });
    recordEvent('info', 'stopping; open transactions may finish', { signal: await stopped });
  } finally {
    stopping = true;
    unwatch();
    await service.shutdown();
    admin.close();
  }
  log.info('stopped');
  setTimeout(() => process.exit(), LINGER_MS).unref();
}

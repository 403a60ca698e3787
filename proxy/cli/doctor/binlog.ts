/** Whether the proxy can learn of the writes that go past it, for the cache and for `follow_binlog`. */
import type { MonitorSettings, ServerSettings } from '../../../config/settings.js';
import { explainFailure, findBinlogStart, Unfollowable } from '../../backend/binlog-start.js';
import { BinlogStream } from '../../backend/binlog.js';
import { isGalera } from '../../cluster/paths.js';
import { type Monitored, monitored, type Patient, withControl } from './examine.js';
import type { Finding } from './finding.js';

const FALLBACK = 'counts for all tables';

/** Asks for the log as the proxy would, and hangs up at its first event. */
async function tryToFollow(server: ServerSettings, monitor: MonitorSettings): Promise<void> {
  const start = await withControl(server, monitor, findBinlogStart);
  return new Promise((resolve, reject) => {
    const stream = new BinlogStream(server, monitor, start, {
      onStart: () => {
        stream.close();
        resolve();
      },
      onTransaction: () => {},
      onIdle: () => {},
      onFailure: (error) => reject(explainFailure(error, start)),
    });
  });
}

function* checkFormat(server: string, { variables }: Monitored): Generator<Finding> {
  const warning = { severity: 'warning', check: 'binlog', server } as const;
  if (variables.binlog_format !== 'ROW') {
    const message = `binlog_format is ${variables.binlog_format}, and a write past the proxy that is logged as a statement ${FALLBACK}`;
    yield { ...warning, message, cure: "SET GLOBAL binlog_format = 'ROW'; and binlog_format = ROW in my.cnf" };
  }
  if (variables.binlog_transaction_compression === 'ON') {
    const message = `transactions are compressed in the binary log, so each one past the proxy ${FALLBACK}`;
    yield { ...warning, message, cure: 'SET PERSIST binlog_transaction_compression = OFF;' };
  }
}

async function checkFollowing(server: ServerSettings, monitor: MonitorSettings): Promise<Finding[]> {
  try {
    await tryToFollow(server, monitor);
    return [];
  } catch (error) {
    const message = `the binary log cannot be followed (${(error as Error).message}), so each write past the proxy ${FALLBACK}`;
    const cure = error instanceof Unfollowable ? error.cure : 'mend that, or remove follow_binlog from the file';
    return [{ severity: 'warning', check: 'binlog', server: server.name, message, cure }];
  }
}

export async function checkBinlog({ settings, cluster, primary }: Patient): Promise<Finding[]> {
  const [found] = monitored(primary ? [primary] : []);
  if (!found) return [];
  const [examined, monitor] = found;
  const { name: server, settings: own } = examined;
  const logs = monitor.variables.log_bin === 'ON';
  // The checks for Galera say what its nodes lack.
  if (isGalera(examined) && !(logs && monitor.variables.log_slave_updates === 'ON')) return [];
  const findings = cluster.follow_binlog ? await checkFollowing(own, cluster.monitor) : [];
  if (logs && cluster.follow_binlog) findings.push(...checkFormat(server, monitor));
  if (!logs && settings.cache) {
    const message = 'the binary log is off, so the proxy cannot notice writes past it, and the cache serves nothing';
    findings.push({ severity: 'warning', check: 'binlog', server, message, cure: 'set log_bin in my.cnf and restart' });
  }
  return findings;
}

/** Pool sizes against what the servers accept. */
import type { Settings } from '../../../config/settings.js';
import { monitored, type Patient } from './examine.js';
import type { Finding } from './finding.js';

/**
 * Beside its pool, each worker keeps a connection for the monitor, one for waits and positions, one for recovery, and
 * with `server_accounts` one to look them up.
 */
const controlConnections = (serverAccounts: boolean): number => (serverAccounts ? 4 : 3);

/** A `pool.max` that leaves a fifth of the server's connections to replication, operators and the proxy's own use. */
export const fittingPool = (maxConnections: number, serverAccounts: boolean, workers = 1): number =>
  Math.max(1, Math.floor(maxConnections * 0.8) - controlConnections(serverAccounts) * workers);

/** Several clusters may list one server, each with a pool of its own. */
function poolsOn(server: string, { clusters }: Settings): number[] {
  const members = Object.values(clusters).flatMap(({ primary, replicas }) => [primary, ...replicas]);
  return members.filter(({ name }) => name === server).map(({ pool }) => pool.max);
}

export function* checkCapacity({ settings, servers }: Patient): Generator<Finding> {
  const serverAccounts = settings.server_accounts !== undefined;
  for (const [{ name: server, entry }, { variables }] of monitored(servers)) {
    const pools = poolsOn(entry.name, settings);
    const own = controlConnections(serverAccounts) * settings.workers;
    const needed = pools.reduce((sum, max) => sum + max + own, 0);
    const allowed = Number(variables.max_connections);
    if (needed <= allowed) continue;
    const where = pools.length > 1 ? ` for the ${pools.length} clusters that list it` : '';
    const message = `one proxy may open ${needed} connections${where}, and max_connections is ${allowed}`;
    const max = fittingPool(allowed / pools.length, serverAccounts, settings.workers);
    const cure = `write pool: { max: ${max} }, or: SET GLOBAL max_connections = ${Math.ceil(needed * 1.25)};`;
    yield { severity: 'error', check: 'pool', server, message, cure };
  }
}

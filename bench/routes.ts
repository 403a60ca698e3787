/** A cluster as it is reached through `network.ts`. */
import type { SandboxCluster } from '../proxy/sandbox/cluster.js';
import { LOOPBACK } from '../proxy/sandbox/ports.js';
import type { Network } from './network.js';
import type { Remote } from './remote.js';

/** The primary's port on `network`, and the key `clusters` of a file that reaches every server that way. */
export async function routesTo(
  cluster: SandboxCluster,
  network: Remote<Network>,
): Promise<{ primaryPort: number; clusters: Record<string, unknown> }> {
  const ports = await Promise.all(cluster.servers.map(({ port }) => network.call.routeTo(port)));
  const [primary, ...replicas] = ports.map((port) => `${LOOPBACK}:${port}`);
  return { primaryPort: ports[0], clusters: { main: { ...cluster.topology, primary, replicas } } };
}

/** What one of the `server_accounts` may be on the clusters that its login does not go to. */
import type { Secret } from '../../../config/settings.js';
import { spellAccount } from '../../backend/accounts.js';
import type { Cluster } from '../../cluster/cluster.js';
import { within } from '../../cluster/within.js';
import { mayOpen } from './native-hashes.js';
import { type Applicant, selectAccount } from './selection.js';

/** How long a login waits for such a cluster. */
export const OTHER_CLUSTERS_PATIENCE = 1000;

/** An entry for `ServerAccount.accounts`. A cluster that does not answer is taken as it last was, or else has none. */
export async function accountsOn(cluster: Cluster, client: Applicant, secret: Secret): Promise<[string, string[]][]> {
  await within(OTHER_CLUSTERS_PATIENCE, cluster.firstChecks());
  const server = cluster.primary ?? cluster.servers.find(({ view }) => view.type === 'up');
  const asking = server?.directory.recent(client.name).catch(() => undefined);
  const answer = asking && (await within(OTHER_CLUSTERS_PATIENCE, asking)) ? await asking : undefined;
  const table = answer ?? (server ?? cluster.appointed)?.directory.last(client.name);
  const selection = table && (await selectAccount(client, table).catch(() => undefined));
  if (selection === undefined) return [];
  const accounts = selection.type === 'accounts' && mayOpen(secret, selection.accounts) ? selection.accounts : [];
  return [[cluster.name, accounts.map(spellAccount)]];
}

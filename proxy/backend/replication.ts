/** Replication as the rest of the proxy sees it, whichever dialect the server speaks. */
import type { ServerIdentity } from './contracts.js';
import type { Replication } from './positions.js';
import { mariadbReplication } from './replication-mariadb.js';
import { mysqlReplication } from './replication-mysql.js';

export function replicationOf({ version }: Pick<ServerIdentity, 'version'>): Replication {
  const [major = 0, minor = 0, patch = 0] = version
    .replace(/^5\.5\.5-/, '')
    .split(/\D/, 3)
    .map(Number);
  const number = major * 10_000 + minor * 100 + patch;
  return /mariadb/i.test(version) ? mariadbReplication(number) : mysqlReplication(number);
}

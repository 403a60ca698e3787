/** Replication as the rest of the proxy sees it, whichever dialect the server speaks. */
import type { ServerIdentity } from './contracts.js';
import type { Position, Replication } from './positions.js';
import { MariadbPosition, mariadbReplication } from './replication-mariadb.js';
import { GtidSet, mysqlReplication } from './replication-mysql.js';

export function replicationOf({ version }: Pick<ServerIdentity, 'version'>): Replication {
  const [major = 0, minor = 0, patch = 0] = version
    .replace(/^5\.5\.5-/, '')
    .split(/\D/, 3)
    .map(Number);
  const number = major * 10_000 + minor * 100 + patch;
  return /mariadb/i.test(version) ? mariadbReplication(number) : mysqlReplication(number);
}

/** From the `text` of a position that is not empty. */
export const parsePosition = (text: string): Position => (text.includes(':') ? GtidSet : MariadbPosition).parse(text);

/** Asks a primary about itself and its replicas. */
import mysql from 'mysql2';
import { formatAddress, MYSQL_PORT, parseServerAddress } from '../../../config/address.js';
import type { Address, Login, ServerSettings } from '../../../config/settings.js';
import { READER_SCHEMA } from '../../backend/binlog.js';
import type { Control } from '../../backend/control.js';
import { quoteAccount } from '../../backend/grants.js';
import { probe } from '../../backend/replication-status.js';
import { replicationOf } from '../../backend/replication.js';
import { unlessRefused, withControl } from '../doctor/examine.js';

/** But for those of proxies that follow the binary log. */
const DUMP_THREADS = `SELECT host FROM information_schema.processlist
  WHERE command LIKE 'Binlog Dump%' AND NOT db <=> '${READER_SCHEMA}'`;

export interface Discovery {
  readonly version: string;
  readonly maxConnections: number;
  /** Absent if neither account may list them. */
  readonly replicas: readonly Address[] | undefined;
  /** What the monitor's account lacks. */
  readonly grant: string | undefined;
}

function addressOf(host: string, port: number): Address[] {
  try {
    return [parseServerAddress(formatAddress({ host, port }))];
  } catch {
    return []; // A replica reports whatever its operator typed.
  }
}

/** A replica without `report_host` shows only as the peer of a dump thread, whose port is not its own. */
async function listReplicas(control: Control, primary: Address): Promise<Address[] | undefined> {
  const ask = (sql: string) => unlessRefused(control.query(sql));
  const registered = (await ask('SHOW SLAVE HOSTS')) ?? (await ask('SHOW REPLICAS'));
  const named = registered?.filter((row) => row.Host).flatMap((row) => addressOf(row.Host ?? '', Number(row.Port)));
  if (named && named.length === registered?.length) return named;

  const dumps = await ask(DUMP_THREADS);
  const hosts = (dumps ?? []).map((row) => (Object.values(row)[0] ?? '').replace(/:\d+$/, ''));
  if (hosts.length === 0) return named;
  const unnamed = registered?.filter((row) => !row.Host).map((row) => Number(row.Port));
  const ports = unnamed ?? ['port' in primary ? primary.port : MYSQL_PORT];
  return [...(named ?? []), ...hosts.flatMap((host) => ports.flatMap((port) => addressOf(host, port)))];
}

export async function discover(
  server: ServerSettings,
  user: Login,
  monitor: Login,
  schema: string | undefined,
): Promise<Discovery> {
  const listed = await withControl(server, user, async (control) => {
    if (schema !== undefined) await control.query(`USE ${mysql.escapeId(schema, true)}`);
    return listReplicas(control, server.address);
  });
  return withControl(server, monitor, async (control) => {
    const { writable, channels } = await probe(control);
    if (!writable) {
      const source = channels === 'denied' ? undefined : channels.at(0);
      throw new Error(
        `it is read-only${source ? `, and replicates from ${formatAddress(source)}` : ''}; give the primary's URL`,
      );
    }
    const { version = '', max_connections } = await control.variables(['version', 'max_connections']);
    const account = quoteAccount((await control.value('SELECT CURRENT_USER()')) ?? '');
    return {
      version,
      maxConnections: Number(max_connections),
      replicas: listed ?? (await listReplicas(control, server.address)),
      grant:
        channels === 'denied' ? `GRANT ${replicationOf(control.identity).privileges} ON *.* TO ${account};` : undefined,
    };
  });
}

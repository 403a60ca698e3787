/** Asks a server about itself, its group and its replicas. */
import mysql from 'mysql2';
import { formatAddress, MYSQL_PORT } from '../../../config/address.js';
import type { Address, Login, ServerSettings } from '../../../config/settings.js';
import { accountsGrant, readAccounts } from '../../backend/accounts.js';
import { READER_SCHEMA } from '../../backend/binlog.js';
import type { Control } from '../../backend/control.js';
import { globalGrant } from '../../backend/grants.js';
import type { Membership } from '../../backend/membership.js';
import { probe } from '../../backend/replication-status.js';
import { replicationOf } from '../../backend/replication.js';
import { unlessRefused, withControl } from '../doctor/examine.js';
import { membersGrant } from '../doctor/groups.js';
import { type Hints, joinHints, nameOf, readHints } from './hints.js';

/** But for those of proxies that follow the binary log. */
const DUMP_THREADS = `SELECT host FROM information_schema.processlist
  WHERE command LIKE 'Binlog Dump%' AND NOT db <=> '${READER_SCHEMA}'`;

export interface Discovery {
  readonly instance: string;
  readonly version: string;
  readonly maxConnections: number;
  readonly writable: boolean;
  /** What it replicates from. */
  readonly source: string | undefined;
  readonly membership: Membership | undefined;
  readonly hints: Hints | undefined;
  /** Absent if neither account may list them. */
  readonly replicas: readonly string[] | undefined;
  /** What the monitor's account lacks: for replicas, for a replication group, and for `server_accounts`. */
  readonly grant: string | undefined;
  readonly membersGrant: string | undefined;
  readonly accountsGrant: string | undefined;
}

/** A replica without `report_host` shows only as the peer of a dump thread, whose port is not its own. */
async function listReplicas(control: Control, primary: Address): Promise<string[] | undefined> {
  const ask = (sql: string) => unlessRefused(control.query(sql));
  const registered = (await ask('SHOW SLAVE HOSTS')) ?? (await ask('SHOW REPLICAS'));
  const named = registered?.filter((row) => row.Host).flatMap((row) => nameOf(row.Host ?? '', Number(row.Port)));
  if (named && named.length === registered?.length) return named;

  const dumps = await ask(DUMP_THREADS);
  const hosts = (dumps ?? []).map((row) => (Object.values(row)[0] ?? '').replace(/:\d+$/, ''));
  if (hosts.length === 0) return named;
  const unnamed = registered?.filter((row) => !row.Host).map((row) => Number(row.Port));
  const ports = unnamed ?? ['port' in primary ? primary.port : MYSQL_PORT];
  return [...(named ?? []), ...hosts.flatMap((host) => ports.flatMap((port) => nameOf(host, port)))];
}

export async function discover(
  server: ServerSettings,
  user: Login,
  monitor: Login,
  schema: string | undefined,
): Promise<Discovery> {
  const seen = await withControl(server, monitor, async (control) => {
    const { writable, channels, membership } = await probe(control);
    const { version = '', max_connections } = await control.variables(['version', 'max_connections']);
    const account = (await control.value('SELECT CURRENT_USER()')) ?? '';
    const hints = membership && (await readHints(control, membership));
    const { privileges } = replicationOf(control.identity);
    return {
      instance: control.instance,
      version,
      maxConnections: Number(max_connections),
      writable,
      source: channels === 'denied' ? undefined : channels.map(formatAddress).at(0),
      membership,
      hints,
      replicas: await listReplicas(control, server.address),
      grant: channels === 'denied' ? globalGrant(privileges, account) : undefined,
      membersGrant: hints && hints.size === undefined ? membersGrant(account) : undefined,
      accountsGrant: (await unlessRefused(readAccounts(control, []))) ? undefined : accountsGrant(account),
    };
  });
  // Either account may be the one with the right to look.
  return withControl(server, user, async (control) => {
    if (schema !== undefined) await control.query(`USE ${mysql.escapeId(schema, true)}`);
    const hints = seen.membership && (await readHints(control, seen.membership));
    return {
      ...seen,
      hints: hints && seen.hints && joinHints(seen.hints, hints),
      replicas: (await listReplicas(control, server.address)) ?? seen.replicas,
    };
  });
}

/** One look at a server: whether it takes writes, what it replicates from, and which group it is in. */
import { Errno, SqlError } from '../wire/errors.js';
import type { Control, Row, Shown } from './control.js';
import { dialectOf } from './dialect.js';
import { GALERA_VARIABLES, isGaleraNode, readGalera } from './galera.js';
import { GROUP_VARIABLES, isGroupMember, readGroupMember } from './group-replication.js';
import { readLogStatus } from './log-status.js';
import type { Membership } from './membership.js';
import { ordinalOf } from './positions.js';
import { channelFilters, type Filter, logFilters, type Origin, originFilter } from './replication-filters.js';
import { replicationOf } from './replication.js';
import { areWritable, WRITABLE_IF_OFF } from './writable.js';

/** One source that a server is set to replicate from. */
export interface Channel {
  /** Empty for the default one. */
  readonly name: string;
  /** The `serverId` of the source that it last reached; '' or '0' if none. */
  readonly sourceId: string;
  readonly host: string;
  readonly port: number;
  readonly receiving: 'yes' | 'connecting' | 'no';
  readonly applying: boolean;
  /** Milliseconds, in whole seconds. */
  readonly lag: number | undefined;
  /** The number of the error that stopped it, or 0. The text is left out: it can quote a row. */
  readonly error: number;
  /** How much of the source's log it has fetched, as `ordinalOf` gives it. */
  readonly received: bigint | undefined;
  readonly filters: readonly Filter[];
  /** The setting, if any, by which it skips all of a server's writes. */
  readonly skips: (origin: Origin) => string | undefined;
}

export interface Probe extends Origin {
  /** `server_uuid` on MySQL, `server_id` on MariaDB. */
  readonly serverId: string;
  readonly writable: boolean;
  /** MariaDB's `innodb_snapshot_isolation`: a write fails if its row has changed since the transaction's snapshot. */
  readonly checksSnapshots: boolean;
  /** Whether failed logins can lock an account. */
  readonly locksAccounts: boolean;
  /** `denied` if the account may not look. */
  readonly channels: readonly Channel[] | 'denied';
  readonly logFilters: readonly Filter[];
  /** Its binary log also has what it replicates. */
  readonly relays: boolean;
  readonly membership: Membership | undefined;
}

/** MySQL renamed the columns in 8.0.22; MariaDB keeps the old names and has no UUID. */
export function readChannel(row: Row): Channel {
  const receiving = row.Replica_IO_Running ?? row.Slave_IO_Running;
  const seconds = row.Seconds_Behind_Source ?? row.Seconds_Behind_Master;
  const file = row.Source_Log_File ?? row.Master_Log_File;
  const offset = BigInt(row.Read_Source_Log_Pos ?? row.Read_Master_Log_Pos ?? 0);
  return {
    name: row.Channel_Name ?? row.Connection_name ?? '',
    sourceId: row.Source_UUID ?? row.Master_UUID ?? row.Master_Server_Id ?? '',
    host: row.Source_Host ?? row.Master_Host ?? '',
    port: Number(row.Source_Port ?? row.Master_Port),
    receiving: receiving === 'Yes' ? 'yes' : receiving === 'No' ? 'no' : 'connecting',
    applying: (row.Replica_SQL_Running ?? row.Slave_SQL_Running) === 'Yes',
    lag: typeof seconds === 'string' ? Number(seconds) * 1000 : undefined,
    error: Number(row.Last_SQL_Errno ?? 0) || Number(row.Last_IO_Errno ?? 0),
    received: file ? ordinalOf({ file, offset }) : undefined,
    filters: channelFilters(row),
    skips: originFilter(row),
  };
}

async function readChannels(control: Control): Promise<Probe['channels']> {
  try {
    const rows = await control.query(replicationOf(control.identity).statusSql);
    return rows.map(readChannel).filter(({ host, name }) => host !== '' && !name.startsWith('group_replication_'));
  } catch (error) {
    if (error instanceof SqlError && error.errno === Errno.NEEDS_PRIVILEGE) return 'denied';
    throw error;
  }
}

/** They are fixed when the server starts, so once for each login is enough. */
const knownFilters = new WeakMap<Control, readonly Filter[]>();

async function readLogFilters(control: Control): Promise<readonly Filter[]> {
  const filters = knownFilters.get(control) ?? logFilters((await readLogStatus(control)) ?? {});
  knownFilters.set(control, filters);
  return filters;
}

function readMembership(control: Control, variables: Shown): Promise<Membership> | undefined {
  if (isGaleraNode(variables)) return readGalera(control, variables);
  return isGroupMember(variables) ? readGroupMember(control, variables) : undefined;
}

export const RELAY_VARIABLES = ['log_slave_updates', 'log_replica_updates'];

export const isRelaying = (shown: Shown): boolean => RELAY_VARIABLES.some((name) => shown[name] === 'ON');

export async function probe(control: Control): Promise<Probe> {
  // In this order, a server caught while it is being demoted (read-only first, then stopped or re-pointed)
  // never looks writable and detached.
  const channels = await readChannels(control);
  const variables = await control.variables([
    'server_id',
    'server_uuid',
    ...WRITABLE_IF_OFF,
    'offline_mode',
    'gtid_domain_id',
    ...RELAY_VARIABLES,
    ...GALERA_VARIABLES,
    ...GROUP_VARIABLES,
    'innodb_snapshot_isolation',
    'max_password_errors',
  ]);
  // An administrator's account gets in all the same.
  if (variables.offline_mode === 'ON')
    throw new SqlError(Errno.OFFLINE_MODE, 'HY000', 'The server is currently in offline mode');
  return {
    serverId: variables.server_uuid ?? variables.server_id ?? '',
    writable: areWritable(variables),
    checksSnapshots: variables.innodb_snapshot_isolation === 'ON',
    locksAccounts: dialectOf(control.identity.version).locksAccounts(variables.max_password_errors),
    serverNumber: variables.server_id ?? '',
    domain: variables.gtid_domain_id,
    channels,
    logFilters: await readLogFilters(control),
    relays: isRelaying(variables),
    membership: await readMembership(control, variables),
  };
}

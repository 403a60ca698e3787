/** One look at a server: whether it takes writes, and what it replicates from. */
import { Errno, SqlError } from '../wire/errors.js';
import type { Control, Row } from './control.js';
import { replicationOf } from './replication.js';

/** One source that a server is set to replicate from. */
export interface Channel {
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
}

export interface Probe {
  /** `server_uuid` on MySQL, `server_id` on MariaDB. */
  readonly serverId: string;
  readonly writable: boolean;
  /** MariaDB's `innodb_snapshot_isolation`: a write fails if its row has changed since the transaction's snapshot. */
  readonly checksSnapshots: boolean;
  /** `denied` if the account may not look. */
  readonly channels: readonly Channel[] | 'denied';
}

/** MySQL renamed the columns in 8.0.22; MariaDB keeps the old names and has no UUID. */
export function readChannel(row: Row): Channel {
  const receiving = row.Replica_IO_Running ?? row.Slave_IO_Running;
  const seconds = row.Seconds_Behind_Source ?? row.Seconds_Behind_Master;
  return {
    sourceId: row.Source_UUID ?? row.Master_UUID ?? row.Master_Server_Id ?? '',
    host: row.Source_Host ?? row.Master_Host ?? '',
    port: Number(row.Source_Port ?? row.Master_Port),
    receiving: receiving === 'Yes' ? 'yes' : receiving === 'No' ? 'no' : 'connecting',
    applying: (row.Replica_SQL_Running ?? row.Slave_SQL_Running) === 'Yes',
    lag: typeof seconds === 'string' ? Number(seconds) * 1000 : undefined,
    error: Number(row.Last_SQL_Errno ?? 0) || Number(row.Last_IO_Errno ?? 0),
  };
}

async function readChannels(control: Control): Promise<Probe['channels']> {
  try {
    const rows = await control.query(replicationOf(control.identity).statusSql);
    return rows.map(readChannel).filter((channel) => channel.host !== '');
  } catch (error) {
    if (error instanceof SqlError && error.errno === Errno.NEEDS_PRIVILEGE) return 'denied';
    throw error;
  }
}

export async function probe(control: Control): Promise<Probe> {
  // In this order, a server caught while it is being demoted (read-only first, then stopped or re-pointed)
  // never looks writable and detached.
  const channels = await readChannels(control);
  const variables = await control.variables([
    'server_id',
    'server_uuid',
    'read_only',
    'innodb_read_only',
    'innodb_snapshot_isolation',
  ]);
  return {
    serverId: variables.server_uuid ?? variables.server_id ?? '',
    writable: variables.read_only === 'OFF' && variables.innodb_read_only !== 'ON',
    checksSnapshots: variables.innodb_snapshot_isolation === 'ON',
    channels,
  };
}

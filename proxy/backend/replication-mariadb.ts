/** MariaDB's GTIDs: `domain-server-sequence`, in order within a domain. */
import mysql from 'mysql2';
import type { Control } from './control.js';
import {
  type CommitProgress,
  type Head,
  type History,
  ordinalOf,
  type Position,
  type Replication,
  type Waiter,
} from './positions.js';
import { areWritable, WRITABLE_IF_OFF } from './writable.js';

const GTID = /^(\d+)-(\d+)-(\d+)$/;
/** SHOW VARIABLES cuts a longer value short without saying so. */
const SHOWN_LENGTH = 1024;
const LOG_END_SQL = 'SHOW MASTER STATUS';
/** A reader that claims less gets a plain BEGIN in place of each GTID. */
const UNDERSTANDS_GTIDS = 4;

interface Gtid {
  readonly domain: string;
  readonly server: string;
  readonly sequence: bigint;
}

function parseGtid(text: string): Gtid | undefined {
  const match = GTID.exec(text);
  return match ? { domain: match[1], server: match[2], sequence: BigInt(match[3]) } : undefined;
}

const spell = ({ domain, server, sequence }: Gtid): string => `${domain}-${server}-${sequence}`;

function parseList(text: string): Gtid[] {
  return (text.match(/[^,\s]+/g) ?? []).map((item) => {
    const gtid = parseGtid(item);
    if (!gtid) throw new Error(`the server sent a GTID that cannot be read: ${item}`);
    return gtid;
  });
}

/**
 * MASTER_GTID_WAIT compares only with the highest number that a domain has ever had, from any source. No variable shows
 * that, so waits of no time find it bit by bit.
 */
const highestSql = (domain: string): string =>
  'WITH RECURSIVE search (found, step) AS (SELECT 0 << 62, 1 << 62 UNION ALL ' +
  `SELECT found + step * (MASTER_GTID_WAIT(CONCAT('${domain}-0-', found + step), 0) = 0), step >> 1 ` +
  'FROM search WHERE step > 0) SELECT MAX(found) FROM search LIMIT 1';

export class MariadbPosition implements Position {
  readonly directOnly = false;

  private constructor(private readonly domains: Map<string, Gtid>) {}

  static parse(text: string): MariadbPosition {
    return new MariadbPosition(new Map(parseList(text).map((gtid) => [gtid.domain, gtid])));
  }

  get empty(): boolean {
    return this.domains.size === 0;
  }

  get text(): string {
    return [...this.domains.values()].map(spell).join(',');
  }

  add(text: string): boolean {
    const gtid = parseGtid(text);
    if (gtid && !this.has(gtid)) this.domains.set(gtid.domain, gtid);
    return gtid !== undefined;
  }

  covers(other: Position): boolean {
    return other instanceof MariadbPosition && [...other.domains.values()].every((gtid) => this.has(gtid));
  }

  /** A position names only each domain's last server. An earlier transaction from another is listed under that one's id. */
  since(earlier: Position, most: number): string[] | undefined {
    if (!(earlier instanceof MariadbPosition) || !this.covers(earlier)) return undefined;
    const gtids: string[] = [];
    for (const last of this.domains.values()) {
      const before = earlier.domains.get(last.domain);
      const from = before?.sequence ?? 0n;
      if (from === last.sequence && before?.server !== last.server) return undefined;
      if (last.sequence - from > most - gtids.length) return undefined;
      for (let sequence = from + 1n; sequence <= last.sequence; sequence++) gtids.push(spell({ ...last, sequence }));
    }
    return gtids;
  }

  copy(): Position {
    return new MariadbPosition(new Map(this.domains));
  }

  waitSql({ id }: Waiter, seconds: number): string {
    // The wait looks only at what was replicated, so a former primary would never reach its own last write.
    const list = [...this.domains.values()].filter(({ server }) => server !== id).map(spell);
    return `SELECT MASTER_GTID_WAIT('${list.join(',')}', ${seconds}) = 0`;
  }

  async claimOf(replica: Control): Promise<Position> {
    const claimed: Gtid[] = [];
    for (const domain of [...this.domains.keys()]) {
      const sequence = BigInt((await replica.value(highestSql(domain))) ?? 0);
      claimed.push({ domain, server: '0', sequence });
    }
    return new MariadbPosition(new Map(claimed.map((gtid) => [gtid.domain, gtid])));
  }

  private has({ domain, sequence }: Gtid): boolean {
    return (this.domains.get(domain)?.sequence ?? -1n) >= sequence;
  }
}

async function whole(control: Control, shown: Record<string, string | undefined>, name: string): Promise<string> {
  const text = shown[name] ?? '';
  return text.length < SHOWN_LENGTH ? text : ((await control.value(`SELECT @@global.${name}`)) ?? '');
}

function placeInLog(file: string | null | undefined, offset: string | null | undefined): bigint {
  if (!file || !offset) throw new Error('the server does not say where its binary log ends');
  return ordinalOf({ file, offset: BigInt(offset) });
}

/** Outside a transaction, `Binlog_snapshot_…` is the end of the last commit that the engines have made. */
async function progress(control: Control): Promise<CommitProgress> {
  const [end] = await control.query(LOG_END_SQL);
  const rows = await control.query("SHOW SESSION STATUS LIKE 'Binlog_snapshot_%'");
  const snapshot = new Map(rows.map((row) => [row.Variable_name, row.Value]));
  return {
    logged: placeInLog(end?.File, end?.Position),
    visible: placeInLog(snapshot.get('Binlog_snapshot_file'), snapshot.get('Binlog_snapshot_position')),
  };
}

async function head(control: Control): Promise<Head> {
  const shown = await control.variables([
    ...WRITABLE_IF_OFF,
    'log_bin',
    'log_slave_updates',
    'gtid_binlog_pos',
    'gtid_current_pos',
  ]);
  // A promoted replica has the writes of its predecessor in its binary log only with log_slave_updates.
  const name = shown.log_slave_updates === 'ON' ? 'gtid_binlog_pos' : 'gtid_current_pos';
  return {
    writable: areWritable(shown),
    position: shown.log_bin === 'ON' ? MariadbPosition.parse(await whole(control, shown, name)) : undefined,
    progress,
  };
}

async function history(control: Control): Promise<History> {
  const names = ['gtid_binlog_state', 'gtid_slave_pos'];
  const shown = await control.variables(names);
  const newest = new Map<string, Gtid>();
  for (const name of names) {
    for (const gtid of parseList(await whole(control, shown, name))) {
      const key = `${gtid.domain}-${gtid.server}`;
      if (gtid.sequence > (newest.get(key)?.sequence ?? 0n)) newest.set(key, gtid);
    }
  }
  const totals = new Map<string, bigint>();
  for (const { server, sequence } of newest.values()) totals.set(server, (totals.get(server) ?? 0n) + sequence);
  return totals;
}

const logReaderSql = (heartbeat: number): string =>
  `SET @master_binlog_checksum = @@global.binlog_checksum, @master_heartbeat_period = ${heartbeat}, ` +
  `@mariadb_slave_capability = ${UNDERSTANDS_GTIDS}`;

export function mariadbReplication(version: number): Replication {
  return {
    // Unlike the plain form, it also lists named connections.
    statusSql: 'SHOW ALL SLAVES STATUS',
    logEndSql: LOG_END_SQL,
    privileges: version >= 100509 ? 'SLAVE MONITOR, BINLOG MONITOR' : 'REPLICATION CLIENT',
    recoveryPrivilege: undefined,
    head,
    history,
    logWaitSql: ({ file, offset }, seconds, channel) =>
      `SELECT MASTER_POS_WAIT(${mysql.escape(file)}, ${offset}, ${seconds}, ${mysql.escape(channel)}) >= 0`,
    logReaderSql,
  };
}

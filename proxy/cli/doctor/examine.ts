/** Gathers what the doctor judges. It only reads, and logs in as the proxy would. */
import type { ClusterSettings, Login, ServerSettings, Settings, UserSettings } from '../../../config/settings.js';
import { loginsOf } from '../../../config/users.js';
import { Control, type Row } from '../../backend/control.js';
import { GROUP_REPLICATION, readMembers } from '../../backend/group-replication.js';
import type { Destination } from '../../backend/locator.js';
import { isOutOfService } from '../../backend/pool-rules.js';
import { probe } from '../../backend/replication-status.js';
import { replicationOf } from '../../backend/replication.js';
import { type Proposal, Roles } from '../../cluster/roles.js';
import { distinct, type Member } from '../../cluster/topology.js';
import { DECISIONS } from '../../commit/decisions.js';
import { Errno, SqlError } from '../../wire/errors.js';
import { COMPARED_VARIABLES } from './differences.js';
import { visitEach } from './locate.js';
import { type Entry, tryLogin } from './login.js';

export const CLUSTERS_AT_ONCE = 16;

const [DECISIONS_SCHEMA, DECISIONS_TABLE] = DECISIONS.split('.');
/** A table shows there to an account with any privilege on it. */
const FIND_DECISIONS = `SELECT 1 FROM information_schema.tables
  WHERE table_schema = '${DECISIONS_SCHEMA}' AND table_name = '${DECISIONS_TABLE}'`;
const PUBLIC_KEY = "SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'";
const VARIABLES = [
  ...Object.keys(COMPARED_VARIABLES),
  ...['system_time_zone', 'server_id', 'log_bin', 'gtid_mode', 'max_connections', 'performance_schema'],
  ...['rpl_semi_sync_master_enabled', 'rpl_semi_sync_source_enabled'],
  ...['binlog_format', 'binlog_transaction_compression', 'log_slave_updates', 'innodb_read_only'],
  ...['gtid_binlog_state', 'gtid_slave_pos'],
  ...['replica_parallel_workers', 'replica_checkpoint_period', 'slave_parallel_workers', 'slave_checkpoint_period'],
];

/** What one account sees of one server. */
export interface Visit extends Entry {
  /** As in CURRENT_USER(). */
  readonly account: string;
  readonly grants: readonly string[];
  readonly schemas: readonly string[];
  /** The server's limit for this account; 0 is none. */
  readonly maxConnections: number;
  readonly seesVariables: boolean;
  readonly reachesDecisions: boolean;
}

export interface Monitored {
  readonly visit: Visit;
  readonly mariadb: boolean;
  readonly variables: Record<string, string | undefined>;
  readonly replicaStatus: readonly Row[];
  /** Absent outside a replication group, and if the monitor may not list them. */
  readonly groupMembers: readonly Row[] | undefined;
  readonly seesPosition: boolean;
  /** Whether it may ask where the binary log ends, and what that leaves out. */
  readonly seesLog: boolean;
  /** Whether it can tell when a logged commit has become visible. */
  readonly seesProgress: boolean;
  readonly seesBranches: boolean;
  /** Its RSA key for `caching_sha2_password`. Empty if it has none, and absent if it does not say. */
  readonly publicKey: string | undefined;
}

/** A server as the proxy's monitor would see it, and more. */
export interface Examined extends Member {
  /** As in the file, where one address may stand for several servers. */
  readonly entry: ServerSettings;
  readonly monitor: Monitored | Error;
  /** By name in the file. Empty if the server cannot be reached, or is out of service. */
  readonly users: ReadonlyMap<string, Visit | Error>;
}

/** One cluster under examination. */
export interface Patient {
  readonly settings: Settings;
  readonly cluster: ClusterSettings;
  readonly servers: readonly Examined[];
  /** The same, with a server that several entries lead to only once. */
  readonly members: readonly Examined[];
  /** The server that the proxy would write to. */
  readonly primary: Examined | undefined;
}

/** Undefined if the server refuses. */
export async function unlessRefused<T>(attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

export async function withControl<T>(
  server: ServerSettings,
  login: Login,
  work: (control: Control) => Promise<T>,
): Promise<T> {
  const control = await Control.open(server, login, server.pool.connect_timeout);
  try {
    return await work(control);
  } finally {
    control.close();
  }
}

async function visit(control: Control, entry: Entry): Promise<Visit> {
  const column = async (sql: string): Promise<string[]> =>
    (await unlessRefused(control.query(sql)))?.map((row) => Object.values(row)[0] ?? '') ?? [];
  const allows = async (sql: string): Promise<boolean> => (await unlessRefused(control.query(sql))) !== undefined;
  return {
    ...entry,
    account: (await control.value('SELECT CURRENT_USER()')) ?? '',
    // MariaDB lists the password's hash with the first grant.
    grants: (await column('SHOW GRANTS')).map((grant) =>
      grant.replace(/ IDENTIFIED .*?( WITH GRANT OPTION.*)?$/s, '$1'),
    ),
    schemas: await column('SHOW DATABASES'),
    maxConnections: Number(await control.value('SELECT @@session.max_user_connections')),
    seesVariables: await allows(
      'SELECT 1 FROM performance_schema.user_variables_by_thread, performance_schema.threads LIMIT 0',
    ),
    reachesDecisions: (await column(FIND_DECISIONS)).length > 0,
  };
}

/** With `wsrep_sync_wait` on for all, a Galera node without quorum fails the login's own SELECT with a timeout. */
export const turnsAllAway = (error: unknown): boolean =>
  isOutOfService(error) || (error instanceof SqlError && error.errno === Errno.LOCK_WAIT_TIMEOUT);

async function examineAsMonitor(
  server: ServerSettings,
  login: Login,
): Promise<Pick<Examined, 'view' | 'known' | 'monitor'>> {
  try {
    const entry = await tryLogin(server, login);
    return await withControl(server, login, async (control) => {
      const { identity } = control;
      const replication = replicationOf(identity);
      const known = await probe(control);
      const history = await replication.history(control);
      const head = await unlessRefused(replication.head(control));
      const progress = head?.position && head.progress;
      const monitor = {
        visit: await visit(control, entry),
        mariadb: /mariadb/i.test(identity.version),
        variables: await control.variables(VARIABLES),
        replicaStatus: (await unlessRefused(control.query(replication.statusSql))) ?? [],
        groupMembers: known.membership?.product === GROUP_REPLICATION ? await readMembers(control) : undefined,
        seesPosition: head !== undefined,
        seesLog: (await unlessRefused(control.query(replication.logEndSql))) !== undefined,
        seesProgress: !progress || (await unlessRefused(progress(control))) !== undefined,
        seesBranches: (await unlessRefused(control.query('XA RECOVER'))) !== undefined,
        publicKey: (await unlessRefused(control.query(PUBLIC_KEY)))?.at(0)?.Value ?? undefined,
      };
      return { view: { type: 'up', at: 0, probe: known, identity, history }, known, monitor };
    });
  } catch (error) {
    const monitor = error as NodeJS.ErrnoException;
    // A refusal by the proxy's own rules (TLS, an old server) would meet every account alike.
    const type = turnsAllAway(monitor) ? 'gone' : monitor.constructor === SqlError ? 'refused' : 'unreachable';
    return { view: { type, at: 0, cause: monitor.message || (monitor.code ?? '') }, known: undefined, monitor };
  }
}

async function visitAs(server: ServerSettings, [login, ...others]: Login[]): Promise<Visit | Error> {
  try {
    const entry = await tryLogin(server, login);
    return await withControl(server, login, (control) => visit(control, entry));
  } catch (error) {
    return others.length > 0 ? visitAs(server, others) : (error as Error);
  }
}

async function examineOne(
  server: Destination,
  cluster: ClusterSettings,
  users: UserSettings[],
): Promise<Omit<Examined, 'entry'>> {
  const found = await examineAsMonitor(server, cluster.monitor);
  const { trouble, stopped } = found.known?.membership ?? {};
  // A member that is cut off may refuse to list its schemas, as if the user had none.
  const serves = found.view.type === 'refused' || (found.view.type === 'up' && (trouble === undefined || stopped));
  const visits = new Map<string, Visit | Error>();
  for (const user of serves ? users : []) visits.set(user.name, await visitAs(server, loginsOf(user, cluster.name)));
  return { name: server.name, settings: server, instance: server.locator?.instance, ...found, users: visits };
}

/** Each server that an entry of the file leads to. */
function examine(entry: ServerSettings, cluster: ClusterSettings, users: UserSettings[]): Promise<Examined[]> {
  return visitEach(entry, cluster.monitor, async (server) => ({
    entry,
    ...(await examineOne(server, cluster, users)),
  }));
}

/** With the primary that a proxy would choose if it started now. */
export async function examineCluster(
  cluster: ClusterSettings,
  users: UserSettings[],
): Promise<Pick<Patient, 'servers' | 'members'> & { proposal: Proposal<Examined> }> {
  const [named, ...others] = await Promise.all(
    [cluster.primary, ...cluster.replicas].map((entry) => examine(entry, cluster, users)),
  );
  const servers = [named, ...others].flat();
  const members = distinct(servers, undefined);
  const roles = new Roles<Examined>();
  roles.setMembers(members, named.length === 1 ? named[0] : undefined, 0);
  roles.observe(0);
  return { servers, members, proposal: roles.propose(0) };
}

/** The servers that the monitor could look at, with what it saw. */
export function monitored(servers: readonly Examined[]): [Examined, Monitored][] {
  return servers.flatMap((server) => (server.monitor instanceof Error ? [] : [[server, server.monitor]]));
}

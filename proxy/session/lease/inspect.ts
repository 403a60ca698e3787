/** Asks a server for the definitions that a statement's footprint needs, with the client's account. */
import { setTimeout as sleep } from 'node:timers/promises';
import { align, neutralSettings } from '../../backend/align.js';
import type { Connection, Setup } from '../../backend/connection.js';
import { unpooledQueue } from '../../backend/unpooled.js';
import type { Variables } from '../../backend/variables.js';
import { describeRelation, describeTriggers, type Informant } from '../../catalog/describe.js';
import type { Name, Triggers } from '../../catalog/entries.js';
import { Inquiry } from '../../catalog/inquiry.js';
import { lacksTable } from '../../cluster/paths.js';
import type { Dated, Footprints } from '../state/footprints.js';
import type { Lease } from './lease.js';
import type { Run } from './run.js';

/** A second connection can wait for DDL that waits for the client's transaction, and no server would see the circle. */
const PATIENCE = 500;
/** Modes that change what SHOW CREATE gives, or how it is read. */
const ODD_MODES = /ANSI|_OPTIONS|BACKSLASH|ORACLE|MSSQL|DB2|MAXDB|POSTGRESQL|MYSQL\d/;

/**
 * The lease is on the server that would run the statement. A held one is left alone, since the questions could take its
 * transaction's snapshot or meet its table locks. Then the answer is absent unless the pool has a connection to spare.
 * For want of it, a transaction that splits would lose its snapshot, and a write across shards could not be checked. So
 * those ask outside a full pool, and wait longer.
 */
export async function inspect(lease: Lease, run: Run): Promise<Dated | undefined> {
  const { pool } = lease.server;
  const ask = (connection: Connection): Promise<Dated> => askOn(connection, lease, run);
  if (!lease.held) return lease.use(ask);
  const insists = lease.owner.transaction.splits || (run.statement.own && run.statement.traits.mayWrite);
  const exhausted = pool.isExhausted(lease.owner.state.user.name);
  if (exhausted && !insists) return undefined;
  const asking = exhausted ? besidePool(pool.settings, lease.clusterState.profile, ask) : onSpare(lease, ask);
  const patience = insists ? pool.settings.pool.clean_timeout : PATIENCE;
  return Promise.race([asking.catch(() => undefined), sleep(patience, undefined, { ref: false })]);
}

const besidePool = unpooledQueue();

async function onSpare(lease: Lease, ask: (connection: Connection) => Promise<Dated>): Promise<Dated> {
  const { pool } = lease.server;
  const { logins } = pool;
  const spare = await pool.acquire(lease.setup(undefined, ''));
  try {
    return await spare.within(pool.settings.pool.clean_timeout, ask(spare));
  } finally {
    // A pool keeps no more connections than its clients have needed for themselves.
    if (pool.logins > logins) spare.close();
    else pool.release(spare);
  }
}

async function askOn(connection: Connection, lease: Lease, { statement, schema }: Run): Promise<Dated> {
  const { cluster, owner } = lease;
  const { catalog } = cluster.tracking;
  const { epoch, mark } = catalog;
  const site = { cluster, user: owner.state.user.name, schema, renames: statement.route.target.renames };
  const informant = informantOn(connection);
  const inquiry = new Inquiry(catalog, site.user, {
    current: !lease.replica || lease.server.reached >= mark,
    // A replica that does not get a table's writes does not get its DDL either.
    relation: async (name) =>
      lease.replica && lacksTable(lease.server.gaps, name) ? { type: 'unknown' } : describeRelation(informant, name),
    triggers: (name) => (isCurrent(connection, lease) ? describeTriggers(informant, name) : triggersAnew(lease, name)),
  });
  await align(connection, setupFor(connection));
  const footprints = statement.traits.footprints as Footprints;
  return { ...(await inquiry.footprintOf(footprints.subject(statement, site))), epoch };
}

/** Whether its session has every privilege that SHOW GRANTS lists. */
const isCurrent = (connection: Connection, { server }: Lease): boolean =>
  connection.openedAt > server.grantSeenAt && !server.pool.isOutdated(connection);

const unpooled = unpooledQueue();

/** On a new connection outside the pool. */
function triggersAnew({ server, clusterState }: Lease, name: Name): Promise<Triggers> {
  return unpooled(server.settings, clusterState.profile, async (connection) => {
    await align(connection, setupFor(connection));
    return describeTriggers(informantOn(connection), name);
  }).catch(() => ({ type: 'hidden', account: undefined }));
}

/** The client's next statement brings its own settings back. */
function setupFor({ profile, variables, readOnly = true }: Connection): Setup {
  return { profile, schema: undefined, variables: settingsFor(variables), readOnly, nextTransactionSql: '' };
}

function settingsFor(variables: Variables): Variables {
  const sqlMode = variables.get('sql_mode') ?? '';
  return neutralSettings(variables).with([
    ['autocommit', '1'],
    ['character_set_client', 'utf8mb4'],
    ['sql_mode', ODD_MODES.test(sqlMode) ? '' : sqlMode],
  ]);
}

function informantOn(connection: Connection): Informant {
  const ask = async (sql: string): Promise<string[][]> =>
    (await connection.query(sql)).rows.map((row) => row.map((cell) => cell?.toString() ?? ''));
  return { dialect: connection.dialect, inSchema: connection.schema !== undefined, ask };
}

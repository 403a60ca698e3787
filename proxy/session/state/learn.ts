/** What a finished statement has left behind, and where. */
import { lockNames } from '../../sql/details.js';
import type { Effect } from '../../sql/facts.js';
import { textLiteral } from '../../sql/quote.js';
import { Status } from '../../wire/constants.js';
import type { SqlError } from '../../wire/errors.js';
import type { Client } from '../client.js';
import { NO_WARNINGS, warningsOf } from './diagnostics.js';
import type { Job } from '../statement/job.js';
import type { Lease } from './lease.js';
import { Left } from './left.js';
import type { Relay } from '../statement/relay.js';
import { noteSettings, readLater } from './session-variables.js';

const ALL_VARIABLES = Left.VARIABLES | Left.UNNAMED_VARIABLES;
let serial = 0;

/** Notes the counts and warnings. Returns the bits of `Left` for those that only the connection has. */
export function noteLeftovers(job: Job, relay: Relay): number {
  const { client, facts, traits } = job;
  const { connection, error } = relay;
  const stamp = ++serial;
  let left = 0;
  let replaced = 0;
  client.rowCount = relay.rowCount;
  client.stamps.rowCount = connection.stamps.rowCount = stamp;

  if (facts.foundRows !== 'kept' && (error === undefined || traits.sequential)) {
    replaced = Left.FOUND_ROWS;
    client.foundRows = relay.walker.rows;
    client.foundRowsCalculated = facts.foundRows === 'hidden' && facts.kind === 'select';
    client.stamps.foundRows = connection.stamps.foundRows = stamp;
    if (facts.foundRows === 'hidden' || connection.status & Status.CURSOR_EXISTS) left = Left.FOUND_ROWS;
  }

  const lists = facts.kind === 'diagnostics' && !traits.batch;
  const cleared = traits.clearsWarnings || !connection.dialect.keepsWarnings;
  if (error !== undefined || (relay.warned && !lists)) {
    left |= Left.WARNINGS;
    client.warnings = error ? warningsOf(error) : NO_WARNINGS;
    client.warningsRemade = false;
  } else if (lists || !(cleared || facts.usesTables || job.opaque)) {
    return supersede(client, replaced, left);
  } else if (!cleared && job.lease && job.lease.unsaved & Left.WARNINGS) {
    // Only the server knows whether such a statement has kept them.
    left |= Left.WARNINGS;
  } else if (!cleared && job.opaque && client.warnings.count > 0) {
    left |= Left.WARNINGS;
    client.warningsRemade = true;
  } else {
    client.warnings = NO_WARNINGS;
    client.warningsRemade = false;
  }
  client.stamps.warnings = stamp;
  connection.stamps.warnings = (cleared || left & Left.WARNINGS) && !client.warningsRemade ? stamp : 0;
  return supersede(client, replaced | Left.WARNINGS, left);
}

function supersede(client: Client, replaced: number, left: number): number {
  client.lost &= ~replaced;
  client.leases.supersede(replaced);
  return left;
}

/** For a command that the proxy has answered itself. `statement` if it was one of SQL. */
export function noteLocalReply(client: Client, rowCount: number, statement: boolean, error?: SqlError): void {
  client.rowCount = rowCount;
  client.stamps.rowCount = -1;
  if (error !== undefined || (statement && !client.defaults.dialect.keepsWarnings)) replaceWarnings(client, error);
}

export function replaceWarnings(client: Client, error?: SqlError): void {
  client.warnings = error ? warningsOf(error) : NO_WARNINGS;
  client.warningsRemade = false;
  client.stamps.warnings = -1;
  supersede(client, Left.WARNINGS, 0);
}

/** Notes all other state that the statement has changed, or may have. */
export function noteState(job: Job, lease: Lease, relay: Relay): void {
  const { client, facts, traits, opaque } = job;
  const { connection } = lease;
  const failed = relay.error !== undefined;
  let left = 0;
  if (job.runsCode) left |= ALL_VARIABLES | Left.UNSEEN_LOCKS;
  if (facts.assignsVariables) {
    left |= Left.VARIABLES;
    lease.urgent |= Left.VARIABLES;
    for (const name of facts.variables) lease.unread.variables.add(name);
  }
  if (traits.setsInsertId || opaque) {
    left |= Left.INSERT_ID;
    connection.insertId = undefined;
    if (relay.gaveInsertId) client.lost &= ~Left.INSERT_ID;
  }
  if (left & Left.VARIABLES) client.leases.supersede(ALL_VARIABLES, lease);
  lease.unsaved |= left;
  if (opaque) lease.reluctant = true;
  if (facts.kind === 'explain' && !lease.replica) client.explained = job.shape.text;
  if (traits.resetsCounters && !failed) lease.pins.set('session_counters');
  if (!connection.dialect.mariadb && facts.kinds.includes('ddl')) countTables(job, lease, failed);
  const explained = facts.effects.length > 0 || facts.assignsVariables || facts.kind === 'ddl';
  if (opaque ? relay.stateChanged || failed : job.runsCode && relay.stateChanged && !explained)
    noteUnexplained(job, lease, relay);
  if (job.runsCode && hasUntrackedRoles(lease)) {
    lease.unsaved |= Left.ROLE;
    if (opaque) lease.urgent |= Left.ROLE;
  }
  if (opaque && client.user.read_only) connection.readOnly = undefined;
  for (const effect of facts.effects) noteEffect(job, lease, effect, failed);
  if (relay.reported || facts.settings.length > 0 || failed) noteSettings(lease, job, relay.reported, failed);
  if (facts.liftsReadOnly && (client.user.read_only || lease.replica)) connection.readOnly = undefined;
  if (facts.namesTrackers && failed) readLater(lease, ['collation_connection']);
  lease.urgent |= lease.unsaved & Left.SETTINGS;
  // A lone USE may have run on a connection that was in its schema already.
  const moved = facts.kind === 'use' && !traits.batch ? !failed : connection.schema !== job.schema;
  if (moved && job.report === undefined && (job.prepared === undefined || connection.schema === undefined))
    client.schema = connection.schema;
}

/** MySQL has one counter for tables and temporary ones, and only a reset clears it for the next client. */
function countTables({ traits, shape }: Job, lease: Lease, failed: boolean): void {
  if (traits.batch) return lease.connection.soil();
  if (/^create table\b/i.test(shape.text)) lease.pins.tablesCreated += failed ? 0 : 1;
}

function noteUnexplained(job: Job, lease: Lease, relay: Relay): void {
  lease.unsaved |= Left.UNEXPLAINED;
  lease.unread.changed ||= relay.stateChanged;
  if (!job.opaque) return;
  lease.urgent |= Left.UNEXPLAINED | Left.VARIABLES;
  if (job.traits.sequential && (relay.stateChanged || relay.error)) readRoleLater(lease);
}

function hasUntrackedRoles({ connection, server }: Lease): boolean {
  return connection.defaults.hasUntrackedRoles || (!connection.dialect.mariadb && server.pool.isOutdated(connection));
}

function readRoleLater(lease: Lease): void {
  lease.unread.role = true;
  lease.unsaved |= Left.SETTINGS;
}

function noteEffect(job: Job, lease: Lease, effect: Effect, failed: boolean): void {
  const { facts, traits } = job;
  switch (effect.type) {
    case 'get_lock':
    case 'release_lock':
      return noteLocks(job, lease);
    case 'set_role':
      return readRoleLater(lease);
    case 'set_resource_group':
      if (failed && !traits.sequential) return;
      // The group outlasts a reset.
      lease.connection.cleanup = 'close';
      return lease.pins.set('session_setting', 'resource_group');
    case 'next_value':
      lease.reluctant = true;
      lease.unsaved |= Left.UNSEEN_LOCKS;
      for (const { name } of facts.tables) {
        lease.unread.sequences.add(name);
        job.client.lostSequences?.delete(name);
      }
      return;
    case 'lock_tables':
      // The tracker follows LOCK TABLES, but not FLUSH … WITH READ LOCK.
      if (facts.kind === 'lock' && !traits.batch && lease.connection.transactionState.endsWith('L')) return;
      break;
    case 'deallocate':
      if (!lease.knownPins?.has('routine_state', 'statements')) break;
      lease.unsaved |= Left.UNEXPLAINED;
      lease.urgent |= Left.UNEXPLAINED;
      break;
    case 'drop_table':
    case 'rename_table':
    case 'unlock_tables':
      if (lease.knownPins === undefined) return;
  }
  if (failed && !traits.sequential) return lease.connection.soil();
  lease.pins.apply(effect, job.schema, !failed && !(traits.batch && facts.kinds.includes('use')));
}

function noteLocks(job: Job, lease: Lease): void {
  lease.unsaved |= Left.LOCKS;
  lease.urgent |= Left.LOCKS;
  for (const name of lockNames(job.sql(), job.view.mode)) {
    const bound = name.type === 'parameter' ? job.prepared?.values(job)[0]?.[name.index] : undefined;
    // A name that comes from a variable may be another by now.
    const stable = name.type === 'expression' && !(job.facts.assignsVariables && name.sql.includes('@'));
    if (stable) lease.unread.locks.add(name.sql.toString('latin1'));
    else if (bound) lease.unread.locks.add(textLiteral(bound, job.client.mode.charset));
    else lease.pins.set('named_lock');
  }
}

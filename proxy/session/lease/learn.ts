/** What a finished statement has left behind, and where. */
import { mayNameOwnAccount } from '../../sql/accounts.js';
import { lockNames } from '../../sql/details.js';
import { type Effect, Reads } from '../../sql/facts.js';
import { textLiteral } from '../../sql/quote.js';
import { Status } from '../../wire/constants.js';
import type { Statement } from '../state/statement.js';
import { has } from '../state/traits.js';
import { ALL_VARIABLES, Unsaved } from '../state/unsaved.js';
import { isLogged } from './commits.js';
import type { Lease } from './lease.js';
import { noteUnknownWrite } from './marks.js';
import { UNTRACKED } from './pins.js';
import { noteExecution } from './prepare.js';
import { insertIdAfter, leavesNothing } from './proof.js';
import type { Outcome, Run } from './run.js';
import { applySettings, isReliable, readLater, suspectMisreported } from './session-variables.js';

/** Before a statement: what it is about to replace need not be saved for it. */
export function supersede({ owner }: Lease, { statement: { facts, traits, own, runs }, opaque }: Run): void {
  const foundRows = facts.foundRows === 'returned' ? Reads.FOUND_ROWS : 0;
  if (runs && !own && !opaque)
    owner.supersede((foundRows | (traits.clearsWarnings ? Reads.WARNINGS : 0)) & ~facts.reads);
}

export function learn(outcome: Outcome): void {
  const { lease, run, error, copy } = outcome;
  const { fetches, facts, traits, route } = run.statement;
  const { state, context, client } = lease.owner;
  const { commits } = lease.cluster.tracking;
  if (commits.all.size > 0 && (facts.tables.length > 0 || run.opaque))
    lease.clusterState.noteSighting(lease.server, commits.serial, run.need === 'current');
  if (copy) noteExecution(outcome, copy);
  if (!fetches || error) learnDiagnostics(outcome);
  if (state.explained !== undefined && traits.readsViews && route.role === 'replica')
    state.set({ explained: undefined });
  const changesNothing = fetches || (traits.plain && !run.runsCode && !error && !outcome.reported);
  // From here on, the session must hear of the connection's end.
  if (!changesNothing || lease.unsaved.bits !== 0) lease.claim();
  if (changesNothing) return;
  learnState(outcome);
  if (run.runsCode && !traits.read) lease.cluster.tracking.catalog.countWrite();
  if (error && lease.wrote) noteUnknownWrite(lease);
  if (error && !traits.sequential && isLogged(run)) lease.log?.noteFailure();
  if (!facts.changesCatalog && !traits.changesGlobals) return;
  // A new password alone recycles nothing: the account's open sessions could not replace their connections.
  const recycles = facts.changesRights || has(facts, 'set_global');
  const accounts = facts.changesAccounts && (!error || traits.sequential);
  client.link.output.holdUntil(context.publish({ type: 'catalog', recycles, accounts }));
}

/** The counts and the warnings. */
function learnDiagnostics(outcome: Outcome): void {
  const { run, error } = outcome;
  const { connection, unsaved, owner } = outcome.lease;
  const { diagnostics } = owner.state;
  const { facts, traits } = run.statement;
  // The values that it has replaced, those of them that only the connection knows, and those that it has as they are.
  let replaced = 0;
  let left = 0;
  let exact: number = Reads.ROW_COUNT;
  diagnostics.noteRowCount(outcome.rowCount);

  if (facts.foundRows !== 'kept' && (error === undefined || traits.sequential)) {
    diagnostics.noteFoundRows(outcome.rows, facts.foundRows === 'hidden' && facts.kind === 'select');
    replaced |= Reads.FOUND_ROWS;
    exact |= Reads.FOUND_ROWS;
    if (facts.foundRows === 'hidden' || connection.status & Status.CURSOR_EXISTS) left |= Reads.FOUND_ROWS;
  }

  const lists = facts.kind === 'diagnostics' && !traits.batch;
  const cleared = traits.clearsWarnings || !connection.dialect.keepsWarnings;
  const raised = error !== undefined || (outcome.warned && !lists);
  if (raised || (!lists && (cleared || facts.usesTables || run.opaque))) {
    // Otherwise only the server knows whether such a statement has kept them.
    const doubtful = !raised && !cleared;
    const stillThere = doubtful && (unsaved.bits & Unsaved.WARNINGS) !== 0;
    const remade = doubtful && !stillThere && run.opaque && diagnostics.warnings.count > 0;
    if (remade) diagnostics.noteWarningsRemade();
    else if (!stillThere) diagnostics.replaceWarnings(error, outcome.aliases);
    replaced |= Reads.WARNINGS;
    if (raised || stillThere || remade) left |= Reads.WARNINGS;
    if ((!doubtful || stillThere) && !diagnostics.warningsRemade) exact |= Reads.WARNINGS;
  }
  diagnostics.stamp(connection.stamps, replaced | exact, exact);
  owner.supersede(replaced);
  unsaved.add(left);
}

/** All other state that the statement has changed, or may have. */
function learnState(outcome: Outcome): void {
  const { lease } = outcome;
  const { connection, unsaved, owner } = lease;
  const { state } = owner;
  const { statement, opaque, runsCode } = outcome.run;
  const { facts, traits } = statement;
  const failed = outcome.error !== undefined;
  if (runsCode || facts.assignsVariables) owner.supersede(ALL_VARIABLES, lease);
  // The trackers can belie the catalogue, and after an error they are silent.
  const quiet = !failed && !outcome.stateChanged && !outcome.reported;
  if (statement.runs && (traits.setsInsertId || opaque))
    learnInsertId(outcome, quiet ? insertIdAfter(outcome) : undefined);
  if (quiet && leavesNothing(lease, outcome.run)) unsaved.presume(leftByCode(lease), outcome.run.footprint?.epoch);
  else if (runsCode) unsaved.add(leftByCode(lease));
  if (facts.assignsVariables) unsaved.addVariables(facts.variables, true);
  if (opaque) unsaved.noteHiddenState();
  if (facts.kind === 'explain' && !lease.replica) state.set({ explained: facts.queryHash || undefined });
  const unsteered = statement.route.anywhere && state.schema === undefined && owner.context.severalClusters;
  if (unsteered && !failed && statement.startsBackup) state.set({ backsUp: lease.cluster.name });
  if (facts.resetsCounters && !failed) unsaved.pin().set('session_counters');
  if (facts.createsTable && !connection.dialect.countsTemporaryTables) {
    // One counter serves tables and temporary ones, and only a reset clears it for the next client.
    const pins = unsaved.pin();
    if (!failed && !traits.batch) pins.countTable();
  }
  const explained = facts.effects.length > 0 || facts.assignsVariables || facts.kind === 'ddl';
  if (opaque ? outcome.stateChanged || failed : runsCode && outcome.stateChanged && !explained) {
    unsaved.add(Unsaved.UNEXPLAINED);
    if (outcome.stateChanged) unsaved.noteReportedChange();
    if (opaque) unsaved.add(Unsaved.UNEXPLAINED | Unsaved.VARIABLES, true);
    if (opaque && traits.sequential) unsaved.add(Unsaved.SETTINGS | Unsaved.ROLE);
  }
  if (opaque && runsCode && hasUntrackedRoles(lease)) unsaved.add(Unsaved.ROLE, true);
  if (facts.commitsImplicitly) learnTableLocks(outcome);
  for (const effect of facts.effects) learnEffect(outcome, effect);
  if ((opaque || runsCode) && outcome.stateChanged) suspectMisreported(lease);
  if (outcome.reported || facts.settings.length > 0 || failed) learnSettings(outcome);
  const guarded = state.user.read_only;
  if ((opaque && guarded) || (facts.liftsReadOnly && (guarded || lease.replica)))
    connection.note({ readOnly: undefined });
  if (facts.namesTrackers && failed) readLater(lease, ['collation_connection']);
  unsaved.add(unsaved.bits & Unsaved.SETTINGS, true);
  // A lone USE may have run on a connection that was in its schema already.
  const moved = facts.kind === 'use' && !traits.batch ? !failed : connection.schema !== outcome.schemaBefore;
  if (moved && !statement.own && (statement.prepared === undefined || connection.schema === undefined))
    state.set({ schema: connection.schema });
}

/** Where the tracker forgets LOCK TABLES at an implicit commit, a pin stands in for it. */
function learnTableLocks({ lease: { connection, unsaved }, run, error, lockedBefore }: Outcome): void {
  const { traits } = run.statement;
  if (connection.dialect.tracksLocksPastDdl) return;
  if (traits.releasesTableLocks && !traits.batch && !error) unsaved.pins?.set('table_lock', UNTRACKED, false);
  else if (lockedBefore) unsaved.pin().set('table_lock', UNTRACKED);
}

/** `value` is absent if only the server knows it. */
function learnInsertId({ lease: { connection, unsaved, owner }, insertId }: Outcome, value: string | undefined): void {
  const { diagnostics } = owner.state;
  // The SET ahead of the statement has failed, so the connection may still have another client's.
  const foreign = connection.insertId === undefined && (unsaved.bits & Unsaved.INSERT_ID) === 0;
  if (foreign && value === undefined) return diagnostics.lose(Unsaved.INSERT_ID);
  unsaved.add(Unsaved.INSERT_ID);
  connection.noteInsertId(value);
  if (value !== undefined) diagnostics.saveInsertId(value);
  if (insertId > 0) diagnostics.regain(Unsaved.INSERT_ID);
}

function learnSettings({ lease, run: { statement, opaque, runsCode }, reported, error }: Outcome): void {
  const { facts, traits } = statement;
  const global = has(facts, 'set_global');
  // Anything but a lone SET may have changed a value for a while, and the tracker may have seen that one.
  const lone = facts.kind === 'set' && !traits.batch && !opaque && !global;
  const told = new Map([...(reported ?? [])].filter(([name, value]) => lone && isReliable(name, value)));
  const hinted = global ? [] : [...(reported?.keys() ?? [])].filter((name) => !name.endsWith('_database'));
  const doubtful = [...(error ? [] : facts.settings), ...hinted].filter((name) => !told.has(name));
  applySettings(lease, told);
  readLater(lease, doubtful);
  if (!error || !(runsCode || traits.batch || facts.settings.length > 0)) return;
  // An error keeps the tracker's entries back. MySQL sends them with the next OK, whatever that answers.
  lease.connection.note({ reported: lease.connection.reported ?? { names: new Set(), changed: false } });
  lease.unsaved.add(Unsaved.SETTINGS);
}

/** Bits of `Unsaved`: what a trigger, a view or a routine can change without a tracker saying what. */
export const leftByCode = (lease: Lease): number =>
  ALL_VARIABLES | Unsaved.UNSEEN_LOCKS | (hasUntrackedRoles(lease) ? Unsaved.ROLE : 0);

const hasUntrackedRoles = ({ connection, server }: Lease): boolean =>
  connection.defaults.hasUntrackedRoles || (!connection.dialect.tracksRoles && server.pool.isOutdated(connection));

function learnEffect({ lease, run: { statement }, error, schemaBefore }: Outcome, effect: Effect): void {
  const { facts, traits } = statement;
  const { connection, unsaved } = lease;
  const undone = error !== undefined && !traits.sequential;
  switch (effect.type) {
    case 'get_lock':
    case 'release_lock':
      return learnLocks(lease, statement);
    case 'set_role':
      return unsaved.add(Unsaved.SETTINGS | Unsaved.ROLE);
    case 'set_resource_group':
      if (undone) return;
      // The group outlasts a reset.
      connection.requireClose();
      return unsaved.pin().set('session_setting', 'resource_group');
    case 'set_password':
      if (undone || !mayNameOwnAccount(statement.sql(), statement.mode, connection.profile.logins[0].user)) return;
      // No new connection could log in for it.
      return unsaved.pin().set('own_password');
    case 'next_value':
      unsaved.noteHiddenState();
      unsaved.add(Unsaved.UNSEEN_LOCKS);
      for (const { name } of facts.tables) {
        unsaved.names.sequences.add(name);
        lease.owner.state.diagnostics.regain(0, name);
      }
      return;
    case 'lock_tables':
      // The tracker follows LOCK TABLES, but not FLUSH … WITH READ LOCK.
      if (facts.kind === 'lock' && !traits.batch && connection.locksTables) return;
      break;
    case 'deallocate':
      if (unsaved.pins?.has('routine_state', 'statements')) unsaved.add(Unsaved.UNEXPLAINED, true);
      break;
    case 'drop_table':
    case 'rename_table':
    case 'unlock_tables':
      if (unsaved.pins === undefined) return;
  }
  if (undone) return connection.requireReset();
  unsaved.pin().apply(effect, schemaBefore, !error && !traits.batchHasUse);
}

function learnLocks({ unsaved, owner }: Lease, statement: Statement): void {
  unsaved.add(Unsaved.LOCKS, true);
  for (const name of lockNames(statement.sql(), statement.mode)) {
    const bound = name.type === 'parameter' ? statement.values()[0]?.[name.index] : undefined;
    // A name that comes from a variable may be another by now.
    const stable = name.type === 'expression' && !(statement.facts.assignsVariables && name.sql.includes('@'));
    if (stable) unsaved.names.locks.add(name.sql.toString('latin1'));
    else if (bound) unsaved.names.locks.add(textLiteral(bound, owner.state.mode.charset));
    else unsaved.pin().set('named_lock');
  }
}

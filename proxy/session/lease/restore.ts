/** Gives a connection all that a statement may expect to find on it. Each step has a test for whether it is needed. */
import { align, ValueRefused } from '../../backend/align.js';
import { Collector } from '../../backend/collector.js';
import { ROLLBACK } from '../../backend/completion.js';
import type { Setup } from '../../backend/connection.js';
import { setRole, setTrackers } from '../../backend/initialize.js';
import type { ServerStatement } from '../../backend/statement-cache.js';
import { assignment, INCREMENT, OFFSET } from '../../backend/variables.js';
import { Reads, type StatementKind } from '../../sql/facts.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import { Expect } from '../../wire/reply.js';
import { valueLost } from '../client/refusals.js';
import { type Run, withSettings } from './run.js';
import type { Diagnostics } from '../state/diagnostics.js';
import { queryMessage, type Statement } from '../state/statement.js';
import { has } from '../state/traits.js';
import { FRAGILE, Unsaved } from '../state/unsaved.js';
import type { Lease } from './lease.js';
import { findCopy, prepareBehind, prepareCopy } from './prepare.js';
import { isSelfContained } from './proof.js';
import { onRefused } from './refused-state.js';
import { remake } from './remake.js';
import { type Rewrite, rewrite, substitutable } from './rewrite.js';
import { overwrites, setUserVariables } from './user-variables.js';

/** How a statement differs on its way to one connection. */
export interface Outgoing {
  readonly rewrite: Rewrite | undefined;
  /** For an execute or a fetch. */
  readonly copy: ServerStatement | undefined;
}

const NEVER_ON_SERVER = Reads.CONNECTION_ID | Reads.LAST_GTID;
const TRANSACTION_CONTROL = new Set<StatementKind>(['begin', 'commit', 'rollback', 'savepoint']);
const UNCHANGED: Outgoing = { rewrite: undefined, copy: undefined };

/** Bits of `Unsaved` that the connection must have. Code may read some without the statement naming them. */
function needsOf({ statement: { facts, traits, runs }, runsCode, opaque }: Run): number {
  const warnings = opaque && !traits.clearsWarnings ? Unsaved.WARNINGS : 0;
  const insertId = runsCode || (traits.setsInsertId && runs) || facts.listsSettings ? Unsaved.INSERT_ID : 0;
  const gtid = facts.listsSettings ? Unsaved.LAST_GTID : 0;
  return facts.reads | warnings | insertId | gtid | (runsCode ? Unsaved.VARIABLES : 0);
}

/** Of LAST_INSERT_ID() and the user variables, those among `needs` that the connection does not have. */
function missingValues({ owner: { state }, connection, unsaved }: Lease, needs: number): number {
  const insertId = connection.insertId === state.diagnostics.insertId ? 0 : Unsaved.INSERT_ID;
  const variables = connection.userVariables === state.userVariables ? 0 : Unsaved.VARIABLES;
  return needs & ~unsaved.bits & (insertId | variables);
}

function setupOf(lease: Lease, run: Run): Setup {
  const { statement, schema, nextTransactionSql, standalone, settings } = run;
  const selects = statement.facts.kind === 'use' && !statement.traits.batch;
  const setup = withSettings(lease.setup(selects ? undefined : schema, nextTransactionSql, standalone), settings);
  const { variables } = lease.connection;
  if (variables === setup.variables || variables.get(OFFSET) === undefined || !ignoresNumbering(run)) return setup;
  return { ...setup, variables: setup.variables?.with([INCREMENT, OFFSET].map((name) => [name, variables.get(name)])) };
}

/** It neither generates an id nor asks how that is done, so a shard's numbering may stay for the next write. */
const ignoresNumbering = ({ statement: { facts, traits }, opaque }: Run): boolean =>
  traits.read ? !opaque : !traits.batch && TRANSACTION_CONTROL.has(facts.kind);

/** The pool gives connections that have the session's roles. One that it holds may have missed a change on another. */
const lacksRole = ({ connection, clusterState, unsaved }: Lease): boolean =>
  connection.profile.role !== clusterState.profile.role && (unsaved.bits & Unsaved.ROLE) === 0;

export function lacksState(lease: Lease, run: Run): boolean {
  const { facts, fetches } = run.statement;
  if (fetches) return false;
  if (facts.reads !== 0 || facts.readsLastValue || facts.listsSettings || (lease.replica && lacksRole(lease)))
    return true;
  if (!lease.connection.suits(setupOf(lease, run))) return true;
  const needs = needsOf(run);
  if (needs === 0) return false;
  if (lease.owner.having(needs, lease) !== undefined) return true;
  const missing = missingValues(lease, needs);
  if (missing !== Unsaved.INSERT_ID) return missing !== 0;
  // That can be left to `queueInsertId`.
  return (lease.unsaved.bits & FRAGILE) !== 0 || !isSelfContained(lease, run);
}

/**
 * A write that cannot read LAST_INSERT_ID() does not wait for it, since it does the same if this fails. The connection
 * must have it all the same: only then is its value afterwards the session's, whether or not the write has changed it.
 */
export function queueInsertId(lease: Lease): void {
  if (missingValues(lease, Unsaved.INSERT_ID) === 0) return;
  const { connection } = lease;
  const { insertId } = lease.owner.state.diagnostics;
  const onFailure = (): void => connection.noteInsertId(undefined);
  // Not a promise, which would tell of a failure only after the write's own reply.
  const reply = new Collector(
    Expect.RESULTS,
    (ok) => connection.learn(ok),
    () => undefined,
    onFailure,
  );
  connection.stamps.clear();
  connection.noteInsertId(insertId);
  connection.queue(queryMessage(`SET ${assignment('last_insert_id', insertId)}`), reply);
}

/**
 * The schema, the variables and the insert id: enough to prepare the statement. Resolves with true if it has also begun
 * the transaction, with `startSql`.
 */
export async function restoreState(lease: Lease, run: Run, startSql?: string): Promise<boolean> {
  const { connection, clusterState, cluster, owner } = lease;
  const { state } = owner;
  if (clusterState.defaults === undefined) {
    const defaults = cluster.primary?.pool.defaultsOf(clusterState.profile) ?? connection.defaults;
    clusterState.adopt(defaults, state.defaults, state.variables);
  }
  const needs = needsOf(run);
  const unlisted = owner.having(Unsaved.UNNAMED_VARIABLES, lease);
  for (const name of run.statement.facts.variables) unlisted?.unsaved.names.variables.add(name);
  await owner.saveAside(needs, lease);
  if (needs & lease.unsaved.bits & Unsaved.LAST_GTID) await lease.save(Unsaved.LAST_GTID);
  refuseIfLost(lease, run.statement);
  const { profile } = clusterState;
  const { role } = profile;
  if (role !== undefined && lacksRole(lease)) {
    await lease.use(() => setRole(connection, role));
    connection.note({ profile });
  }
  if (connection.suits(setupOf(lease, run)) && missingValues(lease, needs) === 0) return false;
  try {
    return await lease.use(() => replay(lease, run, missingValues(lease, needs), startSql));
  } catch (error) {
    // What a replica refuses, the primary may take. The statement's own settings are not the session's to give up.
    if (!(error instanceof ValueRefused) || lease.replica || run.settings?.get(error.variable)) throw error;
    // The transaction's start may have overtaken a setting that cannot change inside one.
    if (startSql === undefined) onRefused(lease, run.statement, error);
    return restoreState(lease, run);
  }
}

/** All goes in one write. A prepare and a start can be taken back, and are unless all before them has succeeded. */
async function replay(lease: Lease, run: Run, missing: number, startSql: string | undefined): Promise<boolean> {
  const { connection, unsaved } = lease;
  const setup = setupOf(lease, run);
  const { diagnostics, userVariables } = lease.owner.state;
  const { leftVariables } = connection;
  // Clients of one application tend to have the same variables. That spares the reset, and so the prepared statements.
  const spared = missing & Unsaved.VARIABLES && leftVariables && overwrites(userVariables, leftVariables);
  if (spared) connection.cancelReset();
  const { resetDue } = connection;
  const { insertId } = diagnostics;
  const extra = missing & Unsaved.INSERT_ID ? [assignment('last_insert_id', insertId)] : [];
  const starts = startSql !== undefined && setup.nextTransactionSql === '' && connection.nextTransactionSql === '';
  if (missing & Unsaved.VARIABLES && userVariables.size > 0) unsaved.noteVariables('listed');
  const [aligned, assigned, copy, started] = await Promise.allSettled([
    align(connection, setup, extra),
    missing & Unsaved.VARIABLES ? setUserVariables(connection, userVariables) : undefined,
    resetDue && isSentAsIs(lease, run) ? prepareBehind(lease, run.statement, setup) : undefined,
    starts ? connection.query(startSql) : undefined,
  ]);
  // What has failed may have made some of its assignments.
  if (missing & Unsaved.INSERT_ID) connection.noteInsertId(aligned.status === 'fulfilled' ? insertId : undefined);
  if (assigned.status === 'rejected') unsaved.noteVariables('unlisted');
  if (assigned.status === 'rejected' && spared) connection.deferReset();
  const sound = aligned.status === 'fulfilled' && aligned.value && assigned.status === 'fulfilled';
  if (copy.status === 'fulfilled') copy.value?.(sound);
  const begun = starts && started.status === 'fulfilled';
  if (begun && !sound) await connection.query(ROLLBACK);
  if (aligned.status === 'rejected') throw aligned.reason;
  if (assigned.status === 'rejected') throw assigned.reason;
  return begun && sound;
}

const isSentAsIs = (lease: Lease, run: Run): boolean =>
  run.statement.executes && substitutable(run) === 0 && rewrite(lease, run, 0) === undefined;

function refuseIfLost(lease: Lease, { facts }: Statement): void {
  const { userVariables, diagnostics } = lease.owner.state;
  const lost = diagnostics.lost & facts.reads;
  if (lost & Unsaved.INSERT_ID) throw valueLost('LAST_INSERT_ID()');
  if (lost & Unsaved.LAST_GTID) throw valueLost('@@last_gtid');
  if (lost & Unsaved.FOUND_ROWS) throw valueLost('FOUND_ROWS()');
  if (lost & Unsaved.WARNINGS) throw valueLost('the list of warnings');
  const readsUnknown = !facts.assignsVariables && facts.variables.some((name) => !userVariables.has(name));
  if (readsUnknown && diagnostics.lost & Unsaved.UNNAMED_VARIABLES)
    throw valueLost('any value that a routine gave a user variable');
  const readsLast = facts.readsLastValue && !has(facts, 'next_value');
  if (readsLast && facts.tables.some(({ name }) => diagnostics.lostSequences?.has(name)))
    throw valueLost("the sequence's last value");
  const other = lease.owner.all.find((each) => each !== lease && each.unsaved.pins?.has('user_variables'));
  if (other && facts.reads & Reads.VARIABLES) {
    const message = `this client's user variables are too large, or oddly named, to leave ${other.server.name}. Set the large ones to NULL, or raise limits.saved_state.`;
    throw new Refusal('variables_pinned', message, UNSUPPORTED);
  }
}

/** Prepares an execute's statement if the connection lacks it. `sql` is its text for the server, if not the client's. */
export function restoreCopy(lease: Lease, run: Run, sql: Buffer | undefined): Promise<unknown> | undefined {
  if (!run.statement.executes || findCopy(lease, run.statement, sql)) return undefined;
  return prepareCopy(lease, run.statement, sql).then(() => restoreState(lease, run));
}

/** Bits of `Reads`: the counts and warnings that the statement needs on the server, where no rewrite can supply them. */
function wantedOnServer({ foundRowsCalculated, rowCount }: Diagnostics, run: Run): number {
  const named = run.statement.facts.reads & ~substitutable(run);
  if (!run.opaque) return named;
  const counts = (foundRowsCalculated ? Reads.FOUND_ROWS : 0) | (rowCount > 0 ? Reads.ROW_COUNT : 0);
  return named | Reads.WARNINGS | counts;
}

/** What to send, if the connection has the statement's copy and the counts and warnings that it reads. */
export function outgoingNow(lease: Lease, run: Run): Outgoing | undefined {
  const { statement } = run;
  const { facts, prepared } = statement;
  if (statement.fetches) return { rewrite: undefined, copy: prepared && lease.cursors?.get(prepared)?.copy };
  if (facts.namesTrackers) return undefined;
  if (facts.reads === 0 && !run.opaque) return outgoing(lease, statement, rewrite(lease, run, 0));
  const { diagnostics } = lease.owner.state;
  const absent = lease.connection.stamps.differences(diagnostics.stamps);
  if (absent & (facts.reads | wantedOnServer(diagnostics, run))) return undefined;
  return outgoing(lease, statement, rewrite(lease, run, substitutable(run) & NEVER_ON_SERVER));
}

function outgoing(lease: Lease, statement: Statement, changed: Rewrite | undefined): Outgoing | undefined {
  if (!statement.executes) return changed ? { rewrite: changed, copy: undefined } : UNCHANGED;
  const copy = findCopy(lease, statement, changed?.sql);
  return copy && { rewrite: changed, copy };
}

/** Brings that about. It is the last step, since any statement of the proxy's own would undo it. */
export function restoreOutgoing(lease: Lease, run: Run): Promise<Outgoing> {
  const { statement } = run;
  const { diagnostics, trackers } = lease.owner.state;
  const wanted = wantedOnServer(diagnostics, run);
  return lease.use(async (connection) => {
    await lease.owner.saveAside(wanted & Unsaved.FOUND_ROWS, lease);
    const changed = rewrite(lease, run, substitutable(run));
    await restoreCopy(lease, run, changed?.sql);
    if (statement.facts.namesTrackers) {
      connection.requireReset();
      lease.unsaved.add(Unsaved.SETTINGS | Unsaved.TRACKERS);
      const own = [...trackers.values].filter(([name]) => connection.dialect.trackers.has(name));
      await connection.query(setTrackers(new Map(own)));
    }
    const absent = connection.stamps.differences(diagnostics.stamps) | Reads.ROW_COUNT;
    await Promise.allSettled(remake(lease, statement, wanted & absent).map((sql) => connection.query(sql)));
    const ready = outgoing(lease, statement, changed);
    if (ready === undefined) throw new Error('an execute has no statement on the server');
    return ready;
  });
}

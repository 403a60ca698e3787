/** The steps after a reply: what must hold before the client hears of it, and what its next command waits for. */
import { readValues } from '../../backend/initialize.js';
import { countSecondSnapshot } from '../../telemetry/counters.js';
import { Command } from '../../wire/constants.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import { commitOnReplica, connectionLost, deposed, Fatal, lockOnReplica } from '../client/refusals.js';
import type { Lease } from '../lease/lease.js';
import { isReadWithSettings, type Outcome } from '../lease/run.js';
import { isPrimary } from '../lease/writable.js';
import { changedSince } from '../plan/freshness.js';
import type { Placement } from '../plan/types.js';
import { EVERYTHING, Unsaved } from '../state/unsaved.js';
import { follow, needsStatus } from '../transaction/follow.js';
import type { TransactionManager } from '../transaction/manager.js';
import { Outdated } from './recover.js';

const STEERING = ['shunt_route', 'shunt_cluster'];

/** Whether the server must answer one more question before the reply may go out. */
export function needsConfirming({ run, lease, error }: Outcome): boolean {
  const { facts, traits } = run.statement;
  return (facts.decidesXa && (!error || traits.batch)) || (run.opaque && lease.replica && lease.member);
}

/** Rejects if the client must not have the reply. */
export async function confirm({ run, lease }: Outcome): Promise<void> {
  const { releaseLocks } = lease.connection.dialect;
  if (run.statement.facts.decidesXa) {
    // If the server has stepped down meanwhile, the outcome is unknown.
    if (!(await isPrimary(lease).catch(() => false))) throw new Fatal(deposed(lease.server, lease.cluster), true);
  } else if (releaseLocks !== undefined) {
    // A named lock that a routine has taken on a replica excludes nobody.
    const [count] = await lease.use((connection) => readValues(connection, [releaseLocks])).catch(() => []);
    if (count !== '0') throw new Fatal(lockOnReplica());
  }
}

/** For a plan with `pastSnapshot`. Only after the read is the primary's own snapshot sure to have been taken. */
export async function compareSnapshots(plan: Placement): Promise<void> {
  const { cluster, session, pastSnapshot } = plan;
  const { current } = session.transaction;
  const changed = (): boolean => current.type === 'none' || changedSince(plan, current.snapshotMark);
  if (pastSnapshot === 'second') countSecondSnapshot(cluster.name, changed());
  else if (!(await cluster.outside.catchUp()) || changed()) throw new Outdated();
}

/** A server's error may be the effect of something that the proxy did. */
export function causeOf({ error, lease }: Outcome, interruption: SqlError | undefined): Refusal | undefined {
  if (interruption instanceof Refusal) return interruption;
  return lease.replica && lease.xa !== 'none' && error?.errno === Errno.XA_WRONG_STATE ? commitOnReplica() : undefined;
}

/** After an error, or a change that cannot stay unsaved, the server is asked before the transaction is followed. */
export async function settle(transaction: TransactionManager, outcome: Outcome): Promise<void> {
  const { lease, run, error } = outcome;
  const { connection } = lease;
  const unsure = error !== undefined && needsStatus(outcome);
  try {
    lease.setExpendable(!lease.held && !unsure && lease.unsaved.urgent === 0);
    // The ping also takes the report of a hint, which would otherwise come with the next statement.
    if (unsure || (error && isReadWithSettings(run))) await connection.command(Command.PING);
    await saveUrgent(lease, Unsaved.SETTINGS | Unsaved.LOCKS);
    await follow(transaction, outcome);
    if (lease.state.type === 'active') await saveUrgent(lease, worthSaving(outcome));
  } catch (cause) {
    if (cause instanceof SqlError) connection.abort(cause.message);
    if (connection.open || cause instanceof Fatal) throw cause;
    if (unsure || connection.inTransaction)
      throw new Fatal(connectionLost(lease.server, 'transaction', cause as Error));
  }
}

const saveUrgent = (lease: Lease, among: number): Promise<void> | undefined =>
  lease.unsaved.urgent & among ? lease.save(lease.unsaved.urgent & among) : undefined;

/** A held connection keeps its values safe, so they are read only where they steer, or may end the pin. */
function worthSaving({ lease, run }: Outcome): number {
  if (!lease.held || (!lease.member && lease.unsaved.pins?.mayEndOnSave)) return EVERYTHING;
  const named = run.statement.facts.variables.some((name) => STEERING.includes(name));
  return named || (run.opaque && lease.owner.context.severalClusters) ? Unsaved.VARIABLES : 0;
}

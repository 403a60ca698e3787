/** A client as `SHOW SHUNT` and the status page list it, with the server connections that it holds or waits for. */
import type { ClientSnapshot, Lock, Use } from '../../telemetry/snapshot.js';
import type { Execution } from '../execute/execution.js';
import type { Lease } from '../lease/lease.js';
import type { Session } from '../session.js';
import type { Statement } from '../state/statement.js';
import type { ClientConnection } from './client-connection.js';

const inTransaction = ({ member, connection }: Lease): boolean => member || connection.inTransaction;

function stateOf(lease: Lease, execution: Execution | undefined): Use['state'] {
  const attempt = execution?.attempt?.lease === lease ? execution.attempt : undefined;
  if (attempt?.pausedSince !== undefined) return 'not_reading';
  if (lease.state.type !== 'resting') return 'running';
  return inTransaction(lease) ? 'idle_in_transaction' : 'pinned';
}

function locksOf(lease: Lease, { lockedAt }: Session): Lock[] {
  if (lease.pinReasons.some((pin) => pin === 'table_lock' || pin === 'backup_lock')) return ['tables'];
  if (!inTransaction(lease)) return [];
  return !lease.replica && lockedAt >= lease.connection.busySince ? ['definition', 'rows'] : ['definition'];
}

function useOf(lease: Lease, session: Session, execution: Execution | undefined, now: number): Use {
  const { cluster, server, connection, pinReasons: pins } = lease;
  // A pipeline's connection was taken before this read joined it.
  const since = execution && lease.state.type === 'pipelined' ? execution.statement.arrivedAt : connection.busySince;
  return {
    state: stateOf(lease, execution),
    cause: pins.length > 0 ? 'pin' : inTransaction(lease) ? 'transaction' : 'statement',
    pins,
    locks: locksOf(lease, session),
    cluster: cluster.name,
    server: server.name,
    thread: connection.threadId,
    ms: now - since,
  };
}

/** A parked connection is not among them: any other client can have it. */
function leasesOf({ leases }: Session, execution: Execution | undefined): Lease[] {
  const kept = leases.all.filter((lease) => lease.held || lease.state.type === 'active');
  // The session does not know of a lease that serves one plain read.
  const running = execution?.attempt?.lease;
  return running && !kept.includes(running) ? [running, ...kept] : kept;
}

function waitOf({ plan, statement }: Execution, leases: Lease[], now: number): Use | undefined {
  const wait = { state: 'waiting' as const, pins: [], locks: [], thread: null, ms: now - statement.arrivedAt };
  if (plan?.type === 'wait')
    return { ...wait, cause: plan.for === 'replica' ? 'replica' : 'primary', cluster: plan.cluster.name, server: null };
  if (plan?.type !== 'server' || leases.some(({ server, state }) => server === plan.server && state.type !== 'resting'))
    return undefined;
  return { ...wait, cause: 'pool', cluster: plan.cluster.name, server: plan.server.name };
}

function describeStatement({ arrivedAt, facts, traits }: Statement, now: number): ClientSnapshot['statement'] {
  const stoppedBy: Lock[] = facts.usesTables || traits.mayWrite ? ['tables'] : [];
  if (traits.mayWrite || facts.locksRows) stoppedBy.push('rows');
  if (facts.kind === 'ddl' || facts.kind === 'lock') stoppedBy.push('definition');
  // A standby may wait in GET_LOCK() for days.
  return { ms: now - arrivedAt, usualMs: traits.usesNamedLocks ? null : traits.stats().meanMs, stoppedBy };
}

export function snapshotOf(client: ClientConnection): ClientSnapshot | undefined {
  const { id, address, port, program, connectedAt, session, execution, closed } = client;
  // The write of a client that has left runs on, and keeps its connection.
  if (session === undefined || (closed && !execution)) return undefined;
  const now = performance.now();
  const current = execution?.current;
  const leases = leasesOf(session, current);
  const wait = current && waitOf(current, leases, now);
  const uses = [...leases.map((lease) => useOf(lease, session, current, now)), ...(wait ? [wait] : [])];
  return {
    id,
    user: session.state.user.name,
    address,
    port,
    program,
    schema: session.state.schema,
    state: closed ? 'left' : !client.busy ? 'idle' : wait ? 'waiting' : 'running',
    inTransaction: session.transaction.open,
    pins: uses.flatMap(({ pins }) => pins),
    server: (current?.plan?.type === 'server' ? current.plan : leases.at(0))?.server.name,
    connectedAt,
    bufferedBytes: client.link.bufferedBytes,
    paused: client.link.paused,
    statements: client.commands,
    shape: execution?.statement.shape.text ?? session.lastShape,
    statement: execution && describeStatement(execution.statement, now),
    idleMs: client.busy ? undefined : now - client.idleSince,
    uses: uses.sort((a, b) => b.ms - a.ms),
  };
}

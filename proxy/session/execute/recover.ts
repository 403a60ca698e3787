/** What follows a failure: another attempt, an error, or the end of the client's connection. */
import { ConnectionLost } from '../../backend/collector.js';
import { isOutOfService } from '../../backend/pool-rules.js';
import { isLoginDenied, Revoked } from '../../backend/verdicts.js';
import { isGalera } from '../../cluster/paths.js';
import type { Loss } from '../../cluster/server.js';
import { countRetry } from '../../telemetry/counters.js';
import { logFault } from '../../telemetry/log.js';
import { Errno, Refusal, SqlError } from '../../wire/errors.js';
import {
  connectionLost,
  downedServers,
  Fatal,
  internal,
  killedOnServer,
  snapshotLost,
  unreachable,
} from '../client/refusals.js';
import type { History, Placement } from '../plan/types.js';

/** A pipeline has given a read back. `suspectedAt` is set if that read may be what stalled it. */
export class Withdrawn extends Error {
  constructor(readonly suspectedAt?: number) {
    super('it was taken out of its pipeline');
  }
}

/** The primary's answer may not be that of the transaction's snapshot. */
export class Outdated extends Error {}

export interface Failure {
  readonly error: Error;
  /** `begun` while the client may have seen some of the reply, but not all. */
  readonly stage: 'unsent' | 'sent' | 'begun' | 'answered';
  /** Absent before a server was chosen. */
  readonly plan: Placement | undefined;
  /** Its connection is part of the transaction by now. */
  readonly member: boolean;
  /** Why it was to stop anyway: a KILL, a time limit, the client's leaving. */
  readonly interruption: SqlError | undefined;
  /** Why the connection that had it ended, where that decides about another attempt. */
  readonly loss?: Loss;
}

export type Recovery =
  | { readonly type: 'retry'; readonly history: History; readonly pause?: boolean }
  /** The server's own reply stands. */
  | { readonly type: 'done' }
  | { readonly type: 'error'; readonly error: SqlError }
  /** An error says that nothing was done, so it is `silent` where that is unknown. */
  | { readonly type: 'disconnect'; readonly error: SqlError; readonly silent: boolean };

/** A read that has seen this many connections die may well be what kills them. */
const MOST_LOSSES = 5;
const LOSSES_ON_REPLICAS = 3;
const GOING_AWAY: readonly number[] = [Errno.SERVER_SHUTDOWN, Errno.CONNECTION_KILLED];
const SCHEMA_GONE: readonly number[] = [Errno.UNKNOWN_SCHEMA, Errno.SCHEMA_DENIED];
const MISSING: readonly number[] = [Errno.NO_SUCH_TABLE, Errno.UNKNOWN_COLUMN, Errno.TABLE_DENIED, Errno.COLUMN_DENIED];

export const isGoodbye = (error: Error): boolean =>
  error instanceof SqlError && !(error instanceof Refusal) && GOING_AWAY.includes(error.errno);

/** Whether it could start again on another connection. On the primary, a view that is not known may write. */
export const isRepeatable = ({ fresh, statement, role, runsCode }: Placement): boolean =>
  fresh && statement.traits.repeatable && !(role === 'primary' && runsCode);

/** Whether nothing but the cause of a lost connection stands against another attempt. */
export const mayRunAgain = ({ run, begun }: { run: Placement; begun: boolean }): boolean => !begun && isRepeatable(run);

/** Nothing that may have written is ever sent again. */
export function recover({ error, stage, plan, member, interruption, loss }: Failure, history: History): Recovery {
  const disconnect = (cause: SqlError, silent: boolean): Recovery => ({ type: 'disconnect', error: cause, silent });
  const sent = stage !== 'unsent';
  if (error instanceof Fatal) return disconnect(error.refusal, error.silent || stage === 'begun');
  if (error instanceof Withdrawn)
    return { type: 'retry', history: { ...history, alone: true, suspectedAt: error.suspectedAt } };
  if (error instanceof Outdated)
    return stage === 'begun'
      ? disconnect(snapshotLost(), true)
      : { type: 'retry', history: { ...history, outdated: true } };
  const seen = stage === 'begun' || stage === 'answered';
  const bound = member && !(plan?.role === 'replica' && plan.fresh);
  const mayRetry = plan !== undefined && !bound && !interruption && !seen;

  if (plan && isGalera(plan.server) && isOutOfService(error)) {
    plan.server.suspect();
    // A node that is not ready has not begun the statement. Of several, an earlier one may have run.
    const untouched = !sent || (plan.fresh && !plan.statement.traits.sequential);
    const again = mayRetry && untouched && afterLoss(plan, history, false);
    if (again) return again;
  }
  if (plan && (error instanceof ConnectionLost || (!sent && isGoodbye(error)))) {
    if (seen || (sent && !isRepeatable(plan))) return disconnect(connectionLost(plan.server, 'statement', error), true);
    const { server } = plan;
    if (loss === 'killed') return { type: 'error', error: interruption ?? killedOnServer(server) };
    if (loss === 'server_down' && history.downed)
      return { type: 'error', error: interruption ?? downedServers(history.downed, server) };
    const answer = interruption ?? (error instanceof SqlError ? error : unreachable(server, error));
    const known = loss === 'server_down' ? { ...history, downed: server } : history;
    return (mayRetry && afterLoss(plan, known, sent)) || { type: 'error', error: answer };
  }
  if (error instanceof SqlError) {
    if (plan && !sent && needsNewLogin(plan, error)) return disconnect(error, false);
    const again =
      (mayRetry && (sent ? afterError : afterSetUpError)(plan, history, error)) ||
      (plan && !sent && !interruption && withoutSchema(plan, history, error));
    // The error of a statement that the proxy answers in steps says what became of them, so it stands.
    return again || (sent ? { type: 'done' } : { type: 'error', error: (plan && interruption) ?? error });
  }
  logFault(error);
  return disconnect(internal(), sent);
}

/** No reload can mend such a session, and its driver would keep it for as long as it answers pings. */
function needsNewLogin({ session, role, cluster }: Placement, error: SqlError): boolean {
  const account = session.state.user.server_account;
  if (account === undefined || role !== 'primary') return false;
  return error instanceof Revoked || (isLoginDenied(error) && !Object.hasOwn(account.accounts, cluster.name));
}

function afterLoss(plan: Placement, before: History, sent: boolean): Recovery | undefined {
  const onReplica = plan.role === 'replica';
  const losses = (before.losses ?? 0) + Number(sent);
  if (losses >= MOST_LOSSES) return undefined;
  const replicaLosses = (before.replicaLosses ?? 0) + Number(onReplica);
  // After a loss on the primary, the replicas may be back.
  const givesUp = onReplica && replicaLosses >= LOSSES_ON_REPLICAS && plan.cluster.settings.fallback_to_primary;
  const primaryOnly = before.primaryOnly === 'hidden_write' ? 'hidden_write' : givesUp ? 'replica_failed' : undefined;
  const history: History = {
    ...before,
    losses,
    replicaLosses,
    primaryOnly,
    avoid: onReplica ? plan.server : before.avoid,
  };
  return retry(plan, history, 'connection_lost', !onReplica || before.avoid === plan.server);
}

/** The server has refused the login or the session's state. */
function afterSetUpError(plan: Placement, history: History, error: SqlError): Recovery | undefined {
  if (error instanceof Refusal && !error.code.startsWith('server_')) return undefined;
  return plan.role === 'replica' ? toPrimary(plan, history, 'replica_failed') : undefined;
}

/** A session stays in a schema that has been dropped or revoked, though no connection can enter it. */
function withoutSchema(plan: Placement, history: History, { errno }: SqlError): Recovery | undefined {
  if (!SCHEMA_GONE.includes(errno) || plan.schema === undefined) return undefined;
  const { facts, traits } = plan.statement;
  // A held connection may be in an earlier schema of the client's, where unseen code would look for its tables.
  const astray = !plan.fresh && plan.lease?.connection.schema !== undefined && traits.mayNameUnseenTables;
  if (!facts.needsSchema && !astray) return { type: 'retry', history: { ...history, schemaless: true } };
  const table = traits.clearsWarnings ? facts.tables.find(({ schema }) => schema === undefined) : undefined;
  if (!table || errno !== Errno.UNKNOWN_SCHEMA || !plan.session.state.defaults.dialect.blamesTableForSchema) return;
  const message = `Table '${plan.schema}.${table.name}' doesn't exist`;
  return { type: 'error', error: new SqlError(Errno.NO_SUCH_TABLE, '42S02', message) };
}

/** The server has refused the statement, and the client has seen nothing of that. */
function afterError(plan: Placement, history: History, { errno, message }: SqlError): Recovery | undefined {
  if (!plan.fresh) return undefined;
  const readOnly = errno === Errno.READ_ONLY_MODE || (errno === Errno.OPTION_PREVENTS && /read.only/.test(message));
  if (plan.role === 'replica') {
    if (plan.reason === 'read_only_transaction' || plan.reason === 'last_statement') return undefined;
    if (readOnly || errno === Errno.READ_ONLY_TRANSACTION) return toPrimary(plan, history, 'hidden_write');
    // It may only be behind a change that did not come through here.
    const lacks = MISSING.includes(errno) || SCHEMA_GONE.includes(errno);
    return lacks && plan.cluster.primary ? toPrimary(plan, history, 'replica_failed') : undefined;
  }
  if (readOnly) plan.cluster.refusedAsReadOnly(plan.server);
  // One statement that was refused has done nothing; of several, an earlier one may have.
  return readOnly && !plan.statement.traits.sequential ? retry(plan, history, 'read_only', true) : undefined;
}

function toPrimary(plan: Placement, history: History, reason: 'hidden_write' | 'replica_failed'): Recovery | undefined {
  const forbidden = reason === 'replica_failed' && !plan.cluster.settings.fallback_to_primary;
  return forbidden || history.primaryOnly ? undefined : retry(plan, { ...history, primaryOnly: reason }, reason, false);
}

/** Attempts with a pause between them go on until the cluster's `hold.timeout`. */
function retry({ cluster }: Placement, history: History, cause: string, pause: boolean): Recovery | undefined {
  const heldSince = history.heldSince ?? (pause ? Date.now() : undefined);
  if (pause && Date.now() - Number(heldSince) >= cluster.settings.hold.timeout) return undefined;
  countRetry(cluster.name, cause);
  // The server that failed it may have lacked a view.
  const footprint = history.footprint?.opaque ? history.footprint : undefined;
  const forgotten = { found: undefined, inspected: undefined, footprint };
  return { type: 'retry', history: { ...history, ...forgotten, alone: true, heldSince }, pause };
}

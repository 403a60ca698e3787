/** Statements that must not reach a server. Each check throws its refusal. */
import { controlOf, dynamicSql } from '../../sql/details.js';
import type { Facts, StatementKind } from '../../sql/facts.js';
import { scan } from '../../sql/scan.js';
import { Errno, Refusal } from '../../wire/errors.js';
import type { Job } from './job.js';
import { clusterNameOf } from './placement.js';
import { UNSUPPORTED } from '../refusals.js';

const DYNAMIC = new Set<StatementKind>(['prepare', 'execute', 'compound']);
const ENDING = new Set<StatementKind>(['commit', 'rollback', 'savepoint', 'xa']);
const WRONG_STATE = { errno: Errno.XA_WRONG_STATE, sqlState: 'XAE07' };

/** The facts of the SQL that it has the server prepare; `undefined` for text that is only known there. */
function innerFacts(job: Job): (Facts | undefined)[] {
  if (!job.facts.kinds.some((kind) => DYNAMIC.has(kind))) return [];
  const { mode } = job.view;
  return dynamicSql(job.sql(), mode).map((sql) => sql && scan(sql, 0, sql.length, mode).shape.facts);
}

/** A server would take a client's id for one of its own threads, which is some other client's work. */
export function guardKill(job: Job): void {
  const kills = (facts: Facts | undefined): boolean => facts?.kinds.includes('kill') ?? false;
  if (!(job.traits.batch && kills(job.facts)) && !innerFacts(job).some(kills)) return;
  throw new Refusal('kill_form', 'KILL works only as a statement of its own. Send it alone.', UNSUPPORTED);
}

/** The server enforces `read_only` through a session setting, which is set again before each statement. */
export function guardReadOnly(job: Job): void {
  const { facts, traits, client } = job;
  const loneSet = facts.kind === 'set' && !traits.batch && !facts.opaque && !facts.usesTables;
  const hidden =
    facts.kinds.includes('compound') ||
    // A routine could lift the setting for the statements after it.
    (traits.batch && facts.opaque) ||
    innerFacts(job).some(
      (inner) => inner === undefined || inner.liftsReadOnly || inner.kinds.some((kind) => DYNAMIC.has(kind)),
    );
  if (!hidden && !(facts.liftsReadOnly && !loneSet) && !traits.changesGlobals) return;
  throw new Refusal(
    'read_only_user',
    `user "${client.user.name}" is read_only, and this statement could write or lift that. Use an account that may write.`,
    { errno: Errno.READ_ONLY_TRANSACTION, sqlState: '25006' },
  );
}

/** Once a transaction spans clusters, nothing but a plain COMMIT may commit a part of it. */
export function guardAtomicCommit(job: Job): void {
  const { facts, traits, client } = job;
  const { transaction } = client;
  if (transaction?.cluster === undefined || job.detached) return;
  const cluster = clusterNameOf(job);
  const joins = cluster !== transaction.cluster && !transaction.provisional;
  if (!transaction.across && !(joins && client.context.settings.transactions.across_clusters === 'atomic')) return;
  const control = controlOf(job.shape, job.sql(), job.view.mode);
  const onlyOff =
    control?.type === 'set_autocommit' && control.value === false && job.shape.text.match(/autocommit/gi)?.length === 1;
  const autocommit = facts.settings.includes('autocommit') && !onlyOff;
  const ends = facts.kinds.some((kind) => ENDING.has(kind)) && control === undefined;
  // In an XA branch the server itself refuses a routine's COMMIT. The anchor has an ordinary transaction.
  const routine = traits.sequential && facts.opaque && cluster === transaction.cluster;
  if (traits.sequential && facts.opaque && !routine && transaction.savepoints.length > 0) {
    const message =
      'this statement may move or roll back to a savepoint in one part of a transaction that spans clusters. Run it while the transaction has no savepoint.';
    throw new Refusal('implicit_commit', message, WRONG_STATE);
  }
  if (!facts.commitsImplicitly && !autocommit && !ends && !routine) return;
  const cure = routine
    ? 'Run it before the transaction touches a second cluster'
    : 'COMMIT or ROLLBACK first, as a statement of its own';
  throw new Refusal(
    'implicit_commit',
    `this statement ${routine ? 'may' : 'would'} commit one part of a transaction that spans clusters. ${cure}.`,
    WRONG_STATE,
  );
}

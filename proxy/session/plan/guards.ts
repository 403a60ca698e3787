/** A client's statements that must not reach a server. Each check returns its refusal. */
import { askedDynamically } from '../../routing/catalog.js';
import { type DynamicRisks, dynamicRisks, isDynamic } from '../../sql/dynamic.js';
import type { StatementKind } from '../../sql/facts.js';
import { isSystemSchema } from '../../sql/findings.js';
import { Errno, Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Session } from '../session.js';
import type { Routed, Statement } from '../state/statement.js';
import { clusterOf } from '../transaction/transaction.js';
import { clusterFor, guardSecondCluster } from './clusters.js';

const ENDING = new Set<StatementKind>(['commit', 'rollback', 'savepoint', 'xa']);

export function guard(statement: Routed, session: Session): Refusal | undefined {
  const { prepared, traits } = statement;
  if (prepared && statement.prepares) return session.statements.guardLimits(prepared, session.context.settings.limits);
  if (traits.read || statement.own) return undefined;
  const refusal = guardReadOnly(statement, session) ?? guardKill(statement) ?? guardShardNames(statement, session);
  if (refusal || !session.context.severalClusters) return refusal;
  return guardSnapshot(statement, session) ?? guardAtomicCommit(statement, session);
}

/** mysqldump takes a refused SHOW TABLES for a schema without tables, so it is told at the USE before that. */
function guardSnapshot({ control, route }: Routed, session: Session): Refusal | undefined {
  const transaction = session.transaction.current;
  if (control?.type !== 'use' || transaction.type === 'none' || !transaction.terms.consistentSnapshot) return undefined;
  return isSystemSchema(control.schema) ? undefined : guardSecondCluster(transaction, route.target.cluster, session);
}

const risksOf = (statement: Statement): DynamicRisks | undefined =>
  isDynamic(statement.facts) ? dynamicRisks(statement.sql(), statement.mode) : undefined;

/** A server would take a client's id for one of its own threads, which is some other client's work. */
function guardKill(statement: Statement): Refusal | undefined {
  const { facts, traits } = statement;
  if (!traits.sequential && facts.kind !== 'prepare') return undefined;
  if (!facts.kinds.includes('kill') && !risksOf(statement)?.kills) return undefined;
  return new Refusal('kill_form', 'KILL works only as a statement of its own. Send it alone.', UNSUPPORTED);
}

/** The text of PREPARE reaches the server as it is, whose catalogue has the shards under their own names. */
function guardShardNames(statement: Routed, { context: { settings } }: Session): Refusal | undefined {
  if (!isDynamic(statement.facts)) return undefined;
  const renamed = Object.values(settings.shards).filter(({ name, shards }) =>
    shards.some(({ schema }) => schema !== name),
  );
  if (renamed.length === 0) return undefined;
  // Its DATABASE() is the shard's too.
  const schema = isSystemSchema(statement.schema ?? '') ? statement.schema : undefined;
  const { names } = askedDynamically(statement.sql(), { schema, mode: statement.mode });
  const asked = renamed.find(({ name }) => names.includes(name));
  const message = `the text of PREPARE or EXECUTE IMMEDIATE would not find the sharded schema ${asked?.name} in information_schema. Send the query as a statement of its own.`;
  return asked && new Refusal('shard_catalog', message, UNSUPPORTED);
}

/** The server enforces `read_only` through a session setting, which is set again before each statement. */
export function guardReadOnly(statement: Statement, { state: { user } }: Session): Refusal | undefined {
  if (!user.read_only) return undefined;
  const { facts, traits } = statement;
  const loneSet = facts.kind === 'set' && !traits.batch && !facts.opaque && !facts.usesTables;
  const hidden =
    facts.kinds.includes('compound') ||
    // A routine could lift the setting for the statements after it.
    (traits.batch && facts.opaque) ||
    risksOf(statement)?.mayLiftReadOnly;
  if (!hidden && !(facts.liftsReadOnly && !loneSet) && !traits.changesGlobals) return undefined;
  const message = `user "${user.name}" is read_only, and this statement could write or lift that. Use an account that may write.`;
  return new Refusal('read_only_user', message, { errno: Errno.READ_ONLY_TRANSACTION, sqlState: '25006' });
}

/** Once a transaction spans clusters, nothing but a plain COMMIT may commit a part of it. */
function guardAtomicCommit(statement: Routed, session: Session): Refusal | undefined {
  const { facts, traits, control } = statement;
  const transaction = session.transaction.current;
  if (transaction.type === 'none' || transaction.type === 'pending' || statement.detached) return undefined;
  const onAnchor = clusterFor(statement, session) === clusterOf(transaction);
  const joins = !onAnchor && !transaction.movable && session.context.settings.transactions.across_clusters === 'atomic';
  if (!transaction.across && !joins) return undefined;
  const refusal = (act: string, cure: string): Refusal => {
    const message = `this statement ${act} one part of a transaction that spans clusters. ${cure}.`;
    return new Refusal('implicit_commit', message, { errno: Errno.XA_WRONG_STATE, sqlState: 'XAE07' });
  };
  // In an XA branch the server itself refuses a routine's COMMIT. The anchor has an ordinary transaction.
  const routine = traits.sequential && facts.opaque;
  if (routine && (onAnchor || transaction.across?.atomic === false))
    return refusal('may commit', 'Run it before the transaction touches a second cluster');
  if (routine && transaction.savepoints.length > 0)
    return refusal('may move or roll back to a savepoint in', 'Run it while the transaction has no savepoint');
  const onlyOff = control?.type === 'set_autocommit' && control.value === false;
  const ends = control === undefined && facts.kinds.some((kind) => ENDING.has(kind));
  const commits = facts.commitsImplicitly || ends || (facts.settings.includes('autocommit') && !onlyOff);
  return commits ? refusal('would commit', 'COMMIT or ROLLBACK first, as a statement of its own') : undefined;
}

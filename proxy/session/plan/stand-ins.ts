/** Which tables and variables a statement's server would give wrongly, so that the proxy must gather stand-ins. */
import type { ShardedSchema } from '../../../config/settings.js';
import { askedSchemas } from '../../routing/catalog.js';
import { askedShardedSchemas } from '../../routing/shard-catalog.js';
import { listings, type Subject } from '../../sql/listing.js';
import { type SystemTable, systemTable } from '../../sql/system-tables.js';
import type { Session } from '../session.js';
import type { Routed, Statement } from '../state/statement.js';
import type { Placement } from './types.js';

/** A replica that the client has asked for speaks for itself. One that serves its transaction does not. */
export function needsPrimaryVariables({ statement: { facts, route }, reason }: Placement): boolean {
  return facts.readsServerVariables && reason === 'read_only_transaction' && route.role === 'primary';
}

/** Whether the client has chosen its cluster or its shard. */
export const isSteered = ({ hints }: Statement, { state }: Session): boolean =>
  (hints?.cluster ?? hints?.key ?? state.clusterVariable) !== undefined;

function mayAskAboutShards(statement: Routed, { context: { settings } }: Session): boolean {
  if (Object.keys(settings.shards).length === 0) return false;
  return askedShardedSchemas(settings, askedSchemas(statement, statement)).length > 0;
}

/** Whether one shard's answer is right as it is, so that it can be part of a batch. */
function isRelayable(subject: Subject, { name, unsharded }: ShardedSchema, { schema }: Routed): boolean {
  if (subject === 'create_table') return schema === name;
  const listsTables = subject === 'tables' || subject === 'triggers' || subject === 'create_trigger';
  return listsTables ? Object.keys(unsharded).length === 0 : subject === 'other';
}

/** Whether no one shard can answer a SHOW as it is, or a transaction must not follow it to its shard. */
export function showsShards(statement: Routed, session: Session): boolean {
  const { facts, traits, route, runs, own } = statement;
  if (!runs || own) return false;
  if (facts.listsRoutines && !traits.batch) return mayAskAboutShards(statement, session);
  if (route.target.shards === undefined) return false;
  const subjects = listings(statement.sql(), statement.mode).map(({ subject }) => subject);
  const [{ sharded }] = route.target.shards;
  if (traits.batch)
    return !isSteered(statement, session) && !subjects.every((each) => isRelayable(each, sharded, statement));
  const changes = subjects[0] !== 'other';
  return changes || ((session.transaction.open || !session.state.autocommit) && facts.tables.length > 0);
}

/** Its report on an `unsharded` table would have the shard's name. */
export const maintainsOneShard = (statement: Routed, session: Session): boolean =>
  statement.facts.maintainsTables &&
  !statement.traits.batch &&
  statement.runs &&
  !statement.own &&
  !isSteered(statement, session);

export function needsStandIn(table: SystemTable, { statement, session, cluster }: Placement): boolean {
  const { facts, route } = statement;
  if (table.type === 'catalog')
    return (
      (route.catalog !== undefined && route.catalog.cluster !== cluster.name) || mayAskAboutShards(statement, session)
    );
  // Joined with a list of transactions or locks, the processes must keep the server's ids.
  return route.role === 'primary' && (table.type === 'values' || !facts.seesThreadIds);
}

export function needsStandIns(plan: Placement): boolean {
  const { facts, traits, runs, own } = plan.statement;
  if (!(traits.mayNameSystemTables || facts.readsServerVariables) || !runs || own || plan.standIns) return false;
  const tables = traits.mayNameSystemTables ? facts.tables : [];
  const found = tables.flatMap((table) => systemTable(table, plan.statement.schema) ?? []);
  return needsPrimaryVariables(plan) || found.some((table) => needsStandIn(table, plan));
}

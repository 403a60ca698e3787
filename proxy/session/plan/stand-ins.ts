/** Which tables and variables a statement's server would give wrongly, so that the proxy must gather stand-ins. */
import { type SystemTable, systemTable } from '../../sql/system-tables.js';
import type { Placement } from './types.js';

/** A replica that the client has asked for speaks for itself. One that serves its transaction does not. */
export function needsPrimaryVariables({ statement: { facts, route }, reason }: Placement): boolean {
  return facts.readsServerVariables && reason === 'read_only_transaction' && route.role === 'primary';
}

export function needsStandIn(table: SystemTable, { statement: { facts, route }, cluster }: Placement): boolean {
  if (table.type === 'catalog') return route.catalog !== undefined && route.catalog.cluster !== cluster.name;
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

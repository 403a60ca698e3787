/** What the definition of a copied table means for a write to it. */
import type { ShardedSchema } from '../../../config/settings.js';
import type { Footprint, Written } from '../../catalog/footprint.js';
import type { OneRoute } from '../../routing/route.js';
import { Reads } from '../../sql/facts.js';
import { utf8Literal } from '../../sql/quote.js';
import type { WriteForm } from '../../sql/write-form.js';
import { RowEvent } from '../../sql/writes.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Execution } from '../execute/execution.js';
import { ask } from '../local/own-statements.js';
import { addsRows, copiesMayDiffer, meetsDuplicates } from '../plan/shard-writes.js';
import type { Statement } from '../state/statement.js';

export interface CopiedTables {
  /** A default or a trigger may take the time. */
  readonly usesClock: boolean;
  /** Empty unless it writes to just one table, by its own name. */
  readonly primaryKey: readonly string[];
}

/** Throws a Refusal if a default or a trigger could make the copies differ, or if that is not known. */
export function checkCopiedTables(
  { facts }: Statement,
  form: WriteForm,
  footprint: Footprint | undefined,
): CopiedTables {
  const written = footprint?.written;
  if (written === undefined)
    throw copiesMayDiffer(
      'no connection was free to look up its defaults',
      'Send it again, or outside the transaction',
    );
  if (footprint?.opaque)
    throw copiesMayDiffer(
      'uses a view or a table that cannot be looked into',
      'Name the tables themselves, and grant SELECT on them',
    );
  let usesClock = false;
  for (const each of written) {
    const { relation } = each;
    // The server reports a table that it does not have.
    if (relation.type !== 'table') continue;
    guardDefaults(each, relation.varyingDefaults, form);
    usesClock = firesTriggers(each) || relation.usesClock || usesClock;
    if (relation.usesSession && (addsRows(facts) || form.namesDefault))
      throw copiesMayDiffer(`a default of ${each.name.name} depends on the connection`, 'Drop that default');
    if (facts.reads & Reads.INSERT_ID && addsRows(facts))
      guardInsertId(each, relation.autoIncrement, meetsDuplicates(facts, form));
  }
  const only = written.length === 1 && facts.tables[0].name === written[0].name.name ? written[0].relation : undefined;
  return { usesClock, primaryKey: only?.type === 'table' ? only.primaryKey : [] };
}

/** Rejects if it assigns a primary key from which a foreign key would give sharded rows the key of another shard. */
export async function guardCascades(
  execution: Execution,
  route: OneRoute,
  { key }: ShardedSchema,
  footprint: Footprint | undefined,
): Promise<void> {
  for (const { name, relation, write } of footprint?.written ?? []) {
    if (relation.type !== 'table' || (write.events & RowEvent.UPDATE) === 0) continue;
    const columns = relation.primaryKey.filter((column) => write.assigned?.includes(column.toLowerCase()) ?? true);
    if (columns.length === 0) continue;
    const schema = utf8Literal(name.schema);
    const sql =
      'SELECT 1 FROM information_schema.key_column_usage k JOIN information_schema.referential_constraints r ' +
      `USING (constraint_name, table_name) WHERE k.table_schema = ${schema} AND r.constraint_schema = ${schema} ` +
      `AND r.update_rule = 'CASCADE' AND k.column_name = ${utf8Literal(key)} ` +
      `AND k.referenced_table_name = ${utf8Literal(name.name)} ` +
      `AND k.referenced_column_name IN (${columns.map(utf8Literal).join()}) LIMIT 1`;
    if ((await ask(execution, execution.session.ownStatement(Buffer.from(sql), route, true))).length === 0) continue;
    const message = `the statement may change the primary key of ${name.name}, which a foreign key cascades to the shard key ${key}. Leave that column out of the statement, or drop ON UPDATE CASCADE.`;
    throw new Refusal('shard_key_changed', message, UNSUPPORTED);
  }
}

/** An id that is given, or that of a row which is updated, could be the very one that the session had, as a new one could. */
function guardInsertId({ write: { rows } }: Written, column: string | undefined, updates: boolean): void {
  if (column === undefined || (!updates && rows.type === 'new' && rows.columns?.includes(column) === false)) return;
  throw copiesMayDiffer(
    'reads LAST_INSERT_ID() where it may or may not generate ids',
    'Put that value into a user variable first',
  );
}

export function guardDefaults(
  { write }: Pick<Written, 'write'>,
  varying: readonly string[],
  { namesDefault }: WriteForm,
): void {
  const given = write.rows.type === 'new' ? (write.rows.columns ?? []) : [];
  const adds = (write.events & RowEvent.INSERT) !== 0;
  const used = varying.find((column) => namesDefault || (adds && !given.includes(column)));
  if (used !== undefined)
    throw copiesMayDiffer(
      `may use the default of ${write.table.name}.${used}`,
      'List that column, and give it a value',
    );
}

/** Only those are allowed that work on their own row alone, and alike everywhere. */
function firesTriggers({ name, write, triggers }: Written): boolean {
  if (triggers?.type !== 'listed')
    throw copiesMayDiffer(
      `this account cannot see whether ${name.name} has triggers`,
      'Grant it TRIGGER on every shard',
    );
  const fired = triggers.all.filter(({ event }) => (event & write.events) !== 0);
  const risky = fired.find(({ body }) => body.type !== 'read' || body.varies || body.tables.length > 0);
  if (risky === undefined) return fired.length > 0;
  if (risky.body.type === 'hidden')
    throw copiesMayDiffer(`this account cannot read trigger ${risky.name}`, 'Grant it TRIGGER on every shard');
  const cure = 'Keep that trigger to its own row, without other tables, routines, variables or random values';
  throw copiesMayDiffer(`fires trigger ${risky.name}`, cure);
}

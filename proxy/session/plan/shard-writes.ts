/** The writes across shards that are refused for their text or their session, before any server hears of them. */
import type { Footprint, Written } from '../../catalog/footprint.js';
import { isGalera } from '../../cluster/paths.js';
import type { ShardedSchema } from '../../../config/settings.js';
import type { AcrossShards, ChosenShard, Spread } from '../../routing/route.js';
import { type Facts, type LexMode, Reads } from '../../sql/facts.js';
import { newDefaults, type WriteForm, writeFormOf } from '../../sql/write-form.js';
import { Command } from '../../wire/constants.js';
import { Refusal, UNSUPPORTED } from '../../wire/errors.js';
import type { Session } from '../session.js';
import type { Statement } from '../state/statement.js';
import { primariesOf } from '../transaction/transaction.js';
import { guardSecondCluster } from './clusters.js';

const EARLIER_VALUES = Reads.ROW_COUNT | Reads.FOUND_ROWS | Reads.WARNINGS | Reads.LAST_GTID;
export const EACH_SHARD = 'send one statement for each shard';

/** Each takes a cause that goes on from "and", and then a cure. */
export const notAtomic = (cause: string, cure: string): Refusal =>
  new Refusal('shard_not_atomic', `the statement writes to several shards, and ${cause}. ${cure}.`, UNSUPPORTED);

export const notSplittable = (cause: string, cure: string): Refusal =>
  new Refusal('shard_write_form', `the statement writes to several shards, and ${cause}. ${cure}.`, UNSUPPORTED);

export const copiesMayDiffer = (cause: string, cure: string): Refusal =>
  new Refusal(
    'copies_may_differ',
    `the statement writes to a copied table, and ${cause}, which could differ between the copies. ${cure}.`,
    UNSUPPORTED,
  );

export const addsRows = ({ kind }: Facts): boolean => kind === 'insert' || kind === 'replace';

/** Whether a row that has the key of another is skipped, or takes that one's place. */
export const meetsDuplicates = ({ kind }: Facts, { ignores, upserts }: WriteForm): boolean =>
  ignores || upserts || kind === 'replace';

export function guardShardWrite(statement: Statement, route: AcrossShards, session: Session): Refusal | undefined {
  const form = writeFormOf(statement.shape, statement.sql(), statement.mode);
  return guardWriteText(statement, form, route.spread) ?? guardAtomicity(route, session);
}

type Text = Pick<Statement, 'facts' | 'command'>;

export const guardWriteText = (text: Text, form: WriteForm, { type }: Spread): Refusal | undefined =>
  guardValues(text, form) ?? (type === 'copies' ? guardCopies(text, form) : guardSplit(form));

/** Each part is a statement of its own, and would start from what the part before it has left. */
function guardValues({ facts, command }: Text, { sequential, limits }: WriteForm): Refusal | undefined {
  const beforehand = 'Work the value out in a statement of its own, and send it as a literal or a user variable';
  if (facts.reads & EARLIER_VALUES)
    return notSplittable('reads a value of the last statement, such as ROW_COUNT()', beforehand);
  if (facts.effects.length > 0) return notSplittable('uses a named lock or a sequence', beforehand);
  if (sequential) return notSplittable(`calls ${sequential}`, beforehand);
  if (limits && addsRows(facts))
    return notSplittable('limits the rows that it adds', 'Select them first, and insert them with VALUES');
  return limits && command === Command.STMT_BULK_EXECUTE
    ? notSplittable('is a bulk execute with a LIMIT', 'Execute it once for each row of parameters')
    : undefined;
}

function guardSplit({ orders, limits, returns }: WriteForm): Refusal | undefined {
  if (!orders || !(limits || returns)) return undefined;
  const cure = 'Leave ORDER BY out, or select the rows first and name them by their keys';
  return notSplittable(`has ORDER BY with ${limits ? 'LIMIT' : 'RETURNING'}`, cure);
}

function guardCopies({ facts }: Text, form: WriteForm): Refusal | undefined {
  const { varying } = form;
  if (varying) return copiesMayDiffer(`uses ${varying}`, 'Work the value out first, and send it as a literal');
  const byValues = 'Select the rows first, and name them in the statement';
  if (form.limitsInside) return copiesMayDiffer('has a subquery with LIMIT', byValues);
  const ordered = addsRows(facts)
    ? form.selects && meetsDuplicates(facts, form)
    : facts.kind === 'update' && form.ignores;
  return ordered ? copiesMayDiffer('settles duplicates by the order in which rows are met', byValues) : undefined;
}

/** Routing sees the tables that a statement names. Through a view or a trigger, it would change one shard's copy alone. */
export function guardHiddenCopies(shards: readonly ChosenShard[], { written = [] }: Footprint): Refusal | undefined {
  for (const shard of shards) {
    if (shard.sharded.copied.length === 0 || shard.sharded.shards.length === 1) continue;
    const cause = written.map((each) => wayToCopy(each, shard)).find(Boolean);
    if (cause) return copiesMayDiffer(cause, 'Write to that table by its own name, in a statement of its own');
  }
  return undefined;
}

function wayToCopy({ name, write, triggers }: Written, { sharded, index }: ChosenShard): string | undefined {
  const isCopy = (schema: string, table: string): boolean =>
    schema === sharded.shards[index].schema && sharded.copied.includes(table);
  // Of a statement with joins, it is not known which tables it changes.
  if (isCopy(name.schema, name.name) && write.rows.type !== 'any' && !sharded.copied.includes(write.table.name))
    return `reaches ${name.name} through the view ${write.table.name}`;
  for (const { name: trigger, event, body } of triggers?.type === 'listed' ? triggers.all : []) {
    const writes = (event & write.events) !== 0 && body.type === 'read' ? body.writes : [];
    const copy = writes.find(({ table }) => isCopy(table.schema ?? name.schema, table.name));
    if (copy) return `reaches ${copy.table.name} through the trigger ${trigger}`;
  }
  return undefined;
}

/** A column that is added to a copied table gets its default in each row. Returns whether that may be the time. */
export function checkNewColumns(sql: Buffer, mode: LexMode, { tables }: Facts, { copied }: ShardedSchema): boolean {
  if (!tables.some(({ name }) => copied.includes(name))) return false;
  const { varying, readsClock } = newDefaults(sql, mode);
  if (varying === undefined) return readsClock;
  throw copiesMayDiffer(`fills a new column with ${varying}`, 'Add the column first, and set its default afterwards');
}

function guardAtomicity({ routes }: AcrossShards, session: Session): Refusal | undefined {
  const { context, leases, state, transaction } = session;
  const { current } = transaction;
  const locked = leases.all.some(
    ({ connection, pinReasons }) => connection.locksTables || pinReasons.includes('table_lock'),
  );
  // START TRANSACTION would release the locks.
  if (locked && state.autocommit && current.anchor === undefined)
    return notAtomic(
      'LOCK TABLES allows it no transaction',
      'UNLOCK TABLES first, or make the dump with --skip-add-locks',
    );

  const clusters = [...new Set(routes.map(({ target }) => target.cluster))];
  if (clusters.length > 1) {
    const spans = `those are on ${clusters.length} clusters`;
    if (context.settings.transactions.across_clusters !== 'atomic')
      return notAtomic(spans, `Set transactions.across_clusters: atomic, or ${EACH_SHARD}`);
    if (locked || current.anchor?.xa === 'own' || (current.type !== 'none' && current.terms.consistentSnapshot)) {
      const cause = `${spans}, while LOCK TABLES, WITH CONSISTENT SNAPSHOT or an XA transaction of your own holds for one`;
      return notAtomic(cause, 'Run it outside of that');
    }
    const bound = current.type !== 'none' && !current.movable ? primariesOf(current) : [];
    const joined = bound.length > 0 ? bound.map(({ cluster }) => cluster.name) : clusters.slice(0, 1);
    const galera = clusters.find((name) => {
      const primary = context.clusters.get(name)?.appointed;
      return !joined.includes(name) && primary && isGalera(primary);
    });
    if (galera !== undefined) {
      const cure = `Only the first cluster of a transaction can be Galera, so ${EACH_SHARD}`;
      return notAtomic(`cluster "${galera}" cannot join the others, because Galera has no XA`, cure);
    }
  }
  if (current.type === 'none') return undefined;
  return clusters.map((cluster) => guardSecondCluster(current, cluster, session)).find(Boolean);
}

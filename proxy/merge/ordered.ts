/** The plan for rows that come whole from the shards: what each shard is asked, and by which columns its rows sort. */
import { type Fragments, joined, sql } from '../sql/fragments.js';
import { type Expression, find, has, identityOf, operand, sole, substituted } from './expression.js';
import { columnNamed, type Informant, type Query, resolve, withinGroup } from './query.js';
import { unmergeable } from './refusals.js';
import type { Select } from './select.js';
import { type Ordering, type SortKey, sortKeysOf } from './sort-keys.js';
import { type ValueType, ValueTypes } from './value-types.js';

export interface SortColumn extends SortKey, Ordering {
  /** Its place in a shard's rows. */
  readonly index: number;
}

export interface OrderedPlan {
  /** A shard's statement, for a clause that limits it. */
  sql(limit: Fragments): Fragments;
  readonly sortColumns: readonly SortColumn[];
  /** The columns at the end that are not the client's. */
  readonly added: number;
}

export async function planOrdered(select: Select, informant: Informant): Promise<OrderedPlan> {
  const { head, from, where, groupSql, havingSql, windows, locks } = select;
  const query = await inOrder(select, informant);
  const sorting = query && (await sortingOf(query, informant));
  const { sortColumns = [], added = [], orderSql = [] } = sorting ?? {};
  const list = joined([head, ...added.map((each, i) => sql`${each} AS shunt_key_${i} `)]);
  return {
    sql: (limit) => sql`${list}${from} ${where} ${groupSql} ${havingSql} ${windows} ${orderSql} ${limit} ${locks}`,
    sortColumns,
    added: added.length,
  };
}

/** The query with the order that a server gives its rows, written or not. Absent if there is none. */
async function inOrder(select: Select, informant: Informant): Promise<Query | undefined> {
  const { orderBy, groupBy, distinct, sortedSource } = select;
  const { mode } = informant;
  if (orderBy.length > 0) return resolve(select, informant);
  if (groupBy.length > 0) {
    // Until MySQL 8, GROUP BY sorts too.
    const query = mode.mariadb || mode.version < 80000 ? await resolve(select, informant) : undefined;
    return query && { ...query, orderBy: query.groupBy };
  }
  if (sortedSource === undefined || distinct) return undefined;
  const query = await resolve(select, informant);
  const source = await resolve(sortedSource.select, informant);
  const inherited = source.orderBy.map(({ expression, descending }) => {
    const output = source.outputs.find((each) => identityOf(each.expression) === identityOf(expression));
    if (output === undefined)
      throw unmergeable('a derived table that is sorted by what it does not select', 'Add an ORDER BY outside it');
    return { expression: columnNamed({ table: sortedSource.alias, name: output.column.name }, mode), descending };
  });
  return { ...query, orderBy: inherited };
}

async function sortingOf(
  query: Query,
  informant: Informant,
): Promise<{ sortColumns: SortColumn[]; added: Fragments[]; orderSql: Fragments }> {
  const { outputs, select, orderBy } = query;
  const grouped = query.groupBy.map(({ expression }) => expression);
  const types = new ValueTypes(query, informant);
  await types.learn(orderBy.map(({ expression }) => expression));
  const shown = outputs.map(({ expression }) => identityOf(expression));
  const added: Fragments[] = [];
  const add = (column: Fragments): number => outputs.length + added.push(column) - 1;
  const sortColumns: SortColumn[] = [];
  const items = orderBy.map(({ expression, descending }) => {
    const value = sql`(${withinGroup(expression, grouped, informant.mode)})`;
    let place = shown.indexOf(identityOf(expression));
    if (place < 0 && select.distinct) {
      guardDistinct(expression, query);
      // MySQL lets DISTINCT sort only by what it selects.
      place = add(value);
    }
    for (const key of sortKeysOf(orderedType(expression, types))) {
      // A shard sorts by the very column that it sends, so RAND() is drawn once.
      if (!key.of && place < 0) place = add(value);
      sortColumns.push({ ...key, descending, index: key.of ? add(key.of(value)) : place });
    }
    return sql`${place < 0 ? value : place + 1}${descending ? ' DESC' : ''}`;
  });
  return { sortColumns, added, orderSql: sql`ORDER BY ${joined(items)}` };
}

/** Throws a Refusal where the servers' own order depends on their plan. */
export function orderedType(expression: Expression, types: ValueTypes): ValueType {
  const type = types.of(expression);
  if (type.kind === 'choice' && sole(expression)?.type === 'aggregate')
    throw unmergeable('an order by MIN() or MAX() of an ENUM or SET', 'Cast the column to CHAR or UNSIGNED');
  return type;
}

/** A column that is added to sort by must not tell rows apart that DISTINCT would take for one. */
function guardDistinct(sorted: Expression, { outputs }: Query): void {
  const shown = outputs.map((output) => output.expression);
  const expression = substituted(sorted, shown, () => operand([]));
  const paths = shown.flatMap((each) => {
    const node = sole(each);
    return node?.type === 'column' ? [node.path] : [];
  });
  const isShown = (path: readonly string[]): boolean =>
    paths.some(
      (own) => own.at(-1) === path.at(-1) && (own.length === 1 || path.length === 1 || own.at(-2) === path.at(-2)),
    );
  const random = find(expression, 'word').some(({ word }) => word === 'rand' || word === 'uuid');
  const hidden = has(expression, 'aggregate') || has(expression, 'subquery') || has(expression, 'window');
  if (random || hidden || !find(expression, 'column').every(({ path }) => isShown(path)))
    throw unmergeable('DISTINCT with an order by something that is not selected', 'Select it too');
}

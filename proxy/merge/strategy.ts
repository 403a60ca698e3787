/** Which of the two merges a SELECT needs. It is told from the text alone, so EXPLAIN ROUTE can ask too. */
import type { ReadSpread, Spread } from '../routing/route.js';
import { type Facts, type LexMode, Reads } from '../sql/facts.js';
import { type Aggregate, type Expression, find, has, listOf, sole } from './expression.js';
import { unmergeable } from './refusals.js';
import { type Parsed, readSelect, type Select } from './select.js';

/**
 * `rows`: each row of the answer comes whole from one shard, and is passed on as it comes. `groups`: rows of several
 * shards make one, so the proxy holds the groups.
 */
export type Strategy = 'rows' | 'groups';

const MERGEABLE = new Set(['count', 'sum', 'avg', 'min', 'max']);

/** `keyColumns` are as in `ReadSpread`. */
export function isKey(expression: Expression, keyColumns: readonly string[]): boolean {
  const node = sole(expression);
  return node?.type === 'column' && keyColumns.includes(node.path.join('.'));
}

/** Whether each of its values is found on one shard only, so that the shards' results add up as they are. */
export const isDisjoint = ({ inside }: Aggregate, keyColumns: readonly string[]): boolean =>
  listOf(inside).some((argument) => isKey(argument, keyColumns));

/** The number that an item of GROUP BY or ORDER BY is, as the place of a column. */
export function positionOf(expression: Expression): number | undefined {
  const node = sole(expression);
  if (node?.type !== 'word') return undefined;
  if (node.sql.some((each) => typeof each === 'number'))
    throw unmergeable('a parameter that is all of an item in GROUP BY or ORDER BY', "Write the column's name");
  return /^\d+$/.test(node.sql.join('')) ? Number(node.sql.join('')) : undefined;
}

interface Statement {
  readonly facts: Facts;
  readonly mode: LexMode;
  sql(): Buffer;
}

/** Throws a Refusal. */
export function mergeOf(statement: Statement, spread: ReadSpread): Parsed & { strategy: Strategy } {
  // The first part would replace these for the others.
  if (statement.facts.reads & (Reads.ROW_COUNT | Reads.FOUND_ROWS | Reads.WARNINGS))
    throw unmergeable('ROW_COUNT(), FOUND_ROWS() or a count of warnings', 'Read that in a statement of its own');
  const parsed = readSelect(statement.sql(), statement.mode, spread);
  return { ...parsed, strategy: strategyOf(parsed.select, spread.keyColumns) };
}

function strategyOf(select: Select, keyColumns: readonly string[]): Strategy {
  const { items, groupBy, having = [], orderBy, distinct } = select;
  const all = [...[...items, ...groupBy, ...orderBy].flatMap(({ expression }) => expression), ...having];
  const aggregates = find(all, 'aggregate');
  const grouped = groupBy.length > 0 || aggregates.length > 0;
  const whole = (!grouped || groupsByKey(select, keyColumns)) && (!distinct || showsKey(select, keyColumns));
  if (find(all, 'word').some(({ word }) => word === 'rownum')) throw unmergeable('ROWNUM()', 'Write LIMIT');
  const windows = find(all, 'window');
  if (windows.some(({ partition }) => !whole || !partition.some((each) => isKey(each, keyColumns))))
    throw unmergeable('a window function', 'Put the key into its PARTITION BY');
  const other = whole ? undefined : aggregates.find(({ name }) => !MERGEABLE.has(name));
  if (other) throw unmergeable(`${other.name.toUpperCase()}()`, 'Put the key into GROUP BY');
  return whole ? 'rows' : 'groups';
}

function groupsByKey({ items, groupBy }: Select, keyColumns: readonly string[]): boolean {
  return groupBy.some(({ expression }) => {
    const position = positionOf(expression);
    if (position === undefined) return isKey(expression, keyColumns);
    const before = items.slice(0, position);
    return (
      before.length === position &&
      !before.some(({ star }) => star) &&
      isKey(before[position - 1]?.expression ?? [], keyColumns)
    );
  });
}

function showsKey({ items }: Select, keyColumns: readonly string[]): boolean {
  const stars = items.flatMap(({ star, expression: [node] }) =>
    !star ? [] : node.type === 'column' ? node.path.slice(-2, -1) : [''],
  );
  const inStar = (name: string): boolean => stars.some((table) => table === '' || name.startsWith(`${table}.`));
  return items.some(({ expression }) => isKey(expression, keyColumns)) || keyColumns.some(inStar);
}

const WRITES = { change: 'add up the counts', rows: 'split the rows, add up the counts', copies: 'compare the counts' };

/** What the proxy does with the shards' answers, in words. Throws the Refusal that the text alone earns. */
export function describeMerge(statement: Statement, spread: Spread): string {
  if (spread.type !== 'read') return WRITES[spread.type];
  const { select, strategy, counter } = mergeOf(statement, spread);
  return `${stepsOf(select, strategy)}${counter ? ', count' : ''}`;
}

/** The router takes a derived table for a page only if each of its rows is made on one shard. */
function stepsOf(select: Select, strategy: Strategy): string {
  const { groupBy, having, orderBy, distinct, offset, limit, page } = select;
  const held = strategy === 'groups';
  const aggregates = select.items.some(({ expression }) => has(expression, 'aggregate'));
  const steps = [
    page && `find the page (${stepsOf(page, 'rows')})`,
    !held && (orderBy.length > 0 ? 'merge sorted rows' : 'pass rows on'),
    held && groupBy.length > 0 && 'combine groups',
    held && groupBy.length === 0 && (aggregates || !distinct) && 'combine aggregates',
    held && having && 'filter by HAVING',
    held && distinct && 'drop duplicates',
    held && orderBy.length > 0 && 'sort',
    offset !== 0n && 'skip',
    limit !== undefined && 'limit',
  ];
  return steps.filter(Boolean).join(', ');
}

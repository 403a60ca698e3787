/** What holds of the keys in each row that meets a condition. */
import type { KeyRange, KeySlot, KeyValues } from './confinement.js';
import { type Key, withEquals } from './scope.js';
import type { Link } from './ties.js';
import type { Condition, Operand, Query } from './tree.js';

export interface Implications {
  /** Each of these keys has one of its values. */
  readonly values: readonly (readonly [Key, KeyValues])[];
  readonly links: readonly Link[];
}

export interface Names {
  /** Whether `<` and the like choose shards. */
  readonly ordered: boolean;
  keyOf(operand: Operand): Key | undefined;
  /** Told of each `left IN (query)`. Returns the keys of the query that those of `left` must then equal. */
  member(left: readonly Operand[], query: Query, negated: boolean): Link[];
}

const NOTHING: Implications = { values: [], links: [] };

export function implications(condition: Condition, names: Names): Implications {
  switch (condition.type) {
    case 'and':
      return withRangesJoined(all(condition.parts.map((part) => implications(part, names))));
    case 'or':
      return condition.parts.map((part) => implications(part, names)).reduce(either);
    case 'in':
      return listed(condition.left, condition.list, 'list', names);
    case 'in_query': {
      const links = names.member(itemsOf(condition.left), condition.query, condition.negated);
      return { values: [], links: condition.negated ? [] : links };
    }
    case 'compare':
      return compared(condition, names);
    default:
      return NOTHING;
  }
}

function all(parts: readonly Implications[]): Implications {
  return { values: parts.flatMap(({ values }) => values), links: parts.flatMap(({ links }) => links) };
}

function either(a: Implications, b: Implications): Implications {
  const values = [...new Map(a.values.toReversed())].flatMap(([key, slots]) => {
    const other = b.values.find(([same]) => same === key);
    return other ? [[key, [...slots, ...other[1]]] as const] : [];
  });
  return { values, links: a.links.filter(([x, y]) => b.links.some((link) => link.includes(x) && link.includes(y))) };
}

function compared({ operator, left, right }: Condition & { type: 'compare' }, names: Names): Implications {
  if (operator !== '=' && operator !== '<=>') return names.ordered ? bounded(operator, left, right, names) : NOTHING;
  const by = operator === '=' ? 'equal' : 'null_safe';
  const [lefts, rights] = [itemsOf(left), itemsOf(right)];
  const aligned = lefts.length === rights.length && (isWhole(lefts) || isWhole(rights));
  const links = (aligned ? lefts : []).flatMap((item, place): Link[] => {
    const [a, b] = [names.keyOf(item), names.keyOf(rights[place])];
    return a && b && (by === 'equal' || !a.nullable || !b.nullable) ? [[a, b]] : [];
  });
  return all([{ values: [], links }, listed(left, [right], by, names), listed(right, [left], by, names)]);
}

function bounded(operator: string, left: Operand, right: Operand, names: Names): Implications {
  const [key, value] = left.type === 'value' ? [names.keyOf(right), left] : [names.keyOf(left), right];
  if (key === undefined || value.type !== 'value' || !/^[<>]=?$/.test(operator)) return NOTHING;
  const bound = { slot: value.slot, strict: !operator.endsWith('=') };
  const isLow = operator.startsWith('>') === (value === right);
  const range: KeyRange = { by: 'range', low: isLow ? bound : undefined, high: isLow ? undefined : bound };
  return { values: withEquals(key).map((each) => [each, [range]]), links: [] };
}

/** Makes one range of a key's lower and upper bound. */
function withRangesJoined({ values, links }: Implications): Implications {
  const ranges = new Map<Key, KeyRange>();
  const others = values.filter(([key, [range, ...more]]) => {
    if (range.by !== 'range' || more.length > 0) return true;
    const { low = range.low, high = range.high } = ranges.get(key) ?? {};
    ranges.set(key, { by: 'range', low, high });
    return false;
  });
  return { values: [...others, ...[...ranges].map(([key, range]) => [key, [range]] as const)], links };
}

/** `left` equals one of the list. */
function listed(left: Operand, list: readonly Operand[], by: KeySlot['by'], names: Names): Implications {
  const lefts = itemsOf(left);
  if (!isWhole(lefts)) return NOTHING;
  const width = lefts.length;
  const values = lefts.flatMap((item, place) => {
    const key = names.keyOf(item);
    if (key === undefined) return [];
    const slots = list.flatMap((entry): KeySlot[] => {
      if (entry.type === 'value') return [{ slot: entry.slot, width, place, by }];
      const cell = entry.type === 'row' && entry.items.length === width ? entry.items[place] : undefined;
      return cell?.type === 'value' ? [{ slot: cell.slot, width: 1, place: 0, by }] : [];
    });
    return slots.length === list.length ? withEquals(key).map((each) => [each, slots] as const) : [];
  });
  return { values, links: [] };
}

const itemsOf = (operand: Operand): readonly Operand[] => (operand.type === 'row' ? operand.items : [operand]);

/** Whether folding cannot have merged any of them. */
export const isWhole = (items: readonly { readonly type: string }[]): boolean =>
  items.every(({ type }) => type === 'column');

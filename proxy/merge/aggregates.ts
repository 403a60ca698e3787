/** For each aggregate of a query: what the shards are asked for it, and the measure that combines their answers. */
import { sql } from '../sql/fragments.js';
import { carriageOf } from './carriage.js';
import { MOST_SCALE } from './decimal.js';
import { type Aggregate, type Expression, find, identityOf, listOf, operand, sqlOf } from './expression.js';
import { type Measure, Picked, type Terms, Total } from './measures.js';
import type { Partials } from './partials.js';
import { expressionsOf, type Query } from './query.js';
import { unmergeable } from './refusals.js';
import { equalityKeysOf, extremeKeysOf } from './sort-keys.js';
import { isDisjoint } from './strategy.js';
import type { Kind, ValueType, ValueTypes } from './value-types.js';

const call = (name: string, inside: Expression, distinct = false): Aggregate => ({
  type: 'aggregate',
  name,
  distinct,
  inside,
});
const plus = (expression: Expression, zero: string): Expression => [operand(sql`(${sqlOf(expression)}) + ${zero}`)];

export const isExtreme = ({ name }: Aggregate): boolean => name === 'min' || name === 'max';

export const ROWS: Expression = [call('count', [operand(['*'])])];

/** The digits that a division adds by default, and how many more a server may keep without showing them. */
const QUOTIENT_DIGITS = 4;
const EXTRA_DIGITS = 18;
const NUMBERS: readonly Kind[] = ['integer', 'decimal', 'double', 'null'];

/** The values that the proxy must see, to leave out those that another shard has too. Absent if there are none. */
export function distinctValues(node: Aggregate, keyColumns: readonly string[]): Expression[] | undefined {
  const { name, distinct, inside } = node;
  if (!distinct || isExtreme(node) || isDisjoint(node, keyColumns)) return undefined;
  // '1' and '01' are one term of a sum.
  return name === 'count' ? listOf(inside) : [plus(inside, '0')];
}

/** The expressions whose types must be known to plan it. */
export function typesNeeded(node: Aggregate, keyColumns: readonly string[]): Expression[] {
  const own = node.name === 'count' ? [] : [[{ ...node, name: node.name === 'avg' ? 'sum' : node.name }]];
  const values = distinctValues(node, keyColumns) ?? [];
  return [...own, ...values, ...(values.length > 0 && node.name !== 'count' ? [node.inside] : [])];
}

export class Aggregates {
  readonly measures: Measure[] = [];
  private readonly totals = new Map<string, Total>();
  private readonly extremes = new Map<string, Picked>();

  /** The measures keep their states in each group from `firstPlace` on. */
  constructor(
    private readonly query: Query,
    private readonly keyColumns: readonly string[],
    private readonly types: ValueTypes,
    private readonly partials: Partials,
    private readonly firstPlace: number,
  ) {}

  /** For any but a count or an average. MIN and MAX take an ENUM or a SET for text. */
  typeOf(node: Aggregate): ValueType {
    const type = this.types.of([node]);
    return type.kind === 'choice' ? { ...type, kind: 'text' } : type;
  }

  /** For a count or a sum. */
  isExact(node: Aggregate): boolean {
    return node.name === 'count' || this.typeOf(node).kind !== 'double';
  }

  /** The sum and the count whose quotient it is. */
  averageOf(node: Aggregate): [Aggregate, Aggregate] {
    const [counted = node.inside] = distinctValues(node, this.keyColumns) ?? [];
    return [call('sum', node.inside, node.distinct), call('count', counted, node.distinct)];
  }

  extreme(node: Aggregate): Picked {
    return this.once(this.extremes, node, (place) => {
      const keys = this.partials.keys([node], extremeKeysOf(this.typeOf(node)));
      return new Picked(this.partials.column([node]), keys, { place, sign: node.name === 'max' ? 1 : -1 });
    });
  }

  total(node: Aggregate): Total {
    return this.once(this.totals, node, (place) => new Total(place, this.termsOf(node)));
  }

  /** The same aggregate, with the further digits of a quotient that a server keeps for it. */
  precise(node: Aggregate): Aggregate {
    const type = node.name === 'count' ? undefined : this.typeOf(node);
    if (type?.kind !== 'decimal' || node.distinct || !this.keepsDigits(node, type)) return node;
    const decimals = Math.max(type.column.decimals, Math.min(type.column.decimals + EXTRA_DIGITS, MOST_SCALE));
    const widened = { ...node, inside: plus(node.inside, `0.${'0'.repeat(decimals)}`) };
    this.types.declare([widened], { ...type, column: { ...type.column, decimals, length: Infinity } });
    return widened;
  }

  /** The groups of a temporary table keep no more than they show. For a DISTINCT aggregate, a server sorts instead. */
  private keepsDigits({ inside }: Aggregate, { column }: ValueType): boolean {
    const { select, groupBy } = this.query;
    const sorts = find(expressionsOf(this.query).flat(), 'aggregate').some(({ distinct }) => distinct);
    if (groupBy.length > 0 && !sorts) return false;
    const inDerivedTable =
      column.decimals >= QUOTIENT_DIGITS && [...select.ctes, ...select.from].join('').includes('/');
    return inDerivedTable || find(inside, 'word').some(({ word }) => word === '/');
  }

  private termsOf(node: Aggregate): Terms {
    const { partials, types } = this;
    const counts = node.name === 'count';
    const scale = counts ? 0 : this.isExact(node) ? this.typeOf(node).column.decimals : undefined;
    const values = distinctValues(node, this.keyColumns);
    if (values === undefined)
      return { index: partials.column(scale === undefined ? plus([node], '0e0') : [node]), scale, counts };
    if (!counts && !NUMBERS.includes(types.of(node.inside).kind))
      throw unmergeable('SUM() or AVG() of DISTINCT values that are no numbers', 'Cast them to DECIMAL');
    for (const value of values) partials.groupBy(value);
    const keys = values.flatMap((value) => partials.keys(value, equalityKeysOf(types.of(value))));
    const distinct = { keys, values: values.map((value) => partials.column(value)) };
    return {
      index: counts ? undefined : partials.column(values[0], carriageOf(types.of(values[0])).out),
      scale,
      counts,
      distinct,
    };
  }

  private once<T extends Measure>(made: Map<string, T>, node: Aggregate, make: (place: number) => T): T {
    const id = identityOf([node]);
    let measure = made.get(id);
    if (measure === undefined) {
      made.set(id, (measure = make(this.firstPlace + this.measures.length)));
      this.measures.push(measure);
    }
    return measure;
  }
}

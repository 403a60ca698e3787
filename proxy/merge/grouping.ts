/** The plan for groups that span shards: what each shard is asked, and how each value of the answer is made from that. */
import { type Fragments, sql } from '../sql/fragments.js';
import { isNumber } from '../wire/cells.js';
import { ColumnType } from '../wire/constants.js';
import { Aggregates, distinctValues, isExtreme, ROWS, typesNeeded } from './aggregates.js';
import { Calculator } from './calculator.js';
import { AS_SIGNED, carriageOf, hasOwnFormat } from './carriage.js';
import {
  type Aggregate,
  type Expression,
  find,
  has,
  identityOf,
  type Node,
  operand,
  sole,
  sqlOf,
  type Word,
} from './expression.js';
import { formulaOf, takesDocuments } from './formula.js';
import { type Group, type KeyColumn, type Measure, Picked, type Value } from './measures.js';
import { orderedType } from './ordered.js';
import { Partials } from './partials.js';
import { expressionsOf, type Informant, type Query } from './query.js';
import { unmergeable } from './refusals.js';
import type { Ordered } from './select.js';
import { equalityKeysOf, type Ordering, type SortKey, sortKeysOf } from './sort-keys.js';
import { type ValueType, ValueTypes } from './value-types.js';

export interface GroupingPlan {
  readonly partials: Partials;
  /** What tells groups apart, and orders those that nothing else does. */
  readonly groupKeys: readonly (KeyColumn & Ordering)[];
  /** Present for aggregates without GROUP BY: the column that counts the rows behind a partial row. */
  readonly rowCount: number | undefined;
  readonly measures: readonly Measure[];
  readonly calculator: Calculator;
  readonly outputs: readonly Value[];
  /** Whether groups with equal outputs are one row. */
  readonly distinct: boolean;
  readonly orderBy: readonly { readonly value: Value; readonly descending: boolean }[];
}

/** The place of the calculator's results in each group. The measures come after it. */
const RESULTS = 0;
/** These make strings whose collation counts as much as a column's. */
const RIVALS = new Set(['binary', 'char', 'convert', 'nchar']);

export async function planGrouping(query: Query, keys: readonly string[], informant: Informant): Promise<GroupingPlan> {
  const { select, outputs, having, orderBy } = query;
  const shown = outputs.map(({ expression }) => expression);
  const all = expressionsOf(query);
  const aggregated = query.groupBy.length > 0 || all.some((each) => has(each, 'aggregate'));
  // Without aggregates, DISTINCT is a GROUP BY of all the outputs.
  const groupBy = aggregated ? query.groupBy : shown.map((expression) => ({ expression, descending: false }));
  const distinct = select.distinct && aggregated;
  const compared = [...(distinct ? shown : []), ...[...groupBy, ...orderBy].map(({ expression }) => expression)];
  // Once a shard groups by further values, one key is in several of its rows.
  const keyColumns = find(all.flat(), 'aggregate').some((node) => distinctValues(node, keys)) ? [] : keys;
  const types = new ValueTypes(query, informant);
  await types.learn([...compared, ...all.flatMap((each) => typedParts(each, each === having, keyColumns))]);
  if (!informant.mode.mariadb && informant.mode.version < 80000) await guardUntypedJson(all.flat(), types);

  const planner = new Planner(query, keyColumns, types, informant);
  const groupKeys = groupBy.flatMap((item) => planner.groupKeys(item));
  if (having) planner.calculator.filter(planner.formula(having));
  return {
    partials: planner.partials,
    groupKeys,
    rowCount: groupBy.length === 0 ? planner.partials.column(ROWS) : undefined,
    outputs: outputs.map(({ expression, column }) =>
      planner.value(expression, distinct ? equalityKeysOf(types.of(expression)) : [], !isNumber(column)),
    ),
    distinct,
    orderBy: orderBy.map(({ expression, descending }) => ({
      value: planner.value(expression, sortKeysOf(orderedType(expression, types))),
      descending,
    })),
    measures: planner.aggregates.measures,
    calculator: planner.calculator,
  };
}

/** The expressions whose types the planner will ask for, to give this one's value. */
function typedParts(expression: Expression, isFormula: boolean, keyColumns: readonly string[]): Expression[] {
  const parts: Expression[] = [];
  const note = (node: Node, ...needed: Expression[]): Node => (parts.push(...needed), node);
  if (isFormula || has(expression, 'aggregate'))
    formulaOf(expression, {
      aggregate: (node) => note(node, ...typesNeeded(node, keyColumns)),
      value: (part) => note(part[0], part),
    });
  return parts;
}

/** MySQL 5.7 gives MIN and MAX of a JSON expression as TEXT, though it may not have compared them as text. */
async function guardUntypedJson(all: Expression, types: ValueTypes): Promise<void> {
  const doubtful = find(all, 'aggregate')
    .filter((node) => isExtreme(node) && types.of([node]).column.type === ColumnType.BLOB)
    .map(({ inside }) => inside);
  await types.learn(doubtful);
  if (doubtful.some((each) => types.of(each).kind === 'json'))
    throw unmergeable('MIN() or MAX() of JSON on MySQL 5.7', 'Cast the value to a number or CHAR');
}

class Planner {
  readonly partials = new Partials(this.query.select, this.informant.mode);
  readonly calculator = new Calculator(RESULTS, this.informant);
  readonly aggregates = new Aggregates(this.query, this.keyColumns, this.types, this.partials, RESULTS + 1);

  constructor(
    private readonly query: Query,
    private readonly keyColumns: readonly string[],
    private readonly types: ValueTypes,
    private readonly informant: Informant,
  ) {}

  groupKeys({ expression, descending }: Ordered): (KeyColumn & Ordering)[] {
    this.partials.groupBy(expression);
    this.partials.column(expression);
    const keys = this.partials.keys(expression, equalityKeysOf(this.types.of(expression)));
    return keys.map((key) => ({ ...key, descending }));
  }

  /** It has at least these `keys`. `printed` is as for a formula. */
  value(expression: Expression, keys: readonly SortKey[], printed = false): Value {
    const { partials, aggregates } = this;
    if (!has(expression, 'aggregate')) return new Picked(partials.column(expression), partials.keys(expression, keys));
    const node = sole(expression);
    if (node?.type === 'aggregate' && isExtreme(node)) return aggregates.extreme(node);
    // Only a server divides, and prints a double, as a server does.
    if (node?.type === 'aggregate' && node.name !== 'avg' && aggregates.isExact(node))
      return aggregates.total(aggregates.precise(node));
    return this.calculator.formula(this.formula(expression, printed), keys);
  }

  /** `printed` if its result is no number, so that an input may stand in it as text. */
  formula(expression: Expression, printed = false): Fragments {
    const inputs = typedParts(expression, true, this.keyColumns).map((part) => this.types.of(part));
    const outside = find(formulaOf(expression, { aggregate: () => operand([]), value: () => operand([]) }), 'word');
    guardCollations(outside, inputs);
    if (this.informant.mode.mariadb) guardDocuments(outside, inputs);
    const formula = formulaOf(expression, {
      aggregate: (node) => operand(this.aggregateInput(node, printed)),
      value: (part) => operand(this.pickedInput(part, this.types.of(part), ({ sample }) => sample, printed)),
    });
    return sqlOf(formula);
  }

  private aggregateInput(node: Aggregate, printed: boolean): Fragments {
    const { aggregates } = this;
    if (node.name === 'avg') {
      const [sum, count] = aggregates.averageOf(node).map((each) => this.aggregateInput(each, printed));
      return sql`(${sum} / ${count})`;
    }
    const precise = aggregates.precise(node);
    // What is printed has no more digits than a server shows.
    const shown = printed ? node : precise;
    if (isExtreme(node)) {
      const extreme = aggregates.extreme(shown);
      return this.pickedInput([shown], aggregates.typeOf(shown), (group) => extreme.rowOf(group), printed);
    }
    if (printed && node.name === 'sum') guardFormat(aggregates.typeOf(node));
    const total = aggregates.total(precise);
    const { back } = node.name === 'count' ? AS_SIGNED : carriageOf(aggregates.typeOf(shown));
    return this.calculator.input(total, (group) => total.operand(group), back);
  }

  private pickedInput(
    part: Expression,
    type: ValueType,
    rowOf: (group: Group) => Group['sample'],
    printed: boolean,
  ): Fragments {
    if (printed) guardFormat(type);
    const { out, text, back } = carriageOf(type);
    const index = this.partials.column(part, out);
    return this.calculator.input(identityOf(part), (group) => text(rowOf(group), index), back);
  }
}

function guardFormat(type: ValueType): void {
  if (hasOwnFormat(type))
    throw unmergeable('a FLOAT, a DOUBLE(M,D) or ZEROFILL that becomes text beside an aggregate', 'Cast it to DECIMAL');
}

/** A string gets its collation back by COLLATE, which overrules others that a column's would not. */
function guardCollations(words: readonly Word[], inputs: readonly ValueType[]): void {
  const rivals = words.some(({ word, sql: [text] }) => RIVALS.has(word) || `${text}`.startsWith('@'));
  if (inputs.some(({ collation }) => collation) && (rivals || inputs.some(({ kind }) => kind === 'bytes')))
    throw unmergeable('text that meets another collation beside an aggregate', 'Convert it inside the aggregate');
}

/** MariaDB's JSON is text in this collation, with a mark that no literal has. A document would be quoted as a string. */
function guardDocuments(words: readonly Word[], inputs: readonly ValueType[]): void {
  if (
    words.some(({ word }) => takesDocuments(word)) &&
    inputs.some(({ collation }) => collation?.name === 'utf8mb4_bin')
  )
    throw unmergeable(
      'text that may be JSON in a JSON function beside an aggregate',
      'Select it as a column of its own',
    );
}

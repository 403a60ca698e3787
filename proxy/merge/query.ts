/** A SELECT with its stars, positions and aliases replaced by what they stand for. A shard tells what the text cannot. */
import { decodeText } from '../sql/charsets.js';
import { type Fragments, sql } from '../sql/fragments.js';
import { quoteName } from '../sql/quote.js';
import type { LexMode } from '../sql/facts.js';
import { type Cells, type ColumnInfo, columnInfo } from '../wire/cells.js';
import { type Expression, find, has, identityOf, type Node, operand, sole, sqlOf, substituted } from './expression.js';
import { unmergeable } from './refusals.js';
import type { Item, Ordered, Select } from './select.js';
import { positionOf } from './strategy.js';

export interface Result {
  readonly definitions: readonly Buffer[];
  readonly columns: readonly ColumnInfo[];
  readonly rows: readonly Cells[];
}

/** One shard, for questions that read no rows. */
export interface Informant {
  readonly mode: LexMode;
  /** Its rows are in the binary protocol. */
  readonly binary: boolean;
  /** The client's statement with LIMIT 0. An error is the one that a plain server would give. */
  describe(statement: Fragments): Promise<Result>;
  /** SQL of the proxy's own making. With `data`, the fragment `DATA` stands for that text as a string. */
  ask(question: Fragments, data?: string): Promise<Result>;
}

/** No parameter has this number. */
export const DATA = -2;

export interface Output {
  readonly expression: Expression;
  /** In lower case. */
  readonly name: string;
  readonly column: ColumnInfo;
}

export interface Query {
  readonly select: Select;
  /** The client's columns, as a plain server defines them. */
  readonly definitions: readonly Buffer[];
  readonly outputs: readonly Output[];
  readonly groupBy: readonly Ordered[];
  readonly having: Expression | undefined;
  readonly orderBy: readonly Ordered[];
}

export async function resolve(select: Select, informant: Informant): Promise<Query> {
  const { head, from, where, groupSql, havingSql, windows, orderSql, locks } = select;
  const { definitions } = await informant.describe(
    sql`${head}${from} ${where} ${groupSql} ${havingSql} ${windows} ${orderSql} LIMIT 0 ${locks}`,
  );
  const outputs = await outputsOf(select, definitions.map(columnInfo), informant);
  const names = new Names(outputs, await shadowing(select, outputs, informant));
  const groupBy = select.groupBy.map((item) => ({ ...item, expression: names.inGroupBy(item.expression) }));
  const having = select.having && names.inHaving(select.having, groupBy);
  const orderBy = select.orderBy.map((item) => ({ ...item, expression: names.inOrderBy(item.expression) }));
  return { select, definitions, outputs, groupBy, having, orderBy };
}

/** All that is worked out for each group. */
export const expressionsOf = ({ outputs, orderBy, having = [] }: Query): Expression[] => [
  ...[...outputs, ...orderBy].map(({ expression }) => expression),
  having,
];

const listing = ({ ctes, from, locks }: Select, list: Fragments): Fragments =>
  sql`${ctes} SELECT ${list} ${from} LIMIT 0 ${locks}`;

async function outputsOf(select: Select, columns: readonly ColumnInfo[], informant: Informant): Promise<Output[]> {
  const { items } = select;
  const lastStar = items.findLastIndex(({ star }) => star);
  const { mode } = informant;
  const outputs: Output[] = [];
  for (const [i, item] of items.entries()) {
    const at = outputs.length;
    if (!item.star)
      outputs.push({
        expression: item.expression,
        name: nameOf(item) ?? lowerName(columns[at].name, mode),
        column: columns[at],
      });
    // Stars that follow one another need not be told apart.
    else if (i < lastStar && items.slice(i, lastStar).every(({ star }) => star)) continue;
    else {
      const own = i < lastStar && (await informant.ask(listing(select, sqlOf(item.expression))));
      const end = own ? at + own.columns.length : columns.length - (items.length - 1 - i);
      for (const column of columns.slice(at, end))
        outputs.push({ expression: columnNamed(column, mode), name: lowerName(column.name, mode), column });
    }
  }
  if (outputs.length !== columns.length) throw unmergeable('its list of columns', 'Name each column');
  return outputs;
}

function nameOf({ alias, expression }: Item): string | undefined {
  const node = sole(expression);
  return alias ?? (node?.type === 'column' ? node.path.at(-1) : undefined);
}

const lowerName = (name: string, { charset }: LexMode): string =>
  decodeText(Buffer.from(name, 'latin1'), charset).toLowerCase();

export function columnNamed({ table, name }: Pick<ColumnInfo, 'table' | 'name'>, mode: LexMode): Expression {
  const parts = table === '' ? [name] : [table, name];
  const text = parts.map((part) => quoteName(Buffer.from(part, 'latin1'), mode.charset).toString('latin1')).join('.');
  return [{ type: 'column', path: parts.map((part) => lowerName(part, mode)), sql: [text], tight: false }];
}

/**
 * SQL for a value of each group. ONLY_FULL_GROUP_BY takes an expression for `grouped` only where it stands by itself, so
 * within another it needs a function that picks one of its equal values.
 */
export function withinGroup(expression: Expression, grouped: readonly Expression[], { mariadb }: LexMode): Fragments {
  const computed = grouped.filter(
    (each) => sole(each)?.type !== 'column' && (has(each, 'column') || has(each, 'subquery')),
  );
  return sqlOf(
    substituted(expression, computed, (part) => operand(sql`${mariadb ? 'MIN' : 'ANY_VALUE'}(${sqlOf(part)})`)),
  );
}

const bareName = (node: Node | undefined): string | undefined =>
  node?.type === 'column' && node.path.length === 1 ? node.path[0] : undefined;

/** The columns of the tables, if a name could be either one of them or an alias. */
async function shadowing(select: Select, outputs: readonly Output[], informant: Informant): Promise<Set<string>> {
  const { groupBy, having = [], orderBy } = select;
  const aliases = new Set(outputs.flatMap(({ name, expression }) => (isNamed(expression, name) ? [] : name)));
  const doubtful = [
    ...groupBy.flatMap(({ expression }) => expression),
    ...find(having, 'aggregate'),
    ...orderBy.flatMap(({ expression }) => (bareName(sole(expression)) === undefined ? expression : [])),
  ];
  const asked = find(doubtful, 'column').some((node) => aliases.has(bareName(node) ?? ''));
  const { columns } = asked ? await informant.ask(listing(select, ['*'])) : { columns: [] };
  return new Set(columns.map(({ name }) => lowerName(name, informant.mode)));
}

function isNamed(expression: Expression, name: string | undefined): boolean {
  const node = sole(expression);
  return node?.type === 'column' && node.path.at(-1) === name;
}

/** Each clause looks for a name among the tables' columns and among the outputs in an order of its own. */
class Names {
  constructor(
    private readonly outputs: readonly Output[],
    private readonly columns: ReadonlySet<string>,
  ) {}

  inGroupBy(expression: Expression): Expression {
    return this.atPosition(expression) ?? this.columnsFirst(expression);
  }

  inOrderBy(expression: Expression): Expression {
    return this.atPosition(expression) ?? this.output(sole(expression)) ?? this.columnsFirst(expression);
  }

  inHaving(expression: Expression, groupBy: readonly Ordered[]): Expression {
    return expression.map((node) => {
      if (node.type === 'parentheses') return { ...node, inside: this.inHaving(node.inside, groupBy) };
      if (node.type === 'aggregate') return { ...node, inside: this.columnsFirst(node.inside) };
      const name = bareName(node);
      const grouped = name === undefined ? undefined : groupBy.find((item) => isNamed(item.expression, name));
      return inPlaceOf(node, grouped?.expression ?? this.output(node));
    });
  }

  private columnsFirst(expression: Expression): Expression {
    return expression.map((node) => {
      if ('inside' in node) return { ...node, inside: this.columnsFirst(node.inside) };
      const isColumn = this.columns.has(bareName(node) ?? '');
      const sameColumn = this.outputs.find(
        (each) => each.name === bareName(node) && isNamed(each.expression, each.name),
      );
      return inPlaceOf(node, sameColumn?.expression ?? (isColumn ? undefined : this.output(node)));
    });
  }

  private output(node: Node | undefined): Expression | undefined {
    const name = bareName(node);
    const found = this.outputs.filter((each) => name !== undefined && each.name === name);
    // The servers have rules of their own for which of several it is.
    if (
      new Set(found.map(({ expression }) => identityOf(expression))).size > 1 &&
      !found.every((each) => isNamed(each.expression, name))
    )
      throw unmergeable('a name that several columns of the result have', 'Give them different aliases');
    return found.at(0)?.expression;
  }

  private atPosition(expression: Expression): Expression | undefined {
    const position = positionOf(expression);
    return position === undefined ? undefined : this.outputs[position - 1]?.expression;
  }
}

const inPlaceOf = (node: Node, inside: Expression | undefined): Node =>
  inside ? { type: 'parentheses', inside, tight: false } : node;

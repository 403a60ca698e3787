/** An expression as far as a merge must understand it: where its columns, aggregates and subqueries are. */
import { type Cutter, type Fragments, sql } from '../sql/fragments.js';
import { AGGREGATES } from '../sql/functions.js';
import { Token } from '../sql/lexer.js';
import type { Tokens } from '../sql/tokens.js';
import { unmergeable } from './refusals.js';

interface Leaf {
  readonly sql: Fragments;
  /** No space may come before it, as between a function and its parenthesis. */
  readonly tight: boolean;
}

/** `word` is a keyword or a symbol in lower case, and empty for a literal, a parameter or a variable. */
export type Word = Leaf & { readonly type: 'word'; readonly word: string };
/** `path` is the name and what qualifies it, in lower case. */
export type Column = Leaf & { readonly type: 'column'; readonly path: readonly string[] };

export interface Aggregate {
  readonly type: 'aggregate';
  readonly name: string;
  readonly distinct: boolean;
  readonly inside: Expression;
}

export type Node =
  | Word
  | Column
  | Aggregate
  | (Leaf & { readonly type: 'subquery' })
  /** What follows OVER. */
  | (Leaf & { readonly type: 'window'; readonly partition: readonly Expression[] })
  | { readonly type: 'parentheses'; readonly inside: Expression; readonly tight: boolean };

export type Expression = readonly Node[];

const words = (list: string): ReadonlySet<string> => new Set(list.split(/\s+/));

/** A name after one of these is no column. */
const BEFORE_KEYWORDS = words('as collate is returning set using');
const WITH_UNIT_FIRST = words('extract get_format timestampadd timestampdiff');
const CONSTANTS = words(`current_date current_time current_timestamp current_user false localtime localtimestamp null
  true utc_date utc_time utc_timestamp`);
const DEEPEST = 200;

/** A name or a keyword in lower case, or a symbol. */
export function spelling(tokens: Tokens, i: number): string {
  const type = tokens.type(i);
  const named = type === Token.WORD || type === Token.QUOTED_NAME || type === Token.SYMBOL;
  return named ? tokens.lowerText(i) : '';
}

/** Whether token `i` can be the last of an operand, so that a name after it is an alias or a keyword. */
export const endsOperand = (tokens: Tokens, i: number): boolean =>
  tokens.isName(i) ||
  tokens.isLiteral(i) ||
  tokens.type(i) === Token.USER_VARIABLE ||
  tokens.type(i) === Token.SYSTEM_VARIABLE ||
  tokens.at(i) === ')' ||
  tokens.at(i) === '}' ||
  CONSTANTS.has(tokens.at(i));

const isAggregate = (tokens: Tokens, i: number): boolean =>
  tokens.type(i) === Token.WORD &&
  tokens.at(i + 1) === '(' &&
  tokens.at(i - 1) !== '.' &&
  AGGREGATES.has(spelling(tokens, i));

export class ExpressionReader {
  private depth = 0;

  constructor(
    private readonly tokens: Tokens,
    private readonly cutter: Cutter,
  ) {}

  read(from: number, to: number): Expression {
    if (++this.depth > DEEPEST) throw unmergeable(`over ${DEEPEST} nested parentheses`, 'Simplify it');
    const nodes: Node[] = [];
    for (let i = from; i < to;) {
      const [node, next] = this.nodeAt(i, from, to);
      nodes.push(node);
      i = next;
    }
    this.depth--;
    return nodes;
  }

  /** The node that begins at token `i`, and the token after it. */
  private nodeAt(i: number, from: number, to: number): [Node, number] {
    const { tokens } = this;
    const tight = i > from && tokens.start(i) === tokens.end(i - 1);
    const leaf = (next: number): Leaf => ({ sql: this.cutter.copy(i, next), tight });
    const word = spelling(tokens, i);
    const after = (open: number): number => tokens.find(open + 1, to, ')') + 1;
    if (tokens.at(i) === '(') {
      const next = after(i);
      if (tokens.at(i + 1) !== 'select' && tokens.at(i + 1) !== 'with')
        return [{ type: 'parentheses', inside: this.read(i + 1, next - 1), tight }, next];
      return [{ type: 'subquery', ...leaf(next) }, next];
    }
    if (word === 'over' && i > from && endsOperand(tokens, i - 1) && i + 1 < to) {
      const next = tokens.at(i + 1) === '(' ? after(i + 1) : i + 2;
      return [{ type: 'window', partition: this.partitionOf(i + 2, next - 1), ...leaf(next) }, next];
    }
    if (isAggregate(tokens, i) && (after(i + 1) + 1 >= to || spelling(tokens, after(i + 1)) !== 'over')) {
      const next = after(i + 1);
      const inside = this.read(tokens.skip(i + 2, 'distinct', 'all'), next - 1);
      return [{ type: 'aggregate', name: word, distinct: tokens.at(i + 2) === 'distinct', inside }, next];
    }
    const path = [word];
    let next = i + 1;
    for (; tokens.isName(i) && tokens.at(next) === '.' && next + 1 < to; next += 2)
      path.push(spelling(tokens, next + 1));
    if (this.isColumn(i, next, from, to)) return [{ type: 'column', path, ...leaf(next) }, next];
    return [{ type: 'word', word: tokens.type(i) === Token.QUOTED_NAME ? '' : word, ...leaf(next) }, next];
  }

  /** A mistake either way makes a server refuse the proxy's SQL, and never changes an answer. */
  private isColumn(i: number, next: number, from: number, to: number): boolean {
    const { tokens } = this;
    if (!tokens.isName(i) || (next < to && (tokens.at(next) === '(' || tokens.isLiteral(next)))) return false;
    if (next > i + 1 || tokens.type(i) === Token.QUOTED_NAME) return tokens.at(i - 1) !== 'collate';
    if (i === from) return !(tokens.at(i - 1) === '(' && WITH_UNIT_FIRST.has(spelling(tokens, i - 2)));
    const isType = tokens.at(i - 1) === ',' && tokens.at(from - 2) === 'convert';
    return (
      !isType &&
      !endsOperand(tokens, i - 1) &&
      !BEFORE_KEYWORDS.has(spelling(tokens, tokens.at(i - 1) === 'not' ? i - 2 : i - 1))
    );
  }

  private partitionOf(from: number, to: number): Expression[] {
    const { tokens } = this;
    if (from >= to || !tokens.are(from, 'partition', 'by')) return [];
    return tokens.items(from + 2, tokens.find(from, to, 'order')).map((item) => this.read(...item));
  }
}

/** The nodes of a type at any depth, but not in subqueries. */
export function find<T extends Node['type']>(expression: Expression, type: T): (Node & { type: T })[] {
  return expression.flatMap((node) => [
    ...(node.type === type ? [node as Node & { type: T }] : []),
    ...('inside' in node ? find(node.inside, type) : []),
  ]);
}

export const has = (expression: Expression, type: Node['type']): boolean => find(expression, type).length > 0;

/** The one node that an expression is, within any parentheses and after any plus sign. A server's parser drops both. */
export function sole(expression: Expression): Node | undefined {
  const inside = unwrapped(expression);
  return inside.length === 1 ? inside[0] : undefined;
}

function unwrapped(expression: Expression): Expression {
  const last = expression.at(-1);
  const alone = expression.findIndex((node) => node.type !== 'word' || node.word !== '+') === expression.length - 1;
  return !last || !alone ? expression : last.type === 'parentheses' ? unwrapped(last.inside) : [last];
}

/** With something else for each of `parts` that is all of it or of a parenthesis. Aggregates are left as they are. */
export function substituted(
  expression: Expression,
  parts: readonly Expression[],
  by: (part: Expression) => Node,
): Expression {
  const identities = new Set(parts.map(identityOf));
  const visit = (each: Expression): Expression =>
    identities.has(identityOf(each))
      ? [by(each)]
      : each.map((node) => (node.type === 'parentheses' ? { ...node, inside: visit(node.inside) } : node));
  return visit(expression);
}

/** An expression's parts between its commas. */
export function listOf(expression: Expression): Expression[] {
  const items: Node[][] = [[]];
  for (const node of expression) {
    if (node.type === 'word' && node.word === ',') items.push([]);
    else items[items.length - 1].push(node);
  }
  return items;
}

export const sqlOf = (expression: Expression): Fragments =>
  expression.flatMap((node, i) => [...(i === 0 || ('tight' in node && node.tight) ? [] : [' ']), ...nodeSql(node)]);

function nodeSql(node: Node): Fragments {
  if (node.type === 'parentheses') return sql`(${sqlOf(node.inside)})`;
  return node.type === 'aggregate'
    ? sql`${node.name}(${node.distinct ? 'DISTINCT ' : ''}${sqlOf(node.inside)})`
    : node.sql;
}

/** Equal for expressions that are written alike, but for case, spacing, quotes and outer parentheses. */
export function identityOf(expression: Expression): string {
  return unwrapped(expression).map(nodeIdentity).join(' ');
}

function nodeIdentity(node: Node): string {
  if (node.type === 'parentheses') return `(${identityOf(node.inside)})`;
  if (node.type === 'aggregate') return `${node.name}${node.distinct ? ' distinct' : ''}(${identityOf(node.inside)})`;
  if (node.type === 'column') return JSON.stringify({ column: node.path });
  return node.type === 'word' && /^[^.]+$/.test(node.word) ? node.word : JSON.stringify(node.sql);
}

/** SQL of the proxy's own that stands for a whole operand. */
export const operand = (text: Fragments): Node => ({ type: 'word', word: '', sql: text, tight: false });

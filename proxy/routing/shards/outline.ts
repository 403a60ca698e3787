/**
 * A condition's tree, from node-sql-parser. That parser lacks much of the servers' grammar, so it is given an outline:
 * the AND, OR and plain comparisons of the condition, with a number for each operand. Whatever else the condition holds is
 * left out, however it is spelled, so the outline holds for every row that the condition holds for.
 */
import { createRequire } from 'node:module';
import type { Parser } from 'node-sql-parser';
import type { Phrases, Range } from './phrases.js';
import { type Condition, type Operand, type Query, Unparsed } from './tree.js';

/** The part of the parser's nodes that an outline gives. Its own typings do not cover what it returns. */
interface Node {
  readonly type: string;
  readonly operator?: string;
  readonly left: Node;
  readonly right: Node;
  readonly value: unknown;
}

/** `operator` joins its outermost parts, and `depth` counts its parentheses. */
interface Outlined {
  readonly text: string;
  readonly operator?: 'AND' | 'OR';
  readonly depth: number;
}

const COMPARISONS = new Set(['=', '<=>', '<>', '!=', '<', '<=', '>', '>=']);
const UNKNOWN: Outlined = { text: 'TRUE', depth: 0 };
const OTHER = { type: 'other' } as const;
/** The parser takes about 30 µs an operand, during which no client is served, and more at each level. */
const MOST_OPERANDS = 4000;
const MAX_DEPTH = 4;

let parser: Parser | undefined;
/** By outline, while one statement is routed: each sharded schema that it uses asks for the same trees. */
const trees = new Map<string, Node>();

export class Outliner {
  /** Those of the condition that is being read, so that like conditions have one outline. */
  private operands: Operand[] = [];
  private operandsLeft = MOST_OPERANDS;

  constructor(
    private readonly phrases: Phrases,
    private readonly queryAt: (open: number) => Query,
  ) {}

  condition(start: number, end: number): Condition {
    const around = this.operands;
    this.operands = [];
    const outlined = this.outline(start, end);
    const condition = outlined === undefined ? OTHER : this.read(parse(outlined.text));
    this.operands = around;
    return condition;
  }

  operand(start: number, end: number): Operand {
    const { phrases } = this;
    const { tokens } = phrases;
    if (end === start + 1 && tokens.isLiteral(start)) return { type: 'value', slot: tokens.start(start) };
    if (!phrases.isGroup(start, end)) return phrases.column(start, end) ?? OTHER;
    if (phrases.opensQuery(start)) return { type: 'query', query: this.queryAt(start) };
    const items = phrases.split(start + 1, end - 1).map((item) => this.operand(...item));
    return items.length === 1 ? items[0] : { type: 'row', items };
  }

  /** `undefined` if nothing is known of the rows. */
  private outline(start: number, end: number): Outlined | undefined {
    const first = this.operands.length;
    const branches = this.branches(start, end)?.map((terms) =>
      join(
        'AND',
        terms.flatMap((term) => this.term(...term) ?? []),
      ),
    );
    // An IN with a subquery may be tied in any branch.
    const tells = branches?.every(Boolean) || this.operands.slice(first).some(({ type }) => type === 'query');
    return branches && tells
      ? join(
          'OR',
          branches.map((branch) => branch ?? UNKNOWN),
        )
      : undefined;
  }

  /** The terms between each OR and the next, cut at each AND. `||` may join strings, so like XOR it tells nothing. */
  private branches(start: number, end: number): Range[][] | undefined {
    const { phrases } = this;
    const branches: Range[][] = [[]];
    let [from, cases, betweens, assigns] = [start, 0, 0, false];
    let exclusive = false;
    for (let i = start; i <= end; i = phrases.next(i)) {
      const word = i === end ? 'or' : phrases.tokens.at(i) || phrases.symbol(i);
      if (word === 'case') cases++;
      else if (word === 'end' && phrases.endsOperand(i - 1) && i > start) cases--;
      else if (cases < 0 || (i === end && cases > 0)) return undefined;
      else if (cases > 0) continue;
      else if (word === 'between') betweens++;
      // All that follows is the value.
      else if (word === ':=') assigns = true;
      else if (word === 'xor' || word === '||') exclusive = true;
      else if ((word === 'and' || word === '&&') && betweens > 0) betweens--;
      else if (word === 'and' || word === '&&' || word === 'or') {
        if (from === i) throw new Unparsed();
        if (!assigns) branches[branches.length - 1].push([from, i]);
        if (word === 'or' && i < end) branches.push([]);
        from = i + 1;
      }
    }
    return exclusive ? undefined : branches;
  }

  private term(start: number, end: number): Outlined | undefined {
    const { phrases } = this;
    const { tokens } = phrases;
    if (phrases.isGroup(start, end)) return phrases.opensQuery(start) ? undefined : this.outline(start + 1, end - 1);
    const between = phrases.findWord(start, end, 'between');
    if (between < end) return this.between(start, between, end);
    let text: string | undefined;
    if (end === start + 1) {
      if (tokens.isLiteral(start)) text = this.number(this.operand(start, end));
      else if (tokens.at(start) === 'false' || tokens.at(start) === 'null') text = 'FALSE';
    } else if (tokens.at(start) === 'not' && phrases.isGroup(start + 1, end)) {
      text = phrases.opensQuery(start + 1) ? undefined : this.membership(start + 2, end - 1, true);
    } else text = this.membership(start, end, false) ?? this.comparison(start, end);
    return text === undefined ? undefined : { text, depth: 0 };
  }

  private between(start: number, at: number, end: number): Outlined | undefined {
    const operands = [this.operand(start, at), this.operand(at + 1, at + 2), this.operand(at + 3, end)];
    if (operands.map(({ type }) => type).join() !== 'column,value,value' || this.phrases.tokens.at(at + 2) !== 'and')
      return undefined;
    const [column, low, high] = operands.map((operand) => this.number(operand));
    return { text: `${column} >= ${low} AND ${column} <= ${high}`, operator: 'AND', depth: 0 };
  }

  /** IN, NOT IN, `= ANY` and `<> ALL`. */
  private membership(start: number, end: number, negated: boolean): string | undefined {
    const { phrases } = this;
    const at = phrases.find(start, end, (i) => ['in', 'not'].includes(phrases.tokens.at(i)) || this.compares(i));
    const open = phrases.findWord(at, end, '(');
    if (open > at + 2 || !phrases.isGroup(open, end)) return undefined;
    const operator = `${phrases.word(at) || phrases.symbol(at)} ${phrases.word(at + 1)}`.trim();
    if (operator === 'in' && open > at + 1) return undefined;
    if (['not in', '<> all', '!= all'].includes(operator)) negated = !negated;
    else if (!['in', '= any', '= some'].includes(operator)) return undefined;
    const left = this.operand(start, at);
    if (left.type !== 'column' && left.type !== 'row') return undefined;
    const isQuery = phrases.opensQuery(open);
    if (negated && !isQuery) return undefined;
    const list = isQuery ? [[open, end] as const] : phrases.split(open + 1, end - 1);
    const numbers = list.map((item) => this.number(this.operand(...item)));
    return `${this.number(left)} ${negated ? 'NOT IN' : 'IN'} (${numbers.join(', ')})`;
  }

  private comparison(start: number, end: number): string | undefined {
    const { phrases } = this;
    const at = phrases.find(start, end, (i) => this.compares(i));
    if (at === end) return undefined;
    // Bytes that equal a value's are that value.
    const bare = (i: number): number => (phrases.tokens.at(i) === 'binary' ? i + 1 : i);
    const [left, right] = [this.operand(bare(start), at), this.operand(bare(at + 1), end)];
    const types = [left.type, right.type];
    if (types.includes('other') || types.includes('query')) return undefined;
    const operator = phrases.symbol(at);
    const cast = bare(start) > start || bare(at + 1) > at + 1;
    if (cast && !(types.includes('column') && types.includes('value'))) return undefined;
    if (operator !== '=' && operator !== '<=>' && (cast || !types.includes('value'))) return undefined;
    // The parser has no `<=>`.
    return `${this.number(left)} ${operator === '<=>' ? 'IS' : operator} ${this.number(right)}`;
  }

  private compares(i: number): boolean {
    return COMPARISONS.has(this.phrases.symbol(i));
  }

  private number(operand: Operand): string {
    if (--this.operandsLeft < 0) throw new Unparsed();
    return String(this.operands.push(operand) - 1);
  }

  private read(node: Node): Condition {
    const operandOf = ({ value }: Node): Operand => this.operands[Number(value)];
    const { operator } = node;
    if (operator === undefined) {
      if (node.type === 'bool') return node.value ? OTHER : { type: 'false' };
      const operand = operandOf(node);
      return operand.type === 'value' ? operand : OTHER;
    }
    if (operator === 'AND' || operator === 'OR') {
      const parts: Condition[] = [];
      for (; node.operator === operator; node = node.left) parts.push(this.read(node.right));
      return { type: operator === 'AND' ? 'and' : 'or', parts: [...parts, this.read(node)].reverse() };
    }
    const left = operandOf(node.left);
    if (!operator.endsWith('IN'))
      return { type: 'compare', operator: operator === 'IS' ? '<=>' : operator, left, right: operandOf(node.right) };
    const list = (node.right.value as Node[]).map(operandOf);
    if (list.length > 1 || list[0].type !== 'query') return { type: 'in', left, list };
    return { type: 'in_query', negated: operator === 'NOT IN', left, query: list[0].query };
  }
}

/** The parser gives AND and OR one precedence, so each is put in parentheses within the other. */
function join(operator: 'AND' | 'OR', parts: readonly Outlined[]): Outlined | undefined {
  if (parts.length < 2) return parts.at(0);
  const enclosed = parts.map((part) =>
    (part.operator ?? operator) === operator ? part : { text: `(${part.text})`, depth: part.depth + 1 },
  );
  const kept = enclosed.filter(({ depth }) => depth <= MAX_DEPTH);
  if (kept.length === 0 || (operator === 'OR' && kept.length < parts.length)) return undefined;
  const depth = kept.reduce((deepest, part) => Math.max(deepest, part.depth), 0);
  return { text: kept.map(({ text }) => text).join(` ${operator} `), operator, depth };
}

function parse(text: string): Node {
  parser ??= new (
    createRequire(import.meta.url)('node-sql-parser/build/mysql.js') as { Parser: typeof Parser }
  ).Parser();
  if (trees.size === 0) queueMicrotask(() => trees.clear());
  const tree = trees.get(text) ?? (parser.astify(`DELETE FROM t WHERE ${text}`) as unknown as { where: Node }).where;
  trees.set(text, tree);
  return tree;
}

/**
 * A syntax tree from node-sql-parser. That parser lacks much of the servers' grammar, so it is given an outline: the
 * shape without the parts that cannot confine a key, and with each `?` as a string that holds its slot.
 */
import { createRequire } from 'node:module';
import type { Parser } from 'node-sql-parser';
import type { Keyword } from '../../sql/keywords.js';
import { Token } from '../../sql/lexer.js';
import type { Tokens } from '../../sql/tokens.js';

/** The parser gives a name as text or as a node. */
export type Name = string | { readonly value: string } | null | undefined;

/** The part of the parser's nodes that is read here. Its own typings do not cover what it returns. */
export interface Node {
  readonly type?: string;
  readonly parentheses?: unknown;
  readonly operator?: string;
  readonly left?: Node;
  readonly right?: Node;
  readonly expr?: Node | Node[];
  readonly value?: unknown;
  readonly prefix?: unknown;
  readonly suffix?: unknown;
  readonly db?: Name;
  readonly table?: Name | Node[];
  readonly column?: Name;
  readonly as?: Name;
  readonly join?: string;
  readonly joins?: Node[];
  readonly on?: Node | null;
  readonly using?: Name[];
  readonly with?: { readonly name: Name; readonly stmt: Node; readonly recursive?: boolean }[] | null;
  readonly columns?: Node[];
  readonly from?: Node | Node[] | null;
  readonly set?: Node[];
  readonly where?: Node | null;
  readonly _next?: Node;
}

const OPAQUE = 'f()';
const SPELLINGS = new Map([['<=>', '='], ['&&', 'AND'], ['||', 'OR']]); // prettier-ignore
// prettier-ignore
const DROPPED: readonly Keyword[] = [
  'natural', 'low_priority', 'high_priority', 'quick', 'distinctrow', 'sql_calc_found_rows', 'sql_big_result',
  'sql_small_result',
];
const TRAILING: readonly Keyword[] = ['group', 'having', 'order', 'limit', 'fetch', 'into', 'returning'];
/** A parenthesis after these holds operands or tables, not arguments. */
// prettier-ignore
const GROUPING: readonly Keyword[] = [
  'and', 'or', 'xor', 'not', 'in', 'on', 'using', 'where', 'having', 'select', 'distinct', 'from', 'join',
  'straight_join', 'union', 'all', 'as', 'between', 'like', 'by', 'div', 'regexp', 'rlike', 'when', 'then', 'else',
  'case', 'update', 'interval', 'with', 'except', 'intersect',
];

let parser: Parser | undefined;
/** By outline, while one statement is routed: each sharded schema that it uses asks for the same trees. */
const trees = new Map<string, Node | undefined>();

/** The tree of tokens `start` to `end` of a shape; `undefined` if the parser refuses them. */
export function parse(tokens: Tokens, start: number, end: number): Node | undefined {
  const text = outline(tokens, start, end).join(' ').replaceAll(' . ', '.');
  if (trees.size === 0) queueMicrotask(() => trees.clear());
  if (!trees.has(text)) trees.set(text, parseOutline(text));
  return trees.get(text);
}

function parseOutline(text: string): Node | undefined {
  parser ??= new (
    createRequire(import.meta.url)('node-sql-parser/build/mysql.js') as { Parser: typeof Parser }
  ).Parser();
  try {
    const tree = parser.astify(text);
    return Array.isArray(tree) ? undefined : (tree as Node);
  } catch {
    return undefined;
  }
}

function outline(tokens: Tokens, start: number, end: number): string[] {
  const words: string[] = [];
  for (let i = start; i < end;) {
    const afterClause = skipClause(tokens, i, end);
    const afterOperand = afterClause > i ? i : skipOperand(tokens, i, end);
    if (afterClause > i) i = afterClause;
    else if (afterOperand > i) {
      // In the place of a table, JSON_TABLE is one without a key.
      words.push(tokens.at(i) === 'json_table' ? '(SELECT 1)' : OPAQUE);
      i = afterOperand;
    } else words.push(spell(tokens, i++));
  }
  return words;
}

function spell(tokens: Tokens, i: number): string {
  if (tokens.isLiteral(i)) return `'${tokens.start(i)}'`;
  // The parser would take `SELECT (a)` for a call.
  if (tokens.are(i, 'select', '(')) return 'SELECT DISTINCT';
  const type = tokens.type(i);
  if (type === Token.USER_VARIABLE || type === Token.SYSTEM_VARIABLE || tokens.at(i) === 'default') return OPAQUE;
  const text = tokens.text(i);
  if (type === Token.SYMBOL) return SPELLINGS.get(text) ?? text;
  const dotted = tokens.at(i - 1) === '.' || tokens.at(i + 1) === '.';
  const isUnit = tokens.at(i - 2) === 'interval';
  const plain = type === Token.WORD && !dotted && (isUnit || tokens.at(i) !== '' || /^[a-z]+$/i.test(text));
  return plain ? text : `\`${text.replaceAll('`', '_')}\``;
}

/** Past a clause at `i` that chooses no rows by their values; `i` if there is none. */
function skipClause(tokens: Tokens, i: number, end: number): number {
  const word = tokens.at(i);
  const next = tokens.at(i + 1);
  if (DROPPED.includes(word) || (word === 'straight_join' && tokens.at(i - 1) === 'select')) return i + 1;
  const indexHint = (word === 'use' || word === 'force' || word === 'ignore') && (next === 'index' || next === 'key');
  if (indexHint || (word === 'partition' && next === '('))
    return tokens.find(tokens.find(i, end, '(') + 1, end, ')') + 1;
  if (word === 'ignore') return i + 1;
  const locks = (word === 'for' && (next === 'update' || next === 'share')) || (word === 'lock' && next === 'in');
  if (!locks && !TRAILING.includes(word)) return i;
  const after = tokens.find(i + 1, end, ')', 'from', 'union', 'except', 'intersect');
  return holdsQuery(tokens, i, after) ? i : after;
}

/** Past a call or a CASE at `i` that holds no query; `i` if there is none. */
function skipOperand(tokens: Tokens, i: number, end: number): number {
  let after = i;
  const name = tokens.at(i + 1) === '.' ? i + 2 : i;
  const callable = tokens.type(name) === Token.WORD || tokens.type(name) === Token.QUOTED_NAME;
  if (tokens.at(i) === 'case') {
    for (let depth = 0; after < end && (after === i || depth > 0); after++) {
      if (tokens.at(after) === 'case') depth++;
      else if (tokens.at(after) === 'end') depth--;
    }
  } else if (callable && tokens.at(name + 1) === '(' && !GROUPING.includes(tokens.at(name))) {
    after = tokens.find(name + 2, end, ')') + 1;
    // The columns of a common table expression.
    if (tokens.are(after, 'as', '(')) return i;
    if (tokens.isName(after) && ['over', 'against'].includes(tokens.lowerText(after))) {
      after = tokens.at(after + 1) === '(' ? tokens.find(after + 2, end, ')') + 1 : after + 2;
    }
  }
  return holdsQuery(tokens, i, after) ? i : after;
}

function holdsQuery(tokens: Tokens, start: number, end: number): boolean {
  for (let i = start; i < end; i++) if (tokens.at(i) === 'select' || tokens.at(i) === 'table') return true;
  return false;
}

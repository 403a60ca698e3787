/** Which columns of a table a WHERE holds to given values, so that no other row of that table bears on the statement. */
import { analyze } from './analyze.js';
import { answered } from './answers.js';
import { orAssume } from './bounds.js';
import { closing, DEEPEST, findOuter, type Range, split } from './conditions.js';
import type { LexMode, TableName } from './facts.js';
import { LONGEST_TEXT } from './keys.js';
import type { Keyword } from './keywords.js';
import { Token } from './lexer.js';
import type { Tokens } from './tokens.js';
import { withShapeTokens } from './values.js';

/** By column, in lower case: the slot in the shape that has its values. */
export type Filters = ReadonlyMap<string, number>;

/** One place where a statement names a table. */
export interface Mention {
  readonly table: TableName;
  readonly filters: Filters;
}

const NO_FILTERS: Filters = new Map();
/** The search takes time for each table and each token. */
const MOST_TOKENS = 4000;
const MOST_LOOKS = 2_000_000;
/** These always end a WHERE. */
const ENDS: Keyword[] = [')', ';', 'select', 'group', 'having', 'order', 'limit'];
/** These may end one, or be part of it. */
const MAY_END: Keyword[] = ['for', 'lock', 'into', 'union', 'except', 'intersect', 'returning', 'window', 'fetch'];
/** Beside one of these, what stands between two ANDs need not hold for every row. */
const LOOSENING: Keyword[] = ['or', 'xor', 'case', 'interval', 'select', ':=', '{'];

/** None if the text is too long for its keys to be read. */
export function mentionsIn(sql: Buffer, mode: LexMode): Mention[] {
  if (sql.length > LONGEST_TEXT) return [];
  return orAssume([], () => answered(sql, 'mentions', () => withShapeTokens(sql, mode, mentionsOf)));
}

/** `tokens` are a shape's. */
export function mentionsOf(tokens: Tokens): Mention[] {
  if (tokens.count > MOST_TOKENS) return [];
  tokens.allow(MOST_LOOKS);
  return analyze(tokens).tableTokens.map((at) => {
    const name = lastOfName(tokens, at);
    const table = { schema: name === at + 2 ? tokens.text(at) : undefined, name: tokens.text(name) };
    return { table, filters: filtersOf(tokens, at) };
  });
}

/** The last token of the possibly qualified name at `at`. */
export const lastOfName = (tokens: Tokens, at: number): number =>
  tokens.at(at) === '.' ? at + 1 : tokens.at(at + 1) === '.' ? at + 2 : at;

/** For the table whose name begins at `at`, in a FROM or as the only table of an UPDATE. */
export function filtersOf(tokens: Tokens, at: number): Filters {
  const { count } = tokens;
  const name = lastOfName(tokens, at);
  const where = tokens.find(name + 1, count, 'where', ...ENDS);
  // Its alias would come after such a clause.
  const clause = tokens.at(name + 1) === 'for' || tokens.at(name + 1) === 'partition';
  if (count > MOST_TOKENS || clause || tokens.at(where) !== 'where') return NO_FILTERS;
  let merges = false;
  for (let i = 0; i < count; i++) {
    // The relevance that MATCH gives one row depends on all the others.
    if (tokens.at(i) === 'match') return NO_FILTERS;
    merges ||= tokens.at(i) === 'natural' || tokens.are(i, 'using', '(');
  }

  const alias = tokens.skip(name + 1, 'as');
  const qualifiers = tokens.isName(alias) ? [tokens.text(alias)] : [tokens.text(name), spell(tokens, [at, name + 1])];
  // Without a qualifier it is this table's column or an error, unless a join has made one column of two.
  if (!merges) qualifiers.push('');
  const end = tokens.find(where + 1, count, ...ENDS);
  const filters = new Map<string, number>();
  for (const term of conjuncts(tokens, [where + 1, end], tokens.find(where + 1, end, ...MAY_END))) {
    const [column, value] = comparison(tokens, term) ?? [];
    if (column && value !== undefined && qualifiers.includes(spell(tokens, [column[0], column[1] - 2])))
      filters.set(tokens.lowerText(column[1] - 1), tokens.start(value));
  }
  return filters;
}

/** The parts of a condition that must all hold, among those before `limit`. */
function conjuncts(tokens: Tokens, range: Range, limit: number, depth = 0): Range[] {
  const isPipes = (i: number): boolean => tokens.type(i) === Token.SYMBOL && tokens.text(i) === '||';
  if (depth > DEEPEST || tokens.find(...range, ...LOOSENING) < range[1]) return [];
  if (findOuter(tokens, range, (_, i) => isPipes(i)) < range[1]) return [];
  let betweens = 0;
  const separates = (word: string): boolean => {
    if (word === 'between') betweens++;
    if (word !== 'and') return false;
    if (betweens === 0) return true;
    betweens--;
    return false;
  };
  return split(tokens, [range[0], limit], separates).flatMap(([start, end]): Range[] =>
    closing(tokens, start, end) === end - 1
      ? conjuncts(tokens, [start + 1, end - 1], end - 1, depth + 1)
      : [[start, end]],
  );
}

/** The column and the `?` of `column = ?`, `? = column` or `column IN (?)`. */
function comparison(tokens: Tokens, [start, end]: Range): [Range, number] | undefined {
  const at = findOuter(tokens, [start, end], (word) => word === '=' || word === 'in');
  const listed = tokens.are(at, 'in', '(') && end === at + 4;
  const reversed = tokens.at(at) === '=' && at === start + 1 && tokens.isLiteral(start);
  const value = listed ? at + 2 : reversed ? start : at + 1;
  const column: Range = reversed ? [at + 1, end] : [start, at];
  const whole = listed || reversed || (tokens.at(at) === '=' && end === at + 2);
  return whole && tokens.isLiteral(value) && isDottedName(tokens, column) ? [column, value] : undefined;
}

function isDottedName(tokens: Tokens, [start, end]: Range): boolean {
  let i = start;
  while (i + 2 < end && tokens.isName(i) && tokens.at(i + 1) === '.') i += 2;
  return i === end - 1 && tokens.isName(i);
}

/** A dotted name as one text, in which no name can pass for two. */
function spell(tokens: Tokens, [start, end]: Range): string {
  const names: string[] = [];
  for (let i = start; i < end; i += 2) names.push(tokens.text(i));
  return names.join('\0');
}

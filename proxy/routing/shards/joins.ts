/** Reads a list of tables into its tree of joins. */
import type { Phrases } from './phrases.js';
import { type Filter, type From, type Join, type Query, Unparsed } from './tree.js';

/** Reads what a list of tables has in it. */
export interface NestedReader {
  readonly phrases: Phrases;
  /** The names of the tables met. */
  readonly tables: Set<string>;
  queryAt(open: number): Query;
  filter(start: number, end: number): Filter;
  subqueries(start: number, end: number): Query[];
}

export const NO_TABLE: From = { type: 'function', alias: undefined, subqueries: [] };

const JOIN_WORDS = new Set(['natural', 'inner', 'cross', 'left', 'right', 'outer', 'join', 'straight_join']);
const TIME_UNIT = /^(microsecond|second|minute|hour|day|week|month|quarter|year)(_[a-z]+)?$/;
/** In one list. The servers join no more than 61. */
const MOST_TABLES = 64;

export function readTables(reader: NestedReader, start: number, end: number): From {
  const lists = reader.phrases.split(start, end, (i) => reader.phrases.tokens.at(i) === ',');
  if (lists.length > MOST_TABLES) throw new Unparsed();
  return lists
    .map(([from, to]) => readJoins(reader, from, to))
    .reduce((left, right) => ({ type: 'join', keeps: undefined, left, right, on: undefined, using: [] }));
}

function readJoins(reader: NestedReader, start: number, end: number): From {
  const { phrases } = reader;
  const { tokens } = phrases;
  const startsJoin = (i: number): boolean => {
    const word = tokens.at(i);
    if (word === 'left' || word === 'right') return tokens.at(i + 1) !== '(';
    return JOIN_WORDS.has(word) && tokens.at(i - 1) !== 'for';
  };
  const startsCondition = (i: number): boolean => tokens.at(i) === 'on' || tokens.at(i) === 'using';
  const nextPart = (i: number): number => phrases.find(i, end, (at) => startsJoin(at) || startsCondition(at));
  const afterJoin = (i: number): number => phrases.findWord(i, end, 'join', 'straight_join') + 1;

  // A condition belongs to the nearest join before it that has none, as in `a JOIN b JOIN c ON x ON y`.
  const conditions = new Map<number, number>();
  const waiting: number[] = [];
  for (let i = nextPart(start), count = 0; i < end; i = nextPart(startsJoin(i) ? afterJoin(i) : i + 1)) {
    if (startsCondition(i)) conditions.set(waiting.pop() ?? -1, i);
    else if (tokens.at(i) !== 'natural') waiting.push(i);
    if (conditions.has(-1) || ++count > 2 * MOST_TABLES) throw new Unparsed();
  }

  let i = nextPart(start);
  let left = readTable(reader, start, i);
  while (i < end) {
    const natural = tokens.at(i) === 'natural';
    const side = tokens.at(natural ? i + 1 : i);
    const [table, condition] = [afterJoin(i), conditions.get(i)];
    i = nextPart(condition === undefined ? table : condition + 1);
    const right = condition === undefined ? readTable(reader, table, i) : readJoins(reader, table, condition);
    let on: Join['on'];
    let using: Join['using'] = natural ? 'natural' : [];
    if (condition !== undefined && tokens.at(condition) === 'on') on = reader.filter(condition + 1, i);
    else if (condition !== undefined) using = phrases.names(condition + 1);
    left = { type: 'join', keeps: side === 'left' || side === 'right' ? side : undefined, left, right, on, using };
  }
  return left;
}

function readTable(reader: NestedReader, start: number, end: number): From {
  const { phrases } = reader;
  const { tokens } = phrases;
  if (start >= end) throw new Unparsed();
  const first = tokens.at(start);
  if (first === 'dual') return NO_TABLE;
  if (first === '{' && phrases.next(start) === end) return readTables(reader, start + 2, end - 1);
  const named = (first === 'lateral' || first === 'json_table') && tokens.at(start + 1) === '(';
  const open = named ? start + 1 : start;
  if (tokens.at(open) !== '(') return readNamedTable(reader, start, end);

  const after = phrases.next(open);
  const isQuery = phrases.opensQuery(open) || tokens.at(open + 1) === 'values';
  if (after === end && !named && !isQuery) return readTables(reader, open + 1, end - 1);
  const list = phrases.findWord(after, end, '(');
  const listed = tokens.at(after) !== 'for' && list < end;
  const alias = aliasIn(reader, after, listed ? list : end);
  if (first === 'json_table') return { type: 'function', alias, subqueries: reader.subqueries(open + 1, after - 1) };
  const columns = listed ? phrases.names(list) : undefined;
  return { type: 'derived', query: reader.queryAt(open), alias, columns, lateral: named };
}

function readNamedTable(reader: NestedReader, start: number, end: number): From {
  const { phrases } = reader;
  const { tokens } = phrases;
  if (tokens.at(start) === '.') start++;
  let i = phrases.afterName(start);
  if (i !== start + 1 && i !== start + 3) throw new Unparsed();
  const [schema, name] = [i === start + 3 ? tokens.text(start) : undefined, tokens.text(i - 1)];
  reader.tables.add(name);
  if (tokens.are(i, 'partition', '(')) i = phrases.next(i + 1);
  const alias = aliasIn(reader, i, phrases.findWord(i, end, 'use', 'force', 'ignore', 'partition'));
  return { type: 'table', schema, name, alias: alias ?? name };
}

/** From what follows a table, which may begin with FOR SYSTEM_TIME or FOR PORTION OF. */
function aliasIn(reader: NestedReader, start: number, end: number): string | undefined {
  const { phrases } = reader;
  const { tokens } = phrases;
  if (start === end) return undefined;
  const last = end - 1;
  if (tokens.at(start) === 'for') {
    if (reader.subqueries(start, end).length > 0) throw new Unparsed();
    const follows = phrases.endsOperand(last - 1) || tokens.at(last - 1) === 'all';
    const isAlias = tokens.at(last - 1) === 'as' || (follows && !TIME_UNIT.test(phrases.word(last)));
    return isAlias && tokens.isName(last) ? tokens.text(last) : undefined;
  }
  if (tokens.skip(start, 'as', '=') !== last || !tokens.isName(last)) throw new Unparsed();
  return tokens.text(last);
}
